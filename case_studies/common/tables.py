"""Tables that several studies return."""

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant


def dispatch_table(plant: Plant, set_points: Floats, keys: pd.DataFrame) -> pd.DataFrame:
    """One row for each DER phase and each row of `set_points`, labelled by the rows of `keys`."""
    count = len(plant.der_phases)
    table = keys.iloc[np.repeat(np.arange(len(keys)), count)].reset_index(drop=True)
    table["der"] = [name for name, _ in plant.der_phases] * len(keys)
    table["phase"] = [phase for _, phase in plant.der_phases] * len(keys)
    table["p_mw"] = set_points[:, :count].ravel()
    table["q_mvar"] = set_points[:, count:].ravel()
    return table
