"""Reads JSON files in any encoding."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from vppmodels.errors import InputError
from vppmodels.io.text import decode, read_bytes


def read_json(path: Path) -> Any:
    """The content of a JSON file. A repeated key is a fault, since one value would be lost."""
    return parse_json(read_bytes(path), path)


def parse_json(content: bytes, path: Path) -> Any:
    """`read_json` of a file's content."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = dict(pairs)
        if len(keys) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {repeated!r} occurs twice in one object")
        return keys

    try:
        return json.loads(decode(content, path), object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
