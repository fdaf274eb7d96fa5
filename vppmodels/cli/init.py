"""`vppmodels init`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common


def init(
    feeder: common.FeederArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for case.toml.")],
    pcc: common.PccOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing case.toml.")] = False,
) -> None:
    """Write an editable case for a network file."""
    from vppmodels.data.case.init import init_case

    case = init_case(feeder, folder, pcc=pcc, overwrite=force)
    for note in case.notes:
        common.say(note)
    common.say(f'Wrote {case.path}. For a first plot, run: vppmodels pfr "{case.path}"')
