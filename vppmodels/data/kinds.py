"""The DER kinds that a case file may name."""

from functools import cache
from importlib.metadata import entry_points

from vppmodels.data.chp import Chp
from vppmodels.data.der import Der
from vppmodels.data.renewable import Pv, Wind
from vppmodels.data.storage import Storage

ENTRY_POINT_GROUP = "vppmodels.ders"

_KINDS: dict[str, type[Der]] = {}


def add_kind(data_class: type[Der]) -> None:
    """Let case files name a data class by the default of its `kind` field."""
    kind = data_class.model_fields["kind"].default
    if not isinstance(kind, str):
        raise TypeError(f'{data_class.__name__} needs a default kind, as in `kind: str = "ev"`')
    taken = _KINDS.get(kind, data_class)
    if taken.__qualname__ != data_class.__qualname__:
        raise TypeError(f"the kind {kind!r} already belongs to {taken.__name__}")
    _KINDS[kind] = data_class


def known_kinds() -> dict[str, type[Der]]:
    """Data classes by kind, with those of installed packages."""
    _import_entry_points()
    return dict(_KINDS)


@cache
def _import_entry_points() -> None:
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        entry.load()


for _built_in in (Chp, Pv, Wind, Storage):
    add_kind(_built_in)
