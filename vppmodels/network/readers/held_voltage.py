"""The reactive power with which the generators of a balanced network hold their voltages."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.errors import LoadFlowError
from vppmodels.network.feeder import BALANCED, Bus, Feeder, Meters, Port, incidence
from vppmodels.network.grid import Grid
from vppmodels.network.injections import GROUND

_ROUNDS = 30  # Newton's method needs under ten where there is a solution
_RAMP_ROUNDS = 4  # the loads rise over these, as full load may have no solution without the Mvar
_TOLERANCE_PU = 1e-9  # that of the load flow


def holding_mvar(feeder: Feeder, targets: Mapping[int, float]) -> Floats:
    """The Mvar at each node that gives it its target voltage; raises `LoadFlowError`."""
    pairs = [(node, GROUND) for node in targets]
    meters = Meters(("",) * len(pairs), incidence(pairs, len(feeder.drive)))
    buses = tuple(Bus(str(pair[0]), {BALANCED: pair[0]}, {BALANCED: pair}) for pair in pairs)
    ports = [Port(bus.name, BALANCED) for bus in buses]
    grid = Grid(replace(feeder, voltages=meters, bus_table=buses), ports)
    count = len(targets)
    inputs, flow = np.zeros(2 * count + 1), None
    directions = np.eye(len(inputs))[:, count:-1]
    for round_ in range(_ROUNDS):
        inputs[-1] = min(1.0, (round_ + 1) / _RAMP_ROUNDS)
        flow = grid.solve(inputs, flow)
        error = np.array([*targets.values()]) - flow.voltage
        if inputs[-1] == 1 and np.abs(error).max() < _TOLERANCE_PU:
            return inputs[count:-1]
        inputs[count:-1] += np.linalg.lstsq(grid.linearise(flow).along(directions)[0], error)[0]
    raise LoadFlowError("the generators cannot hold their voltage set-points")
