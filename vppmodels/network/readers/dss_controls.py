"""An OpenDSS file's regulators and switched capacitors, as data that needs no engine to pickle."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.network.feeder import Feeder, Meters, Setting

LEAK_PU = 1e-12  # gives a floating system without any shunt a reference


class State(NamedTuple):
    """Which phases of each terminal are open, the tap of each winding, and a capacitor's steps."""

    opened: tuple[tuple[bool, ...], ...]
    taps: tuple[float, ...]
    steps: tuple[int, ...]


class Recipe(NamedTuple):
    """How to bring an engine to the circuit that was read.

    Attributes:
        frequency: The default frequency to start from, if it is not OpenDSS's.
        digest: Of the commands, to notice a change of the files.
        held: The state of each element whose controls do not act.
    """

    path: Path
    frequency: float | None
    digest: str
    held: Mapping[str, State]


class Stamp(NamedTuple):
    """A controlled branch as the feeder has it: its admittance in siemens between `nodes`.

    Each of `meters` is a row of the admittance, the meter that it feeds, and the amperes of a unit.
    """

    nodes: Ints
    admittance: Complexes
    meters: tuple[tuple[int, int, float], ...]


@dataclass(frozen=True, eq=False)
class ControlData:
    """What it takes to settle the controls by running the file in OpenDSS again.

    `feeder` is the one that was read, without controls. The two share their arrays, and so the
    controls add little to its pickle. `base_volts` and `numbers` are by node.
    """

    recipe: Recipe
    feeder: Feeder
    stamps: Mapping[str, Stamp]
    base_volts: Floats
    numbers: Ints

    def setting(
        self, positions: Mapping[str, float], admittances: Mapping[str, Complexes], settled: bool
    ) -> Setting:
        """The feeder with other admittances for the controlled branches."""
        feeder = self.feeder
        if positions == feeder.positions:
            return Setting(positions, feeder.matrix, feeder.currents, feeder.unrated, settled)
        size, rated = len(feeder.drive), len(feeder.currents.names)
        matrix = sparse.dok_array((size, size), dtype=complex)
        meters = sparse.dok_array((len(feeder.ratings), size), dtype=complex)
        for label, stamp in self.stamps.items():
            live = stamp.nodes >= 0
            nodes, base = stamp.nodes[live], self.base_volts[stamp.nodes[live]]
            amps = (admittances[label] - stamp.admittance)[:, live] * base
            for (row, column), value in np.ndenumerate(amps[live] * base[:, None] / 1e6):
                matrix[nodes[row], nodes[column]] += value
            for row, meter, unit in stamp.meters:
                for node, value in zip(nodes, amps[row] / unit, strict=True):
                    meters[meter, node] += value
        changed, rows = feeder.matrix + matrix.tocsc(), meters.tocsr()
        cut_off = (np.abs(changed.diagonal()) < LEAK_PU) & (matrix.diagonal() != 0)
        return Setting(
            positions,
            sparse.csc_array(changed + sparse.diags_array(LEAK_PU * cut_off)),
            Meters(feeder.currents.names, feeder.currents.matrix + rows[:rated]),
            Meters(feeder.unrated.names, feeder.unrated.matrix + rows[rated:]),
            settled,
        )
