"""The pages of the manual, and their examples."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def fences(page, language):
    """The line before each fence of a language, and the fence's text."""
    text = page.read_text(encoding="utf-8")
    return [
        (text.count("\n", 0, found.start(3)), re.sub(f"(?m)^{found[1]}", "", found[3]))
        for found in _FENCE.finditer(text)
        if found[2] == language
    ]


def python_of(page):
    """A page's examples as one script, each line at its line number in the page."""
    script = ""
    for line, code in fences(page, "python"):
        script += "\n" * (line - script.count("\n")) + code
    return script
