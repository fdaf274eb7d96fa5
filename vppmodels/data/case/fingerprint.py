"""Digests that change whenever anything changes that a case's results depend on."""

import sys
import uuid
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
from pydantic import BaseModel

from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.placement import feeder_of
from vppmodels.data.case.schema import Case
from vppmodels.data.ders.registry import registration
from vppmodels.runtime.pickling import pack

_THIS_PROCESS = uuid.uuid4()


def code_fingerprint(case: Case, formulation: Formulation | None = None) -> str:
    """Of this package's version, the source files of the case's DER kinds, and a formulation."""
    code = {owner for der in case.ders for owner in (type(der), *(registration(der) or ())[:2])}
    parts = [metadata.version("vppmodels"), sorted({_source(owner) for owner in code})]
    if formulation is not None:
        # The pickle has the values that a function closes over, which its source does not.
        own = (owner for owner in formulation.code() if owner is not object)
        parts += [sorted({_source(owner) for owner in own}), pack(formulation).hex()]
    return str(joblib.hash(parts, "sha1"))


def input_fingerprint(case: Case, *extra: object) -> str:
    """Of the case's values and the contents of its files, wherever they lie, and of `extra`.

    The feeder counts as it is read, which covers every file that its master file redirects to.
    """
    feeder = None if case.network is None else feeder_of(case.network)
    return str(joblib.hash([_contents(case), feeder, extra], "sha1"))


def _source(owner: Any) -> bytes:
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
