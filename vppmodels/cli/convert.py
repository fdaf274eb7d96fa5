"""`vppmodels convert`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common
from vppmodels.cli.uc import DayOption, DaysOption, SecurityOption, SystemArgument


def convert(
    system: SystemArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for system.toml.")],
    day: DayOption = None,
    days: DaysOption = None,
    n_minus_1: SecurityOption = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write a transmission system of any format as an editable system file."""
    from vppmodels.data.system.convert import convert_system

    path = convert_system(system, folder, overwrite=force, day=day, days=days, n_minus_1=n_minus_1)
    common.say(f"Wrote {path}")
