"""Pickles a task so that a worker can run it, though it has never seen the user's own code."""

import pickle
import sys
import sysconfig
from collections.abc import Callable, Sequence
from functools import cache, singledispatch
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle


@singledispatch
def needs(value: object) -> tuple[Sequence[Any], Callable[[], object] | None]:
    """The classes and functions that a value needs on a worker, and a hashable call to make there.

    The call is made only if the first of them is not installed. Modules register their own types.
    """
    return (), None


def pack(value: object) -> bytes:
    """The value with all that it `needs`. Classes that are not installed go as code."""
    buffer = BytesIO()
    packer = _Packer(buffer)
    try:
        packer.dump(value)
        packer.dump(list(packer.calls))
    finally:
        for module in packer.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unpack(payload: bytes) -> Any:
    """The value that was packed, with its DER kinds registered in this process."""
    unpacker = pickle.Unpickler(BytesIO(payload))
    value = unpacker.load()
    for call in unpacker.load():
        _once(call)
    return value


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.calls: dict[Callable[[], object], None] = {}
        self.by_value: list[ModuleType] = []

    def reducer_override(self, obj: object) -> Any:
        code, call = needs(obj)
        for owner in code:
            self._carry(owner.__module__)
        if call is not None and not _is_installed(code[0].__module__):
            self.calls[call] = None
        return super().reducer_override(obj)

    def _carry(self, name: str) -> None:
        carried = name in cloudpickle.list_registry_pickle_by_value()
        if name in sys.modules and not carried and not _is_installed(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self.by_value.append(sys.modules[name])


@cache
def _is_installed(module: str) -> bool:
    """Whether a worker with the same environment can import the module."""
    if module.partition(".")[0] in {"vppmodels", "pydantic", "pyomo", *sys.stdlib_module_names}:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    libraries = (sysconfig.get_path(name) for name in ("purelib", "platlib"))
    return module != "__main__" and any(Path(file or "").is_relative_to(at) for at in libraries)


@cache
def _once(call: Callable[[], object]) -> None:
    call()
