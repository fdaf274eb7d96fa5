"""Digests that change whenever anything changes that a case's results depend on."""

import sys
import uuid
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import joblib
from pydantic import BaseModel

from vppmodels.blocks.der.registry import registration_of
from vppmodels.data.case.placement import feeder_of
from vppmodels.data.case.schema import Case

_THIS_PROCESS = uuid.uuid4()


def code_fingerprint(case: Case) -> str:
    """Of this package's version and the source files of the DER kinds that the case uses."""
    classes = {owner for der in case.ders for owner in (type(der), *registration_of(der))}
    sources = sorted({_source(owner) for owner in classes})
    return str(joblib.hash([metadata.version("vppmodels"), sources], "sha1"))


def input_fingerprint(case: Case, *extra: object) -> str:
    """Of the case's values and the contents of its files, wherever they lie, and of `extra`.

    The feeder counts as it is read, which covers every file that its master file redirects to.
    """
    feeder = None if case.network is None else feeder_of(case.network)
    return str(joblib.hash([_contents(case), feeder, extra], "sha1"))


def _source(owner: type) -> bytes:
    file = getattr(sys.modules.get(owner.__module__), "__file__", None)
    if file and Path(file).is_file():
        return Path(file).read_bytes()
    # A class from a notebook has no file; it is the same only for as long as it is the same object.
    return f"{owner.__qualname__} {id(owner)} {_THIS_PROCESS}".encode()


def _contents(value: object) -> object:
    if isinstance(value, Path):
        return value.read_bytes() if value.is_file() else None
    if isinstance(value, BaseModel):
        return {name: _contents(getattr(value, name)) for name in type(value).model_fields}
    if isinstance(value, Mapping):
        return {key: _contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    return value
