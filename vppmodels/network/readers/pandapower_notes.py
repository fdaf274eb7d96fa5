"""What a pandapower net holds that its `Feeder` does not."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.network.readers import supply
from vppmodels.network.readers.der_limits import limit
from vppmodels.network.readers.pandapower_tables import Net, column, flag, in_service, label, tables

_ZERO_SEQUENCE = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": (
        "vector_group",
        "vk0_percent",
        "vkr0_percent",
        "mag0_percent",
        "mag0_rx",
        "si0_hv_partial",
    ),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
}
_EARTHED_GROUPS = ("dyn", "ynyn", "yzn")
_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def _listed(kind: str, table: pd.DataFrame) -> str:
    return supply.listed([label(kind, table, index) for index in table.index])


def _where(net: Net, chosen: Mapping[str, pd.DataFrame]) -> str:
    return supply.listed([label(k, net[k], i) for k, table in chosen.items() for i in table.index])


def three_phase_faults(net: Net) -> Iterator[str]:
    """Why `runpp_3ph` has no model of the net."""
    for kind, fields in _ZERO_SEQUENCE.items():
        table = in_service(net, kind)
        missing = table.reindex(columns=fields).isna()
        if kind == "ext_grid":
            missing["s_sc_max_mva"] |= column(table, "s_sc_max_mva") <= 0
        if missing.any(axis=None):
            names = ", ".join(missing.columns[missing.any()])
            yield f"{names} of {_listed(kind, table[missing.any(axis=1)])} is missing"
    table = in_service(net, "trafo")
    groups = table.get("vector_group", pd.Series(None, table.index, object)).dropna()
    if len(other := groups[~groups.map(winding_letters).isin(_EARTHED_GROUPS)]):
        yield (
            f"the vector_group of {_listed('trafo', table.loc[other.index])} is none of Dyn, YNyn "
            "and Yzn"
        )
    machines = in_service(net, "gen")
    unknown = {kind: in_service(net, kind) for kind in ("trafo3w", "xward")}
    if names := _where(net, unknown | {"gen": machines[machines.slack.astype(bool)]}):
        yield f"there is no zero-sequence model of {names}"
    if net.user_pf_options.get("trafo_model") == "pi":
        yield "runpp_3ph has no trafo_model 'pi'"


def winding_letters(group: object) -> str:
    """A vector group without its clock number, which `shift_degree` holds."""
    return str(group).rstrip("0123456789").lower()


def three_phase_notes(net: Net) -> Iterator[str]:
    """Where a three-phase feeder has more, or less, than `runpp_3ph` or `runpp`."""
    yield "The net has asymmetric elements and zero-sequence data, so it has three phases here."
    lost = {
        kind: in_service(net, kind)
        for kind in ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
    }
    lost = {kind: table[~table.type.isin(["wye", "delta"])] for kind, table in lost.items()}
    if names := _where(net, lost | {k: in_service(net, k) for k in ("storage", "motor", "ward")}):
        yield f"These count as wye-connected, though runpp_3ph leaves their power out: {names}."
    loads = in_service(net, "load")
    if len(loads := loads[loads.filter(like="const_").any(axis=1)]):
        yield f"As in runpp_3ph, {_listed('load', loads)} draw constant power at any voltage."


def shared_dependence(net: Net, shares: Mapping[str, Floats]) -> Iterator[str]:
    """The buses at which pandapower gives an element a voltage dependence that is not its own."""
    buses = []
    for kind in ("load", "sgen", "storage", "motor", "ward", "asymmetric_load", "asymmetric_sgen"):
        table = in_service(net, kind)
        own = np.array([[column(table, f"const_{x}_{y}_percent", 0) for y in "pq"] for x in "iz"])
        for bus, percent in zip(map(str, table.bus), own.transpose(2, 0, 1), strict=True):
            if bus in shares and not np.allclose(percent / 100, shares[bus]):
                buses.append(bus)
    if buses:
        yield (
            f"As in runpp, all loads and static generators at buses "
            f"{supply.listed([*dict.fromkeys(buses)])} have the mean voltage dependence of the "
            "loads there. A DER has none."
        )


def notes(net: Net) -> Iterator[str]:
    """The options, limits and elements that are not used."""
    yield from _option_notes(net)
    yield from _tap_notes(net)
    yield from _dispatch_notes(net)
    idle = sum(
        len(table) - len(in_service(net, kind))
        for kind, table in tables(net)
        if "in_service" in table and kind != "controller"
    )
    if idle:
        yield supply.OUT_OF_SERVICE.format(idle)


def _option_notes(net: Net) -> Iterator[str]:
    saved = net.get("user_pf_options") or {}
    if saved.get("trafo_loading") == "power" and len(net.trafo) + len(net.trafo3w):
        yield "trafo_loading is 'power' in the file; here a transformer's current is limited."
    if not saved.get("ac", True):
        yield "The file's options ask for a DC load flow (ac=False); this one is AC."


def _tap_notes(net: Net) -> Iterator[str]:
    for kind in ("trafo", "trafo3w"):
        table = in_service(net, kind)
        for tap in ("tap", "tap2"):
            moved = np.abs(column(table, f"{tap}_pos") - column(table, f"{tap}_neutral")) > 0
            field = f"{tap}_changer_type"
            untyped = table.get(field, pd.Series(None, table.index, object)).isna()
            if (moved & untyped).any() and f"{tap}_phase_shifter" not in table:
                yield (
                    f"As in pandapower, the taps of {_listed(kind, table[moved & untyped])} have "
                    f"no effect, because {field} is not set."
                )
        if flag(table, "autoTap").any() and net.controller.empty:
            yield (
                f"As in pandapower, autoTap does not move the taps of "
                f"{_listed(kind, table[flag(table, 'autoTap')])}; a tap controller would."
            )


def _dispatch_notes(net: Net) -> Iterator[str]:
    """What only pandapower's optimal power flow reads."""
    grids = in_service(net, "ext_grid")
    stated = [
        any(limit(x) is not None for x in row)
        for row in zip(*(column(grids, f) for f in _POWER_LIMITS), strict=True)
    ]
    if any(stated):
        yield supply.SOURCE_LIMITS.format(_listed("ext_grid", grids[stated]))
    loads = in_service(net, "load")
    if len(loads := loads[flag(loads, "controllable")]):
        yield f"Controllable loads are plain loads here: {_listed('load', loads)}."
    units = {kind: in_service(net, kind) for kind in ("sgen", "gen", "storage")}
    if any(flag(table, "controllable").any() for table in units.values()):
        fixed = {kind: table[column(table, "controllable") == 0] for kind, table in units.items()}
        if names := _where(net, fixed):
            yield f"These can become DERs, though the file says they are not controllable: {names}."
    curved = {
        kind: table[flag(table, "reactive_capability_curve")] for kind, table in units.items()
    }
    if names := _where(net, curved):
        yield supply.CAPABILITY_CURVE.format(names)
    if costs := [kind for kind in ("poly_cost", "pwl_cost") if len(net.get(kind, ()))]:
        yield supply.COSTS.format(" and ".join(costs))
