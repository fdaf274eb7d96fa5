"""Other programs' files, as the tables of a system file."""

import gzip
import zlib
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from vppmodels.data.model import InputModel
from vppmodels.data.system.readers.egret import read_egret
from vppmodels.data.system.readers.matpower import read_matpower
from vppmodels.data.system.readers.pglib import is_pglib, read_pglib
from vppmodels.data.system.readers.pypsa import read_pypsa
from vppmodels.data.system.readers.record import Tables
from vppmodels.data.system.readers.rts_gmlc import read_rts_gmlc, source_folder
from vppmodels.data.system.readers.ucjl import read_ucjl
from vppmodels.errors import InputError
from vppmodels.io.json_file import parse_json
from vppmodels.io.text import MAX_FILE_BYTES, read_bytes

_SUFFIXES = (".json", ".gz", ".nc", ".m")


class Source(InputModel):
    """A system in another format. The other keys choose from an RTS-GMLC folder.

    `reserves` lists the products to hold, all by default. `errors` lists the plants whose
    real-time values are the error history.
    """

    file: Path
    day: date | None = None
    days: int = Field(default=1, ge=1, le=366)
    reserves: tuple[str, ...] | None = None
    errors: tuple[Literal["wind", "pv"], ...] = ()


def is_source(path: Path) -> bool:
    """Whether a path is not a system file."""
    return path.is_dir() or path.suffix.lower() in _SUFFIXES


def read_source(source: Source) -> tuple[Tables, bool]:
    """The tables, and whether they come from pglib-uc.

    Raises:
        InputError: With everything that is wrong, and every feature that is not modelled.
    """
    path = source.file
    if (folder := source_folder(path)) is not None:
        return read_rts_gmlc(folder, source.day, source.days, source.reserves, source.errors), False
    if extra := sorted(source.model_fields_set - {"file"}):
        raise InputError(f"{path}: {extra[0]}: this applies to an RTS-GMLC folder only")
    if path.is_dir() or path.suffix.lower() == ".nc":
        return read_pypsa(path), False
    if path.suffix.lower() == ".m":
        return read_matpower(path), False
    keys = _read_json(path)
    if isinstance(keys, dict) and keys.keys() & {"elements", "system"}:
        return read_egret(path, keys), False
    if isinstance(keys, dict) and keys.keys() & {"Parameters", "Buses", "Generators"}:
        return read_ucjl(path, keys), False
    if isinstance(keys, dict) and is_pglib(keys):
        return read_pglib(path, keys), True
    raise InputError(
        f"{path}: not a pglib-uc instance, nor one of Egret or UnitCommitment.jl; it has none of "
        "their keys thermal_generators, elements and Parameters"
    )


def _read_json(path: Path) -> Any:
    content = read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: the gzip file is damaged: {error}") from None
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacked, it is larger than {MAX_FILE_BYTES / 1e6:g} MB")
    return parse_json(content, path)
