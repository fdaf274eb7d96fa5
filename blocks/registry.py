"""Finds the block of a DER, so that studies never ask for its type."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from vppmodels.blocks.der import DerData
from vppmodels.data.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.data.kinds import add_kind
from vppmodels.errors import InputError

BlockClass = TypeVar("BlockClass", bound=type[DerData])

_BLOCKS: dict[type[Der], type[DerData]] = {}
_COMPONENTS: dict[type[DerData], Any] = {}


def register_der(data_class: type[Der]) -> Callable[[BlockClass], BlockClass]:
    """Class decorator: make a `DerData` subclass the block of `data_class` and its `kind`.

    For a class `ThingData` it also declares the Pyomo component `Thing` in the same module.
    """

    def register(block_class: BlockClass) -> BlockClass:
        add_kind(data_class)
        name = block_class.__name__.removesuffix("Data")
        if name == block_class.__name__ or name == data_class.__name__:
            name += "Block"
        declare_custom_block(name, rule="build")(block_class)
        _BLOCKS[data_class] = block_class
        _COMPONENTS[block_class] = getattr(sys.modules[block_class.__module__], name)
        return block_class

    return register


def block_class_of(der: Der) -> type[DerData]:
    """The block class registered for a DER's class or its nearest parent."""
    return registration_of(der)[1]


def registration_of(der: Der) -> tuple[type[Der], type[DerData]]:
    """The nearest registered class of a DER, and its block class."""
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
