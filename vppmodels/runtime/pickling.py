"""Pickles a task so that a worker can run it, though it has never seen the user's own code."""

import pickle
import sys
import sysconfig
from functools import cache
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from vppmodels.data.case.formulation import Formulation
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.registry import Registration, registration


def pack(value: object) -> bytes:
    """The value with the blocks of the DERs in it. Classes that are not installed go as code."""
    buffer = BytesIO()
    packer = _Packer(buffer)
    try:
        packer.dump(value)
        packer.dump(list(packer.kinds))
    finally:
        for module in packer.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unpack(payload: bytes) -> Any:
    """The value that was packed, with its DER kinds registered in this process."""
    unpacker = pickle.Unpickler(BytesIO(payload))
    value = unpacker.load()
    for kind in unpacker.load():
        _register(kind)
    return value


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.kinds: dict[Registration, None] = {}
        self.by_value: list[ModuleType] = []

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, Der) and (kind := registration(obj)):
            for owner in (*type(obj).__mro__, *kind.block_class.__mro__):
                self._carry(owner.__module__)
            if not _is_installed(kind.block_class.__module__):
                self.kinds[kind] = None
        elif isinstance(obj, Formulation):
            for owner in obj.code():
                self._carry(owner.__module__)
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
def _register(kind: Registration) -> None:
    kind.register(kind.data_class)(kind.block_class)
