"""Pyomo blocks: the only place where a constraint is written."""

from vppmodels.blocks.common import quiet  # noqa: F401

# Importing a DER's module registers its block.
from vppmodels.blocks.der import (  # noqa: F401
    chp,
    curtailable_load,
    ev,
    hvac,
    pv,
    shiftable_load,
    storage,
    wind,
)
