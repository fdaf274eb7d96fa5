"""A first case for a user's feeder, which runs without editing."""

import json
import math
import os
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vppmodels.blocks.network.ac_limits import AcLimits
from vppmodels.case_studies.common.operating import compile_fleet
from vppmodels.case_studies.pfr.ac_search import AcSearch
from vppmodels.data.case.idle import broken_currents, broken_voltages
from vppmodels.data.case.linear import central_point
from vppmodels.data.case.loader import build_plant
from vppmodels.data.case.network import Network
from vppmodels.data.case.schema import Case
from vppmodels.errors import InputError
from vppmodels.io.atomic import write_together
from vppmodels.network import Feeder, Flow, Grid, Port, read_feeder
from vppmodels.network.feeder import FileGenerator, GeneratorKind

_TIME = {"start": "2024-06-21T12:00:00Z", "periods": 1, "step_minutes": 60}
_ROOM_PU = 0.005  # kept between a widened limit and the base case
_EXAMPLE_SHARE = 0.15  # of the feeder's load, for each example DER
_EXAMPLE_RISE_PU = 0.04  # the most that an example DER may move its own voltage
_EXAMPLE_RANKS: dict[GeneratorKind, float] = {"pv": 0.85, "storage": 0.6, "chp": 0.35}
_BATTERY_HOURS = 2.0
_NEXT_STEPS = """
# For a whole day, raise `periods`, give the forecasts, and name them in `load_profile`
# under [network] and in `profile` of each pv and wind DER:
# [profiles]
# file = "forecast.csv"      # column `time`, then one column a profile, per unit
# [uncertainty]
# confidence = 0.9
# history = "history.csv"    # `time`, `<profile>_forecast`, `<profile>_actual`
"""


@dataclass(frozen=True)
class NewCase:
    """The case file that was written, and the choices that its comments also state."""

    path: Path
    notes: tuple[str, ...]


def init_case(
    feeder: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    pcc: str | None = None,
    overwrite: bool = False,
) -> NewCase:
    """Write `case.toml` for one period of a network file, which stays where it is.

    The file's generators and batteries become DERs; if it has none, three examples are added.
    Limits that the file's own load flow breaks are relaxed.

    Raises:
        InputError: If the file cannot be read, or another `case.toml` exists, unless `overwrite`.
    """
    source, path = Path(feeder), Path(folder) / "case.toml"
    read = read_feeder(source, pcc=pcc)
    grid = Grid(read, ())
    flow = grid.solve([1.0])
    ders = [_der_keys(read, unit) for unit in read.generators or _examples(read)]
    network = Network(feeder=read, fixed_generation=not read.generators)
    network, notes = _relaxed(network, grid, flow, "The base case")
    if read.generators and (reached := _least_infeasible(network, ders)):
        network, more = _relaxed(network, *reached, "The best dispatch of the DERs")
        notes += more
    notes += [*_der_notes(read), *read.notes]
    keys = network.model_dump(
        include={"v_min_pu", "v_max_pu", "current_limits", "fixed_generation"}
    )
    keys = {"file": _reference(source, path.parent), "pcc": pcc} | keys
    content = _case_text(source.stem, keys, ders, notes).encode()
    if path.is_file() and path.read_bytes() != content and not overwrite:
        raise InputError(f"{path}: exists and differs; choose another folder, or use --force")
    write_together(path.parent, {path.name: content})
    return NewCase(path, tuple(notes))


def _relaxed(network: Network, grid: Grid, flow: Flow, what: str) -> tuple[Network, list[str]]:
    """Limits that a load flow meets, and what was changed for it."""
    low, high = flow.voltage.min(initial=1.0), flow.voltage.max(initial=1.0)
    changes: dict[str, Any] = {}
    if low < network.v_min_pu:
        changes["v_min_pu"] = max(math.floor(100 * (low - _ROOM_PU)) / 100, 0.0)
    if high > network.v_max_pu:
        changes["v_max_pu"] = math.ceil(100 * (high + _ROOM_PU)) / 100
    broken = broken_voltages(grid, flow, network.v_min_pu, network.v_max_pu)
    notes = [f"{what} already breaks {text}." for text in broken]
    notes += [f"So {key} is {value:g} here; set your own." for key, value in changes.items()]
    for text in broken_currents(grid, flow):
        changes["current_limits"] = False
        notes += [
            f"{what} already breaks {text}.",
            "So current_limits is false here; correct the ratings and turn it on. "
            "(OpenDSS gives an unrated line 400 A.)",
        ]
    return network.model_copy(update=changes), notes


def _least_infeasible(network: Network, ders: list[dict[str, Any]]) -> tuple[Grid, Flow] | None:
    """The best load flow, if the DERs cannot meet the limits as the file's generators do."""
    case = Case.model_validate(
        {"time": _TIME, "network": network, "der": ders, "check_units": False}
    )
    plant = build_plant(case)
    search = AcSearch(compile_fleet(plant, period=0), AcLimits(plant, 0, None), "highs")
    best = search.least_excess(central_point(plant, 0))
    return None if best is None or best.is_feasible else (plant.grid, best.point.flow)


def _examples(feeder: Feeder) -> Iterator[FileGenerator]:
    """Three DERs spread along the feeder, on buses with the most phases."""
    most = max(len(feeder.phases(bus)) for bus in feeder.buses)
    buses = [bus for bus in feeder.buses if len(feeder.phases(bus)) == most]
    buses = [bus for bus in buses if bus != feeder.pcc_bus] or buses
    sample = [buses[at] for at in np.unique(np.linspace(0, len(buses) - 1, 30).astype(int))]
    rises = _voltage_rises(feeder, sample)
    by_weakness = np.argsort(rises, kind="stable")
    for kind, rank in _EXAMPLE_RANKS.items():
        at = by_weakness[int(rank * len(sample))]
        size = _EXAMPLE_SHARE * abs(feeder.load_mva) or 1.0
        size = float(f"{min(size, _EXAMPLE_RISE_PU / max(rises[at], 1e-9)):.2g}")
        yield FileGenerator(f"example_{kind}", kind, sample[at], (), size, 1.1 * size)


def _voltage_rises(feeder: Feeder, buses: list[str]) -> list[float]:
    """The most that 1 MVA at each bus moves any voltage."""
    ports = [Port(bus, phase) for bus in buses for phase in feeder.phases(bus)]
    grid = Grid(feeder, ports, current_limits=False)
    shares = np.array([[port.bus == bus for bus in buses] for port in ports], float)
    directions = np.vstack([np.kron(np.eye(2), shares / shares.sum(0)), np.zeros(2 * len(buses))])
    flow = grid.solve(np.append(np.zeros(2 * len(ports)), 1.0))
    by_p, by_q = np.hsplit(grid.linearise(flow).along(directions)[0], 2)
    return list(np.hypot(by_p, by_q).max(axis=0, initial=0.0))


def _der_keys(feeder: Feeder, unit: FileGenerator) -> dict[str, Any]:
    keys = asdict(unit)
    if unit.kind == "storage":
        keys["e_max_mwh"] = unit.e_max_mwh or _BATTERY_HOURS * unit.p_max_mw
        if unit.e_initial_mwh is None:
            keys["e_initial_mwh"] = (keys["e_max_mwh"] + (unit.e_min_mwh or 0.0)) / 2
    keys["phases"] = list(unit.phases or feeder.phases(unit.bus))
    return {
        key: float(f"{value:.8g}") if isinstance(value, int | float) else value
        for key, value in keys.items()
        if value is not None
    }


def _der_notes(feeder: Feeder) -> Iterator[str]:
    if not feeder.generators:
        yield "The file has no generators, so three example DERs were added; replace them."
        return
    yield (
        f"The file's {len(feeder.generators)} generators and batteries are DERs here, and "
        "fixed_generation = false takes them out of the network. A renewable may produce what it "
        "does in the file. Units of unknown kind are chp, and costs are 0."
    )
    if any(unit.kind == "storage" and not unit.e_max_mwh for unit in feeder.generators):
        yield f"Batteries without a capacity were given {_BATTERY_HOURS:g} hours."


def _reference(feeder: Path, folder: Path) -> str:
    """A relative path if the two are neighbours and may move together, else an absolute one."""
    feeder, folder = feeder.resolve(), folder.resolve()
    if feeder.is_relative_to(folder.parent):
        return Path(os.path.relpath(feeder, folder)).as_posix()
    return feeder.as_posix()


def _case_text(
    name: str, network: dict[str, Any], ders: list[dict[str, Any]], notes: list[str]
) -> str:
    printable = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    comments = [
        textwrap.fill(n, 98, initial_indent="# ", subsequent_indent="#   ") for n in printable
    ]
    tables = [
        toml_table("\n".join(comments), {"format": 1, "name": name}),
        toml_table("[time]", _TIME),
        toml_table("[network]", network) + _NEXT_STEPS,
        *(toml_table("[[der]]", der) for der in ders),
    ]
    return "\n".join(tables)


def toml_table(heading: str, keys: dict[str, Any]) -> str:
    """A table of a TOML file. JSON's strings, numbers, Booleans and lists are valid there."""
    pairs = [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in keys.items() if v is not None]
    return "\n".join([heading, *pairs, ""]).replace("\x7f", r"\u007f")
