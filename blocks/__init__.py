"""Pyomo blocks: the only place where a constraint is written."""

# Importing a DER's module registers its block.
from vppmodels.blocks import chp, pv, storage, wind  # noqa: F401
