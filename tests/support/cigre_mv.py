"""Balanced CIGRE MV as in the P-Q area literature: meshed, nine generators with box charts."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from vppmodels import Case, Chp, Network, Time
from vppmodels.geometry.polygon import Polygon


def cigre_mv_net():
    """All switches closed, 0.95-1.05 p.u., line limits, and no transformer limit."""
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"] = True
    net.line["max_loading_percent"], net.trafo["max_loading_percent"] = 100.0, 10_000.0
    return net


def cigre_mv_case(net):
    """Each generator may take 0 <= P <= S and -S <= Q <= S."""
    ders = [
        Chp(name=unit.name, bus=str(unit.bus), chart=[(0, -s), (s, -s), (s, s), (0, s)])
        for unit in net.sgen.itertuples()
        for s in [unit.p_mw]
    ]
    network = Network(feeder=net, fixed_generation=False)
    return Case(time=Time(start="2022-06-21T12:00:00Z", periods=1), network=network, ders=ders)


def opf_polygon(directions):
    """The hull of pandapower's AC OPF along evenly spaced directions, positive when exported."""
    net = cigre_mv_net()
    size = net.sgen.p_mw
    net.sgen = net.sgen.assign(
        controllable=True, min_p_mw=0.0, max_p_mw=size, min_q_mvar=-size, max_q_mvar=size
    )
    net.bus = net.bus.assign(min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=1)
    points = []
    for angle in 2 * np.pi * (np.arange(directions) + 0.5) / directions:
        net.poly_cost[["cp1_eur_per_mw", "cq1_eur_per_mvar"]] = np.cos(angle), np.sin(angle)
        pp.runopp(net, numba=False, calculate_voltage_angles=True, init="pf")
        points.append(-net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]].to_numpy())
    return Polygon.hull(points)
