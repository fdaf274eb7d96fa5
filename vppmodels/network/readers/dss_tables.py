"""Text files of numbers that a script names, as the OpenDSS engine can read them.

The engine knows neither byte-order marks nor semicolons, and takes what it cannot find for 0.
"""

import hashlib
import re
from pathlib import Path

from vppmodels.io.text import decode, read_bytes
from vppmodels.network.readers.dss_syntax import ScriptError

_SEMICOLON = re.compile(rb"^[^!/\n]*?\d\s*;\s*-?\d", re.MULTILINE)
_EMPTY_ROW = re.compile(rb"\n[ \t\r]*\n")
_DECIMAL_COMMA = re.compile(rb"^0,\d+\r?$", re.MULTILINE)


def readable(path: Path, scratch: Path, *, first_column: bool) -> tuple[Path, list[str]]:
    """The file, or a copy of it in `scratch`, and notes on what OpenDSS may misread in it."""
    content, given = read_bytes(path), path
    if not content.isascii() or b"\x00" in content or content.count(b"\r") > content.count(b"\r\n"):
        content = decode(content, path).encode()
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


def _line(content: bytes, position: int) -> int:
    return content.count(b"\n", 0, position) + 1
