"""A `Feeder` from a MATPOWER case. Buses keep the file's numbers as their names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vppmodels.errors import InputError
from vppmodels.network.feeder import Feeder, Rating, incidence
from vppmodels.network.injections import GROUND, Element
from vppmodels.network.readers import der_limits, supply
from vppmodels.network.readers.balanced import (
    Ammeter,
    BalancedNetwork,
    Device,
    amperes,
    balanced_feeder,
    described_bus,
)
from vppmodels.network.readers.matlab import COLUMNS, read_tables

_HOLDS_VOLTAGE, _REFERENCE, _ISOLATED = 2, 3, 4
_DC_LINE_STATUS = 2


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
    network = BalancedNetwork(
        str(path),
        admittance,
        node_of,
        dict(_sources(buses, running)),
        list(_devices(buses.loc[live], running)),
        [described_bus(b.Index, b.BASE_KV, b.VMIN, b.VMAX, None) for b in buses.itertuples()],
        ends,
        list(_ammeters(buses, closed)),
        [supply.OUT_OF_SERVICE.format(idle)] if idle else [],
    )
    return balanced_feeder(path.name, network, pcc)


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
        magnitude = next(iter(generators.VG[name == generators.GEN_BUS]), bus.VM)
        yield f"reference {name}", (name, magnitude * np.exp(1j * np.radians(bus.VA)))


def _devices(buses: pd.DataFrame, generators: pd.DataFrame) -> Iterator[Device]:
    for bus in buses.itertuples():
        load = Element(f"load {bus.Index}", (f"load {bus.Index}", f"load.{bus.Index}"))
        yield Device(load, bus.Index, -complex(bus.PD, bus.QD), is_load=True)
    kinds = buses.BUS_TYPE[generators.GEN_BUS].to_numpy()
    is_source = (kinds == _REFERENCE) & ~generators.GEN_BUS.duplicated().to_numpy()
    for unit, kind in zip(generators[~is_source].itertuples(), kinds[~is_source], strict=True):
        label, power = f"gen {unit.Index + 1}", complex(unit.PG, unit.QG)
        stated = map(der_limits.limit, (unit.PMIN, unit.PMAX, unit.QMIN, unit.QMAX))
        yield Device(
            Element(label, (label, label.replace(" ", "."))),
            unit.GEN_BUS,
            power,
            generator=der_limits.generator(
                label, "chp", unit.GEN_BUS, power, der_limits.Stated(*stated)
            ),
            held_voltage=unit.VG if kind == _HOLDS_VOLTAGE else None,
        )
