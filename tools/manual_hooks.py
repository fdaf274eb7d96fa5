"""MkDocs hooks that fill the reference pages from the code, and render the equations."""

import html
import re
import shutil
from collections.abc import Iterator
from importlib import import_module
from inspect import isclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from pyomo.core.base.block import BlockData, CustomBlock
from typer.testing import CliRunner

import vppmodels
from vppmodels.cli import COMMANDS, app
from vppmodels.result import StudyResult

ROOT = Path(__file__).parents[1]
SUBPACKAGES = ("testing", "network", "uncertainty", "io")

_SOURCES = TemporaryDirectory()
# How pymdownx.arithmatex leaves `$...$` and `$$...$$`.
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


@event_priority(100)
def on_config(config: Any) -> None:
    """Lay the folders out as they are installed: mkdocstrings does not follow package_dir."""
    package = Path(_SOURCES.name, "vppmodels")
    shutil.copytree(ROOT / "vppmodels", package, dirs_exist_ok=True)
    for folder in ("blocks", "solvers", "case_studies"):
        shutil.copytree(ROOT / folder, package / folder, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_SOURCES.name]


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace the markers `<!-- options -->` and `<!-- names -->`."""
    for marker, parts in (("<!-- options -->", _options), ("<!-- names -->", _names)):
        if marker in markdown:
            markdown = markdown.replace(marker, "\n\n".join(parts()))
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw without a script."""
    return _MATH.sub(_mathml, content)


def on_shutdown() -> None:
    _SOURCES.cleanup()


def _mathml(found: re.Match[str]) -> str:
    latex = html.unescape(found[2])
    mathml: str = convert(latex, display="block" if found[1] == "div" else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        raise PluginError(f"cannot render {latex}")
    return mathml


def _options() -> Iterator[str]:
    for name in COMMANDS:
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="vppmodels", terminal_width=100)
        yield f"### {name}\n\n```text\n{shown.output}```"


def _names() -> Iterator[str]:
    public = [getattr(vppmodels, name) for name in vppmodels.__all__]
    blocks = [cls for cls in _descendants(BlockData) if not issubclass(cls, CustomBlock)]
    results = _descendants(StudyResult)
    classes = [item for item in public if isclass(item) and not issubclass(item, CustomBlock)]
    sections = {
        "Functions": [item for item in public if not isclass(item)],
        "Classes": [cls for cls in classes if cls not in (*blocks, *results)],
        "Results": [StudyResult, *results],
        "Blocks": blocks,
    }
    for name in SUBPACKAGES:
        module = import_module(f"vppmodels.{name}")
        members = (getattr(module, member) for member in module.__all__)
        sections[f"`{module.__name__}`"] = [item for item in members if item not in public]
    for title, items in sections.items():
        yield f"## {title}"
        for item in sorted(items, key=lambda item: item.__name__):
            yield f"::: {item.__module__}.{item.__name__}"


def _descendants(parent: type) -> set[type]:
    children = parent.__subclasses__()
    ours = {cls for cls in children if cls.__module__.startswith("vppmodels.")}
    return ours.union(*map(_descendants, children))
