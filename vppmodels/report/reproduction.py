"""The page that puts our figures beside the paper's, in Markdown."""

from collections.abc import Mapping

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from vppmodels.report.page import cell_text


def reproduction_text(tables: Mapping[str, pd.DataFrame], *, case: str, **facts: object) -> str:
    """The page, from the tables by name and the `facts` that its template asks for."""
    templates = Environment(
        loader=PackageLoader("vppmodels.report"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    written = {name: _markdown(table) for name, table in tables.items()}
    as_code = " ".join(case.replace("`", "'").split())
    return templates.get_template("reproduction.md").render(tables=written, case=as_code, **facts)


def _markdown(table: pd.DataFrame) -> str:
    body = [[cell_text(cell, digits=6) for cell in row] for row in table.itertuples(index=False)]
    rows = [list(table.columns), ["---"] * len(table.columns), *body]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
