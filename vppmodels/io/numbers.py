"""Numbers with a decimal point or comma, and any usual thousands mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from vppmodels.arrays import Floats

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
_ORNAMENT = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))| (?=%)| ?[$€£¥] ?")
_ACCOUNTANTS_MINUS = re.compile(r"\((.+)\)|(.+)-")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_SURE_POINT = re.compile(r"(?<!\d)0\.|\.\d\d?(?!\d)|\.\d{4}")


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The values of a column that is plainly written with decimal points, else None. It is fast."""
    text = "\n".join(cells)
    if _NOT_PLAIN.search(text) or ("." in text and not _SURE_POINT.search(text)):
        return None
    try:
        values = np.array([cell or "nan" for cell in cells], dtype=float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def readings(cell: str) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that makes it a number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    cell = _ORNAMENT.sub("", cell)
    if negative := _ACCOUNTANTS_MINUS.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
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
