"""Splitting OpenDSS scripts into parameters, and finding the files that they name."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""(?P<comment>!|//)
    | (?P<token>"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))*)
      \s*(?P<delimiter>[,=]?)\s*""",
    re.VERBOSE,
)


class ScriptError(Exception):
    """A command that cannot be run; the caller adds the file and line."""


class Parameter(NamedTuple):
    """`name=text`, or a positional `text`; the text keeps its quotes."""

    name: str
    text: str

    @property
    def value(self) -> str:
        """The text without its quotes."""
        closing = _QUOTES.get(self.text[:1])
        return self.text[1:].removesuffix(closing) if closing else self.text

    def __str__(self) -> str:
        closing = _QUOTES.get(self.text[:1])
        text = self.text[0] + self.value + closing if closing else self.text or '""'
        return f"{self.name}={text}" if self.name else text


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """The line number and parameters of each line that is not blank or a comment."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = line.strip().rstrip("\x1a")  # old Windows editors end a file with Ctrl-Z
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif parameters := split("~ " + line[1:] if line.startswith("~") else line):
            yield number, parameters


def split(line: str) -> list[Parameter]:
    """The parameters of one line."""
    parameters, name = [], ""
    for match in _TOKEN.finditer(line.strip()):
        if match["comment"] or not match[0]:
            break
        if match["delimiter"] == "=" and not name:
            name = Parameter("", match["token"]).value
        else:
            parameters.append(Parameter(name, match["token"]))
            name = ""
    return parameters


def expand(word: str, names: Sequence[str]) -> str | None:
    """The name that OpenDSS takes a word for: itself, or the first that it abbreviates."""
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


def named(parameters: Sequence[Parameter], names: Sequence[str], owner: str) -> list[Parameter]:
    """The parameters under their full names; a positional one follows the one before it."""
    result: list[Parameter] = []
    for name, text in parameters:
        if name:
            full = expand(name, names)
            if full is None:
                raise ScriptError(f"{owner} has no property {name!r}")
        else:
            position = names.index(result[-1].name) + 1 if result else 0
            if position == len(names):
                raise ScriptError(f"{owner} has no property for the value {text}")
            full = names[position]
        result.append(Parameter(full, text))
    return result


def quoted(text: str) -> str:
    """The text as one parameter."""
    for opening, closing in _QUOTES.items():
        if closing not in text:
            return opening + text + closing
    raise ScriptError(f"OpenDSS cannot quote {text!r}")


def find_path(name: str, folder: Path) -> Path | None:
    """The file or folder that a script names, found as Windows would find it.

    An absolute path of another computer is looked for by its last parts, in `folder`.
    """
    written = PureWindowsPath(name.strip())
    if not written.anchor:
        return _descend(folder, written.parts)
    parts = written.parts[1:]
    found = None if written.drive and not Path(name).drive else _descend(_root(name), parts)
    for first in range(len(parts)):
        found = found or _descend(folder, parts[first:])
    return found


def _root(name: str) -> Path:
    return Path(Path(name).anchor or "/")


def _descend(path: Path, parts: Sequence[str]) -> Path | None:
    try:
        for part in parts:
            if (path / part).exists():
                path = path / part
                continue
            matches = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
            if not matches:
                return None
            if len(matches) > 1:
                raise ScriptError(f"{part!r} matches several files that differ in letter case")
            path = matches[0]
    except (OSError, ValueError):
        return None
    return path.resolve()
