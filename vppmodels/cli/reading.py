"""Options that say how to read the table that a command is given."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vppmodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from vppmodels.data.case.plant import Plant

Command = Callable[..., None]
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
TimeMarks = StrEnum("TimeMarks", ["start", "end"])

#: The type, placeholder and help of each key.
_PRICE_KEYS: dict[str, tuple[Any, str | None, str]] = {
    "column": (str, "NAME", "The column of the prices, or the zone or node of their rows."),
    "unit": (str, "UNIT", "Their unit, such as ct/kWh, if the file does not state it."),
}
_DIALECT_KEYS: dict[str, tuple[Any, str | None, str]] = {
    "where": (list[str], "COLUMN=VALUE", "Read only the rows with this value. Repeatable."),
    "timezone": (str, "ZONE", "Zone of the file's times; by default the case's."),
    "time_marks": (TimeMarks, None, "Whether a row's time starts or ends its interval."),
    "interval_minutes": (float, "M", "The length of each row's interval."),
    "date_order": (DateOrder, None, "The order of day, month and year."),
    "time_column": (str, "NAME", "The column of the times."),
    "decimal": (str, ".|,", "The decimal mark."),
    "encoding": (str, "NAME", "The code page of a file that is not Unicode."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
}


def reading_options(*, prices: bool) -> Callable[[Command], Command]:
    """Give a command an option for each dialect key; its `**keys` gets those that are used."""
    keys = (_PRICE_KEYS if prices else {}) | _DIALECT_KEYS
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(metavar=metavar, help=text)],
        )
        for name, (kind, metavar, text) in keys.items()
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(*arguments: Any, **given: Any) -> None:
            used = {k: _plain(k, v) for k in keys if (v := given.pop(k, None)) not in (None, [])}
            command(*arguments, **given, **used)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "keys"]
        run.__signature__ = inspect.Signature([*own, *options])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *options)}
        return run

    return decorate


def plant_and_schedule(case: str, path: Path, keys: dict[str, Any]) -> "tuple[Plant, pd.DataFrame]":
    """A case, and a schedule for it that is read with a command's options."""
    from vppmodels.data.case.bundled import as_plant
    from vppmodels.data.validation import validated
    from vppmodels.io import Dialect, read_schedule
    from vppmodels.io.remedies import OPTIONS, keys_given

    dialect, plant = validated(Dialect, keys, OPTIONS), as_plant(case)
    with keys_given(OPTIONS):
        horizon = plant.horizon
        return plant, read_schedule(path, horizon.times, dialect=dialect, zone=horizon.timezone)


def _plain(key: str, value: Any) -> Any:
    if key != "where":
        return value.value if isinstance(value, StrEnum) else value
    if odd := [pair for pair in value if "=" not in pair]:
        raise InputError(f"--where: {odd[0]!r} is not a column and a value, such as Area=DK1")
    return {name.strip(): cell.strip() for name, cell in (pair.split("=", 1) for pair in value)}
