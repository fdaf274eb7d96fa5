"""Pydantic fields that hold numpy arrays and are stored as JSON lists."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from vppmodels.arrays import Floats


def _read(value: Any, *, dimensions: int, missing: float = np.nan) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("must hold numbers only, in rows of equal length") from None
    if array.size == 0 and array.ndim < dimensions:
        array = array.reshape(0, 0)
    if array.ndim != dimensions:
        raise ValueError(f"must be a list of {'numbers' if dimensions == 1 else 'rows of numbers'}")
    array[np.isnan(array)] = missing
    if not (np.isfinite(array) | (array == missing)).all():
        raise ValueError("must hold finite numbers")
    return array


def _write(array: Floats) -> Any:
    cells = (array + 0.0).astype(object)  # no negative zero
    cells[~np.isfinite(array)] = None
    return cells.tolist()


_AS_LIST = PlainSerializer(_write)

Vector = Annotated[Floats, PlainValidator(partial(_read, dimensions=1)), _AS_LIST]
Matrix = Annotated[Floats, PlainValidator(partial(_read, dimensions=2)), _AS_LIST]
#: JSON has no infinity, so a bound that is absent is stored as null.
Lower = Annotated[Floats, PlainValidator(partial(_read, dimensions=1, missing=-np.inf)), _AS_LIST]
Upper = Annotated[Floats, PlainValidator(partial(_read, dimensions=1, missing=np.inf)), _AS_LIST]


def require_shapes(owner: object, **shapes: tuple[int, ...]) -> None:
    """Raise `ValueError` for the first of the owner's arrays that has another shape."""
    for name, shape in shapes.items():
        found = np.shape(getattr(owner, name))
        if found != shape and not (0 in found and 0 in shape):
            raise ValueError(f"{name}: has the shape {found} where {shape} is needed")
