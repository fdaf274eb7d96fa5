"""Writes a model of two stages as the files that mpi-sppy reads, one pair for each path."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from vppmodels.case_studies.uc.model import stages
from vppmodels.errors import InputError
from vppmodels.io.atomic import write_together
from vppmodels.solvers.mps import mps_text


def write_paths(models: list[Any], folder: str | PathLike[str]) -> Path:
    """Write `path<k>.mps` and `path<k>_nonants.json` for models that each have one path.

    Raises:
        InputError: If the folder has the files of further paths, which mpi-sppy would read too.
    """
    folder, contents = Path(folder), {}
    for k, model in enumerate(models):
        [course], first = model.courses, _first_stage(model)
        whole = pyo.Objective(expr=sum(stages(model)[0].cost.values()))
        model.del_component("objective")
        model.objective = whole
        root = {"serialNumber": 0, "condProb": 1.0, "nonAnts": list(first)}
        tree = {
            "scenarioData": {"name": course.name, "scenProb": course.probability},
            "treeData": {"globalNodeCount": 1, "nodes": {"ROOT": root}},
        }
        contents[f"path{k}.mps"] = mps_text(model, names=first).encode("ascii")
        contents[f"path{k}_nonants.json"] = json.dumps(tree, indent=1).encode()
    found = (file for pattern in ("*.mps", "*.lp") for file in folder.glob(pattern))
    if others := sorted(file.name for file in found if file.name not in contents):
        raise InputError(f"{folder / others[0]}: mpi-sppy would take it for a path; move it away")
    write_together(folder, contents)
    return folder


def _first_stage(model: Any) -> dict[str, Any]:
    """By names without the user's text: units and VPPs are numbered in the system's order."""
    first = {
        f"on_{i}_{t}": on
        for i, unit in enumerate(stages(model)[0].unit.values())
        for t, on in unit.on.items()
    }
    for i, vpp in enumerate(model.vpp.values()):
        if (feeder := vpp.component("feeder")) is not None:
            first |= {f"vpp_{i}_p_{t}": p for t, p in feeder.p.items()}
        if (held := vpp.component("held")) is not None:
            first |= {f"vpp_{i}_{way}_{t}": mw for (way, t), mw in held.items()}
    return first
