"""The finished windows of a rolling horizon, kept so that an interrupted run can resume."""

import hashlib
import json
import logging
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vppmodels.case_studies.uc.solve import UcSolution
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.io.atomic import write_together
from vppmodels.solvers.catalogue import Status

logger = logging.getLogger(__name__)

_FORMAT = 1


class Window(NamedTuple):
    """The schedule of a window with its look-ahead, and how its solve ended."""

    schedule: SystemSchedule
    solution: UcSolution


class Checkpoints:
    """One file a window, to be read in order. Without a folder, nothing is kept.

    Each file has a digest of the problem and of all windows up to its own. So one of another
    problem, a damaged one, and one after a window that was solved again are all passed over.
    """

    def __init__(self, folder: Path | None, system: PowerSystem, options: object) -> None:
        self._folder, self._chain = folder, hashlib.sha256(repr((_FORMAT, options)).encode())
        self._chain.update(system.data.model_dump_json(exclude={"uncertainty", "name"}).encode())
        risks = [system.risk(kind) for kind in ("reserve_up", "reserve_down", "line")]
        profiles = {name: values.tolist() for name, values in system.horizon.profiles.items()}
        self._chain.update(repr((risks, profiles)).encode())
        for mixture in system.mixtures:
            for array in (mixture.weights, mixture.means, mixture.covariances):
                self._chain.update(repr(mixture.profiles).encode() + array.tobytes())

    def read(self, number: int) -> Window | None:
        """The window, if this problem's is there."""
        if self._folder is None or not (path := self._folder / _name(number)).is_file():
            return None
        try:
            document = json.loads(path.read_bytes())
            chain = self._after(document["window"])
            if document["digest"] == chain.hexdigest():
                self._chain = chain
                return _decoded(document["window"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        logger.warning("%s: damaged, or of another run; this window is solved again", path)
        return None

    def write(self, number: int, window: Window) -> None:
        """Keep a window."""
        if self._folder is not None:
            content = _encoded(window)
            self._chain = self._after(content)
            document = {"format": _FORMAT, "digest": self._chain.hexdigest(), "window": content}
            write_together(self._folder, {_name(number): json.dumps(document).encode()})

    def _after(self, content: Any) -> Any:
        chain = self._chain.copy()
        chain.update(json.dumps(content).encode())
        return chain


def _name(number: int) -> str:
    return f"window_{number:04}.json"


def _encoded(window: Window) -> dict[str, Any]:
    schedule, solution = window
    parts = {part.name: getattr(schedule, part.name) for part in fields(schedule)}
    return {
        "periods": len(schedule.p_mw),
        "tables": {k: t.to_dict("list") for k, t in parts.items() if isinstance(t, pd.DataFrame)},
        "products": {name: table.to_dict("list") for name, table in schedule.product_mw.items()},
        "costs": dict(schedule.costs),
        "solution": [solution.status, solution.objective, solution.bound, solution.seconds],
        "prices": solution.prices_per_mwh.to_dict("list"),
    }


def _decoded(content: dict[str, Any]) -> Window:
    periods = pd.RangeIndex(content["periods"], name="period")
    tables, products = (
        {name: pd.DataFrame(columns, periods) for name, columns in content[key].items()}
        for key in ("tables", "products")
    )
    status, objective, bound, seconds = content["solution"]
    prices = pd.DataFrame(content["prices"], periods)
    return Window(
        SystemSchedule(**tables, product_mw=products, costs=content["costs"]),
        UcSolution(Status(status), objective, bound, seconds, prices),
    )
