"""The cells of Excel workbooks, as text that reads back to the same values."""

import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from vppmodels.errors import InputError
from vppmodels.io.table import UNSAVED
from vppmodels.io.text import MAX_FILE_BYTES

MAX_CELLS = 20_000_000

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# A clock time of 24:00 or more is stored as a time on the first day of the workbook's calendar.
_DAY_ZERO = (datetime(1899, 12, 31), datetime(1904, 1, 1))

Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are xlsx or xls. Portals often give text files those suffixes."""
    return content.startswith((_XLSX, _XLS))


def unzipped(content: bytes, path: Path) -> bytes:
    """The one table in a zip archive, as portals deliver it; any other content as it is."""
    if not content.startswith(_XLSX):
        return content
    try:
        archive = ZipFile(BytesIO(content))
        parts = [part for part in archive.infolist() if not part.is_dir()]
        if len(parts) != 1:
            return content
        if parts[0].file_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB")
        return archive.read(parts[0])
    except (BadZipFile, RuntimeError, OSError, ValueError, EOFError, zlib.error):
        return content  # `read_sheets` names the damage


def read_sheets(content: bytes, path: Path) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet."""
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            for name, rows in _xlsx(content, path) if content.startswith(_XLSX) else _xls(content):
                sheets[name] = []
                for row in rows:
                    sheets[name].append([cell_text(value) for value in row])
                    cells += len(sheets[name][-1])
                    if cells > MAX_CELLS:
                        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    except InputError:
        raise
    except Exception as error:  # the libraries raise many types on a damaged file
        raise InputError(
            f"{path}: not a readable xlsx or xls workbook ({error}); if it is an archive of "
            "several files, an ods file or protected by a password, save the table as xlsx or CSV"
        ) from error
    return sheets


def _xlsx(content: bytes, path: Path) -> Sheets:
    from openpyxl import load_workbook

    archive = ZipFile(BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than {_MAX_UNPACKED_BYTES / 1e6:g} MB")
    parts = [name for name in archive.namelist() if name.endswith(".xml")]
    has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "sheet" in name)
    # Programs that cannot calculate save a 0, and ask the spreadsheet to calculate on opening.
    uncalculated = any(_UNCALCULATED.search(archive.read(n)) for n in parts if "workbook" in n)
    values = load_workbook(BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(BytesIO(content), read_only=True) if has_formulas else None

    def saved(cell: Any, written: Any) -> object:
        empty = cell.value is None and cell.data_type != "str"
        unsaved = written.data_type == "f" and (empty or (uncalculated and not cell.value))
        return f"{UNSAVED}{written.coordinate}" if unsaved else cell.value

    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some programs state them wrongly
            if formulas is None:
                yield sheet.title, sheet.iter_rows(values_only=True)
                continue
            formulas[sheet.title].reset_dimensions()
            rows = zip(sheet.iter_rows(), formulas[sheet.title].iter_rows(), strict=True)
            yield sheet.title, (map(saved, *pair) for pair in rows)


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return timedelta(days=cell.value) if cell.value < 2 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        if not sheet.visibility:
            yield sheet.name, (map(value, row) for row in sheet.get_rows())


def cell_text(value: object) -> str:
    """A typed value as text that is read as the same value."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point does not mark thousands.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    for zero in _DAY_ZERO:
        if (
            isinstance(value, datetime)
            and value.year < 1905
            and timedelta() <= value - zero < timedelta(days=2)
        ):
            value -= zero
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
