"""Validates the keys of a file against a model, and words the faults for its author."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from vppmodels.io.faults import Faults
from vppmodels.io.names import suggestion

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_DEEPEST = 6
_LARGEST = 1e15
_WORDING = {
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:,.10g}",
    "less_than_equal": "must be at most {le:,.10g}",
    "literal_error": "must be {expected}",
    "too_short": "must have at least {min_length} item(s)",
    "too_long": "must have at most {max_length:,} item(s)",
    "string_too_short": "must not be empty",
}
_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotation marks",
    "path": "a file name in quotation marks",
    "tuple": "a list in square brackets",
    "model": "a table of keys",
    "dict": "a table of keys",
}


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that could not be read, so that its field's fault gives the `reason`."""

    reason: str


def validate(model: type[Model], keys: Any, place: str, faults: Faults) -> Model | None:
    """The object that `keys` describe. Each fault is added to `faults`, after `place`.

    Where it can be built without the faulty keys it is still returned, so that checks can go on.
    """
    # A model's `Any` fields are tables that the caller validates in turn.
    own = (
        {k: v for k, v in keys.items() if field_types(model, k) != {Any}}
        if isinstance(keys, Mapping)
        else {}
    )
    if unfit := list(_unfit(model, own, ())):
        faults.add(*(f"{place}: {_dotted(location)}: {text}" for location, text in unfit))
        return None
    try:
        return model.model_validate(keys)
    except ValidationError as failure:
        errors = failure.errors()
    # A union reports a failure for each of its members.
    first = {_location(error): error for error in reversed(errors)}
    for error in errors:
        if first[_location(error)] is error:
            faults.add(*(f"{place}: {line}" for line in _describe(model, error, errors)))
    faulty = {error["loc"][0] for error in errors if error["loc"]}
    if not faulty or not isinstance(keys, Mapping):
        return None
    try:
        return model.model_validate({key: keys[key] for key in keys if key not in faulty})
    except ValidationError as failure:
        # Pydantic compares fields only once each is valid, so these were not reported above.
        lines = [_describe(model, e, []) for e in failure.errors() if not e["loc"]]
        for line in (line for group in lines for line in group):
            if not any(str(key) in line for key in faulty) and " required" not in line:
                faults.add(f"{place}: {line}")
        return None


def validated(model: type[Model], keys: Mapping[str, Any], place: str) -> Model:
    """The object that `keys` describe; `InputError` with every fault if there is any."""
    faults = Faults()
    validate(model, keys, place, faults)
    faults.raise_any()
    return model.model_validate(keys)


def _location(error: ErrorDetails) -> Location:
    """The keys that lead to the fault, without pydantic's names for the members of a union."""
    if error["type"] == "extra_forbidden":
        return error["loc"]
    members = ("float", "str", "int", "lax-or-strict[", "is-instance[", "function-")
    return tuple(
        part
        for part in error["loc"]
        if not (isinstance(part, str) and (part in members or part.startswith(members[3:])))
    )


def _dotted(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def _describe(model: type[BaseModel], error: ErrorDetails, errors: list[ErrorDetails]) -> list[str]:
    location, kind = _location(error), error["type"]
    field = _dotted(location)
    if kind in ("value_error", "assertion_error"):
        lines = str(error["ctx"]["error"]).splitlines()
        nested = isinstance(error["input"], Mapping)
        return [
            (f"{field}.{line}" if nested else f"{field}: {line}") if field else line
            for line in lines
        ]
    if kind == "too_short" and any(e["loc"][:-1] == error["loc"] for e in errors):
        return []  # only because a faulty item was left out
    if kind == "extra_forbidden":
        text = f"unknown key; {suggestion(str(location[-1]), _keys_at(model, location[:-1]))}"
    elif isinstance(error["input"], Unreadable):
        text = error["input"].reason
    elif kind == "missing":
        text = "this item is missing" if isinstance(location[-1], int) else "this key is required"
    else:
        text = f"{_rule(error)}, not {_shown(error['input'])}"
    return [f"{field}: {text}" if field else text]


def _rule(error: ErrorDetails) -> str:
    kind = error["type"]
    if kind in _WORDING:
        return _WORDING[kind].format(**error.get("ctx", {}))
    expected = _EXPECTED.get(kind.split("_")[0])
    return f"must be {expected}" if expected else error["msg"]


def _shown(value: object) -> str:
    text = repr(str(value) if isinstance(value, Path) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)


def _model_at(model: type[BaseModel], location: Location) -> type[BaseModel]:
    for key in location:
        if isinstance(key, str) and key in model.model_fields:
            types = _types_in(model.model_fields[key].annotation)
            model = next((t for t in types if hasattr(t, "model_fields")), model)
    return model


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    fields = _model_at(model, location).model_fields
    return [name for name, field in fields.items() if not field.exclude]


def field_types(model: type[BaseModel], key: str) -> set[Any]:
    """Every type that occurs in the annotation of a field; none if there is no such field."""
    field = model.model_fields.get(key)
    types = (get_origin(t) or t for t in _types_in(field.annotation)) if field else ()
    return {t for t in types if isinstance(t, type)}


def _unfit(
    model: type[BaseModel], value: Any, location: Location
) -> Iterator[tuple[Location, str]]:
    """Values that pydantic would take, though nothing can be computed from them."""
    if isinstance(value, Mapping | list) and len(location) < _DEEPEST:
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _unfit(model, item, (*location, key))
    elif isinstance(value, bool) and location:
        types = field_types(_model_at(model, location[:-1]), str(location[-1]))
        if types & {float, int} and bool not in types:
            yield location, f"must be a number, not {str(value).lower()}"
    elif isinstance(value, int | float) and _LARGEST < abs(value) < math.inf:
        yield location, f"its size is above the limit of {_LARGEST:g}"
    elif isinstance(value, Path) and "\0" in str(value):
        yield location, "not a file name"
