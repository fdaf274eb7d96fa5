"""`vppmodels example`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common


def example(
    name: Annotated[str, typer.Argument(help="cigre15, cigre15-paper, cigre15-15min or ieee24.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for the copy.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write an editable copy of a bundled case."""
    from vppmodels.data.case.example import write_example

    common.say(f"Wrote {write_example(name, folder, overwrite=force)}")
