"""A feeder with ports: its load flow and its linear models, in terms of the ports' powers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vppmodels.arrays import Bools, Complexes, Floats, Ints
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network.feeder import Feeder, Meters, Port, single_bus
from vppmodels.network.impedance import Response
from vppmodels.network.injections import GROUND, Scaling
from vppmodels.network.loadflow import TOLERANCE_PU, LoadFlow
from vppmodels.network.node_pairs import NodePairs, compact

_BATCH_ENTRIES = 30_000  # of a batch of samples, so that it stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Flow:
    """One solution of the load flow."""

    inputs: Floats
    voltage: Floats  # p.u., in the order of `Grid.voltage_names`
    loading: Complexes  # current over rating, in the order of `Grid.current_names`
    pcc: complex  # MVA, positive when exported
    state: Complexes = field(repr=False)


@dataclass(frozen=True, eq=False)
class Flows:
    """Many solutions, one a row; NaN where `converged` is false."""

    inputs: Floats
    voltage: Floats
    loading: Complexes
    pcc: Complexes
    converged: Bools


class Grid:
    """A feeder and the ports where power is injected; without a feeder, a lossless single bus.

    The inputs are `[p of each port (MW), q of each port (Mvar), load_scale]`. Ports inject
    constant power and may repeat; `load_scale` multiplies the file's loads. With a `scaling`, the
    file's elements follow several such scales in its place.
    """

    def __init__(
        self,
        feeder: Feeder | None,
        ports: Sequence[Port],
        *,
        current_limits: bool = True,
        scaling: Scaling | None = None,
    ) -> None:
        self.feeder = feeder
        self.ports = tuple(ports)
        self.current_limits = current_limits
        data = feeder or single_bus()
        loads = np.where(data.injections.is_load, 0, -1)
        self._scaling = scaling or Scaling(loads, loads, 1)
        self._pairs = NodePairs(data, _connections(feeder, self.ports), self._scaling)
        self._load_flow = LoadFlow(data, self._pairs)
        unlimited = Meters((), sparse.csr_array((0, len(data.drive))))
        volts, amps = data.voltages, data.currents if current_limits else unlimited
        self.voltage_names, self.current_names = volts.names, amps.names
        self._voltmeter, self._ammeter = (compact(m.matrix.astype(complex)) for m in (volts, amps))
        self._rated_ammeter = self._ammeter
        self._adjustment: tuple[float, Floats | None] = (1.0, None)
        self._source_voltages = data.source_voltages.toarray()
        self._across_pairs = compact(self._pairs.incidence.astype(complex))

    def __reduce__(self) -> tuple[Any, ...]:
        # Sparse factors cannot be pickled.
        build = partial(Grid, current_limits=self.current_limits, scaling=self._scaling)
        return build, (self.feeder, self.ports), self._adjustment

    def __setstate__(self, adjustment: tuple[float, Floats | None]) -> None:
        source, ratings = self._adjustment = adjustment
        self._load_flow, self._ammeter = self._load_flow.with_source(source), self._rated_ammeter
        if ratings is not None:
            self._ammeter = compact(
                sparse.csr_array(sparse.diags_array(1 / ratings) @ self._ammeter)
            )

    def adjusted(self, source: float = 1.0, ratings: Floats | None = None) -> "Grid":
        """The grid under multiples of the feeder's source voltage and of each of its ratings.

        It shares this grid's factorisation. A rating that is infinite has a loading of 0.
        """
        other = object.__new__(Grid)
        vars(other).update(vars(self))
        other.__setstate__((source, ratings))
        return other

    def solve(
        self, inputs: ArrayLike, start: Flow | None = None, *, tolerance: float = TOLERANCE_PU
    ) -> Flow:
        """The load flow, from a nearby one if given; raises `LoadFlowError` if there is none."""
        column = self._checked(np.array(inputs, float)[None]).T
        voltages = None if start is None else self._across_pairs @ start.state[:, None]
        currents, converged = self._load_flow.solve(column, voltages, tolerance)
        if not converged[0]:
            raise self._load_flow.failure(column)
        state = self._load_flow.states(currents)[:, 0]
        voltage, loading, pcc = self._measure(state)
        return Flow(column[:, 0], voltage, loading, complex(pcc), state)

    def solve_many(self, inputs: ArrayLike, start: Flow | None = None) -> Flows:
        """The load flow for each row of `inputs`, from a nearby one if given."""
        rows = self._checked(np.asarray(inputs, float))
        voltages = None if start is None else self._across_pairs @ start.state[:, None]
        flows = Flows(
            rows,
            np.empty((len(rows), len(self.voltage_names))),
            np.empty((len(rows), len(self.current_names)), complex),
            np.empty(len(rows), complex),
            np.empty(len(rows), bool),
        )
        size = max(8, _BATCH_ENTRIES // max(self._pairs.count, 1))
        for first in range(0, len(rows), size):
            batch = slice(first, first + size)
            currents, flows.converged[batch] = self._load_flow.solve(
                rows[batch].T, voltages, TOLERANCE_PU
            )
            voltage, loading, flows.pcc[batch] = self._measure(self._load_flow.states(currents))
            flows.voltage[batch], flows.loading[batch] = voltage.T, loading.T
        return flows

    def linearise(
        self, flow: Flow, method: Literal["tangent", "fixed_point"] = "tangent"
    ) -> "Sensitivity":
        """The linear model at a load flow.

        `tangent` is the exact Jacobian. `fixed_point` is (4)-(6) of the paper: it converts power
        to current at the flow's voltages, and so is exact both there and without any load.
        """
        voltages = self._across_pairs @ flow.state[:, None]
        if method == "fixed_point":
            return Sensitivity(self, flow, voltages, self._load_flow.network.passive())
        if method != "tangent":
            raise ValueError(f"method must be 'tangent' or 'fixed_point', not {method!r}")
        try:
            response = self._load_flow.tangent(flow.inputs[:, None], voltages)
        except RuntimeError as error:
            raise LoadFlowError("the load flow is at the point of voltage collapse") from error
        return Sensitivity(self, flow, voltages, response)

    def _checked(self, rows: Floats) -> Floats:
        expected = 2 * len(self.ports) + self._scaling.scales
        if rows.ndim != 2 or rows.shape[1] != expected:
            raise ValueError(f"expected {expected} inputs a load flow, got shape {rows.shape}")
        return rows

    def _measure(self, state: Complexes) -> tuple[Floats, Complexes, Complexes]:
        exported = state[-len(self._source_voltages) :]
        pcc = (self._source_voltages @ state * exported.conj()).sum(axis=0)
        return np.abs(self._voltmeter @ state), self._ammeter @ state, pcc


class Sensitivity:
    """Derivatives of a flow's voltage, loading and PCC power with respect to its inputs."""

    def __init__(
        self, grid: Grid, flow: Flow, pair_voltages: Complexes, response: Response
    ) -> None:
        self.flow = flow
        self._grid = grid
        self._response = response
        self._pair_voltages = pair_voltages
        self._loads = grid._pairs.power_by_scale(np.abs(pair_voltages))
        self._voltage_turn = (grid._voltmeter @ flow.state).conj() / flow.voltage
        self._pcc_voltages = grid._source_voltages @ flow.state
        self._pcc_currents = flow.state[-len(self._pcc_voltages) :]

    def along(self, directions: Floats) -> tuple[Floats, Complexes, Complexes]:
        """The change of voltage, loading and PCC power for each column of changes of the inputs."""
        grid = self._grid
        power = grid._pairs.port_power(directions) + self._loads @ directions[2 * len(grid.ports) :]
        return self._of_power(power)

    def by_port(self, count: int) -> tuple[Floats, Complexes, Complexes]:
        """`along` the active and then the reactive power of each of the first `count` ports.

        Ports that share their nodes share the work.
        """
        power, columns = self._grid._pairs.unit_powers(count)
        voltage, loading, pcc = self._of_power(power)
        return voltage[:, columns], loading[:, columns], pcc[columns]

    def _of_power(self, power: Complexes) -> tuple[Floats, Complexes, Complexes]:
        grid = self._grid
        state = self._response.forward((power / self._pair_voltages).conj())
        voltage = (self._voltage_turn[:, None] * (grid._voltmeter @ state)).real
        pcc = self._pcc_voltages @ state[-len(self._pcc_voltages) :].conj()
        pcc += self._pcc_currents.conj() @ grid._source_voltages @ state
        return voltage, grid._ammeter @ state, pcc

    def rows(self, voltages: Ints, currents: Ints) -> tuple[Floats, Complexes, Complexes]:
        """The gradients of the chosen voltages and loadings, one a row, and of the PCC power.

        The work grows with the rows chosen, not with the inputs: the form for large feeders.
        """
        grid = self._grid
        volts = self._voltage_turn[voltages, None] * _rows(grid._voltmeter, voltages)
        amps = _rows(grid._ammeter, currents)
        by_voltage = self._pcc_currents.conj() @ grid._source_voltages
        by_current = np.zeros_like(by_voltage)
        by_current[-len(self._pcc_voltages) :] = self._pcc_voltages.conj()
        pcc = [by_voltage + by_current, 1j * (by_current - by_voltage)]
        gradients = self._gradients(np.vstack([volts, amps, -1j * amps, pcc]))
        voltage, real, imaginary, power = np.split(
            gradients, np.cumsum([len(volts), len(amps), len(amps)])
        )
        return voltage, real + 1j * imaginary, power[0] + 1j * power[1]

    def _gradients(self, weights: Complexes) -> Floats:
        """The gradients of `Re(weights @ state)`."""
        per_power = self._response.adjoint(weights.T).conj() / self._pair_voltages
        ports = self._grid._pairs.from_ports.T @ per_power
        return np.vstack([ports.real, -ports.imag, (self._loads.T @ per_power).real]).T


def _rows(matrix: sparse.csr_array | Complexes, chosen: Ints) -> Complexes:
    rows = matrix[np.asarray(chosen, np.intp)]
    return rows if isinstance(rows, np.ndarray) else np.asarray(rows.toarray())


def _connections(feeder: Feeder | None, ports: Sequence[Port]) -> list[tuple[int, int]]:
    if feeder is None:
        return [(0, GROUND)] * len(ports)
    faults = [fault for port in dict.fromkeys(ports) if (fault := feeder.check_port(port))]
    if faults:
        raise InputError(*faults)
    return [feeder.connection(port) for port in ports]
