"""The largest network files that are read."""

from pathlib import Path

from vppmodels.errors import InputError

MAX_BYTES = 200_000_000
MAX_NODES = 300_000
MAX_FILES = 20_000


def read_source(path: Path) -> str:
    """The text of a network file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    return path.read_text(errors="replace")
