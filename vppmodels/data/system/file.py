"""Reads a system file or a pglib-uc instance into as much of a `System` as is valid."""

from pathlib import Path
from typing import Any

from vppmodels.data.case.schema import Profiles, Time
from vppmodels.data.input_file import TableFile, check_format, entries, resolve_paths
from vppmodels.data.model import InputModel
from vppmodels.data.rows import read_rows
from vppmodels.data.system.pglib import in_pglib_terms, read_pglib
from vppmodels.data.system.schema import (
    SYSTEM_FORMAT,
    Demand,
    Line,
    Reserve,
    System,
    SystemUncertainty,
    Vpp,
    WindFarm,
)
from vppmodels.data.system.unit import Element, ThermalUnit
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
}
#: The field of `System` and the class of each kind of element.
_ELEMENTS: dict[str, tuple[str, type[Element]]] = {
    "unit": ("units", ThermalUnit),
    "line": ("lines", Line),
    "load": ("loads", Demand),
    "wind": ("wind", WindFarm),
    "vpp": ("vpps", Vpp),
}


class _Top(InputModel):
    """The keys at the top of a system file. Its tables are validated one by one."""

    format: int = SYSTEM_FORMAT
    name: str | None = None
    encoding: EncodingName | None = None
    check_units: bool = True
    flat_tariff_per_mwh: float | None = None
    unit_file: TableFile | None = None
    line_file: TableFile | None = None
    load_file: TableFile | None = None
    time: Any = None
    profiles: Any = None
    uncertainty: Any = None
    reserve: Any = None
    unit: Any = None
    line: Any = None
    load: Any = None
    wind: Any = None
    vpp: Any = None


def read_system_draft(path: Path, faults: Faults) -> tuple[System, set[str]]:
    """The valid part of a system, and the names of the tables that lost something to a fault."""
    if path.suffix.lower() != ".json":
        return _validated(_system_keys(path), path, faults)
    found = Faults()
    draft = _validated(read_pglib(path), path, found)
    faults.add(*map(in_pglib_terms, found.found))
    return draft


def _system_keys(path: Path) -> dict[str, Any]:
    keys = read_toml(path)
    check_format(keys, SYSTEM_FORMAT, path)
    if "der" in keys or "der_file" in keys:
        raise InputError(
            f"{path}: this is a case file; name it as the case of a [[vpp]] in a system"
        )
    for name in ("unit_file", "line_file", "load_file"):
        if isinstance(keys.get(name), str):
            keys[name] = {"file": keys[name]}
        resolve_paths(keys.get(name), path.parent)
    for name in ("profiles", "uncertainty"):
        resolve_paths(keys.get(name), path.parent)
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
    fields["reserve"] = fields.get("reserve") or Reserve()
    for word, (field, model) in _ELEMENTS.items():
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
    general = top.model_dump(include={"check_units", "flat_tariff_per_mwh"})
    return System.model_construct(name=top.name or path.stem, **general, **fields), broken


def _element(
    word: str, model: type[Element], number: int, source: str, keys: dict[str, Any], faults: Faults
) -> Element | None:
    label = repr(str(keys["name"])) if keys.get("name", "") != "" else f"number {number}"
    return validate(model, keys, f"{source}: {word} {label}", faults)
