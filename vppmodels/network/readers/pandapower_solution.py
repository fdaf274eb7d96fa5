"""pandapower's own load flow of a net: what is held at its values, and the check against it."""

import copy
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from vppmodels.network.feeder import Feeder
from vppmodels.network.grid import Grid
from vppmodels.network.injections import GROUND
from vppmodels.network.readers.balanced import WYE, Part
from vppmodels.network.readers.pandapower_tables import Net, in_service

# The two agree to 1e-6 or better; these are what would show in a study.
_VOLTAGE_PU, _POWER_SHARE = 1e-3, 1e-3
_POWER_FLOOR_MVA = 1e-5  # for a net without load, where only the solvers' tolerances remain
_MISMATCH_3PH_PU = 3e-8  # at which `runpp_3ph` stops, for each load and on the net's `sn_mva`
_ITERATIONS = 50  # pandapower's 10 are too few for a net near its limit


class Solution(NamedTuple):
    """The voltage of each bus by phase, and the power that the sources at each bus give."""

    voltages: pd.DataFrame
    supplied: pd.Series
    uncertain_mva: float = 0.0


def solve(net: Net) -> Solution | None:
    """Run `runpp`, which leaves its results in the net; None if it finds no solution."""
    for start in ("auto", "flat"):  # the first needs a reactance in every branch
        try:
            pp.runpp(net, init=start, max_iteration=_ITERATIONS, numba=False, lightsim2grid=False)
        except Exception:  # of many types; bad data fails again where the matrices are built
            continue
        machines = in_service(net, "gen")
        sources = {"ext_grid": in_service(net, "ext_grid"), "gen": machines[machines.slack]}
        powers = [
            pd.Series(
                net[f"res_{kind}"].loc[table.index, ["p_mw", "q_mvar"]].to_numpy(float) @ [1, 1j],
                table.bus,
            )
            for kind, table in sources.items()
        ]
        return Solution(net.res_bus[["vm_pu"]], pd.concat(powers))
    return None


def solve_three_phase(net: Net, part: Part) -> Solution | None:
    """Run `runpp_3ph` on a copy that has every device in a form that it counts."""
    net = copy.deepcopy(net)
    for kind in ("motor", "storage", "gen"):
        net[kind] = net[kind].iloc[:0]
    net.ward[["ps_mw", "qs_mvar"]] = 0.0
    for kind in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[kind]["type"] = net[kind].type.where(net[kind].type == "delta", "wye")
    at_source = 0j
    for device in part.devices:
        if device.label.split()[0] in ("motor", "storage", "gen", "ward"):
            pp.create_sgen(net, int(device.bus), device.power.real, device.power.imag, type="wye")
        if part.nodes[device.bus] == part.nodes[part.pcc_bus]:
            at_source += device.power  # which its result for the source leaves out
    try:
        pp.runpp_3ph(net, max_iteration=_ITERATIONS, numba=False)
    except Exception:  # of many types; bad data fails again where the matrices are built
        return None
    grids = in_service(net, "ext_grid")
    result = net.res_ext_grid_3ph.loc[grids.index]
    power = sum(result[f"p_{x}_mw"] + 1j * result[f"q_{x}_mvar"] for x in WYE)
    supplied = pd.Series([*np.asarray(power), -at_source], [*grids.bus, int(part.pcc_bus)])
    return Solution(
        net.res_bus_3ph[[f"vm_{x}_pu" for x in WYE]],
        supplied,
        _MISMATCH_3PH_PU * net.sn_mva * len(part.devices),
    )


def difference(feeder: Feeder, solution: Solution) -> str | None:
    """How the feeder's voltages or power at the source differ from pandapower's, if they do."""
    flow = Grid(feeder, (), current_limits=False).solve([1.0])
    nodes = np.array([[*bus.nodes.values()] for bus in feeder.bus_table])
    live = nodes[:, 0] != GROUND
    buses = np.array(feeder.buses, int)[live]
    theirs = solution.voltages.loc[buses].to_numpy(float)
    gaps = np.nan_to_num(np.abs(np.abs(flow.state[nodes[live]]) - theirs).max(axis=1), nan=1.0)
    supplied = complex(solution.supplied[solution.supplied.index.isin(buses)].sum())
    size = max(abs(supplied), np.abs(feeder.injections.power).sum())
    if gaps.max() > _VOLTAGE_PU:
        return f"the voltage of bus {buses[gaps.argmax()]} is {gaps.max():.2g} p.u. off"
    if abs(flow.pcc + supplied) <= _POWER_SHARE * size + _POWER_FLOOR_MVA + solution.uncertain_mva:
        return None
    return (
        f"the source gives {-flow.pcc.real:.5g} MW and {-flow.pcc.imag:.5g} Mvar here, and "
        f"{supplied.real:.5g} MW and {supplied.imag:.5g} Mvar there"
    )
