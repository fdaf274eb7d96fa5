"""Reads a system file, or a file of another format, into as much of a `System` as is valid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from vppmodels.data.case.schema import Profiles, Time
from vppmodels.data.input_file import TableFile, check_format, entries, resolve_paths
from vppmodels.data.model import InputModel
from vppmodels.data.rows import read_rows
from vppmodels.data.system.branches import Security
from vppmodels.data.system.element import Element
from vppmodels.data.system.readers import Source, is_source, read_source
from vppmodels.data.system.readers.pglib import in_pglib_terms
from vppmodels.data.system.readers.rts_gmlc import source_folder
from vppmodels.data.system.schema import (
    ELEMENTS,
    SYSTEM_FORMAT,
    Penalties,
    Reserve,
    System,
    SystemUncertainty,
)
from vppmodels.data.validation import validate
from vppmodels.errors import InputError
from vppmodels.io.dialect import EncodingName
from vppmodels.io.faults import Faults
from vppmodels.io.toml import read_toml

_SECTIONS: dict[str, type[InputModel]] = {
    "time": Time,
    "profiles": Profiles,
    "uncertainty": SystemUncertainty,
    "reserve": Reserve,
    "penalties": Penalties,
    "security": Security,
}
_TABLE_FILES = ("unit_file", "line_file", "load_file", "storage_file")


class _Top(InputModel):
    """The keys at the top of a system file. Its tables are validated one by one."""

    format: int = SYSTEM_FORMAT
    name: str | None = None
    encoding: EncodingName | None = None
    check_units: bool = True
    weight: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    flat_tariff_per_mwh: float | None = None
    unit_file: TableFile | None = None
    line_file: TableFile | None = None
    load_file: TableFile | None = None
    storage_file: TableFile | None = None
    buses: tuple[str, ...] = ()
    base_mva: float = Field(default=100.0, gt=0)
    source: Any = None
    time: Any = None
    profiles: Any = None
    uncertainty: Any = None
    reserve: Any = None
    unit: Any = None
    line: Any = None
    load: Any = None
    wind: Any = None
    vpp: Any = None
    storage: Any = None
    link: Any = None
    interface: Any = None
    reserve_product: Any = None
    penalties: Any = None
    security: Any = None


def read_system_draft(
    path: Path, faults: Faults, choices: Mapping[str, Any]
) -> tuple[System, set[str]]:
    """The valid part of a system, and the names of the tables that lost something to a fault.

    `choices` are keys of `[source]`, which take the place of the file's.
    """
    if path.is_dir() and (path / "system.toml").is_file():
        path = path / "system.toml"
    keys = {"source": {"file": path}} if is_source(path) else _system_keys(path)
    if "source" not in keys:
        for key in choices:
            raise InputError(f"{path}: {key}: this applies to an RTS-GMLC folder only")
        return _validated(keys, path, faults)
    given, found = keys["source"], Faults()
    given = {**given, **choices} if isinstance(given, dict) else given
    errors = keys.get("uncertainty")
    unsourced = isinstance(errors, dict) and not errors.keys() & {
        "history",
        "columns",
        "gmm",
        "paths",
    }
    if unsourced and isinstance(given, dict) and source_folder(Path(str(given.get("file")))):
        given = {"errors": ["wind"]} | given
    source = validate(Source, given, f"{path}: [source]", found)
    if source is None or found.found:
        raise InputError(*found.found)
    tables, from_pglib = read_source(source)
    draft = _validated(_merged(tables, keys, path, found), path, found)
    faults.add(*(map(in_pglib_terms, found.found) if from_pglib else found.found))
    return draft


def _merged(tables: dict[str, Any], own: dict[str, Any], path: Path, faults: Faults) -> Any:
    """A source's tables under a system file's. An element of the same name changes the source's."""
    merged = tables | own
    for name in _SECTIONS:
        if name in tables and isinstance(own.get(name), dict):
            merged[name] = tables[name] | own[name]
    for word in ELEMENTS.keys() & tables.keys():
        named = {element["name"]: element for element in tables[word]}
        merged[word] = list(tables[word])
        for entry in entries(own, word, path, faults):
            if (changed := named.get(str(entry.get("name")))) is not None:
                changed |= entry
            else:
                merged[word].append(entry)
    profiles = merged.setdefault("profiles", {})
    if isinstance(profiles, dict) and isinstance(values := profiles.get("values", {}), dict):
        profiles["values"] = tables.get("profiles", {}).get("values", {}) | values
        for farm in tables.get("wind", ()) if "uncertainty" in own else ():
            _follow_own_profile(farm, profiles["values"])
    if profiles == {"values": {}}:
        del merged["profiles"]
    return merged


def _follow_own_profile(farm: dict[str, Any], values: dict[str, Any]) -> None:
    """Errors belong to profiles, so a farm with a series gets one of its name, in per unit."""
    series = farm["p_max_mw"]
    if "profile" not in farm and isinstance(series, list) and np.min(farm.get("p_min_mw", 0)) >= 0:
        size = max(series) or 1.0
        values.setdefault(farm["name"], [mw / size for mw in series])
        farm |= {"profile": farm["name"], "p_max_mw": size}


def _system_keys(path: Path) -> dict[str, Any]:
    keys = read_toml(path)
    check_format(keys, SYSTEM_FORMAT, path)
    if "der" in keys or "der_file" in keys:
        raise InputError(
            f"{path}: this is a case file; name it as the case of a [[vpp]] in a system"
        )
    for name in (*_TABLE_FILES, "source"):
        if isinstance(keys.get(name), str):
            keys[name] = {"file": keys[name]}
        resolve_paths(keys.get(name), path.parent)
    for name in ("profiles", "uncertainty"):
        resolve_paths(keys.get(name), path.parent, ("file", "actual_file", "history", "paths"))
    for vpp in entries(keys, "vpp", path, Faults()):
        resolve_paths(vpp, path.parent, ("case", "offer"))
    return keys


def _validated(keys: dict[str, Any], path: Path, faults: Faults) -> tuple[System, set[str]]:
    top = validate(_Top, keys, str(path), faults) or _Top()
    fields: dict[str, Any] = {
        name: validate(model, keys.get(name, {}), f"{path}: [{name}]", faults)
        for name, model in _SECTIONS.items()
        if name in keys or name == "time"
    }
    broken = {name for name, section in fields.items() if section is None}
    for name in ("reserve", "penalties", "security"):
        fields[name] = fields.get(name) or _SECTIONS[name]()
    for word, (field, model) in ELEMENTS.items():
        before = len(faults.found)
        rows = [(str(path), entry) for entry in entries(keys, word, path, faults)]
        if table := getattr(top, f"{word}_file", None):
            with faults:
                rows += read_rows(table.file, model, table, faults)
        elements = (
            _element(word, model, number, *row, faults) for number, row in enumerate(rows, 1)
        )
        fields[field] = tuple(element for element in elements if element is not None)
        broken |= {word} if len(faults.found) > before else set()
    shared = {"check_units", "flat_tariff_per_mwh", "buses", "base_mva", "weight"}
    general = top.model_dump(include=shared)
    name = top.name or path.resolve().stem.removesuffix(".json")
    return System.model_construct(name=name, **general, **fields), broken


def _element(
    word: str, model: type[Element], number: int, source: str, keys: dict[str, Any], faults: Faults
) -> Element | None:
    label = repr(str(keys["name"])) if keys.get("name", "") != "" else f"number {number}"
    return validate(model, keys, f"{source}: {word} {label}", faults)
