"""Prices from an operator's export, a user's table or a pandas object."""

import re
from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.layouts import hours_as_rows
from vppmodels.io.names import loose, matches, suggestion, words
from vppmodels.io.numbers import MISSING
from vppmodels.io.reading import with_dialect
from vppmodels.io.remedies import setting
from vppmodels.io.schedules import by_period, placed_in_time
from vppmodels.io.series import describe_column, read_timed
from vppmodels.io.table import Table
from vppmodels.io.units import PRICE_WORDS, price_factor, price_unit, stated_unit
from vppmodels.io.workbooks import cell_text

PriceTable: TypeAlias = str | PathLike[str] | pd.Series | pd.DataFrame

_NAME = "price_per_mwh"
_PLAIN_NAMES = (_NAME, "price")
# A part of a price, or the price of something other than the energy.
_NOT_THE_PRICE = re.compile(
    r"congestion|\bloss|component|system energy|\b(?:mcc|mlc|mec|mce|mcl|m?ghg|co|eua|cong)\b|"
    r"shadow"
    r"|carbon|\bgas\b|\bfees?\b|\btax|\bvat\b|levy|surcharge|entgelt|steuer|reserve|regulation"
    r"|capacity|spread|adder|premium|\b(?:flag|code|id|type|area|zone|node)$"
)
# The price of another market, which is taken only where no other column could be the price.
_OTHER_MARKET = re.compile(
    r"imbalance|balancing|intraday|forecast|ausgleich|\b(?:min|max|low|high)\b"
)
_NO_PRICE = re.compile(
    r"volume|demand|load|quantity|flag|version|\b(?:id|ptid|nbr|no|number|index|period|hour|year"
    r"|month|day$|interval|sequence|voltage|runno)\b|^$"
)
_ITEM_COLUMNS = ("lmptype", "value", "pricecomponent", "component")


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices per MWh, and a line that tells how they were read."""

    values: pd.Series
    reading: str


def read_prices(
    path: str | PathLike[str],
    periods: int | pd.DatetimeIndex,
    *,
    column: str | None = None,
    unit: str | None = None,
    dialect: Dialect | None = None,
) -> pd.Series:
    """Read the price per MWh of each period, from a table by ``period`` or by time.

    Args:
        path: A CSV, TSV or Excel file.
        periods: Their number, or their start times.
        column: The column of the prices; or, in a long table, the zone or node of their rows.
        unit: Their unit, such as ``ct/kWh``, where the file does not state it.
        dialect: What else the file leaves open.
    """
    return prices_of_periods(path, periods, column, unit, dialect or Dialect()).values


def prices_of_periods(
    source: PriceTable,
    periods: int | pd.DatetimeIndex,
    column: str | None,
    unit: str | None,
    dialect: Dialect,
    zone: str | None = None,
) -> Prices:
    """As `read_prices`. `zone` is the study's, for times of which nothing else says one."""
    table, name = _table_and_column(source, column, unit, dialect)
    frame, timed = by_period(table, [name], periods, dialect, zone, small=False)
    factor, said = price_factor(timed.table if timed else table, name, unit)
    values = (frame[name] * factor).rename(_NAME)
    if timed is None:
        return Prices(values, describe_column(table, name, "by period", said, values))
    return Prices(
        values, timed.describe(name, said, values.set_axis(pd.to_datetime(periods, utc=True)))
    )


def prices_before(
    source: PriceTable,
    end: pd.Timestamp | None,
    column: str | None,
    unit: str | None,
    dialect: Dialect,
    zone: str | None = None,
) -> Prices:
    """The prices of a table's rows that start before `end`, by the UTC start of each."""
    table, name = _table_and_column(source, column, unit, dialect)
    timed = placed_in_time(table, dialect, zone, None)
    factor, said = price_factor(timed.table, name, unit)
    values = (timed.values([name])[name] * factor).rename(_NAME)
    values = values if end is None else values[values.index < end]
    return Prices(timed.lasting(values), timed.describe(name, said, values))


def _table_and_column(
    source: PriceTable, column: str | None, unit: str | None, dialect: Dialect
) -> tuple[Table, str]:
    if isinstance(source, pd.Series | pd.DataFrame):
        table = with_dialect(_as_table(source), dialect.model_copy(update={"decimal": None}))
        column = None if isinstance(source, pd.Series) else column
    else:
        expect = ["period", *_PLAIN_NAMES, "rrp", *([column] if column else [])]
        table = read_timed(source, expect, dialect)
    name = None
    if column is not None and (name := _column_named(table, column)) is None:
        table = _rows_named(table, column)
    wide = _whole_prices(table)
    if (table := hours_as_rows(wide)) is not wide:
        name = table.names[-1]
    is_price = unit is not None or not isinstance(source, str | PathLike)
    return table, name or _price_column(table, is_price)


def _as_table(source: pd.Series | pd.DataFrame) -> Table:
    frame = source.to_frame(source.name or "price") if isinstance(source, pd.Series) else source
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis(frame.index.name or "time").reset_index(allow_duplicates=True)
    elif not any(frame[name].dtype.kind in "MO" or name == "period" for name in frame):
        frame = frame.assign(period=range(len(frame)))
    names = tuple(map(str, frame.columns))
    columns = tuple(
        ["" if pd.isna(cell) else cell_text(cell) for cell in frame.iloc[:, at].tolist()]
        for at in range(len(names))
    )
    return Table("the pandas object", names, ("",) * len(names), columns, range(len(frame)))


def _column_named(table: Table, wanted: str) -> str | None:
    """The column of a name, which may go without the unit and the words that follow it."""
    if table.has(wanted):
        return table.names[table.position(wanted)]
    found = matches(wanted, [re.split(r"[(\[]", name)[0].strip() for name in table.names])
    inside = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", re.IGNORECASE)
    if not found:
        found = [at for at, name in enumerate(table.names) if inside.search(name)]
        found = [at for at in found if _holds_numbers(table, at)]
        found = [at for at in found if PRICE_WORDS.search(_spaced(table.names[at]))] or found
    if len(found) > 1:
        listed = " or ".join(repr(table.names[at]) for at in found)
        raise InputError(f"{table.source}: {wanted!r} may be the column {listed}; give it in full")
    return table.names[found[0]] if found else None


def _rows_named(table: Table, wanted: str) -> Table:
    labels = {
        name: list(dict.fromkeys(cells))
        for at, (name, cells) in enumerate(zip(table.names, table.columns, strict=True))
        if name and not table.is_numeric(at) and not cells[0][:1].isdigit()
    }
    for name, known in labels.items():
        if matches(wanted, known):
            return table.where(name, wanted)
    known = [*table.names, *(cell for cells in labels.values() for cell in cells[:1000])]
    raise InputError(f"{table.source}: no column {wanted!r}; {suggestion(wanted, known)}")


def _whole_prices(table: Table) -> Table:
    """Without the rows of a nodal price's parts, unless the user chose those."""
    chosen = [value for _, value in table.chosen]
    for at, name in enumerate(table.names):
        if loose(name) in _ITEM_COLUMNS and not table.is_numeric(at):
            items = set(table.columns[at])
            parts = sorted(item for item in items if _NOT_THE_PRICE.search(_spaced(item)))
            if parts and "LMP" in items:
                return table.where(name, "LMP")
            if parts and not any(_NOT_THE_PRICE.search(_spaced(value)) for value in chosen):
                raise InputError(
                    f"{table.source}: {parts[0]!r} in column {name!r} is only a part of a price; "
                    f"if it is meant, set {setting('where', dict(table.chosen) | {name: parts[0]})}"
                )
    return table


def _price_column(table: Table, is_price: bool) -> str:
    """The one column of prices. `is_price` says that a lone column of numbers holds them."""
    if plain := [name for name in _PLAIN_NAMES if table.has(name)]:
        return table.names[table.position(plain[0])]
    if table.has("lmp_type") and (values := [n for n in ("MW", "PRC", "VALUE") if table.has(n)]):
        return values[0]  # CAISO heads its prices so
    numeric = [name for at, name in enumerate(table.names) if _holds_numbers(table, at)]
    texts = {name: _spaced(table.heading(name)) for name in numeric if name}
    worded = [name for name in texts if PRICE_WORDS.search(texts[name])]
    priced = [name for name in texts if name in worded or _has_money(table.heading(name))]
    found = [name for name in priced if not _NOT_THE_PRICE.search(texts[name])]
    unknown = [
        name
        for name, text in texts.items()
        if name not in priced
        and not (_NO_PRICE.search(text) or _NOT_THE_PRICE.search(text) or stated_unit(name))
    ]
    if len(found) == 1:
        sure = found[0] in worded and not _OTHER_MARKET.search(texts[found[0]])
        if sure or not unknown:
            return found[0]
    is_price = is_price or any(PRICE_WORDS.search(note.lower()) for note in table.notes)
    if not priced and is_price and len(lone := unknown or list(texts)) == 1:
        return lone[0]
    options = found + unknown or priced or list(texts) or list(table.names)
    listed = ", ".join(map(repr, options[:12])) + (", ..." if len(options) > 12 else "")
    raise InputError(
        f"{table.source}: cannot tell the price among {listed}; name its column, as in "
        f"{setting('column', options[0])}"
    )


def _holds_numbers(table: Table, at: int) -> bool:
    return table.is_numeric(at) and any(cell.lower() not in MISSING for cell in table.columns[at])


def _has_money(heading: str) -> bool:
    return price_unit(heading).money is not None or bool(re.search(r"(?i)/ ?[km]wh", heading))


def _spaced(heading: str) -> str:
    """A heading's words in lower case, without those in brackets."""
    return " ".join(words(re.sub(r"[(\[][^)\]]*/.*", "", heading))).lower()
