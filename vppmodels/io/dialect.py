"""What a file may be unable to say about itself."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from vppmodels.io.names import nearest

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])([01]?\d):?([0-5]\d)?", re.IGNORECASE)
_ALIASES = {
    "cet/cest": "Europe/Brussels",
    "mez/mesz": "Europe/Brussels",
    "eet/eest": "Europe/Athens",
    "wet/west": "Europe/Lisbon",
}


def fixed_offset(text: str) -> timedelta | None:
    """The offset from UTC that text such as ``Z``, ``+02:00`` or ``UTC+1`` states."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return timedelta()
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return -offset if match[1] == "-" else offset
    return None


def zone_named(name: str) -> tzinfo:
    """The zone of an IANA name or a fixed offset; `ValueError` if there is none."""
    name = _ALIASES.get(name.strip().lower(), name.strip())
    if (offset := fixed_offset(name)) is not None:
        return timezone(offset) if offset else UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        close = nearest(name, sorted(available_timezones()), cutoff=0.5)
    if close and close.lower() == name.lower():
        return ZoneInfo(close)
    hint = f"did you mean {close!r}?" if close else "use a name such as 'Europe/Berlin'"
    raise ValueError(f"unknown time zone {name!r}; {hint}")


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}; use a name such as 'cp1250'") from None
    return name


def _as_cell(value: object) -> object:
    return str(value) if isinstance(value, bool) else value


ZoneName = Annotated[str, AfterValidator(_known_zone)]
EncodingName = Annotated[str, AfterValidator(_known_encoding)]


class Dialect(BaseModel):
    """How to read a table. Each key is needed only where the file leaves it open.

    Attributes:
        timezone: Zone of the times that state none, as an IANA name or an offset.
        date_order: Order of day, month and year in dates such as ``01/02/2022``.
        decimal: The decimal mark; the other one then marks thousands.
        encoding: Code page of a text file that is not Unicode.
        sheet: Sheet of a workbook.
        time_column: Column of the times or dates.
        time_marks: Whether a row's time is the start or the end of its interval.
        interval_minutes: How long each row's interval is.
        where: In a long table, the value that some columns have in the rows to read.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    timezone: ZoneName | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: EncodingName | None = None
    sheet: str | None = None
    time_column: str | None = None
    time_marks: Literal["start", "end"] | None = None
    interval_minutes: float | None = Field(default=None, ge=1 / 60, le=1440)
    where: dict[str, Annotated[str, BeforeValidator(_as_cell)]] | None = None

    def over(self, *defaults: "Dialect") -> "Dialect":
        """These keys, with the missing ones taken from the first of ``defaults`` that has them."""
        keys = {
            key: value
            for dialect in reversed((self, *defaults))
            for key in Dialect.model_fields
            if (value := getattr(dialect, key)) is not None
        }
        return Dialect(**keys)
