"""A `Feeder` from a MATPOWER case. Buses keep the file's numbers as their names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vppmodels.errors import InputError
from vppmodels.network.feeder import BALANCED, Feeder, FileGenerator, Meters, incidence
from vppmodels.network.injections import GROUND
from vppmodels.network.readers import supply
from vppmodels.network.readers.balanced import BalancedNetwork, Device, balanced_feeder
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
    admittance, currents = _matrices(buses, closed, node_of, float(case["baseMVA"]))
    idle = len(generators) - len(running) + len(branches) - len(closed) + len(buses) - len(live)
    network = BalancedNetwork(
        str(path),
        admittance,
        node_of,
        dict(_sources(buses, running)),
        list(_devices(buses.loc[live], running)),
        currents,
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
) -> tuple[sparse.csr_array, Meters]:
    """The admittance matrix of MATPOWER's pi model on 1 MVA, and the rated currents."""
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
    rated = branches.RATE_A > 0
    differs = (branches.BR_B != 0) | (tap != 1)
    names, meters = [], []
    for end, field, kept in ((0, "F_BUS", rated), (1, "T_BUS", rated & differs)):
        chosen = branches[kept]
        meters.append(sparse.diags_array(1 / chosen.RATE_A.to_numpy()) @ ends[end][kept.to_numpy()])
        names += [
            f"branch {index + 1} ({b.F_BUS}-{b.T_BUS}) at bus {b[field]}"
            for index, b in chosen.iterrows()
        ]
    admittance = sparse.csr_array(near.T @ ends[0] + far.T @ ends[1] + shunts)
    return admittance, Meters(tuple(names), sparse.vstack(meters, format="csr"))


def _sources(
    buses: pd.DataFrame, generators: pd.DataFrame
) -> Iterator[tuple[str, tuple[str, complex]]]:
    for name, bus in buses[buses.BUS_TYPE == _REFERENCE].iterrows():
        magnitude = next(iter(generators.VG[name == generators.GEN_BUS]), bus.VM)
        yield f"reference {name}", (name, magnitude * np.exp(1j * np.radians(bus.VA)))


def _devices(buses: pd.DataFrame, generators: pd.DataFrame) -> Iterator[Device]:
    for bus in buses.itertuples():
        yield Device("the load", bus.Index, -complex(bus.PD, bus.QD), is_load=True)
    kinds = buses.BUS_TYPE[generators.GEN_BUS].to_numpy()
    is_source = (kinds == _REFERENCE) & ~generators.GEN_BUS.duplicated().to_numpy()
    for unit, kind in zip(generators[~is_source].itertuples(), kinds[~is_source], strict=True):
        label, power = f"gen {unit.Index + 1}", complex(unit.PG, unit.QG)
        p_max = max(unit.PMAX if np.isfinite(unit.PMAX) else 0.0, unit.PG)
        apparent = max(p_max, abs(power))
        q_min, q_max = (q if abs(q) < apparent else None for q in (unit.QMIN, unit.QMAX))
        p_min = min(max(unit.PMIN, 0.0), p_max)
        der = FileGenerator(
            label, "chp", unit.GEN_BUS, (BALANCED,), p_max, apparent, p_min, q_min, q_max
        )
        yield Device(
            label,
            unit.GEN_BUS,
            power,
            generator=der if p_max > 0 and unit.PG >= 0 else None,
            held_voltage=unit.VG if kind == _HOLDS_VOLTAGE else None,
        )
