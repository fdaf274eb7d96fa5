"""Deliverable flexibility of virtual power plants.

The public names are listed in `__init__.pyi`. They load on first use, so importing is instant.
"""

import sys

import lazy_loader

from vppmodels.moved import MovedModules

sys.meta_path.append(MovedModules())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
