"""Feeders, their multi-phase load flow and its linear models."""

from vppmodels.network.feeder import Feeder, Port
from vppmodels.network.grid import Flow, Flows, Grid, Sensitivity
from vppmodels.network.readers import from_pandapower, read_feeder

__all__ = [
    "Feeder",
    "Flow",
    "Flows",
    "Grid",
    "Port",
    "Sensitivity",
    "from_pandapower",
    "read_feeder",
]
