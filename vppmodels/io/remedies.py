"""Spells the key that would settle a doubt in the way that the user can give it."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

OPTIONS = "options"

_PLACE = ContextVar("place", default="")


@contextmanager
def keys_given(place: str) -> Iterator[None]:
    """Within it, messages ask for keys under the table `place`, or as a command's `OPTIONS`."""
    token = _PLACE.set(place)
    try:
        yield
    finally:
        _PLACE.reset(token)


def setting(key: str, value: str | int | Mapping[str, str] | None = None) -> str:
    """A key, perhaps with a value, as a message puts it after the word "set"."""
    if _PLACE.get() == OPTIONS:
        option = f"--{key.replace('_', '-')}"
        if isinstance(value, Mapping):
            return " ".join(f"{option} {shlex.quote(f'{k}={v}')}" for k, v in value.items())
        return option if value is None else f"{option} {shlex.quote(str(value))}"
    if isinstance(value, Mapping):
        text = f"{key} = {{ " + ", ".join(f'"{k}" = "{v}"' for k, v in value.items()) + " }"
    elif value is None:
        text = f"`{key}`"
    else:
        text = f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}"
    return f"{text} under {_PLACE.get()}" if _PLACE.get() else text
