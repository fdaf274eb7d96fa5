"""The plant of each past day, as it was known before that day, and what then happened."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.market import MarketPrices, past_days
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.window import der_during, keys_during
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.ev import Ev
from vppmodels.data.ders.limits import DerLimits, PlantState, has_own_coupling
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.io.resampling import resample, usual_step
from vppmodels.uncertainty import Mixture
from vppmodels.uncertainty.drift import FEWEST_DAYS

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class PastDays:
    """A case moved to other days. A day is named by its start, in UTC.

    Attributes:
        plant: The case, whose horizon gives each day's periods.
        prices: Per MWh, by time; or one for each period of every day.
        price_history: What an offer may be tuned for, as far as it lies before the day.
        fits: The mixtures of the days that have been fitted.
    """

    plant: Plant
    prices: pd.Series | Floats
    price_history: pd.Series | None = None
    fits: dict[pd.Timestamp, tuple[Mixture, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        plant = self.plant
        if not plant.mixtures or not plant.uncertainty or plant.uncertainty.gmm:
            raise InputError(
                "[uncertainty]: history: a backtest takes each day's forecasts and actual values "
                "from the history, and this case has none"
            )
        if (length := len(plant.horizon) * self.step) > DAY:
            hours = length / pd.Timedelta(hours=1)
            raise InputError(f"[time]: periods: a backtest runs a day at a time, not {hours:g} h")

    @property
    def history(self) -> pd.DataFrame:
        """Forecasts and actual values, in per unit."""
        assert self.plant.uncertainty is not None
        return self.plant.uncertainty.history

    @property
    def step(self) -> pd.Timedelta:
        """The length of a period."""
        return pd.Timedelta(hours=self.plant.horizon.hours).round("ms")

    @property
    def follow_on(self) -> bool:
        """Whether a day ends where the next begins."""
        return bool(len(self.plant.horizon) * self.step == DAY)

    def notes(self) -> list[str]:
        """What is the same on every day, although it might have changed."""
        plant, notes = self.plant, []
        if same := [repr(n) for n in plant.horizon.profiles if f"{n}_forecast" not in self.history]:
            notes.append(
                f"With no history of {', '.join(same)}, every day has the case's forecast."
            )
        if own := [repr(der.name) for der in plant.ders if has_own_coupling(der)]:
            notes.append(
                f"{', '.join(own)}: a kind with its own constraints across periods starts "
                "each day as in the case."
            )
        cars = {der.name for der in plant.ders if isinstance(der, Ev)}
        if daily := [repr(name) for name in self.daily if name not in cars]:
            notes.append(
                f"{', '.join(daily)}: a store that moves one way only, or is away at an end of "
                "the day, starts each day as in the case."
            )
        return notes

    @cached_property
    def daily(self) -> list[str]:
        """The DERs whose store is a task of one day, as a car's is, and is not carried over."""
        return [der.name for der in self.plant.ders if _is_daily(der, self.plant.horizon)]

    def lacks(self, day: pd.Timestamp) -> str | None:
        """Why a day cannot be run; None if it can."""
        if self._rows(day).isna().any(axis=None):
            return "the history lacks some of its periods"
        if np.isnan(self._prices(day)).any():
            return "the prices lack some of its periods"
        if self._before(day).index.normalize().nunique() < FEWEST_DAYS:
            return f"the history has fewer than {FEWEST_DAYS} days before it"
        return None

    def fit(self, day: pd.Timestamp) -> tuple[Mixture, ...]:
        """The errors of a day's periods, from the rows that had ended when it began."""
        if day not in self.fits:
            rows, names = self._rows(day), self.plant.mixtures[0].profiles
            forecast = pd.DataFrame({name: rows[f"{name}_forecast"] for name in names})
            self.fits[day] = self._uncertainty(day).fit(self._before(day), forecast)
        return self.fits[day]

    def plant_of(self, day: pd.Timestamp, first: int, state: PlantState | None) -> Plant:
        """The plant that is scheduled for a day from its period `first` on."""
        plant, rows = self.plant, self._rows(day)
        profiles = {
            name: rows[f"{name}_forecast"].to_numpy() if f"{name}_forecast" in rows else values
            for name, values in plant.horizon.profiles.items()
        }
        whole = Horizon(rows.index, plant.horizon.hours, profiles, plant.horizon.timezone)
        later = {name: values[first:] for name, values in profiles.items()}
        horizon = replace(whole, times=whole.times[first:], profiles=later)
        market = MarketPrices(plant.market.keys, self._prices(day)[first:])
        if self.price_history is not None:
            past, starts = past_days(self.price_history, horizon, horizon.timezone)
            market = replace(market, past=past, past_starts=starts)
        return replace(
            plant,
            horizon=horizon,
            ders=tuple(self._moved(der, whole, horizon) for der in plant.ders),
            limits=tuple(
                keys_during(limit, slice(first, None), len(whole)) for limit in plant.limits
            ),
            uncertainty=self._uncertainty(day),
            mixtures=self.fit(day)[first:],
            market=market,
            state=state,
            best_effort=True,
        )

    def actual(self, day: pd.Timestamp, plant: Plant) -> dict[str, Floats]:
        """What the profiles of `plant_of` turned out to be. Only the controller may see this."""
        rows, names = self._rows(day).loc[plant.horizon.times], plant.mixtures[0].profiles
        own = {name: rows[f"{name}_actual"].to_numpy() for name in names}
        errors = np.column_stack([own[name] - plant.horizon.profile(name) for name in names])
        return plant.actual_profiles(errors) | own

    def overnight(self, state: PlantState) -> PlantState:
        """What the next day takes over."""
        energy, output = (
            {name: value for name, value in part.items() if name not in self.daily}
            for part in (state.energy_mwh, state.output_mw)
        )
        return PlantState(energy, output)

    def _times(self, day: pd.Timestamp) -> pd.DatetimeIndex:
        return self.plant.horizon.times + (day - self.plant.horizon.times[0])

    def _rows(self, day: pd.Timestamp) -> pd.DataFrame:
        if day not in self._resampled:
            self._resampled[day] = resample(self.history, self._times(day), self.step)
        return self._resampled[day]

    @cached_property
    def _resampled(self) -> dict[pd.Timestamp, pd.DataFrame]:
        return {}

    def _prices(self, day: pd.Timestamp) -> Floats:
        if not isinstance(self.prices, pd.Series):
            return self.prices
        return np.asarray(resample(self.prices.to_frame(), self._times(day), self.step).iloc[:, 0])

    def _before(self, day: pd.Timestamp) -> pd.DataFrame:
        started = self.history[self.history.index < day]
        return started[started.index + usual_step(started.index, self.step) <= day]

    def _uncertainty(self, day: pd.Timestamp) -> Any:
        assert self.plant.uncertainty is not None
        # The day itself is the test, so no earlier one needs to be held out.
        known = {"history": self._before(day), "holdout": 0.0}
        return self.plant.uncertainty.model_copy(update=known)

    def _moved(self, der: Der, whole: Horizon, horizon: Horizon) -> Der:
        """The DER for a horizon that is the end of the day `whole`."""
        periods = slice(len(whole) - len(horizon), None)
        if isinstance(der, Ev):  # its stay is at times of the case's own day
            return der_during(der, self.plant.horizon, horizon, periods)
        return der_during(der, whole, horizon, periods) if periods.start else der


def _is_daily(der: Der, horizon: Horizon) -> bool:
    own = DerLimits.of(der, horizon)
    if (store := own.store) is None:
        return False
    fills = (own.most <= 0).all() and (store.inflows >= 0).all() and store.retention == 1
    drains = (own.least >= 0).all() and (store.inflows <= 0).all()
    away = not np.array([own.least, own.most, store.inflows])[:, [0, -1]].any(axis=0).all()
    return bool(isinstance(der, Ev) or fills or drains or away)
