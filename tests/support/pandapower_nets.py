"""A small pandapower net for the tests of the reader."""

import copy
from functools import cache

import pandapower as pp

from vppmodels.network import read_feeder

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@cache
def _small_net():
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in ((10, 110), (3, 20), (7, 20), (8, 20)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=12)
    pp.create_transformer(net, 10, 3, "25 MVA 110/20 kV")
    pp.create_line(net, 3, 7, 6, CABLE, name="first")
    pp.create_line(net, 7, 8, 4, CABLE)
    pp.create_load(net, 8, 3, 1)
    return net


def small_net():
    return copy.deepcopy(_small_net())


def saved(net, folder):
    """The feeder that is read from the net's file."""
    pp.to_json(net, str(folder / "net.json"))
    return read_feeder(folder / "net.json")
