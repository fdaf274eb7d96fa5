"""A `Feeder` from a MATPOWER case. Buses keep the file's numbers as their names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vppmodels.errors import InputError
from vppmodels.network.feeder import Feeder, FileGenerator, GeneratorKind, Rating, incidence
from vppmodels.network.injections import GROUND, Element
from vppmodels.network.readers import der_limits, supply
from vppmodels.network.readers.balanced import (
    Ammeter,
    BalancedNetwork,
    Device,
    amperes,
    described_bus,
    supplied_part,
)
from vppmodels.network.readers.matlab import COLUMNS, read_tables

_HOLDS_VOLTAGE, _REFERENCE, _ISOLATED = 2, 3, 4
_DC_LINE_STATUS = 2
_THREE_PHASE = ("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink")
_OPF_ONLY = ("A", "N", "if", "reserves", "softlims")
_CAPABILITY_CURVE = slice(10, 16)  # PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX
_RAMPS = slice(16, 19)
_ANGLES = slice(11, 13)
# The codes of `gentype` and `genfuel` that say more than "a machine".
_KINDS: dict[str, GeneratorKind] = {
    **dict.fromkeys(("pv", "solar"), "pv"),
    **dict.fromkeys(("wt", "ws", "w1", "w2", "w3", "w4", "wind"), "wind"),
    **dict.fromkeys(("ba", "es", "ess"), "storage"),
}


def read_matpower(path: Path, pcc: str | None) -> Feeder:
    """Read a version 2 case file."""
    case = read_tables(path)
    buses, generators, branches = _checked_tables(path, case)
    live = buses.index[buses.BUS_TYPE != _ISOLATED]
    node_of = {bus: node if bus in live else GROUND for node, bus in enumerate(buses.index)}
    running = generators[(generators.GEN_STATUS > 0) & generators.GEN_BUS.isin(live)]
    closed = branches[
        (branches.BR_STATUS > 0) & branches[["F_BUS", "T_BUS"]].isin(live).all(axis=1)
    ]
    admittance, ends = _matrices(buses, closed, node_of, float(case["baseMVA"]))
    idle = len(generators) - len(running) + len(branches) - len(closed) + len(buses) - len(live)
    titles = case["bus_name"] if len(case["bus_name"]) == len(buses) else [None] * len(buses)
    network = BalancedNetwork(
        str(path),
        admittance,
        node_of,
        dict(_sources(buses, running)),
        list(_devices(buses.loc[live], running, case)),
        [
            described_bus(b.Index, b.BASE_KV, b.VMIN, b.VMAX, title or None)
            for b, title in zip(buses.itertuples(), titles, strict=True)
        ],
        ends,
        list(_ammeters(buses, closed)),
        [*_notes(case, running, closed), *([supply.OUT_OF_SERVICE.format(idle)] if idle else [])],
    )
    return supplied_part(network, pcc).feeder(path.name)


def _checked_tables(path: Path, case: dict[str, Any]) -> list[pd.DataFrame]:
    """The tables of buses, generators and branches, with bus numbers as text."""
    faults = [
        f"{path}: mpc.{name} is missing or has fewer than {len(columns)} columns; a MATPOWER "
        "case of version 2 is expected"
        for name, columns in COLUMNS.items()
        if name not in case or case[name].shape[1] < len(columns)
    ]
    if not np.isscalar(case.get("baseMVA")) or not case["baseMVA"] > 0:
        faults.append(f"{path}: mpc.baseMVA must be a positive number")
    if np.any(case.get("dcline", np.zeros((0, 0)))[:, _DC_LINE_STATUS : _DC_LINE_STATUS + 1]):
        faults.append(f"{path}: mpc.dcline is not supported; replace it with loads or generators")
    faults += [
        f"{path}: mpc.{name} is not supported; give a three-phase network to OpenDSS or pandapower"
        for name in _THREE_PHASE
        if name in case and (case[name] is None or np.size(case[name]))
    ]
    if faults:
        raise InputError(*faults)
    tables = {n: pd.DataFrame(case[n][:, : len(c)], columns=c) for n, c in COLUMNS.items()}
    fields = (("bus", "BUS_I"), ("gen", "GEN_BUS"), ("branch", "F_BUS"), ("branch", "T_BUS"))
    for name, field in fields:
        numbers = tables[name][field] = tables[name][field].map("{:.0f}".format).astype(object)
        wrong = numbers.duplicated() if name == "bus" else ~numbers.isin(tables["bus"].BUS_I)
        problem = "is listed twice" if name == "bus" else "is not in mpc.bus"
        faults += [
            f"{path}: mpc.{name}, row {row + 1}: {field}: bus {bus} {problem}"
            for row, bus in numbers[wrong].items()
        ]
    if faults:
        raise InputError(*faults)
    return [tables["bus"].set_index("BUS_I"), tables["gen"], tables["branch"]]


def _matrices(
    buses: pd.DataFrame, branches: pd.DataFrame, node_of: dict[str, int], base_mva: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The admittance matrix of MATPOWER's pi model on 1 MVA, and the branches' currents."""
    near, far = (
        incidence([(node_of[bus], GROUND) for bus in branches[field]], len(buses))
        for field in ("F_BUS", "T_BUS")
    )

    def row(at_near: pd.Series, at_far: pd.Series) -> sparse.csr_array:
        parts = [sparse.diags_array(np.asarray(y, complex)) for y in (at_near, at_far)]
        return sparse.csr_array(parts[0] @ near + parts[1] @ far)

    series = base_mva / (branches.BR_R + 1j * branches.BR_X)
    own = series + 0.5j * base_mva * branches.BR_B
    tap = branches.TAP.replace(0, 1) * np.exp(1j * np.radians(branches.SHIFT))
    ends = row(own / tap.abs() ** 2, -series / np.conj(tap)), row(-series / tap, own)
    shunts = sparse.diags_array((buses.GS + 1j * buses.BS).to_numpy())
    admittance = sparse.csr_array(near.T @ ends[0] + far.T @ ends[1] + shunts)
    return admittance, sparse.vstack(ends, format="csr")


def _ammeters(buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[Ammeter]:
    """`RATE_A` as a current at 1 p.u.; at both ends, where they differ."""
    kv = buses.BASE_KV.to_dict()
    for end in (0, 1):
        for row, branch in enumerate(branches.itertuples(), start=end * len(branches)):
            if end and not (branch.BR_B or branch.SHIFT or branch.TAP not in (0, 1)):
                continue
            bus, span = (branch.F_BUS, branch.T_BUS)[end], f"{branch.F_BUS}-{branch.T_BUS}"
            label = f"branch {branch.Index + 1} ({span})"
            names = (f"branch {branch.Index + 1}", f"branch.{branch.Index + 1}", span, label)
            name, unit = f"{label} at bus {bus}", amperes(kv[bus])
            if 0 < branch.RATE_A < np.inf:
                rating = Rating(label, names, unit * branch.RATE_A)
                yield Ammeter(name, row, 1 / branch.RATE_A, rating)
            elif np.isfinite(unit):
                yield Ammeter(name, row, unit, Rating(label, names, np.inf))


def _sources(
    buses: pd.DataFrame, generators: pd.DataFrame
) -> Iterator[tuple[str, tuple[str, complex]]]:
    for name, bus in buses[buses.BUS_TYPE == _REFERENCE].iterrows():
        magnitude = [bus.VM, *generators.VG[name == generators.GEN_BUS]][-1]  # as in `runpf`
        yield f"reference {name}", (name, magnitude * np.exp(1j * np.radians(bus.VA)))


def _devices(
    buses: pd.DataFrame, generators: pd.DataFrame, case: dict[str, Any]
) -> Iterator[Device]:
    for bus in buses.itertuples():
        load = Element(f"load {bus.Index}", (f"load {bus.Index}", f"load.{bus.Index}"))
        yield Device(load, bus.Index, -complex(bus.PD, bus.QD), is_load=True)
    kinds = buses.BUS_TYPE[generators.GEN_BUS].to_numpy()
    is_source = (kinds == _REFERENCE) & ~generators.GEN_BUS.duplicated().to_numpy()
    for unit, kind in zip(generators[~is_source].itertuples(), kinds[~is_source], strict=True):
        label, power = f"gen {unit.Index + 1}", complex(unit.PG, unit.QG)
        yield Device(
            Element(label, (label, label.replace(" ", "."))),
            unit.GEN_BUS,
            power,
            generator=_as_der(label, unit, power, case),
            held_voltage=unit.VG if kind == _HOLDS_VOLTAGE else None,
        )


def _as_der(label: str, unit: Any, power: complex, case: dict[str, Any]) -> FileGenerator | None:
    codes = (
        code.lower() for name in ("gentype", "genfuel") for code in case[name][unit.Index :][:1]
    )
    kind: GeneratorKind = next((_KINDS[code] for code in codes if code in _KINDS), "chp")
    q_min, q_max = unit.QMIN, unit.QMAX
    if (curve := _curve(case, unit.Index)) is not None:
        outputs = np.clip([unit.PMIN, unit.PMAX], *curve[:2])
        q_min = max(q_min, np.interp(outputs, curve[:2], curve[2::2]).max())
        q_max = min(q_max, np.interp(outputs, curve[:2], curve[3::2]).min())
    stated = der_limits.Stated(*map(der_limits.limit, (unit.PMIN, unit.PMAX, q_min, q_max)))
    if kind == "storage":
        return der_limits.battery(label, unit.GEN_BUS, power, stated)
    return der_limits.generator(label, kind, unit.GEN_BUS, power, stated)


def _curve(case: dict[str, Any], row: int) -> Any:
    curve = case["gen"][row, _CAPABILITY_CURVE]
    return curve if len(curve) == 6 and curve[0] < curve[1] else None


def _notes(case: dict[str, Any], generators: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    """What only MATPOWER's optimal power flow reads."""
    references = [f"{bus:.0f}" for bus, kind in case["bus"][:, :2] if kind == _REFERENCE]
    is_source = generators.GEN_BUS.isin(references) & ~generators.GEN_BUS.duplicated()
    limited = generators[["PMIN", "PMAX", "QMIN", "QMAX"]].map(der_limits.limit).notna().any(axis=1)
    units = generators.index[~is_source]
    for text, rows in (
        (supply.SOURCE_LIMITS, generators.index[is_source & limited]),
        (supply.CAPABILITY_CURVE, [row for row in units if _curve(case, row) is not None]),
        ("The ramp rates of {} are not read.", units[case["gen"][units, _RAMPS].any(axis=1)]),
        (
            "Dispatchable loads keep their power: {}.",
            generators.index[(generators.PMIN < 0) & (generators.PMAX <= 0) & ~is_source],
        ),
    ):
        if len(rows):
            yield text.format(supply.listed([f"gen {row + 1}" for row in rows]))
    angles = np.abs(case["branch"][branches.index, _ANGLES])
    if len(rows := branches.index[((angles > 0) & (angles < 360)).any(axis=1)]):
        names = supply.listed([f"branch {row + 1}" for row in rows])
        yield f"ANGMIN and ANGMAX of {names} are no limits here."
    if "gencost" in case and len(units):
        yield supply.COSTS.format("mpc.gencost")
    if others := [f"mpc.{name}" for name in _OPF_ONLY if name in case]:
        yield f"The constraints and costs in {supply.listed(others)} are not read."
