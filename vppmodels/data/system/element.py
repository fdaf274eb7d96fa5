"""What the elements of a system share: a name, a bus, and values that may vary by period."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, WrapValidator, model_validator

from vppmodels.data.model import InputModel

SINGLE_BUS = "1"

Value = TypeVar("Value")
Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Fraction = Annotated[Number, Field(ge=0, le=1)]


def _is_list(given: Any) -> bool:
    return np.iterable(given) and not isinstance(given, str)


def _as_series(given: Any) -> Any:
    return given if _is_list(given) else (given,)


def one_or_each(kind: Any) -> WrapValidator:
    """Validates a single value or a list, with the faults of that reading alone."""
    one, each = TypeAdapter(kind), TypeAdapter(Annotated[tuple[kind, ...], Field(min_length=1)])
    return WrapValidator(lambda given, _: (each if _is_list(given) else one).validate_python(given))


#: One number for all periods, or one for each; always held as a tuple.
Series = Annotated[tuple[float, ...], BeforeValidator(_as_series)]
NonNegativeSeries = Annotated[tuple[NonNegative, ...], BeforeValidator(_as_series)]
#: The same, held as it was given.
Varying = Annotated[float | tuple[float, ...], one_or_each(Number)]
VaryingSize = Annotated[float | tuple[float, ...], one_or_each(NonNegative)]
VaryingEfficiency = Annotated[float | tuple[float, ...], one_or_each(Efficiency)]
VaryingFraction = Annotated[float | tuple[float, ...], one_or_each(Fraction)]
VaryingFlag = Annotated[bool | tuple[bool, ...], one_or_each(bool)]


def at(values: Value | tuple[Value, ...], period: int) -> Value:
    """The value in one period."""
    return values[period if len(values) > 1 else 0] if isinstance(values, tuple) else values


class Timed(InputModel):
    """Input of which the keys `SERIES` may have a value for each period."""

    SERIES: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        # Lists of unlike lengths cannot be compared; the system reports them against its periods.
        lengths = set(self.lengths().values()) - {1}
        if len(lengths) <= 1 and 0 not in lengths and (faults := list(self.faults())):
            raise ValueError("\n".join(faults))
        return self

    def faults(self) -> Iterator[str]:
        """Contradictions between fields, each as `field: what is wrong`."""
        yield from ()

    def lengths(self) -> dict[str, int]:
        """The number of values of each key that was given as a list."""
        values = {key: getattr(self, key) for key in self.SERIES}
        return {key: len(given) for key, given in values.items() if isinstance(given, tuple)}

    def during(self, periods: slice) -> Self:
        """A copy with its series cut to some periods."""
        keys = [key for key, length in self.lengths().items() if length > 1]
        return self.model_copy(update={key: getattr(self, key)[periods] for key in keys})

    def order_faults(self, low: str, high: str) -> Iterator[str]:
        """A fault if the key `low` is ever above the key `high`."""
        least, most = getattr(self, low), getattr(self, high)
        if least is not None and most is not None and np.any(above := np.greater(least, most)):
            if np.ndim(above):
                yield f"{low}: above {high} in period {np.argmax(above)}"
            else:
                yield f"{low}: {least:g} is above {high} = {most:g}"


class Element(Timed):
    """A named part of a transmission system."""

    name: str = Field(min_length=1)


class Placed(Element):
    """An element that stands at a bus."""

    bus: str = SINGLE_BUS


class ReserveProvider(Placed):
    """A plant that may hold reserve. A missing limit leaves only its physical ones."""

    reserve_up_max_mw: NonNegative | None = None
    reserve_down_max_mw: NonNegative | None = None
    reserve_up_cost_per_mwh: NonNegative = 0.0
    reserve_down_cost_per_mwh: NonNegative = 0.0
