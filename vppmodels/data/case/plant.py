"""A case with its files read: all that the studies need, as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.error_models import given_models, named_models
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.limit import Limit
from vppmodels.data.case.market import MarketPrices
from vppmodels.data.case.network import Network
from vppmodels.data.case.schema import Uncertainty
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.load import Load
from vppmodels.data.ders.registry import error_mw
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.network import Feeder, Grid, Port
from vppmodels.uncertainty import ErrorModel, Mixture

LIMIT_KINDS = ("voltage_high", "voltage_low", "current", "power")


@dataclass(frozen=True, eq=False)
class Plant:
    """A virtual power plant, ready to study.

    Its decisions in a period are the set-points `x = [p, q]`, one entry of each half for every
    DER phase, in the order of `der_phases`. `mixtures` has one error mixture a period, or is
    empty in a deterministic study. `formulation` goes with the plant to every study and worker.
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

    @cached_property
    def errors(self) -> tuple[ErrorModel, ...]:
        """The error model that the margins of each period come from; empty without errors."""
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

    @cached_property
    def grid(self) -> Grid:
        """The network, with a port for each DER phase and then each load phase."""
        devices: list[Der | Load] = [*self.ders, *self.loads]
        ports = [Port(d.bus or "", phase) for d in devices for phase in d.connections]
        limits = self.network is None or self.network.current_limits
        return Grid(self.feeder, ports, current_limits=limits)

    def grid_at(self, period: int) -> Grid:
        """`grid` as it stands in a period. Its ports and the names of its limits never change."""
        return self.grid

    def voltage_band(self, period: int) -> tuple[Floats, Floats]:
        """Least and greatest voltage in a period, p.u., in the order of `grid.voltage_names`."""
        count, network = len(self.grid.voltage_names), self.network
        low, high = (network.v_min_pu, network.v_max_pu) if network else (0.0, np.inf)
        return np.full(count, low), np.full(count, high)

    @cached_property
    def power_limits(self) -> tuple[Floats, Floats]:
        """Least and greatest total output by DER and period, MW."""
        limits = [der.power_limits(self.horizon) for der in self.ders]
        both = np.array(limits, dtype=float).reshape(len(self.ders), 2, len(self.horizon))
        return both[:, 0], both[:, 1]

    @cached_property
    def input_matrix(self) -> Floats:
        """How the grid's inputs change with the set-points."""
        count, ports = len(self.der_phases), self._port_count
        matrix = np.zeros((2 * ports + 1, 2 * count))
        matrix[:count, :count] = matrix[ports : ports + count, count:] = np.eye(count)
        return matrix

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
        fixed = self._load_inputs(None).copy()
        for name in self._load_profiles:
            fixed += self._load_inputs(name) * self.horizon.profile(name)[period]
        return np.asarray(fixed + set_points @ self.input_matrix.T)

    def error_inputs(self, period: int) -> tuple[Floats, Floats]:
        """How a per-unit error of each profile moves the grid's inputs: renewables, and loads.

        Every DER that is no renewable counts with the loads.
        """
        names = self.mixtures[period].profiles if self.mixtures else ()
        renewables, loads = np.zeros((2, len(self.input_matrix), len(names)))
        for column, name in enumerate(names):
            loads[:, column] = self._load_inputs(name)
        for der, phases, mw in self._der_errors:
            if der.error_profile in names:
                moved = (renewables if der.renewable else loads)[:, names.index(der.error_profile)]
                moved[phases] = mw[period] / len(der.connections)
                moved[self._port_count :][phases] = der.mvar_per_mw * moved[phases]
        return renewables, loads

    @cached_property
    def _der_errors(self) -> list[tuple[Der, slice, Floats]]:
        pairs = zip(self.ders, self.der_slices, strict=True)
        return [(der, at, error_mw(der, self.horizon)) for der, at in pairs if der.error_profile]

    def error_power(self, period: int) -> tuple[Floats, Floats]:
        """MW injected by a per-unit error of each profile: by renewables, and by loads."""
        weights = np.zeros(len(self.input_matrix))
        weights[: self._port_count] = 1.0
        weights[-1] = 0.0 if self.feeder is None else -self.feeder.load_mva.real
        renewables, loads = self.error_inputs(period)
        return weights @ renewables, weights @ loads

    @cached_property
    def _port_count(self) -> int:
        return len(self.der_phases) + sum(len(load.connections) for load in self.loads)

    @cached_property
    def _load_profiles(self) -> list[str]:
        names = [load.profile for load in self.loads]
        names.append(self.network.load_profile if self.network else None)
        return sorted({name for name in names if name is not None})

    def _load_inputs(self, profile: str | None) -> Floats:
        """The grid's inputs from the loads that follow a profile, at 1 per unit."""
        ports, first = self._port_count, len(self.der_phases)
        inputs = np.zeros(2 * ports + 1)
        for load, phases in zip(self.loads, _slices(self.loads), strict=True):
            if load.profile == profile:
                at = np.arange(phases.start, phases.stop) + first
                inputs[at], inputs[at + ports] = -load.p_mw / len(at), -load.q_mvar / len(at)
        inputs[-1] = profile == (self.network and self.network.load_profile)
        return inputs


def _slices(devices: Sequence[Der] | Sequence[Load]) -> list[slice]:
    ends = accumulate((len(device.connections) for device in devices), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
