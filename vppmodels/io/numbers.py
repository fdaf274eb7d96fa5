"""Numbers with a decimal point or comma, and any usual thousands mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "n/e", "n/a", "n.a.", "#n/a", "#nv", "na", "nan", "null"}
)

_EXPONENT = r"(?:[eE][+-]?\d+)?%?"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|\d+)(?:\{mark}\d*)?|\{mark}\d+){_EXPONENT}"
    )
    for mark, other in ((".", ","), (",", "."))
}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))| (?=%)")


def readings(cell: str) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that makes it a number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    cell = _SPACED_THOUSANDS.sub("", cell)
    values = {}
    for mark, other in ((".", ","), (",", ".")):
        if _PATTERNS[mark].fullmatch(cell):
            value = float(cell.replace(other, "").replace(mark, ".").removesuffix("%"))
            if math.isfinite(value):
                values[mark] = value / 100 if cell.endswith("%") else value
    return values


def proven_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {mark for values in cells if len(values) == 1 for mark in values}


def is_ambiguous(values: dict[str, float]) -> bool:
    """Whether the value depends on the decimal mark, as that of ``1,234`` does."""
    return len(values) == 2 and values["."] != values[","]
