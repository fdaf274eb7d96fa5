"""Editable copies of the bundled cases."""

import re
from os import PathLike
from pathlib import Path

from vppmodels.data.case.bundled import BUNDLED, BUNDLED_CASES
from vppmodels.errors import InputError
from vppmodels.io.atomic import write_together
from vppmodels.io.names import suggestion

_BORROWED = re.compile(rb'"\.\./(\w+)/([^"]+)"')


def write_example(name: str, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Copy a bundled case or system, with its data and credits, and return its main file.

    Raises:
        InputError: If a file of the copy exists with other content, unless `overwrite`.
    """
    examples = {path.parent.name: path for path in BUNDLED.glob("*/system.toml")} | BUNDLED_CASES
    if name not in examples:
        raise InputError(f"there is no example {name!r}; {suggestion(name, examples)}")
    main, folder = examples[name], Path(folder)
    target = "case.toml" if name in BUNDLED_CASES else main.name
    contents = {
        path.relative_to(main.parent).as_posix(): path.read_bytes()
        for path in sorted(main.parent.rglob("*"))
        if path.is_file() and path not in examples.values()
    } | {target: main.read_bytes()}
    contents = _with_neighbours(contents)
    edited = [
        f"{folder / file}: exists and differs; choose another folder, or use --force"
        for file, content in contents.items()
        if (folder / file).is_file() and (folder / file).read_bytes() != content
    ]
    if edited and not overwrite:
        raise InputError(*edited)
    write_together(folder, contents)
    return folder / target


def _with_neighbours(contents: dict[str, bytes]) -> dict[str, bytes]:
    """Bring in the files that are borrowed from another bundled folder, and their credits."""
    whole = dict(contents)
    for name, content in contents.items():
        if name.endswith(".toml"):
            whole[name] = _BORROWED.sub(rb'"\1/\2"', content)
            for folder, file in _BORROWED.findall(content):
                for borrowed in (
                    f"{folder.decode()}/{part}" for part in (file.decode(), "CREDITS.md")
                ):
                    whole[borrowed] = (BUNDLED / borrowed).read_bytes()
    return whole
