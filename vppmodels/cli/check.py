"""`vppmodels check`."""

import typer

from vppmodels.cli import common


def check(case: common.CaseArgument) -> None:
    """Validate a case, and print what was read: devices, profiles, error statistics."""
    from vppmodels.data.case.check import check_case

    typer.echo(str(check_case(case)))
