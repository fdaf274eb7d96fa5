"""The states of the DERs under a dispatch: `states.csv`."""

import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.compiled import CompiledVpp

STATE_COLUMNS = ["period", "der", "name", "value"]


def states_table(vpp: CompiledVpp, columns: Floats) -> pd.DataFrame:
    """What each DER's block says of a solution. A variable of the whole horizon has no period."""
    fleet, plant = vpp.fleet, vpp.plant
    fleet.compiled.load(columns[: len(fleet.compiled.columns)])
    totals = plant.totals(fleet.read(columns)).T
    rows = [
        (period, der.name, name, value)
        for der, block, p in zip(plant.ders, fleet.block.devices.values(), totals, strict=True)
        for name, period, value in block.states(der, plant.horizon, p)
    ]
    table = pd.DataFrame(rows, columns=STATE_COLUMNS).astype({"period": "Int64", "value": float})
    return table.sort_values("period", kind="stable", ignore_index=True)
