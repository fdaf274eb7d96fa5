"""Writes a study's result files and the ``summary.json`` that describes them."""

import hashlib
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from importlib import metadata
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from vppmodels.io.atomic import write_together
from vppmodels.io.spreadsheet_text import protect

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Content: TypeAlias = "pd.DataFrame | str | bytes | Figure"

SUMMARY_FORMAT = 1
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_SUMMARY = "summary.json"
_PACKAGES = ("vppmodels", "pyomo", "highspy", "gurobipy", "pyscipopt", "numpy", "scikit-learn")


def write_results(
    out: str | PathLike[str], files: Mapping[str, Content], summary: Mapping[str, Any]
) -> None:
    """Write ``files`` and ``summary.json`` into the folder ``out``, all together or not at all.

    Tables become CSV without their index, and figures take the format of their file's suffix.
    The summary gains ``format``, ``versions`` and ``runs``, which lists each run's keys and the
    SHA-256 of its files. An earlier run on the same case keeps its keys for as long as all its
    files are unchanged.

    Raises:
        InputError: If the folder cannot be written; it is then left as it was.
    """
    folder = Path(out)
    contents = {name: encode(name, content) for name, content in files.items()}
    current = _plain(summary)
    earlier, runs = _earlier_runs(folder, current.get("case"), set(contents))
    digests = {name: digest(content) for name, content in contents.items()}
    document = {"format": SUMMARY_FORMAT, **earlier, **current}
    document["versions"] = _versions() | current.get("versions", {})
    document["runs"] = [*runs, {"keys": list(current), "files": digests}]
    text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    write_together(folder, contents | {_SUMMARY: text.encode()})


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV, with times in UTC and no text that a spreadsheet would evaluate."""
    safe = table.rename(columns=_protect_cell)
    for name, column in safe.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            safe[name] = column.dt.tz_convert("UTC")
        elif column.dtype.kind == "f":
            safe[name] = column + 0.0  # no negative zero
        elif column.dtype.kind == "O":
            safe[name] = column.map({cell: _protect_cell(cell) for cell in column.unique()})
    return str(safe.to_csv(index=False, date_format=TIME_FORMAT, lineterminator="\n"))


def _protect_cell(cell: object) -> object:
    return protect(cell) if isinstance(cell, str) else cell


def encode(name: str, content: Content) -> bytes:
    """The bytes of a result file."""
    if isinstance(content, bytes):
        return content
    if isinstance(content, str):
        return content.encode()
    if isinstance(content, pd.DataFrame):
        return csv_text(content).encode()
    buffer = BytesIO()
    content.savefig(buffer, format=Path(name).suffix.lstrip("."))
    return buffer.getvalue()


def _plain(value: Any) -> Any:
    """The value in the types of strict JSON, which has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, PathLike) else value


def _earlier_runs(
    folder: Path, case: object, replaced: set[str]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The keys and records of the folder's summary that stay true after this run."""
    # A summary that is missing, damaged or someone else's has nothing to carry over.
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        old = json.loads((folder / _SUMMARY).read_bytes())
        if old["format"] == SUMMARY_FORMAT and old.get("case") == case:
            runs = [run for run in old["runs"] if _stands(folder, run["files"], replaced)]
            # Where runs share a key, the summary holds the value of the last of them.
            author = {key: run for run in old["runs"] for key in run["keys"]}
            return {key: old[key] for key, run in author.items() if run in runs}, runs
    return {}, []


def _stands(folder: Path, digests: Mapping[str, str], replaced: set[str]) -> bool:
    paths = {name: folder / name for name in digests if name not in replaced}
    return bool(digests) and digests == {
        name: digest(path.read_bytes()) for name, path in paths.items() if path.is_file()
    }


def digest(content: bytes) -> str:
    """What the summary records of a file's content."""
    return hashlib.sha256(content).hexdigest()


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
