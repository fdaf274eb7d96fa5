"""The error of the two linear models, feeder by feeder.

    VPPMODELS_TEST_DATA=... python benchmarks/linear_error.py [FEEDER]...

First the relative voltage error as the loads go from none to 150 %, linearised at 100 %. Then the
AC error at the vertices of the linear range, with 12 DERs rated at 80 % of the load.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.feeders import MASTERS, feeder_case
from vppmodels import as_plant, compute_pfr
from vppmodels.data.case.plant import Plant
from vppmodels.network import Grid

SCALES = np.linspace(0.0, 1.5, 16)


def voltage_errors(plant: Plant, method: str) -> tuple[float, float]:
    """The greatest relative error within 20 % of the file's load, and over all of `SCALES`."""
    grid = Grid(plant.feeder, ())
    flow, true = grid.solve([1.0]), grid.solve_many(SCALES[:, None]).voltage
    linear = flow.voltage + grid.linearise(flow, method).along(SCALES[None] - 1)[0].T
    errors = np.abs(linear / true - 1).max(axis=1)
    return errors[np.abs(SCALES - 1) < 0.21].max(), errors.max()


def main(*names: str) -> None:
    data = Path(os.environ["VPPMODELS_TEST_DATA"])
    print("| feeder | model | 80-120 % | 0-150 % | PCC, of width | voltage, p.u. | current |")
    for name in names or ("cigre15-paper", *MASTERS):
        plant = as_plant(feeder_case(data, name, ders=12) if name in MASTERS else name)
        period = len(plant.horizon) // 2
        for method in ("fixed_point", "tangent"):
            network = plant.network.model_copy(update={"linearisation": method})
            result = compute_pfr(replace(plant, network=network), periods=[period], model="linear")
            error, width = result.ac_error, np.ptp(result.polygon(period).vertices, axis=0).max()
            near, far = voltage_errors(plant, method)
            current = f"{error.current_excess:.1%}" if network.current_limits else "no limit"
            unsolved = f" ({error.unsolved_vertices} without a load flow)" * bool(
                error.unsolved_vertices
            )
            print(
                f"| {name} | {method} | {near:.2%} | {far:.2%} | {error.pcc_error_mva / width:.1%} "
                f"| {error.voltage_excess_pu:.4f}{unsolved} | {current} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
