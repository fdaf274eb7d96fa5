"""The largest network files that are read."""

from pathlib import Path

from vppmodels.io.text import decode, read_bytes

MAX_NODES = 300_000
MAX_FILES = 20_000


def read_source(path: Path) -> str:
    """The text of a network file, in whichever encoding it was saved."""
    content = read_bytes(path)
    if content.count(0) < len(content) / 100:  # not UTF-16, but a stray byte as exporters leave
        content = content.replace(b"\x00", b"")
    return decode(content, path)
