"""The finished windows of a rolling horizon, kept so that an interrupted run can resume."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vppmodels.case_studies.uc.result import DISPATCH_COLUMNS
from vppmodels.case_studies.uc.solve import UcSolution
from vppmodels.data.case.fingerprint import code_fingerprint, input_fingerprint
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case, Time
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.vpp_misses import Misses
from vppmodels.io.atomic import write_together
from vppmodels.solvers.catalogue import Status
from vppmodels.validators.commitment import VIOLATION_COLUMNS

logger = logging.getLogger(__name__)

_FORMAT = 1


class Window(NamedTuple):
    """The delivered schedule of a window with its look-ahead, and how its solve ended.

    The other fields are about its VPPs.
    """

    schedule: SystemSchedule
    solution: UcSolution
    planned: SystemSchedule
    der_dispatch: pd.DataFrame
    violations: pd.DataFrame
    misses: Mapping[str, Misses]


class Checkpoints:
    """One file a window, to be read in order. Without a folder, nothing is kept.

    Each file has a digest of the problem and of all windows up to its own. So one of another
    problem, a damaged one, and one after a window that was solved again are all passed over.
    """

    def __init__(self, folder: Path | None, system: PowerSystem, options: object) -> None:
        self._folder, self._chain = folder, hashlib.sha256(repr((_FORMAT, options)).encode())
        apart = {"__all__": {"case", "offer", "formulation"}}
        keys = system.data.model_dump_json(
            exclude={"uncertainty": True, "name": True, "vpps": apart}
        )
        self._chain.update(keys.encode())
        for plant in system.plants.values() if folder else ():
            self._chain.update(_fingerprint(plant).encode())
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


def _fingerprint(plant: Plant) -> str:
    keys = {
        key: getattr(plant, key) for key in ("ders", "loads", "limits", "network", "uncertainty")
    }
    time = Time(start=plant.horizon.times[0].to_pydatetime(), periods=len(plant.horizon))
    case, market = Case.model_construct(time=time, **keys), plant.market
    series = plant.horizon, market.prices, market.past
    return input_fingerprint(case, code_fingerprint(case, plant.formulation), series)


def _encoded(window: Window) -> dict[str, Any]:
    solution = window.solution
    content = _encoded_schedule(window.schedule) | {
        "periods": len(window.schedule.p_mw),
        "solution": [solution.status, solution.objective, solution.bound, solution.seconds],
        "prices": solution.prices_per_mwh.to_dict("list"),
    }
    if len(window.schedule.vpp_cost_per_hour.columns):
        content |= {
            "planned": _encoded_schedule(window.planned),
            "ders": window.der_dispatch.to_dict("list"),
            "violations": window.violations.to_dict("list"),
            "misses": {k: [m.levels.tolist(), m.correlation] for k, m in window.misses.items()},
        }
    return content


def _encoded_schedule(schedule: SystemSchedule) -> dict[str, Any]:
    parts = {part.name: getattr(schedule, part.name) for part in fields(schedule)}
    return {
        "tables": {k: t.to_dict("list") for k, t in parts.items() if isinstance(t, pd.DataFrame)},
        "products": {name: table.to_dict("list") for name, table in schedule.product_mw.items()},
        "costs": dict(schedule.costs),
    }


def _decoded(content: dict[str, Any]) -> Window:
    periods = pd.RangeIndex(content["periods"], name="period")
    status, objective, bound, seconds = content["solution"]
    prices = pd.DataFrame(content["prices"], periods)
    return Window(
        _decoded_schedule(content, periods),
        UcSolution(Status(status), objective, bound, seconds, prices),
        _decoded_schedule(content.get("planned", content), periods),
        pd.DataFrame(content.get("ders"), columns=DISPATCH_COLUMNS),
        pd.DataFrame(content.get("violations"), columns=VIOLATION_COLUMNS),
        {k: Misses(np.array(levels), r) for k, (levels, r) in content.get("misses", {}).items()},
    )


def _decoded_schedule(content: dict[str, Any], periods: pd.Index) -> SystemSchedule:
    tables, products = (
        {name: pd.DataFrame(columns, periods) for name, columns in content[key].items()}
        for key in ("tables", "products")
    )
    return SystemSchedule(**tables, product_mw=products, costs=content["costs"])
