"""Reads a user's file, and decodes it from whichever encoding it was saved in."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from vppmodels.errors import InputError
from vppmodels.io.names import nearest

MAX_FILE_BYTES = 100_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1258), 874, 932, 936, 949, 950)]
# Western text has no long run of accented letters, and no symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[^\W\d_][£¥³¹¼¾¿¯][^\W\d_]|[£¥¯][a-zà-ÿ]{2}|[a-zà-ÿ][ŸŒ]|\ufffd"
)
_STRAY_BYTE = re.compile("[\\udc80-\\udcff]")
_CONTROL = re.compile(r"[\x00-\x08]")

logger = logging.getLogger(__name__)


def read_bytes(path: Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(len(content), path.stat().st_size) > limit:
            raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_neighbour(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends.

    Unicode is recognised. Other text is in ``encoding``, or else in the Windows code page that
    suits it, which is logged as a warning.
    """
    encoding = _unicode_encoding(content) or encoding or _code_page(content, path)
    try:
        text = _mended_utf8(content) if encoding.startswith("utf-8") else content.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path}: not valid {encoding} text; save it as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path}: not a text file")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _mended_utf8(content: bytes) -> str:
    """UTF-8 in which a Windows editor may have left a few bytes of its own."""
    text = content.decode("utf-8", errors="surrogateescape")
    return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), text)


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    text = content.decode("utf-8", errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text))
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    return "utf-8" if 2 * stray <= sound else None


def _code_page(content: bytes, path: Path) -> str:
    page = "cp1252"
    if b"\x00" in content:
        raise InputError(f"{path}: not a text file")
    sample = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    if _NOT_WESTERN.search(sample.decode(page, errors="replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
        page = best.encoding if best else page
    logger.warning(
        "%s: not UTF-8, so read as %s; if names look wrong, save it as UTF-8", path, page
    )
    return page


def _neighbour(path: Path) -> str:
    try:
        close = nearest(path.name, (other.name for other in path.parent.iterdir()), cutoff=0.75)
    except OSError:
        return ""
    return f"; did you mean {close!r}?" if close else ""
