"""The cells of Excel workbooks, as text that reads back to the same values."""

import warnings
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from vppmodels.errors import InputError
from vppmodels.io.text import MAX_FILE_BYTES

MAX_CELLS = 20_000_000

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 5 * MAX_FILE_BYTES

Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are xlsx or xls. Portals often give text files those suffixes."""
    return content.startswith((_XLSX, _XLS))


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
                    sheets[name].append([_text(value) for value in row])
                    cells += len(sheets[name][-1])
                    if cells > MAX_CELLS:
                        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    except InputError:
        raise
    except Exception as error:  # the libraries raise many types on a damaged file
        raise InputError(
            f"{path}: not a readable xlsx or xls workbook ({error}); if it is an archive, an ods "
            "file or protected by a password, save the table as xlsx or CSV"
        ) from error
    return sheets


def _xlsx(content: bytes, path: Path) -> Sheets:
    from openpyxl import load_workbook

    if sum(part.file_size for part in ZipFile(BytesIO(content)).infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than {_MAX_UNPACKED_BYTES / 1e6:g} MB")
    values = load_workbook(BytesIO(content), read_only=True, data_only=True)
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some programs state them wrongly
            yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return timedelta(days=cell.value) if cell.value <= 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        if not sheet.visibility:
            yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point does not mark thousands.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
