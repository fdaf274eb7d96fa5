"""Pyomo blocks: the only place where a constraint is written."""

# Importing a DER's module registers its block.
from vppmodels.blocks import (  # noqa: F401
    chp,
    curtailable_load,
    hvac,
    pv,
    quiet,
    shiftable_load,
    storage,
    wind,
)
