"""`vppmodels init`."""

from pathlib import Path
from typing import Annotated

import typer

from vppmodels.cli import common


def init(
    feeder: common.FeederArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for case.toml.")],
    pcc: common.PccOption = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default the file's first whole day.")
    ] = None,
    periods: Annotated[
        int | None, typer.Option(help="By default a day; one if the file has no profiles.")
    ] = None,
    step_minutes: Annotated[float | None, typer.Option(help="By default 60.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing case.toml.")] = False,
) -> None:
    """Write an editable case for a network file."""
    from vppmodels.data.case.init import init_case

    case = init_case(
        feeder,
        folder,
        pcc=pcc,
        overwrite=force,
        start=start,
        periods=periods,
        step_minutes=step_minutes,
    )
    for note in case.notes:
        common.say(note)
    common.say(f'Wrote {case.path}. Next, run: vppmodels evaluate "{case.path}"')
