"""Finds the block of a DER, so that studies never ask for its type."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from vppmodels.blocks.der.contract import DerData
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.kinds import BUILT_IN, add_kind, import_installed_kinds
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError

BlockClass = TypeVar("BlockClass", bound=type[DerData])

_BLOCKS: dict[type[Der], type[DerData]] = {}
_COMPONENTS: dict[type[DerData], Any] = {}


def register_der(data_class: type[Der]) -> Callable[[BlockClass], BlockClass]:
    """Class decorator: make a `DerData` subclass the block of `data_class` and its `kind`.

    For a class `ThingBlockData` it also declares the Pyomo component `ThingBlock` in the same
    module.
    """
    if not (isinstance(data_class, type) and issubclass(data_class, Der)):
        raise TypeError("register_der takes the data class, as in `@register_der(MyDer)`")

    def register(block_class: BlockClass) -> BlockClass:
        if not issubclass(block_class, DerData):
            raise TypeError(f"{block_class.__name__} must be a subclass of DerData")
        if data_class in BUILT_IN and not block_class.__module__.startswith(f"{__package__}."):
            raise TypeError(f"{data_class.__name__} is built in; subclass it, with a new kind")
        add_kind(data_class)
        _BLOCKS[data_class] = block_class
        _COMPONENTS[block_class] = _declare_component(block_class)
        return block_class

    return register


def block_class_of(der: Der) -> type[DerData]:
    """The block class registered for a DER's class or its nearest parent."""
    return registration_of(der)[1]


def registration_of(der: Der) -> tuple[type[Der], type[DerData]]:
    """The nearest registered class of a DER, and its block class."""
    import_installed_kinds()
    for parent in type(der).__mro__:
        if parent in _BLOCKS:
            return parent, _BLOCKS[parent]
    raise InputError(
        f"der {der.name!r}: kind: no block is registered for {type(der).__name__}; "
        "decorate one with register_der"
    )


def der_block(der: Der, horizon: Horizon, **options: Any) -> pyo.Block:
    """The block of a DER, to attach to a model. The options are those of `DerData.build`."""
    return _COMPONENTS[block_class_of(der)](der=der, horizon=horizon, **options)


def _declare_component(block_class: type[DerData]) -> Any:
    # Pyomo looks the class's module up, which on a worker or under runpy is not there.
    home = block_class.__module__
    is_absent = home not in sys.modules
    module = sys.modules.setdefault(home, ModuleType(home))
    name = block_class.__name__.removesuffix("Data")
    while not _is_free(module, name) or name == block_class.__name__:
        name += "Block"
    declare_custom_block(name, rule="build")(block_class)
    if is_absent:
        del sys.modules[home]
    return getattr(module, name)


def _is_free(module: ModuleType, name: str) -> bool:
    return not hasattr(module, name) or any(
        getattr(module, name) is c for c in _COMPONENTS.values()
    )
