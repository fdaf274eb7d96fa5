"""A linear limit on several DERs or the PCC: `[[limit]]` in a case file."""

from collections.abc import Collection, Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from vppmodels.arrays import Floats
from vppmodels.data.model import InputModel
from vppmodels.io.names import suggestion

PCC = "pcc"


class Limit(InputModel):
    """`min <= sum(p[name] P[name] + q[name] Q[name]) <= max` in every period.

    `P` and `Q` are a DER's total output in MW and Mvar, and for the name `pcc` the plant's export.
    `min` and `max` are a number, or one a period.
    """

    name: str = Field(min_length=1)
    p: dict[str, float] = Field(default_factory=dict)
    q: dict[str, float] = Field(default_factory=dict)
    min: float | tuple[float, ...] | None = None
    max: float | tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not any([*self.p.values(), *self.q.values()]):
            raise ValueError("p: give a weight that is not 0, as in p = { battery = 1.0 }")
        if self.min is None and self.max is None:
            raise ValueError("max: give max, min or both")
        return self

    def sides(self, periods: int) -> tuple[Floats, Floats]:
        """`min` and `max` in each period; infinite where there is none."""
        lower = np.full(periods, -np.inf if self.min is None else self.min)
        return lower, np.full(periods, np.inf if self.max is None else self.max)

    def faults(self, ders: Collection[str], periods: int | None) -> Iterator[str]:
        """What does not fit a case with these DERs and periods, as `field: what is wrong`."""
        for key, weights in (("p", self.p), ("q", self.q)):
            for name in weights:
                if name == PCC and PCC in ders:
                    yield f"{key}: {PCC!r} is the plant's export; give the DER another name"
                elif name != PCC and name not in ders:
                    yield f"{key}: there is no DER {name!r}; {suggestion(name, [*ders, PCC])}"
        if periods is None:
            return
        lists = {key: side for key in ("min", "max") if type(side := getattr(self, key)) is tuple}
        if wrong := [key for key, side in lists.items() if len(side) != periods]:
            yield from (f"{key}: {len(lists[key])} values for {periods} periods" for key in wrong)
        elif (crossed := np.flatnonzero(np.greater(*self.sides(periods)))).size:
            yield "min: is above max" + (f" in period {crossed[0]}" if lists else "")
