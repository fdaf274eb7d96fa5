"""The Pyomo component of a block's data class, for classes that do not declare their own."""

import sys
from types import ModuleType
from typing import Any

from pyomo.core.base.block import declare_custom_block

_COMPONENTS: dict[type, Any] = {}


def component_of(block_class: type) -> Any:
    """The component that builds `ThingData`; declared as `Thing` in its module if need be."""
    if block_class in _COMPONENTS:
        return _COMPONENTS[block_class]
    # Pyomo looks the class's module up, which on a worker or under runpy is not there.
    home = block_class.__module__
    is_absent = home not in sys.modules
    module = sys.modules.setdefault(home, ModuleType(home))
    name = block_class.__name__.removesuffix("Data")
    if getattr(getattr(module, name, None), "_ComponentDataClass", None) is not block_class:
        while not _is_free(module, name) or name == block_class.__name__:
            name += "Block"
        declare_custom_block(name, rule="build")(block_class)
    if is_absent:
        del sys.modules[home]
    return _COMPONENTS.setdefault(block_class, getattr(module, name))


def _is_free(module: ModuleType, name: str) -> bool:
    return not hasattr(module, name) or any(
        getattr(module, name) is c for c in _COMPONENTS.values()
    )
