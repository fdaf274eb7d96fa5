"""The pages of the manual, and their examples."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))

#: Commands too slow to run twice, with the file that runs each and the words by which it does.
#: CI calls the Makefile, whose `lowest` installs a folder, and whose `dev` extra includes `test`.
RUN_ELSEWHERE = {
    "make demo": (".ci/run", "make demo "),
    "make test": (".ci/run", "make test "),
    "pip install .": ("Makefile", '"$$low/source" pytest'),
    'pip install -e ".[test]" && pytest': ("Makefile", '--editable ".[dev]"'),
    "vppmodels evaluate cigre15 --out out": ("tests/test_packaging.py", '"evaluate", "cigre15"'),
} | dict.fromkeys(
    (
        "git clone --depth 1 https://github.com/GridMod/RTS-GMLC",
        "vppmodels uc rts.toml --day 2020-07-06 --scenario flat_tariff --scenario offer "
        "--method chance --method two-stage --method deterministic --paths 3 --gap 0.02 --replay",
        "python month.py",
    ),
    ("benchmarks/uc_methods.py", "rts-gmlc.md"),
)

_FENCE = re.compile(r'^( *)```(\w*)(?: title="([^"]*)")?\n(.*?)^\1```', re.MULTILINE | re.DOTALL)


class Fence(NamedTuple):
    line: int  # the lines of the page before its text
    language: str
    title: str | None
    text: str


def all_fences(page):
    text = page.read_text(encoding="utf-8")
    return [
        Fence(text.count("\n", 0, f.start(4)), f[2], f[3], re.sub(f"(?m)^{f[1]}", "", f[4]))
        for f in _FENCE.finditer(text)
    ]


def fences(page, language):
    """The line before each fence of a language, and the fence's text."""
    return [(fence.line, fence.text) for fence in all_fences(page) if fence.language == language]


def commands_of(text):
    """The commands of a shell fence, without comments."""
    lines = (line.partition("#")[0].strip() for line in text.replace("\\\n", "").splitlines())
    return [line for line in lines if line]


def python_of(page):
    """A page's examples as one script, each line at its line number in the page."""
    script = ""
    for line, code in fences(page, "python"):
        script += "\n" * (line - script.count("\n")) + code
    return script
