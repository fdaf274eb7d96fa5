"""Reads TOML files in any encoding, and explains the usual slips of syntax."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.text import decode, read_bytes

MAX_TOML_BYTES = 20_000_000

_ENCODING_KEY = re.compile(rb"""^[ \t]*encoding[ \t]*=[ \t]*["']([\w-]+)["']""", re.MULTILINE)
_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotation marks, as in "text"'),
    (r'"[^"]*\\', "write a path with / or in single quotation marks"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\.\d", "write a digit before the decimal point"),
    (r"^\s*\[(der|load)\]", "write each device under double brackets, as in [[der]]"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotation marks"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file. A key `encoding` before its first table names its code page."""
    content = read_bytes(path, limit=MAX_TOML_BYTES)
    stated = _ENCODING_KEY.search(re.split(rb"(?m)^[ \t]*\[", content, maxsplit=1)[0])
    try:
        encoding = Dialect(encoding=stated[1].decode() if stated else None).encoding
    except ValueError:
        raise InputError(f"{path}: encoding: unknown; use a name such as 'cp1250'") from None
    text = decode(content, path, encoding)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if "\xa0" in text:  # pasted from a web page
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads(text.replace("\xa0", " "))
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or too deep") from None


def _hint(text: str, message: str) -> str:
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
    advice = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f", in `{line[:80]}`{advice}" if line else ""
