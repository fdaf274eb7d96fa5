"""The `[network]` table of a case."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from vppmodels.data.model import InputModel


def _as_names(given: Any) -> Any:
    """One name stands for a list of it, and a bus may be written as its number."""
    names = given if isinstance(given, list | tuple) else [given]
    return [str(name) if type(name) is int else name for name in names]


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names), Field(min_length=1)]


class VoltageLimit(InputModel):
    """The band of some `buses`, by name or pattern, or of the level `kv`, line to line."""

    buses: Names | None = None
    kv: float | None = Field(default=None, gt=0)
    v_min_pu: float | None = Field(default=None, ge=0, le=2)
    v_max_pu: float | None = Field(default=None, gt=0, le=10)

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if (self.buses is None) == (self.kv is None):
            raise ValueError("buses: give either buses or kv")
        if self.v_min_pu is None and self.v_max_pu is None:
            raise ValueError("v_min_pu: give v_min_pu, v_max_pu or both")
        _refuse_crossed(self.v_min_pu, self.v_max_pu)
        return self


class BranchRating(InputModel):
    """The rating of some `elements`, by name or pattern: in `amps`, times a `factor`, or `off`.

    A transformer's amperes are those of its first winding.
    """

    elements: Names
    amps: float | None = Field(default=None, gt=0)
    factor: float | None = Field(default=None, gt=0)
    off: bool = False

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if (self.amps is not None) + (self.factor is not None) + self.off != 1:
            raise ValueError("amps: give one of amps, factor and off = true")
        return self


class Network(InputModel):
    """The feeder, what its elements follow over the day, and its limits.

    In Python, `feeder` may hold a `Feeder` or a pandapower net in place of `file`. With
    `fixed_generation` off, the file's generators and batteries are left out.

    A load follows its entry in `load_profiles`, else with `file_profiles` its own profile in the
    file, else `load_profile`. `source_profile` is the source's voltage in p.u.

    A bus has the band of the last `voltage_limit` that names it, else with `file_voltage_limits`
    its own in the file, else `v_min_pu` to `v_max_pu`. Without `default_ratings`, a rating that
    the file does not state is no limit. With `relax_broken_limits`, a limit that is broken with
    the DERs idle gives way in that period, alone.
    """

    file: Path | None = None
    feeder: Any = Field(default=None, exclude=True)
    pcc: str | None = None
    v_min_pu: float = Field(default=0.95, ge=0, le=2)
    v_max_pu: float = Field(default=1.05, gt=0, le=10)
    current_limits: bool = True
    fixed_generation: bool = True
    load_profile: str | None = None
    linearisation: Literal["tangent", "fixed_point"] = "tangent"
    controls: Literal["period", "held"] = "period"
    file_profiles: bool = False
    load_profiles: dict[str, str] = Field(default_factory=dict)
    source_profile: str | None = None
    file_voltage_limits: bool = False
    voltage_limit: tuple[VoltageLimit, ...] = ()
    rating: tuple[BranchRating, ...] = ()
    default_ratings: bool = True
    relax_broken_limits: bool = False

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        _refuse_crossed(self.v_min_pu, self.v_max_pu)
        if self.file is None and self.feeder is None:
            raise ValueError("file: this key is required; omit [network] for a single bus")
        if self.file is not None and self.feeder is not None:
            raise ValueError("feeder: give a file or a feeder, not both")
        return self

    def __hash__(self) -> int:
        return hash((self.file, self.pcc))  # a table of profiles has no hash


def _refuse_crossed(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low > high:
        raise ValueError(f"v_min_pu: {low:g} is above v_max_pu = {high:g}")
