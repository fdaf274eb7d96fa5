"""Reads a case file into as much of a `Case` as is valid, and gathers the faults of the rest."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from os.path import expanduser
from pathlib import Path
from typing import Any

from vppmodels.data.case import (
    CASE_FORMAT,
    MAX_DEVICES,
    Case,
    Network,
    Origin,
    Profiles,
    Time,
    Uncertainty,
    kind_of,
)
from vppmodels.data.der import Der
from vppmodels.data.der_table import read_der_table
from vppmodels.data.kinds import known_kinds
from vppmodels.data.load import Load
from vppmodels.data.model import InputModel
from vppmodels.data.validation import validate
from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.dialect import EncodingName
from vppmodels.io.faults import Faults
from vppmodels.io.toml import read_toml

_SECTIONS: dict[str, type[InputModel]] = {
    "time": Time,
    "network": Network,
    "profiles": Profiles,
    "uncertainty": Uncertainty,
}
_PATH_KEYS = ("file", "actual_file", "history", "der_file")
_REVERSED_PHASES = {"ba": "ab", "cb": "bc", "ac": "ca"}


class _DerFile(InputModel, Dialect):
    file: Path


class _Top(InputModel):
    """The keys at the top of a case file. Its tables are validated one by one."""

    format: int = CASE_FORMAT
    name: str = "case"
    encoding: EncodingName | None = None
    check_units: bool = True
    der_file: _DerFile | None = None
    time: Any = None
    network: Any = None
    profiles: Any = None
    uncertainty: Any = None
    der: Any = None
    load: Any = None


@dataclass
class Draft:
    """A case file as far as it is valid.

    Attributes:
        case: The valid tables and devices. `time` is absent if it is faulty.
        rejected: The place and keys of each device that is not in `case`.
        broken: The tables that are not in `case`.
    """

    case: Case
    rejected: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    broken: set[str] = field(default_factory=set)


def read_draft(path: Path, faults: Faults) -> Draft:
    """Read a case file, adding its faults to `faults`. One that cannot be parsed raises."""
    keys = read_toml(path)
    _check_format(keys.get("format", CASE_FORMAT), path)
    if isinstance(keys.get("der_file"), str):
        keys["der_file"] = {"file": keys["der_file"]}
    for table in ("der_file", "network", "profiles", "uncertainty"):
        _resolve_paths(keys.get(table), path.parent)
    faults.add(*_take_misplaced(keys, path))
    top = validate(_Top, keys, str(path), faults) or _Top()
    keys.setdefault("time", {})
    sections = {
        name: validate(model, keys[name], f"{path}: [{name}]", faults)
        for name, model in _SECTIONS.items()
        if name in keys
    }
    rows = [(str(path), der) for der in _entries(keys, "der", path, faults)]
    if top.der_file is not None:
        with faults:
            rows += read_der_table(top.der_file.file, top.der_file, faults)
    loads = [(str(path), load) for load in _entries(keys, "load", path, faults)]
    rejected: list[tuple[str, dict[str, Any]]] = []
    case = Case.model_construct(
        name=top.name if "name" in keys else path.stem,
        check_units=top.check_units,
        ders=tuple(_devices("der", rows, rejected, faults)),
        loads=tuple(_devices("load", loads, rejected, faults)),
        **sections,  # type: ignore[arg-type]
    )
    case._origin = Origin(str(path), {str(der.get("name")): place for place, der in rows})
    return Draft(case, rejected, {name for name in sections if sections[name] is None})


def _check_format(version: object, path: Path) -> None:
    if isinstance(version, int | float) and version > CASE_FORMAT:
        raise InputError(
            f"{path}: format: {version} is newer than format {CASE_FORMAT}, which this version "
            "of vppmodels reads; upgrade vppmodels"
        )
    if version not in (CASE_FORMAT, str(CASE_FORMAT)):
        raise InputError(f"{path}: format: must be {CASE_FORMAT}, not {version!r}")


def _resolve_paths(table: Any, folder: Path) -> None:
    """Make the file names of a table, and of its `columns`, relative to the case file."""
    if not isinstance(table, dict):
        return
    for key in _PATH_KEYS:
        if isinstance(name := table.get(key), str):
            table[key] = folder.absolute() / expanduser(name.strip().replace("\\", "/"))
    if isinstance(table.get("columns"), dict):
        for mapping in table["columns"].values():
            _resolve_paths(mapping, folder)


def _take_misplaced(keys: dict[str, Any], path: Path) -> Iterator[str]:
    """Remove and report keys that exist, but in another table."""
    for key in [key for key in keys if key not in _Top.model_fields]:
        homes = [f"[{name}]" for name, model in _SECTIONS.items() if key in model.model_fields]
        if homes:
            del keys[key]
            yield f"{path}: {key}: this key belongs under {' or '.join(homes)}"
    tables = [keys.get(name) for name in _SECTIONS]
    tables += [keys[n][-1] for n in ("der", "load") if isinstance(keys.get(n), list) and keys[n]]
    for table in tables:
        for key in ("der_file", "check_units"):
            if isinstance(table, dict) and table.pop(key, None) is not None:
                yield f"{path}: {key}: this key belongs at the top, before the first table"


def _entries(keys: dict[str, Any], name: str, path: Path, faults: Faults) -> list[dict[str, Any]]:
    entries = keys.get(name, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        faults.add(
            f"{path}: {name}: write each one as a table under [[{name}]], in double brackets"
        )
        return []
    if len(entries) > MAX_DEVICES:
        raise InputError(f"{path}: {name}: more than the limit of {MAX_DEVICES:,}")
    return entries


def _devices(
    word: str,
    rows: list[tuple[str, dict[str, Any]]],
    rejected: list[tuple[str, dict[str, Any]]],
    faults: Faults,
) -> Iterator[Any]:
    for number, (source, given) in enumerate(rows, 1):
        keys = _normalised(given)
        label = repr(str(keys["name"])) if keys.get("name", "") != "" else f"number {number}"
        place, before = f"{source}: {word} {label}", len(faults.found)
        device = None
        try:
            model: type[Der | Load] = kind_of(keys) if word == "der" else Load
        except ValueError as error:
            faults.add(f"{place}: {error}")
        else:
            device = validate(model, keys, place, faults)
        if len(faults.found) == before:
            yield device
        else:
            rejected.append((place, keys))


def _normalised(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys with `kind` and `phases` in their standard spelling."""
    keys = dict(keys)
    if isinstance(keys.get("kind"), str) and keys["kind"] not in known_kinds():
        keys["kind"] = keys["kind"].strip().lower()
    phases = keys.get("phases")
    if isinstance(phases, str):
        phases = re.findall(r"\w+", phases)
    if isinstance(phases, list):
        names = [str(phase).strip().lower() for phase in phases]
        keys["phases"] = [_REVERSED_PHASES.get(name, name) for name in names]
    return keys
