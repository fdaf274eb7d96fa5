"""What the TOML files of cases and systems have in common."""

from collections.abc import Collection
from os.path import expanduser
from pathlib import Path
from typing import Any

from vppmodels.data.model import MAX_DEVICES, InputModel
from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.faults import Faults


class TableFile(InputModel, Dialect):
    """A table of elements, and how to read it."""

    file: Path


def check_format(keys: dict[str, Any], current: int, path: Path) -> None:
    """Refuse a file of another format before its keys are misunderstood."""
    version = keys.get("format", current)
    if isinstance(version, int | float) and version > current:
        raise InputError(
            f"{path}: format: {version} is newer than format {current}, which this version of "
            "vppmodels reads; upgrade vppmodels"
        )
    if version not in (current, str(current)):
        raise InputError(f"{path}: format: must be {current}, not {version!r}")


def resolve_paths(
    table: Any, folder: Path, keys: Collection[str] = ("file", "actual_file", "history")
) -> None:
    """Make the file names of a table, and of its `columns`, relative to `folder`."""
    if not isinstance(table, dict):
        return
    for key in keys:
        if isinstance(name := table.get(key), str):
            table[key] = folder.absolute() / expanduser(name.strip().replace("\\", "/"))
    if isinstance(table.get("columns"), dict):
        for mapping in table["columns"].values():
            resolve_paths(mapping, folder, keys)


def entries(keys: dict[str, Any], name: str, path: Path, faults: Faults) -> list[dict[str, Any]]:
    """The keys of each `[[name]]` table."""
    found = keys.get(name, [])
    if not isinstance(found, list) or not all(isinstance(entry, dict) for entry in found):
        faults.add(
            f"{path}: {name}: write each one as a table under [[{name}]], in double brackets"
        )
        return []
    if len(found) > MAX_DEVICES:
        raise InputError(f"{path}: {name}: more than the limit of {MAX_DEVICES:,}")
    return found
