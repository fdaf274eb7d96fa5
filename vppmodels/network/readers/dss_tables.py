"""Text files of numbers that a script names: the points of its curves, and coordinates.

The engine knows neither byte-order marks nor semicolons, and takes what it cannot find for 0.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from math import isfinite
from pathlib import Path

from vppmodels.io.text import decode, read_bytes
from vppmodels.network.readers.dss_syntax import ScriptError, split

_SEMICOLON = re.compile(rb"^[^!/\n]*?\d\s*;\s*-?\d", re.MULTILINE)
_EMPTY_ROW = re.compile(rb"\n[ \t\r]*\n")
_DECIMAL_COMMA = re.compile(rb"^0,\d+\r?$", re.MULTILINE)


def readable(path: Path, scratch: Path, *, first_column: bool) -> tuple[Path, list[str]]:
    """The file, or a copy of it in `scratch`, and notes on what OpenDSS may misread in it."""
    content, given = read_bytes(path), path
    odd_ends = content.count(b"\r") > content.count(b"\r\n") or content[-2:-1] == b"\n"
    if odd_ends or not content.isascii() or b"\x00" in content:
        content = decode(content, path).rstrip().encode() + b"\n"  # or a last digit is lost
        given = scratch / f"{hashlib.sha256(content).hexdigest()[:16]}-{path.name}"
        given.write_bytes(content)
    if b";" in content and (found := _SEMICOLON.search(content)):
        raise ScriptError(
            f"{path.name}, line {_line(content, found.end())}: OpenDSS does not split at "
            "semicolons; write commas between the columns, and decimal points"
        )
    notes = []
    if found := _EMPTY_ROW.search(b"\n" + content.rstrip()):
        line = _line(content, found.start())
        notes.append(f"Line {line} of {path.name} is empty, which OpenDSS reads as 0.")
    if first_column and b"." not in content and len(_DECIMAL_COMMA.findall(content)) > 1:
        notes.append(f"In {path.name} commas part columns; if they are decimal ones, write points.")
    return given, notes


def places(path: Path) -> Iterator[tuple[str, float, float]]:
    """The rows of a file of coordinates that have a bus and two numbers."""
    for line in decode(read_bytes(path), path).splitlines():
        if found := place([part.value for part in split(line)]):
            yield found


def place(cells: Sequence[str]) -> tuple[str, float, float] | None:
    """A bus, in lower case, and two coordinates, if the cells begin with these."""
    try:
        bus, first, second = cells[0].lower(), float(cells[1]), float(cells[2])
    except (IndexError, ValueError):
        return None
    return (bus, first, second) if isfinite(first + second) else None


def _line(content: bytes, position: int) -> int:
    return content.count(b"\n", 0, position) + 1
