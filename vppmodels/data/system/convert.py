"""Writes any system as an editable system file."""

import json
import re
from collections.abc import Iterator, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vppmodels.data.system.loader import build_system
from vppmodels.data.system.schema import ELEMENTS, SYSTEM_FORMAT, System
from vppmodels.errors import InputError
from vppmodels.io.atomic import write_together
from vppmodels.io.toml import MAX_TOML_BYTES

_HISTORY = "history.csv"


def convert_system(
    system: System | str | PathLike[str],
    folder: str | PathLike[str],
    *,
    overwrite: bool = False,
    **keys: Any,
) -> Path:
    """Write a system of any format that `as_system` reads as `system.toml`, and return that.

    `keys` are those of `as_system`. Files that the system names stay where they are.

    Raises:
        InputError: If the system has a fault, or a file exists and differs, unless `overwrite`.
    """
    data, folder = build_system(system, **keys).data, Path(folder)
    contents = {}
    if data.uncertainty is not None and isinstance(data.uncertainty.history, pd.DataFrame):
        contents[_HISTORY] = data.uncertainty.history.to_csv(index_label="time").encode()
        named = data.uncertainty.model_copy(update={"history": Path(_HISTORY)})
        data = data.model_copy(update={"uncertainty": named})
    contents["system.toml"] = "\n".join([*_lines(data), ""]).encode()
    if len(contents["system.toml"]) > MAX_TOML_BYTES:
        raise InputError(f"{system}: too large for a system file; name it as the [source] of one")
    edited = [
        f"{folder / name}: exists and differs; choose another folder, or use --force"
        for name, content in contents.items()
        if (folder / name).is_file() and (folder / name).read_bytes() != content
    ]
    if edited and not overwrite:
        raise InputError(*edited)
    write_together(folder, contents)
    return folder / "system.toml"


def _lines(system: System) -> Iterator[str]:
    keys = system.model_dump(exclude_defaults=True, exclude={f for f, _ in ELEMENTS.values()})
    sections = {name: keys.pop(name) for name in list(keys) if isinstance(keys[name], dict)}
    yield from _assignments({"format": SYSTEM_FORMAT} | keys)
    for name, section in sections.items():
        values = section.pop("values", {})
        for heading, table in ((name, section), (f"{name}.values", values)):
            yield from ("", f"[{heading}]", *_assignments(table)) if table else ()
    for word, (field, _) in ELEMENTS.items():
        for element in getattr(system, field):
            place = element.model_dump(include={"name", "bus"} & element.model_fields_set)
            yield from ("", f"[[{word}]]")
            yield from _assignments(place | element.model_dump(exclude_defaults=True))


def _assignments(keys: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in keys.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    """TOML's strings, numbers and truth values are those of JSON, but for one character."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, date | Path):
        value = value.as_posix() if isinstance(value, Path) else value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
