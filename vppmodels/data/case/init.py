"""A first case for a user's feeder, which runs without editing."""

import json
import os
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from vppmodels.data.case.example_ders import example_ders
from vppmodels.data.case.feeder_profiles import FeederProfiles
from vppmodels.data.case.idle import feeder_notes
from vppmodels.data.case.loader import build_plant
from vppmodels.data.case.network import Network
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case, Origin, Time
from vppmodels.data.validation import validate
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.io.atomic import write_together
from vppmodels.io.faults import Faults
from vppmodels.network import Feeder, read_feeder
from vppmodels.network.feeder import FileGenerator

_NOON = "2024-06-21T12:00:00Z"
_NEW_YEAR = "2023-01-01T00:00:00"  # where undated profiles begin; that year has their 8,760 hours
_DAY_MINUTES = 1440
_BATTERY_HOURS = 2.0
_NEXT_STEPS = """
# Forecasts of your own, for `load_profile` or `load_profiles` above and a DER's `profile`:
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
    start: datetime | str | None = None,
    periods: int | None = None,
    step_minutes: float | None = None,
) -> NewCase:
    """Write `case.toml` for a network file, which stays where it is.

    A file with profiles gives its first whole day, hourly, and any other one period, unless
    `start`, `periods` or `step_minutes` say otherwise. The file's generators and batteries become
    DERs; if it has none, examples are added. The file's voltage limits hold, and a limit that is
    broken with the DERs idle is relaxed alone. The case is read back before it is written.

    Raises:
        InputError: If the file cannot be read, or another `case.toml` exists, unless `overwrite`.
        LoadFlowError: If the feeder cannot carry its load in some period.
    """
    source, path = Path(feeder), Path(folder) / "case.toml"
    read = read_feeder(source, pcc=pcc)
    time = _time(read, start, periods, step_minutes)
    try:
        keys, notes = _working_case(read, time, read.generators)
    except LoadFlowError:
        if not read.generators:
            raise
        keys, notes = _working_case(read, time, ())
    keys["network"] = {"file": _reference(source, path.parent), "pcc": pcc} | keys["network"]
    content = _case_text(source.stem, keys, notes).encode()
    if path.is_file() and path.read_bytes() != content and not overwrite:
        raise InputError(f"{path}: exists and differs; choose another folder, or use --force")
    write_together(path.parent, {path.name: content})
    return NewCase(path, tuple(notes))


def _followed(feeder: Feeder) -> list[str]:
    """The file's profiles that something follows."""
    names = FeederProfiles.of(feeder, Network(feeder=feeder, file_profiles=True)).names
    names += (feeder.source_shape, *(unit.profile for unit in feeder.generators))
    return [name for name in dict.fromkeys(names) if name is not None]


def _time(
    feeder: Feeder, start: datetime | str | None, periods: int | None, step_minutes: float | None
) -> dict[str, Any]:
    """The keys of `[time]`."""
    shapes = [feeder.shapes[name] for name in _followed(feeder)]
    spans = [span for shape in shapes if (span := shape.span)]
    step, day = 60 if step_minutes is None else step_minutes, pd.Timedelta(minutes=_DAY_MINUTES)
    first, length = _NEW_YEAR if shapes else _NOON, day
    if spans:
        begin, end = max(begin for begin, _ in spans), min(end for _, end in spans)
        begin = begin.ceil("D") if begin.ceil("D") + day <= end else begin
        first, length = begin.isoformat(), min(day, end - begin) if start is None else day
    if periods is None:
        periods = (
            max(int(length / pd.Timedelta(minutes=1) // step), 1) if shapes and step > 0 else 1
        )
    keys = {"start": first if start is None else start, "periods": periods, "step_minutes": step}
    faults = Faults()
    time = validate(Time, keys, "init", faults)
    faults.raise_any()
    assert time is not None
    start = time.start.isoformat().replace("+00:00", "Z")
    return keys | {"start": start, "step_minutes": int(step) if step % 1 == 0 else step}


def _working_case(
    feeder: Feeder, time: dict[str, Any], units: tuple[FileGenerator, ...]
) -> tuple[dict[str, Any], list[str]]:
    """The keys of a case with these of the file's generators as DERs, and the notes on it."""
    # A PV plant without a forecast would shine at night.
    examples = (unit for unit in example_ders(feeder) if unit.kind != "pv" or time["periods"] == 1)
    network = Network(feeder=feeder).model_dump(include={"v_min_pu", "v_max_pu", "current_limits"})
    network |= {
        "fixed_generation": not units,
        "controls": "period" if feeder.controls else None,
        "file_profiles": bool(_followed(feeder)) or None,
        "file_voltage_limits": feeder.has_voltage_limits or None,
        "relax_broken_limits": True,
    }
    keys: dict[str, Any] = {
        "time": time,
        "network": {key: value for key, value in network.items() if value is not None},
        "der": [_der_keys(feeder, unit) for unit in units or examples],
    }
    notes = list(_der_notes(feeder, units))
    try:
        plant = _plant(feeder, keys)
    except InputError as error:
        keys["check_units"] = False
        plant = _plant(feeder, keys)
        notes.append(f"check_units is false, to keep the file's own value: {error.faults[0]}.")
    for period, flow in enumerate(plant.feeder_day.idle_flows if plant.feeder_day else ()):
        if isinstance(flow, LoadFlowError):
            raise LoadFlowError(f"{plant.horizon.label(period)}: {flow}")
    return keys, [*notes, *feeder_notes(plant), *feeder.notes]


def _plant(feeder: Feeder, keys: dict[str, Any]) -> Plant:
    faults = Faults()
    case = validate(
        Case, keys | {"network": keys["network"] | {"feeder": feeder}}, feeder.name, faults
    )
    faults.raise_any()
    assert case is not None
    case._origin = Origin(feeder.name)
    return build_plant(case)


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


def _der_notes(feeder: Feeder, units: tuple[FileGenerator, ...]) -> Iterator[str]:
    if not feeder.generators:
        yield "The file has no generators, so example DERs were added; replace them."
    elif not units:
        yield (
            "The feeder has no load flow without its generators, so they stay as in the file, and "
            "example DERs were added; replace them."
        )
    else:
        yield (
            f"The file's {len(units)} generators and batteries are DERs here, and fixed_generation "
            "= false takes them out of the network. They keep the limits that the file "
            "states. Units of unknown kind are chp, and costs are 0."
        )
    if any(unit.kind == "storage" and not unit.e_max_mwh for unit in units):
        yield f"Batteries without a capacity were given {_BATTERY_HOURS:g} hours."
    if names := _followed(feeder):
        yield f"Each element follows its own profile of the file; there are {len(names)}."


def _reference(feeder: Path, folder: Path) -> str:
    """A relative path if the two are neighbours and may move together, else an absolute one."""
    feeder, folder = feeder.resolve(), folder.resolve()
    if feeder.is_relative_to(folder.parent):
        return Path(os.path.relpath(feeder, folder)).as_posix()
    return feeder.as_posix()


def _case_text(name: str, keys: dict[str, Any], notes: list[str]) -> str:
    printable = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    comments = [
        textwrap.fill(n, 98, initial_indent="# ", subsequent_indent="#   ") for n in printable
    ]
    tables = [
        toml_table(
            "\n".join(comments), {"format": 1, "name": name, "check_units": keys.get("check_units")}
        ),
        toml_table("[time]", keys["time"]),
        toml_table("[network]", keys["network"]) + _NEXT_STEPS,
        *(toml_table("[[der]]", der) for der in keys["der"]),
    ]
    return "\n".join(tables)


def toml_table(heading: str, keys: dict[str, Any]) -> str:
    """A table of a TOML file. JSON's strings, numbers, Booleans and lists are valid there."""
    pairs = [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in keys.items() if v is not None]
    return "\n".join([heading, *pairs, ""]).replace("\x7f", r"\u007f")
