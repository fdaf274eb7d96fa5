"""A case: the tables of a case file, as objects that can also be built in Python."""

from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field, SerializeAsAny, field_validator

from vppmodels.data.der import Der
from vppmodels.data.kinds import known_kinds
from vppmodels.data.load import Load
from vppmodels.data.model import InputModel


class Time(InputModel):
    """The periods of the study."""

    start: datetime
    periods: int = Field(ge=1)
    step_minutes: float = Field(default=60, gt=0)


class Network(InputModel):
    """The feeder and its limits: a `file`, or in Python a `feeder` that was already read."""

    file: Path | None = None
    feeder: Any = Field(default=None, exclude=True)
    pcc: str | None = None
    v_min_pu: float = Field(default=0.95, ge=0)
    v_max_pu: float = Field(default=1.05, gt=0)
    current_limits: bool = True
    load_profile: str | None = None
    linearisation: Literal["tangent", "fixed_point"] = "tangent"


class Profiles(InputModel):
    """Per-unit forecasts: a `file`, or `values` with one number a period."""

    file: Path | None = None
    values: dict[str, tuple[float, ...]] = Field(default_factory=dict)


class Gmm(InputModel):
    """A Gaussian mixture of forecast errors (actual - forecast, per unit) for all periods."""

    profiles: tuple[str, ...]
    weights: tuple[float, ...]
    means: tuple[tuple[float, ...], ...]
    covariances: tuple[tuple[tuple[float, ...], ...], ...]


class Risk(InputModel):
    """The probability with which a limit of each kind may be broken, in place of 1 - confidence."""

    voltage_high: float | None = Field(default=None, gt=0, lt=1)
    voltage_low: float | None = Field(default=None, gt=0, lt=1)
    current: float | None = Field(default=None, gt=0, lt=1)
    power: float | None = Field(default=None, gt=0, lt=1)


class Uncertainty(InputModel):
    """Forecast errors, from a `history` or as a given `gmm`, and the confidence asked for."""

    confidence: float = Field(default=0.8, gt=0, lt=1)
    risk: Risk = Risk()
    downward_margin: bool = True
    history: Path | pd.DataFrame | None = None
    gmm: Gmm | None = None
    seed: int = Field(default=0, ge=0)


class Case(InputModel):
    """A virtual power plant over a horizon. Without `network` it is one lossless bus."""

    format: Literal[1] = 1
    name: str = "case"
    time: Time
    network: Network | None = None
    profiles: Profiles | None = None
    uncertainty: Uncertainty | None = None
    ders: tuple[SerializeAsAny[Der], ...] = Field(default=(), validation_alias="der")
    loads: tuple[Load, ...] = Field(default=(), validation_alias="load")

    @field_validator("ders", mode="before")
    @classmethod
    def _by_kind(cls, ders: Any) -> Any:
        kinds = known_kinds()
        return [kinds[d["kind"]](**d) if isinstance(d, dict) else d for d in ders]
