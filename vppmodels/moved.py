"""The released import paths of modules that have moved."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

#: Released module and the one that holds its names today, both below `vppmodels`.
MOVED = {
    "blocks.allowed_network": "blocks.network.allowance",
    "blocks.allowed_vpp": "blocks.vpp.loss_aware",
    "blocks.chance": "blocks.network.chance",
    "blocks.chart": "blocks.common.chart",
    "blocks.chp": "blocks.der.chp",
    "blocks.cost": "blocks.common.cost",
    "blocks.curtailable_load": "blocks.der.curtailable_load",
    "blocks.der": "blocks.der.contract",
    "blocks.fleet": "blocks.vpp.fleet",
    "blocks.flexibility": "blocks.vpp.flexibility",
    "blocks.hvac": "blocks.der.hvac",
    "blocks.load": "blocks.der.load",
    "blocks.network": "blocks.network.linear",
    "blocks.offer": "blocks.vpp.offer",
    "blocks.pv": "blocks.der.pv",
    "blocks.ramp": "blocks.common.ramp",
    "blocks.registry": "blocks.der.registry",
    "blocks.reserves": "blocks.transmission.reserves",
    "blocks.shiftable_load": "blocks.der.shiftable_load",
    "blocks.storage": "blocks.der.storage",
    "blocks.store": "blocks.common.store",
    "blocks.thermal": "blocks.transmission.thermal",
    "blocks.transmission": "blocks.transmission.lines",
    "blocks.virtual_unit": "blocks.vpp.virtual_unit",
    "blocks.vpp": "blocks.vpp.detailed",
    "blocks.vpp_plant": "blocks.transmission.vpp_plant",
    "blocks.vpp_reserve": "blocks.transmission.vpp_reserve",
    "blocks.wind": "blocks.der.wind",
    "blocks.wind_farm": "blocks.transmission.wind_farm",
    "case_studies.schedule": "case_studies.dispatch.schedule",
}


def moved_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a released module, or of the package that now has its path."""
    home = f"vppmodels.{MOVED[module.removeprefix('vppmodels.')]}"

    def find(name: str) -> Any:
        # A submodule is left to the import system, which asks here first.
        if name.startswith("__") or _is_submodule(module, name):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(home), name)

    return find


def _is_submodule(module: str, name: str) -> bool:
    path = vars(sys.modules[module]).get("__path__")
    return path is not None and PathFinder.find_spec(f"{module}.{name}", path) is not None


class MovedModules:
    """Finds and loads the modules of `MOVED` that no file stands for."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, below = name.partition(".")
        is_moved = package == "vppmodels" and below in MOVED
        return ModuleSpec(name, _Forwarder()) if is_moved else None


class _Forwarder(Loader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)
