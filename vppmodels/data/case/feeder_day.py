"""A feeder through the periods of a study: where its controls stand, and which limits hold."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.feeder_limits import FeederLimits
from vppmodels.data.case.feeder_profiles import FeederProfiles
from vppmodels.data.case.network import Network
from vppmodels.data.horizon import Horizon
from vppmodels.errors import LoadFlowError
from vppmodels.io.dialect import zone_named
from vppmodels.network import Feeder, Flow, Grid, Port
from vppmodels.network.feeder import Conditions, Setting
from vppmodels.runtime.progress import track

# Left between a relaxed limit and the idle state, which would otherwise lie on the very edge of
# the range: half of what a replay in another program can tell apart.
ROOM_PU, ROOM_OF_RATING = 5e-4, 2.5e-3
# A branch that takes less than this part of its rating from all the DERs does not carry them.
_CARRIES_NO_DER = 0.01
_KINDS = {
    "voltage_low": "lower voltage limit at",
    "voltage_high": "upper voltage limit at",
    "current": "current limit of",
}


class LimitsInForce(NamedTuple):
    """A period's voltage band in p.u., and the multiple of each rating that holds in it."""

    v_min: Floats
    v_max: Floats
    ratings: Floats


class FeederDay:
    """The network of each period.

    Controls settle with the DERs idle, and are then held within the period. Periods with the same
    positions share one factorisation, which is made on first use and is not pickled.

    Args:
        feeder: As it was read.
        network: The case's choices.
        profiles: What its elements follow.
        ports: Of the DERs, and then of the case's loads.
        horizon: The periods.
        idle: The grid's inputs with the DERs idle, a row a period.
        reach_mva: The most power that each port's DER has; 0 for a load's.
    """

    def __init__(
        self,
        feeder: Feeder,
        network: Network,
        profiles: FeederProfiles,
        ports: Sequence[Port],
        horizon: Horizon,
        idle: Floats,
        reach_mva: Floats,
    ) -> None:
        self.feeder, self.network, self.profiles = feeder, network, profiles
        self.ports, self.horizon, self.idle, self._reach = ports, horizon, idle, reach_mva
        self.stated = FeederLimits.of(feeder, network)
        self._grids: dict[object, Grid] = {}
        self.source = self._source_multiples()
        periods = range(len(horizon))
        self.settings: Sequence[Setting | None] = [None] * len(horizon)
        if feeder.controls is not None and network.controls == "period":
            self.settings = self.settle(periods, idle)
        count = len(self.stated.ratings) * network.current_limits
        self.limits = [LimitsInForce(self.stated.v_min, self.stated.v_max, np.ones(count))] * len(
            idle
        )
        if network.relax_broken_limits:
            self.limits = [self._relaxed(t) for t in track(periods, "idle feeder", len(periods))]

    def __getstate__(self) -> dict[str, Any]:
        kept = {
            key: value
            for key, value in vars(self).items()
            if key not in ("idle_flows", "_relaxed_limits")
        }
        return kept | {"_grids": {}}

    def grid(self, setting: Setting | None = None) -> Grid:
        """The grid with the case's ratings, and its controls in a setting or as in the file."""
        if setting is not None and setting.positions == self.feeder.positions:
            setting = None
        key = None if setting is None else tuple(setting.positions.items())
        if key not in self._grids:
            self._grids[key] = Grid(
                self.stated.rated(self.feeder, setting),
                self.ports,
                current_limits=self.network.current_limits,
                scaling=self.profiles.scaling,
            )
        return self._grids[key]

    def grid_at(self, period: int) -> Grid:
        """The grid of a period."""
        if period not in self._grids:
            self._grids[period] = self.grid_under(period, self.settings[period])
        return self._grids[period]

    def grid_under(self, period: int, setting: Setting | None) -> Grid:
        """The grid of a period, were its controls in another setting."""
        ratings = self.limits[period].ratings
        return self.grid(setting).adjusted(
            self.source[period], None if (ratings == 1).all() else ratings
        )

    def positions(self, period: int) -> Mapping[str, float]:
        """Where each tap and switched capacitor stands in a period."""
        return (self.settings[period] or self.feeder).positions

    def settle(
        self, periods: Sequence[int], inputs: Floats, *, from_held: bool = False
    ) -> list[Setting]:
        """Where the controls come to rest under a row of the grid's inputs for each period.

        They move from the file's positions, or with `from_held` from those of the period.
        """
        assert self.feeder.controls is not None
        count, conditions = len(self.ports), []
        clock = self.horizon.times.tz_convert(zone_named(self.horizon.timezone or "UTC"))
        for period, row in zip(periods, inputs, strict=True):
            injections: dict[Port, complex] = {}
            for port, power in zip(
                self.ports, row[:count] + 1j * row[count : 2 * count], strict=True
            ):
                if power:
                    injections[port] = injections.get(port, 0) + complex(power)
            conditions.append(
                Conditions(
                    self.profiles.multiples(row[2 * count :]),
                    injections,
                    float(self.source[period]),
                    clock[period].hour + clock[period].minute / 60,
                    self.positions(period) if from_held else None,
                )
            )
        return self.feeder.controls.settle(conditions)

    @cached_property
    def idle_flows(self) -> list[Flow | LoadFlowError]:
        """The load flow of each period with the DERs idle, against the ratings as stated."""
        flows: list[Flow | LoadFlowError] = []
        for setting, source, inputs in zip(self.settings, self.source, self.idle, strict=True):
            try:
                flows.append(self.grid(setting).adjusted(source).solve(inputs))
            except LoadFlowError as error:
                flows.append(error)
        return flows

    @cached_property
    def current_names(self) -> list[str]:
        """The rated currents, with a word on each rating that is only a default."""
        names = (*self.feeder.currents.names, *self.feeder.unrated.names)
        rated = zip(self.stated.limited, self.stated.ratings, strict=True)
        default = " (default rating, {:.4g} A)"
        return [names[at] + ("" if own.stated else default.format(own.amps)) for at, own in rated]

    def control_positions(self) -> pd.DataFrame:
        """Each tap's step and each switched capacitor's steps in, by period: `controls.csv`."""
        rows = [
            (period, time, name, position)
            for period, time in enumerate(self.horizon.times)
            for name, position in self.positions(period).items()
        ]
        return pd.DataFrame(rows, columns=["period", "time", "control", "position"])

    def relaxed_limits(self) -> pd.DataFrame:
        """The limits that gave way, by period: `relaxed_limits.csv`.

        Voltages are in p.u. and currents in parts of the rating. `relaxed_to` is NaN for a limit
        that is lifted.
        """
        return self._relaxed_limits.copy()

    @cached_property
    def _relaxed_limits(self) -> pd.DataFrame:
        times = self.horizon.times if self.network.relax_broken_limits else ()
        rows = [(t, time, *row) for t, time in enumerate(times) for row in self._changes(t)]
        return pd.DataFrame(
            rows, columns=["period", "time", "kind", "limit", "stated", "idle", "relaxed_to"]
        )

    def files(self) -> dict[str, pd.DataFrame]:
        """The two tables as result files, where they have something to list."""
        both = {
            "controls.csv": self.control_positions(),
            "relaxed_limits.csv": self.relaxed_limits(),
        }
        return {name: table for name, table in both.items() if len(table)}

    def summary(self) -> dict[str, Any]:
        """The key `network` of `summary.json`, where there is something to list."""
        by_control = self.control_positions().groupby("control", sort=False)["position"]
        found = {
            "positions": {name: steps.tolist() for name, steps in by_control},
            "relaxed_limits": self.relaxed_limits()["limit"].unique().tolist(),
        }
        return (
            {"network": {"controls": self.network.controls, **found}} if any(found.values()) else {}
        )

    def _changes(self, period: int) -> Iterator[tuple[str, str, float, float, float]]:
        flow, limits, voltages = (
            self.idle_flows[period],
            self.limits[period],
            self.feeder.voltages.names,
        )
        if isinstance(flow, LoadFlowError):
            return
        sides = [
            (voltages, self.stated.v_min, flow.voltage, limits.v_min),
            (voltages, self.stated.v_max, flow.voltage, limits.v_max),
            (self.current_names, np.ones(len(flow.loading)), np.abs(flow.loading), limits.ratings),
        ]
        for (kind, words), (names, stated, idle, held) in zip(_KINDS.items(), sides, strict=True):
            for at in np.flatnonzero(held != stated).tolist():
                value = held[at] if np.isfinite(held[at]) else np.nan
                yield kind, f"{words} {names[at]}", stated[at], idle[at], value

    def _source_multiples(self) -> Floats:
        feeder, network = self.feeder, self.network
        if network.source_profile is not None:
            return self.horizon.profile(network.source_profile) / feeder.source_pu
        return self.horizon.profile(feeder.source_shape if network.file_profiles else None)

    def _relaxed(self, period: int) -> LimitsInForce:
        """Each limit that the idle feeder breaks, at the value that it has there.

        The rating of a branch that carries no DER is lifted instead. Its current moves only with
        the voltage: held at its idle value it would pin that voltage, which has its own limit.
        """
        limits, flow = self.limits[period], self.idle_flows[period]
        if isinstance(flow, LoadFlowError):
            return limits
        v_min = np.where(flow.voltage < limits.v_min, flow.voltage - ROOM_PU, limits.v_min)
        v_max = np.where(flow.voltage > limits.v_max, flow.voltage + ROOM_PU, limits.v_max)
        loading = np.abs(flow.loading)
        ratings = np.where(loading > 1, loading + ROOM_OF_RATING, 1.0)
        if len(over := np.flatnonzero(loading > 1)):
            grid = self.grid(self.settings[period]).adjusted(self.source[period])
            slopes = grid.linearise(flow, "fixed_point").rows(over[:0], over)[1]
            carried = np.abs(slopes[:, : len(self._reach)]) @ self._reach
            ratings[over[carried < _CARRIES_NO_DER]] = np.inf
        return LimitsInForce(v_min, v_max, ratings)
