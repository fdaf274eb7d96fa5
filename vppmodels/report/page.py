"""A report as one HTML file that needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from vppmodels.report.charts import Chart


@dataclass(frozen=True)
class Table:
    """One table, or one for each position of the page's control."""

    title: str
    frames: Sequence[pd.DataFrame]
    wide: bool = False


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph that says how to read what follows, and charts and tables."""

    title: str
    text: str
    items: Sequence[Chart | Table] = ()


@dataclass(frozen=True)
class Control:
    """The slider or the menu that chooses the frame of every chart and table."""

    label: str
    positions: Sequence[str]
    start: int = 0
    slider: bool = True


@dataclass(frozen=True)
class Page:
    """A report. All its text is plain, and is escaped when it is rendered."""

    title: str
    facts: Mapping[str, str]
    control: Control
    sections: Sequence[Section]
    warnings: Sequence[str] = field(default_factory=tuple)

    def html(self) -> str:
        """The page, with plotly.js inside it."""
        templates = Environment(
            loader=PackageLoader("vppmodels.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.tests["chart"] = lambda item: isinstance(item, Chart)
        templates.filters["cell"] = cell_text
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        return templates.get_template("report.html").render(
            page=self, plotly=get_plotlyjs(), version=metadata.version("vppmodels")
        )


def cell_text(value: object, digits: int = 4) -> str:
    """A value as a table shows it."""
    if pd.isna(value):
        return "\N{EN DASH}"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.{digits}g}"
