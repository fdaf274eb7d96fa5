"""Finds the block of a DER, so that studies never ask for its type."""

from collections.abc import Callable
from typing import Any, TypeVar

import pyomo.environ as pyo

from vppmodels.blocks.common.declaring import component_of
from vppmodels.blocks.der.contract import DerData
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.kinds import BUILT_IN, add_kind, import_installed_kinds
from vppmodels.data.ders.registry import REGISTERED, Registration, registration
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError

BlockClass = TypeVar("BlockClass", bound=type[DerData])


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
        REGISTERED[data_class] = Registration(data_class, block_class, register_der)
        component_of(block_class)
        return block_class

    return register


def block_class_of(der: Der) -> type[DerData]:
    """The block class registered for a DER's class or its nearest parent."""
    return registration_of(der)[1]


def registration_of(der: Der) -> tuple[type[Der], type[DerData]]:
    """The nearest registered class of a DER, and its block class."""
    import_installed_kinds()
    if found := registration(der):
        return found.data_class, found.block_class
    raise InputError(
        f"der {der.name!r}: kind: no block is registered for {type(der).__name__}; "
        "decorate one with register_der"
    )


def der_block(der: Der, horizon: Horizon, **options: Any) -> pyo.Block:
    """The block of a DER, to attach to a model. The options are those of `DerData.build`."""
    return component_of(block_class_of(der))(der=der, horizon=horizon, **options)
