"""Short readable forms of a result, for a prompt and for a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from textwrap import shorten
from typing import Any

import pandas as pd

_MOST_FACTS = 30
_MOST_ROWS = 10


def result_text(title: str, summary: Mapping[str, Any]) -> str:
    """The title, then a line for each of the first entries of a summary."""
    facts = [f"  {name}: {value}" for name, value in _facts(summary)]
    more = ["  ... see .summary()"] if len(facts) > _MOST_FACTS else []
    return "\n".join([title, *facts[:_MOST_FACTS], *more])


def result_html(title: str, summary: Mapping[str, Any], table: pd.DataFrame | None) -> str:
    """The title, the summary, and both ends of the table."""
    facts = pd.Series(dict(_facts(summary)), name="value", dtype=str).to_frame()
    parts = [facts.to_html(header=False, max_rows=2 * _MOST_FACTS)]
    if table is not None:
        rows = {"max_rows": _MOST_ROWS, "show_dimensions": True, "float_format": "{:.4g}".format}
        parts.append(table.to_html(index=False, **rows))
    # The classes keep MathJax from reading names with dollar signs as formulas.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<strong>{escape(title)}</strong>{''.join(parts)}</div>"


def _facts(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _facts(item, f"{name}.{key}" if name else str(key))
    elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        for index, item in enumerate(value):
            yield from _facts(item, f"{name}[{index}]")
    else:
        yield name, f"{value:.6g}" if isinstance(value, float) else shorten(str(value), 160)
