"""Replays set-points with the regulators and switched capacitors free to answer them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.idle import describe_moves
from vppmodels.data.case.plant import Plant
from vppmodels.network import Grid


@dataclass(frozen=True, eq=False)
class ActingControls:
    """What changes at the forecast when the controls move on from the positions that are held.

    Attributes:
        positions: `controls.csv`, with each control's `position_acting` beside its `position`.
        table: `controls_acting.csv`. By period, the controls that `moved`; and with them `held`
            and `acting`, the PCC's power, the extreme voltages, and the worst excess over a
            voltage limit in p.u. and over a rating in parts of it. NaN without a load flow.
    """

    positions: pd.DataFrame
    table: pd.DataFrame

    @classmethod
    def of(cls, plant: Plant, set_points: Floats) -> ActingControls | None:
        """For a row of set-points a period; None if the feeder has no controls."""
        day, periods = plant.feeder_day, range(len(plant.horizon))
        if day is None or day.feeder.controls is None:
            return None
        inputs = np.array([plant.inputs(t, set_points[t]) for t in periods])
        settings = day.settle(periods, inputs, from_held=True)
        rows = []
        for t, setting in enumerate(settings):
            moved = describe_moves(
                day.positions(t), setting.positions, shown=len(setting.positions)
            )
            row = {"period": t, "time": plant.horizon.times[t], "moved": moved}
            row["settled"] = setting.settled
            for state, grid in (("held", day.grid_at(t)), ("acting", day.grid_under(t, setting))):
                found = _measured(grid, inputs[t], *plant.voltage_band(t))
                row |= {f"{state}_{name}": value for name, value in found.items()}
            rows.append(row)
        positions = day.control_positions()
        pairs = zip(positions["period"], positions["control"], strict=True)
        acting = [settings[t].positions[control] for t, control in pairs]
        return cls(positions.assign(position_acting=acting), pd.DataFrame(rows))

    def summary(self) -> dict[str, Any]:
        """The periods in which a control moves, and the worst of each difference."""
        table = self.table
        changes = [table[f"acting_{name}"] - table[f"held_{name}"] for name in ("p_mw", "q_mvar")]
        return {
            "periods_moved": table["period"][table["moved"] != ""].tolist(),
            "pcc_change_mva": float(np.hypot(*changes).max()),
            **{
                f"{state}_{name}": float(table[f"{state}_{name}"].max())
                for name in ("voltage_excess_pu", "current_excess")
                for state in ("held", "acting")
            },
        }


def _measured(grid: Grid, inputs: Floats, v_min: Floats, v_max: Floats) -> dict[str, float]:
    flows = grid.solve_many(inputs[None])
    voltage, pcc = flows.voltage[0], flows.pcc[0]
    return {
        "p_mw": pcc.real,
        "q_mvar": pcc.imag,
        "v_min_pu": voltage.min(),
        "v_max_pu": voltage.max(),
        "voltage_excess_pu": np.maximum(voltage - v_max, v_min - voltage).max(initial=0.0),
        "current_excess": (np.abs(flows.loading[0]) - 1).max(initial=0.0),
    }
