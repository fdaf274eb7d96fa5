"""The DER kinds that a case file may name: built in, installed, or from a user's file."""

import hashlib
import inspect
import logging
import sys
import traceback
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from vppmodels.data.ders.chp import Chp
from vppmodels.data.ders.controllable import CurtailableLoad, ShiftableLoad
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.ev import Ev
from vppmodels.data.ders.hvac import Hvac
from vppmodels.data.ders.renewable import Pv, Wind
from vppmodels.data.ders.storage import Storage
from vppmodels.errors import InputError
from vppmodels.io.text import decode, read_bytes

ENTRY_POINT_GROUP = "vppmodels.ders"
BUILT_IN = (Chp, Pv, Wind, Storage, Ev, CurtailableLoad, ShiftableLoad, Hvac)

_KINDS: dict[str, type[Der]] = {kind.model_fields["kind"].default: kind for kind in BUILT_IN}


def add_kind(data_class: type[Der]) -> None:
    """Let case files name a data class by the default of its `kind` field.

    A class that is defined again, as in a notebook, replaces its earlier self. One that states a
    built-in's kind replaces that; one that only inherits it is a mistake.
    """
    name, kind = data_class.__name__, data_class.model_fields["kind"].default
    if not isinstance(kind, str) or not kind:
        raise TypeError(f'{name} needs a default kind, as in `kind: str = "kiln"`')
    if data_class in BUILT_IN:
        return  # its block may be imported after a user's kind has replaced it
    taken = _KINDS.get(kind, data_class)
    states_it = "kind" in inspect.get_annotations(data_class)
    replaces = states_it if taken in BUILT_IN else taken.__name__ == name
    if taken is not data_class and not replaces:
        raise TypeError(f"{name} needs a kind of its own: {kind!r} belongs to {taken.__name__}")
    _KINDS[kind] = data_class


def known_kinds() -> dict[str, type[Der]]:
    """Data classes by kind, with those of installed packages."""
    import_installed_kinds()
    return dict(_KINDS)


def load_kinds(path: str | Path) -> dict[str, type[Der]]:
    """Run a Python file that registers DER kinds, and return their data classes by kind.

    The file runs with all your rights, so give only one that you trust. No case file can ask
    for this.
    """
    path, before = Path(path), known_kinds()
    source = decode(read_bytes(path), path)
    # A name of its own, or a file called io.py would shadow a library.
    name = f"vppmodels_kinds_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: {_describe(error, path)}") from error
    named = {value for value in vars(module).values() if isinstance(value, type)} - set(BUILT_IN)
    added = {kind: cls for kind, cls in _KINDS.items() if cls in named or before.get(kind) != cls}
    if not added:
        raise InputError(f"{path}: registers no DER kind; decorate a block with register_der")
    return added


@cache
def import_installed_kinds() -> None:
    """Import the modules that packages name as entry points; a broken one stops no other case."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            logging.getLogger(__name__).warning(
                "The DER kinds of %s are missing: %s: %s", entry.value, type(error).__name__, error
            )


def _describe(error: BaseException, path: Path) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    return f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {error}"
