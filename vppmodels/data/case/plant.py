"""A case with its files read: all that the studies need, as numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats, Ints
from vppmodels.data.case.error_models import given_models, named_models
from vppmodels.data.case.feeder_day import FeederDay
from vppmodels.data.case.feeder_profiles import FeederProfiles
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.limit import Limit
from vppmodels.data.case.market import MarketPrices
from vppmodels.data.case.network import Network
from vppmodels.data.case.reserves import Reserves
from vppmodels.data.case.schema import Uncertainty
from vppmodels.data.case.sizing import reserves_of
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.limits import PlantState
from vppmodels.data.ders.load import Load
from vppmodels.data.ders.registry import error_mw
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.network import Feeder, Grid, Port
from vppmodels.uncertainty import ErrorModel, Mixture
from vppmodels.uncertainty.models import SharedRisk

LIMIT_KINDS = ("voltage_high", "voltage_low", "current", "power")


@dataclass(frozen=True, eq=False)
class Plant:
    """A virtual power plant, ready to study.

    Its decisions in a period are the set-points `x = [p, q]`, one entry of each half for every
    DER phase, in the order of `der_phases`. `mixtures` has one error mixture a period, or is
    empty in a deterministic study. `formulation` goes with the plant to every study and worker.
    `state` replaces the initial energy and output that the DERs were given. With `best_effort`, a
    joint confidence that is out of reach is no error: the plant holds the margins that it can.
    """

    name: str
    horizon: Horizon
    ders: tuple[Der, ...]
    loads: tuple[Load, ...] = ()
    feeder: Feeder | None = None
    network: Network | None = None
    uncertainty: Uncertainty | None = None
    mixtures: tuple[Mixture, ...] = ()
    notes: tuple[str, ...] = ()
    market: MarketPrices = field(default_factory=MarketPrices)
    limits: tuple[Limit, ...] = ()
    formulation: Formulation = field(default_factory=Formulation)
    state: PlantState | None = None
    best_effort: bool = False

    @cached_property
    def errors(self) -> tuple[ErrorModel, ...]:
        """The error model that the margins of each period come from; empty without errors.

        Under a joint confidence its quantiles are those of the level that each limit then needs.
        """
        if (reserves := self.reserves) is None:
            return self.period_errors
        shares = np.minimum((1 - reserves.levels) / (1 - self.confidence), 1.0).tolist()
        return tuple(map(SharedRisk, self.period_errors, shares))

    @property
    def is_joint(self) -> bool:
        """Whether it has errors, and a confidence for all limits together."""
        return bool(self.mixtures and self.uncertainty and self.uncertainty.scope != "limit")

    @cached_property
    def reserves(self) -> Reserves | None:
        """The margins of a joint confidence; None under the scope `limit`.

        Raises:
            InfeasibleError: With the highest confidence that the DERs have room for.
        """
        return reserves_of(self) if self.is_joint else None

    @cached_property
    def period_errors(self) -> tuple[ErrorModel, ...]:
        """The distribution of each period's errors; empty without errors."""
        if self.formulation.errors is not None:
            return given_models(self.formulation.errors, self)
        return named_models(self.uncertainty, self.horizon, self.mixtures)

    @cached_property
    def der_phases(self) -> list[tuple[str, str]]:
        """DER name and phase of each set-point."""
        return [(der.name, phase) for der in self.ders for phase in der.connections]

    @cached_property
    def der_slices(self) -> list[slice]:
        """Where each DER's phases lie in `der_phases`."""
        return _slices(self.ders)

    def __getstate__(self) -> dict[str, Any]:
        # Controls settle once, here: a worker may lack the network file and its program.
        return vars(self) | {"feeder_day": self.feeder_day}

    def with_market(self, market: MarketPrices) -> Plant:
        """The plant under other prices. It keeps all that it has computed."""
        return self._with("market", market, vars(self))

    def with_formulation(self, formulation: Formulation) -> Plant:
        """The plant with other blocks or errors. Its controls need not settle again."""
        return self._with("formulation", formulation, {"feeder_day": self.feeder_day})

    def _with(self, name: str, value: Any, computed: Mapping[str, Any]) -> Plant:
        changed = replace(self, **{name: value})
        vars(changed).update({**computed, **vars(changed)})
        return changed

    @cached_property
    def feeder_day(self) -> FeederDay | None:
        """The feeder's controls and limits in each period; None on a single bus."""
        if self.feeder is None or (profiles := self._feeder_profiles) is None:
            return None
        idle = self._forecast_inputs + self._idle_set_points() @ self.sparse_inputs.T
        reach = np.zeros(len(self._ports))
        for der, phases in zip(self.ders, self.der_slices, strict=True):
            reach[phases] = der.rating_mva / len(der.connections)
        return FeederDay(
            self.feeder, self._network, profiles, self._ports, self.horizon, idle, reach
        )

    @property
    def grid(self) -> Grid:
        """The network as in its file, with a port for each DER phase and then each load phase."""
        return self.feeder_day.grid() if self.feeder_day else self._single_bus

    def grid_at(self, period: int) -> Grid:
        """`grid` as it stands in a period. Its ports and the names of its limits never change."""
        return self.feeder_day.grid_at(period) if self.feeder_day else self._single_bus

    def voltage_band(self, period: int) -> tuple[Floats, Floats]:
        """Least and greatest voltage in a period, p.u., in the order of `grid.voltage_names`."""
        return self.feeder_day.limits[period][:2] if self.feeder_day else (np.zeros(0), np.zeros(0))

    @cached_property
    def power_limits(self) -> tuple[Floats, Floats]:
        """Least and greatest total output by DER and period, MW."""
        limits = [der.power_limits(self.horizon) for der in self.ders]
        both = np.array(limits, dtype=float).reshape(len(self.ders), 2, len(self.horizon))
        return both[:, 0], both[:, 1]

    @cached_property
    def input_matrix(self) -> Floats:
        """How the grid's inputs change with the set-points."""
        return np.asarray(self.sparse_inputs.toarray())

    @cached_property
    def sparse_inputs(self) -> csr_array:
        """`input_matrix` in a form that grows with the DERs, and not with their square."""
        count, ports = len(self.der_phases), len(self._ports)
        rows = np.append(np.arange(count), ports + np.arange(count))
        shape = (2 * ports + len(self._scale_profiles), 2 * count)
        return csr_array((np.ones(2 * count), (rows, np.arange(2 * count))), shape=shape)

    @cached_property
    def reactive_limits(self) -> Floats:
        """Least and greatest total reactive power, with a column for each DER, Mvar."""
        return np.array([der.capability().q_range for der in self.ders]).reshape(-1, 2).T

    @property
    def confidence(self) -> float:
        """The case's own confidence; 1 in a deterministic study."""
        return 1.0 if self.uncertainty is None else self.uncertainty.confidence

    def confidences(self, confidence: float | None = None) -> dict[str, float]:
        """Confidence by kind of limit: the case's own, or the given one for every kind."""
        if confidence is not None:
            if not 0 < confidence < 1 and not (confidence == 1 and not self.mixtures):
                raise InputError(f"confidence: {confidence:g} must lie between 0 and 1, exclusive")
            return dict.fromkeys(LIMIT_KINDS, confidence)
        risks = {} if self.uncertainty is None else self.uncertainty.risk.model_dump()
        return {k: 1 - risks[k] if risks.get(k) else self.confidence for k in LIMIT_KINDS}

    def select(self, periods: Sequence[int] | None) -> list[int]:
        """The given periods, checked and without repeats; by default all."""
        count = len(self.horizon)
        for period in periods or ():
            if not 0 <= period < count:
                raise InputError(f"period: {period} is not one of the case's 0 to {count - 1}")
        return sorted(set(periods)) if periods else list(range(count))

    def totals(self, set_points: Floats) -> Floats:
        """Total active power of each DER; the last axis of `set_points` is `x`."""
        sums = [set_points[..., phases].sum(axis=-1) for phases in self.der_slices]
        return np.stack(sums, axis=-1) if sums else set_points[..., :0]

    def inputs(self, period: int, set_points: Floats) -> Floats:
        """The grid's inputs at forecast load; the last axis of `set_points` is `x`."""
        inputs = np.tile(self._forecast_inputs[period], (*np.shape(set_points)[:-1], 1))
        inputs[..., self._moved_inputs] += set_points
        return inputs

    def load_inputs(self, period: int, measured: Mapping[str, float]) -> Floats:
        """The grid's inputs from all but the DERs, with some profiles as they were measured."""
        inputs: Floats = self._forecast_inputs[period].copy()
        for name in measured.keys() & self._load_inputs.keys():
            inputs += (measured[name] - self.horizon.profile(name)[period]) * self._load_inputs[
                name
            ]
        return inputs

    def actual_profiles(self, errors: Floats) -> dict[str, Floats]:
        """The profiles that errors, by period and profile, lead to; as in `error_inputs`."""
        names, actual = self.mixtures[0].profiles if self.mixtures else (), {}
        sources = {der.error_profile for der in self.ders if der.renewable}
        sources |= set(self._feeder_profiles.generation if self._feeder_profiles else ())
        for name, own in self.horizon.profiles.items():
            if (series := self._error_series.get(name, name)) not in names:
                continue
            error, shared = errors[:, names.index(series)], self.horizon.profile(series)
            if name in sources:
                error = error * (own > 0)
            elif name in self._load_inputs and name != series:
                error = error * np.divide(own, shared, out=np.zeros(len(own)), where=shared != 0)
            actual[name] = np.maximum(own + error, 0.0) if name in sources else own + error
        return actual

    def error_inputs(self, period: int) -> tuple[Floats, Floats]:
        """How a per-unit error of each profile moves the grid's inputs: renewables, and loads.

        Every DER that is no renewable counts with the loads. Of the profiles that share another's
        error, a DER's takes it as it is, and a load's in proportion to the two forecasts.
        """
        names = self.mixtures[period].profiles if self.mixtures else ()
        renewables, loads = np.zeros((2, self.sparse_inputs.shape[0], len(names)))
        generation = self._feeder_profiles.generation if self._feeder_profiles else ()
        for name, inputs in self._load_inputs.items():
            if (series := self._error_series.get(name, name)) in names:
                own, shared = (self.horizon.profile(of)[period] for of in (name, series))
                share = 1.0 if name == series else own / shared if shared else 0.0
                loads[:, names.index(series)] += inputs * (own > 0 if name in generation else share)
        for der, phases, mw in self._der_errors:
            if (series := self._error_series.get(der.error_profile, der.error_profile)) in names:
                moved = (renewables if der.renewable else loads)[:, names.index(series)]
                moved[phases] = mw[period] / len(der.connections)
                moved[len(self._ports) :][phases] = der.mvar_per_mw * moved[phases]
        return renewables, loads

    @cached_property
    def _der_errors(self) -> list[tuple[Der, slice, Floats]]:
        pairs = zip(self.ders, self.der_slices, strict=True)
        return [(der, at, error_mw(der, self.horizon)) for der, at in pairs if der.error_profile]

    def error_power(self, period: int) -> tuple[Floats, Floats]:
        """MW injected by a per-unit error of each profile: by renewables, and by loads."""
        weights, ports = np.zeros(self.sparse_inputs.shape[0]), len(self._ports)
        weights[:ports] = 1.0
        if self._feeder_profiles is not None:
            weights[2 * ports :] = self._feeder_profiles.injected_mw
        renewables, loads = self.error_inputs(period)
        return weights @ renewables, weights @ loads

    @cached_property
    def _error_series(self) -> dict[Any, str]:
        return self.uncertainty.series_of(self.horizon.profiles) if self.uncertainty else {}

    @cached_property
    def _ports(self) -> list[Port]:
        devices: list[Der | Load] = [*self.ders, *self.loads]
        return [Port(d.bus or "", phase) for d in devices for phase in d.connections]

    @cached_property
    def _single_bus(self) -> Grid:
        return Grid(None, self._ports)

    @property
    def _network(self) -> Network:
        return self.network or Network(feeder=self.feeder)

    @cached_property
    def _feeder_profiles(self) -> FeederProfiles | None:
        return None if self.feeder is None else FeederProfiles.of(self.feeder, self._network)

    @property
    def _scale_profiles(self) -> tuple[str | None, ...]:
        return self._feeder_profiles.names if self._feeder_profiles else (None,)

    def _idle_set_points(self) -> Floats:
        """By period, each DER as near to no output as its own limits let it be."""
        x, count = np.zeros((len(self.horizon), self.sparse_inputs.shape[1])), len(self.der_phases)
        outputs = np.clip(0.0, *self.power_limits)
        for der, phases, p in zip(self.ders, self.der_slices, outputs, strict=True):
            q = np.clip(0.0, *der.capability().q_range)
            x[:, phases] = p[:, None] / len(der.connections)
            x[:, count:][:, phases] = q / len(der.connections)
        return x

    @cached_property
    def _moved_inputs(self) -> Ints:
        return np.flatnonzero(np.diff(self.sparse_inputs.indptr))

    @cached_property
    def _forecast_inputs(self) -> Floats:
        profiles = np.array([self.horizon.profile(name) for name in self._load_inputs])
        return np.asarray(profiles.T @ np.array(list(self._load_inputs.values())))

    @cached_property
    def _load_inputs(self) -> dict[str | None, Floats]:
        """By profile, the grid's inputs from what follows it and is not a DER, at 1 per unit."""
        ports, first = len(self._ports), len(self.der_phases)
        names = dict.fromkeys([*self._scale_profiles, *(load.profile for load in self.loads)])
        inputs = {name: np.zeros(self.sparse_inputs.shape[0]) for name in names}
        for load, phases in zip(self.loads, _slices(self.loads), strict=True):
            at, own = np.arange(phases.start, phases.stop) + first, inputs[load.profile]
            own[at], own[at + ports] = -load.p_mw / len(at), -load.q_mvar / len(at)
        for scale, name in enumerate(self._scale_profiles):
            inputs[name][2 * ports + scale] = 1.0
        return inputs


def _slices(devices: Sequence[Der] | Sequence[Load]) -> list[slice]:
    ends = accumulate((len(device.connections) for device in devices), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
