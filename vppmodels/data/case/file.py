"""Reads a case file into as much of a `Case` as is valid, and gathers the faults of the rest."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vppmodels.data.case.limit import Limit
from vppmodels.data.case.market import Market
from vppmodels.data.case.network import Network
from vppmodels.data.case.schema import (
    CASE_FORMAT,
    Case,
    Origin,
    Profiles,
    Time,
    Uncertainty,
    kind_of,
)
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.kinds import known_kinds
from vppmodels.data.ders.load import Load
from vppmodels.data.input_file import TableFile, check_format, entries, resolve_paths
from vppmodels.data.model import InputModel
from vppmodels.data.rows import read_rows
from vppmodels.data.validation import validate
from vppmodels.io.dialect import EncodingName
from vppmodels.io.faults import Faults
from vppmodels.io.toml import read_toml

_SECTIONS: dict[str, type[InputModel]] = {
    "time": Time,
    "network": Network,
    "profiles": Profiles,
    "uncertainty": Uncertainty,
    "market": Market,
}
_LISTS = ("der", "load", "limit")
_REVERSED_PHASES = {"ba": "ab", "cb": "bc", "ac": "ca"}


class _Top(InputModel):
    """The keys at the top of a case file. Its tables are validated one by one."""

    format: int = CASE_FORMAT
    name: str = "case"
    encoding: EncodingName | None = None
    check_units: bool = True
    der_file: TableFile | None = None
    time: Any = None
    network: Any = None
    profiles: Any = None
    uncertainty: Any = None
    market: Any = None
    der: Any = None
    load: Any = None
    limit: Any = None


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
    check_format(keys, CASE_FORMAT, path)
    if isinstance(keys.get("der_file"), str):
        keys["der_file"] = {"file": keys["der_file"]}
    for table in ("der_file", "network", "profiles", "uncertainty"):
        resolve_paths(keys.get(table), path.parent)
    resolve_paths(keys.get("market"), path.parent, ("history", "prices"))
    faults.add(*_take_misplaced(keys, path))
    top = validate(_Top, keys, str(path), faults) or _Top()
    keys.setdefault("time", {})
    sections = {
        name: validate(model, keys[name], f"{path}: [{name}]", faults)
        for name, model in _SECTIONS.items()
        if name in keys
    }
    rows = [(str(path), der) for der in entries(keys, "der", path, faults)]
    if top.der_file is not None:
        with faults:
            rows += read_rows(top.der_file.file, known_kinds(), top.der_file, faults)
    loads = [(str(path), load) for load in entries(keys, "load", path, faults)]
    rejected: list[tuple[str, dict[str, Any]]] = []
    case = Case.model_construct(
        name=top.name if "name" in keys else path.stem,
        check_units=top.check_units,
        ders=tuple(_devices("der", rows, rejected, faults)),
        loads=tuple(_devices("load", loads, rejected, faults)),
        limits=tuple(_limits(keys, path, faults)),
        **sections,  # type: ignore[arg-type]
    )
    case._origin = Origin(str(path), {str(der.get("name")): place for place, der in rows})
    return Draft(case, rejected, {name for name in sections if sections[name] is None})


def _take_misplaced(keys: dict[str, Any], path: Path) -> Iterator[str]:
    """Remove and report keys that exist, but in another table."""
    for key in [key for key in keys if key not in _Top.model_fields]:
        homes = [f"[{name}]" for name, model in _SECTIONS.items() if key in model.model_fields]
        if homes:
            del keys[key]
            yield f"{path}: {key}: this key belongs under {' or '.join(homes)}"
    tables = [keys.get(name) for name in _SECTIONS]
    tables += [keys[n][-1] for n in _LISTS if isinstance(keys.get(n), list) and keys[n]]
    for table in tables:
        for key in ("der_file", "check_units"):
            if isinstance(table, dict) and table.pop(key, None) is not None:
                yield f"{path}: {key}: this key belongs at the top, before the first table"


def _limits(keys: dict[str, Any], path: Path, faults: Faults) -> Iterator[Limit]:
    for number, given in enumerate(entries(keys, "limit", path, faults), 1):
        label = repr(str(given["name"])) if given.get("name") else f"number {number}"
        if limit := validate(Limit, given, f"{path}: limit {label}", faults):
            yield limit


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
