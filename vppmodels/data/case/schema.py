"""A case: the tables of a case file, as objects that can also be built in Python."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, PrivateAttr, SerializeAsAny, field_validator, model_validator

from vppmodels.data.case.limit import Limit
from vppmodels.data.case.market import Market
from vppmodels.data.case.network import Network
from vppmodels.data.case.patterns import NameIndex
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.kinds import known_kinds
from vppmodels.data.ders.load import Load
from vppmodels.data.model import MAX_DEVICES, InputModel
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect, ZoneName
from vppmodels.io.names import suggestion
from vppmodels.uncertainty import Mixture, fit_errors
from vppmodels.uncertainty.drift import FEWEST_DAYS
from vppmodels.uncertainty.history import split_history

CASE_FORMAT = 1
MAX_PERIODS = 10_000
DRIFT_DAYS = 60  # enough to know a spread, and still of one season


class Time(InputModel):
    """The periods of the study. `timezone` is the zone of every time that states none."""

    start: datetime
    periods: int = Field(ge=1, le=MAX_PERIODS)
    step_minutes: float = Field(default=60, ge=1 / 60, le=1440)
    timezone: ZoneName | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _from_iso(cls, start: Any) -> datetime:
        try:
            text = start.isoformat() if isinstance(start, date) else start.strip()
            moment = datetime.fromisoformat(text)
        except (AttributeError, TypeError, ValueError):
            raise ValueError(f'{start!r} is not a time such as "2022-06-21T00:00:00Z"') from None
        if not 1900 <= moment.year < 2200:
            raise ValueError(f"the year {moment.year} is not between 1900 and 2199")
        return moment


class _Mapped(InputModel, Dialect):
    """Columns of a file that may be in MW: `base_mw` is 1 per unit, or a column that holds it."""

    file: Path | None = None
    base_mw: float | str | None = None

    @field_validator("base_mw")
    @classmethod
    def _positive(cls, base: float | str | None) -> float | str | None:
        if isinstance(base, float) and base <= 0:
            raise ValueError(f"must be above 0, not {base:g}")
        return base


class ForecastColumn(_Mapped):
    """Where a profile's forecast is. `file` and the dialect default to those of `Profiles`."""

    forecast: str


class HistoryColumns(_Mapped):
    """Where a profile's past is. `file` defaults to the `history`, `actual_file` to `file`."""

    forecast: str
    actual: str
    actual_file: Path | None = None


class Profiles(InputModel, Dialect):
    """Per-unit forecasts by profile name.

    Each comes from `values`, one number a period; else from its entry in `columns`; else from the
    column of its name in `file`.
    """

    file: Path | None = None
    columns: dict[str, ForecastColumn] = Field(default_factory=dict)
    values: dict[str, tuple[float, ...]] = Field(default_factory=dict)

    @field_validator("values", mode="before")
    @classmethod
    def _from_table(cls, values: Any) -> Any:
        return values.to_dict("list") if isinstance(values, pd.DataFrame) else values


class Gmm(InputModel):
    """A Gaussian mixture of forecast errors (actual - forecast, per unit) for all periods."""

    profiles: tuple[str, ...] = Field(min_length=1)
    weights: tuple[float, ...]
    means: tuple[tuple[float, ...], ...]
    covariances: tuple[tuple[tuple[float, ...], ...], ...]

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        try:
            self.mixture()
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def mixture(self) -> Mixture:
        """The distribution."""
        return Mixture(**self.model_dump())


class Risk(InputModel):
    """The probability with which a limit of each kind may be broken, in place of 1 - confidence."""

    voltage_high: float | None = Field(default=None, gt=0, lt=1)
    voltage_low: float | None = Field(default=None, gt=0, lt=1)
    current: float | None = Field(default=None, gt=0, lt=1)
    power: float | None = Field(default=None, gt=0, lt=1)


class ErrorSource(InputModel, Dialect):
    """Forecast errors: a given `gmm`, or a fit to a `history` and the `columns` mapped by profile.

    The share `holdout` of the history's days is kept out of the fit, to be tested on. The fit
    follows the drift of the last `drift_days`.
    """

    history: Path | pd.DataFrame | None = None
    columns: dict[str, HistoryColumns] = Field(default_factory=dict)
    gmm: Gmm | None = None
    holdout: float = Field(default=0.2, ge=0, le=0.5)
    max_components: int = Field(default=4, ge=1, le=20)
    criterion: Literal["bic", "aic"] = "bic"
    drift_days: int | None = Field(default=None, ge=0)
    seed: int = Field(default=0, ge=0, lt=2**32)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        fitted = self.history is not None or bool(self.columns)
        if fitted and self.gmm:
            raise ValueError("gmm: give a history or a gmm, not both")
        if not fitted and not self.gmm and not getattr(self, "paths", None):
            raise ValueError(
                "history: give a history or a gmm; omit [uncertainty] for a deterministic study"
            )
        if self.drift_days and self.gmm:
            raise ValueError("drift_days: needs a history, not a gmm")
        if self.drift_days and self.drift_days < FEWEST_DAYS:
            raise ValueError(f"drift_days: give at least {FEWEST_DAYS}, or 0 to follow no drift")
        return self

    @property
    def drift_window(self) -> int:
        """`drift_days`, or its default."""
        return self.drift_days or 0

    def split(self, history: pd.DataFrame, times: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of the history that are fitted for a study of `times`, and those to test on."""
        return split_history(history, self.holdout)

    def fit(self, history: pd.DataFrame, forecast: pd.DataFrame) -> tuple[Mixture, ...]:
        """The mixture of each row of `forecast`, from the days that are not held out."""
        return fit_errors(
            self.split(history, forecast.index)[0],
            forecast,
            seed=self.seed,
            max_components=self.max_components,
            drift_days=self.drift_window,
            criterion=self.criterion,
        )


class Uncertainty(ErrorSource):
    """Forecast errors, and the confidence with which the plant must hold under them.

    The `scope` of the confidence is each limit alone, the schedule and all limits in each period,
    or in all periods together. In the last two the schedule stands for `hold_hours`, and errors
    an hour apart correlate by `persistence`, unless the history says by how much.
    `margins` are quantiles of the mixture, of the history itself, or Cantelli's bound.
    `shared` gives names or patterns of profiles, each with the profile whose error they take.
    """

    confidence: float = Field(default=0.8, gt=0, lt=1)
    scope: Literal["limit", "period", "day"] = "limit"
    hold_hours: float | None = Field(default=None, gt=0)
    persistence: float | None = Field(default=None, ge=0, le=1)
    risk: Risk = Risk()
    downward_margin: bool = True
    margins: Literal["gmm", "empirical", "moment"] = "gmm"
    shared: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _empirical_has_history(self) -> Self:
        if self.margins == "empirical" and self.gmm:
            raise ValueError("margins: 'empirical' needs a history, not a gmm")
        return self

    @model_validator(mode="after")
    def _keys_suit_scope(self) -> Self:
        if self.scope != "limit" and self.risk != Risk():
            raise ValueError(f"risk: with the scope {self.scope!r} all limits share one risk")
        if self.scope != "limit" and self.margins == "moment":
            raise ValueError("margins: 'moment' bounds one limit alone; it needs the scope 'limit'")
        return self

    @property
    def drift_window(self) -> int:
        """`drift_days`; by default none for the paper's scope, and two months for the others."""
        usual = 0 if self.scope == "limit" else DRIFT_DAYS
        return usual if self.drift_days is None else self.drift_days

    def series_of(self, profiles: Iterable[str]) -> dict[str, str]:
        """For each of the profiles that is `shared`, the profile whose error it takes."""
        names = list(profiles)
        taken = NameIndex("profile", zip(names)).assign(self.shared, "shared")
        return {names[at]: s for at, s in taken.items() if names[at] not in self.shared.values()}


@dataclass(frozen=True)
class Origin:
    """Where a case was written, for messages. It takes no part in comparing cases.

    `ders` gives by name the file and line of each DER that was read from a table.
    """

    file: str = field(default="case", compare=False)
    ders: Mapping[str, str] = field(default_factory=dict, compare=False)


class Case(InputModel):
    """A virtual power plant over a horizon. Without `network` it is one lossless bus.

    `check_units = False` lets through values that look like kW, or like MW in place of per unit.
    """

    format: Literal[1] = 1
    name: str = "case"
    time: Time
    network: Network | None = None
    profiles: Profiles | None = None
    uncertainty: Uncertainty | None = None
    market: Market | None = None
    check_units: bool = True
    ders: tuple[SerializeAsAny[Der], ...] = Field(
        default=(), validation_alias="der", max_length=MAX_DEVICES
    )
    loads: tuple[Load, ...] = Field(default=(), validation_alias="load", max_length=MAX_DEVICES)
    limits: tuple[Limit, ...] = Field(default=(), validation_alias="limit", max_length=MAX_DEVICES)

    _origin: Origin = PrivateAttr(default=Origin())

    @field_validator("ders", mode="before")
    @classmethod
    def _by_kind(cls, ders: Any) -> Any:
        if not isinstance(ders, list | tuple):
            return ders
        return [kind_of(der)(**der) if isinstance(der, dict) else der for der in ders]


def kind_of(keys: Mapping[str, Any]) -> type[Der]:
    """The data class that a DER's key `kind` names; `ValueError` if there is none."""
    kinds = known_kinds()
    if "kind" not in keys:
        raise ValueError(f"kind: this key is required; {suggestion('', kinds)}")
    if not isinstance(kind := keys["kind"], str) or kind not in kinds:
        raise ValueError(
            f"kind: {kind!r} is unknown; {suggestion(str(kind), kinds)} "
            "(a kind of your own is loaded with --kinds FILE.py)"
        )
    return kinds[kind]
