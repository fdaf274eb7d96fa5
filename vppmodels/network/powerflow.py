"""The load flow of a network file, at its own loads and generation."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.network import Feeder, Flow, Grid, read_feeder
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class PowerflowResult(StudyResult):
    """A feeder and its load flow."""

    feeder: Feeder
    flow: Flow

    @property
    def table(self) -> pd.DataFrame:
        """Every node's voltage to ground, 0 without a supply from the PCC: `voltages.csv`."""
        magnitudes = np.append(np.abs(self.flow.state), 0.0)  # `GROUND` indexes the last
        rows = [
            (bus.name, phase, magnitudes[node])
            for bus in self.feeder.bus_table
            for phase, node in bus.nodes.items()
        ]
        return pd.DataFrame(rows, columns=["bus", "phase", "vm_pu"])

    @property
    def currents(self) -> pd.DataFrame:
        """Every rated current, in per cent of its rating: `currents.csv`."""
        loading = 100 * np.abs(self.flow.loading)
        return pd.DataFrame({"branch": self.feeder.currents.names, "loading_percent": loading})

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`. Power at the source bus is positive when exported."""
        voltage, loading = self.flow.voltage, np.abs(self.flow.loading)
        return {
            "powerflow": {
                "feeder": self.feeder.name,
                "pcc": self.feeder.pcc_bus,
                "p_mw": self.flow.pcc.real,
                "q_mvar": self.flow.pcc.imag,
                "v_min_pu": float(voltage.min()) if len(voltage) else None,
                "v_max_pu": float(voltage.max()) if len(voltage) else None,
                "loading_max_percent": 100 * float(loading.max()) if len(loading) else None,
                "notes": list(self.feeder.notes),
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {
            "voltages.csv": self.table,
            "currents.csv": self.currents,
            "voltages.png": self.plot(),
        }

    def plot(self) -> Figure:
        """The voltages that limits apply to, bus by bus."""
        from vppmodels.plots.voltages import plot_voltages

        names = pd.Series(self.feeder.voltages.names, dtype=object).str.removeprefix("bus ")
        parts = names.str.extract(r"^(?P<bus>.*?)(?: phase (?P<phase>\w+))?$").fillna("abc")
        return plot_voltages(parts.assign(vm_pu=self.flow.voltage), self.feeder.name)


def compute_powerflow(
    feeder: Feeder | str | PathLike[str], *, pcc: str | None = None
) -> PowerflowResult:
    """Solve a feeder or a network file; `pcc` picks one of a file's several sources."""
    if not isinstance(feeder, Feeder):
        feeder = read_feeder(feeder, pcc=pcc)
    return PowerflowResult(feeder, Grid(feeder, ()).solve([1.0]))
