"""The most profitable day of a feeder under the AC equations, found by Ipopt through CasADi.

It shares no model with the product. The admittances, ratings and loads come from OpenDSS or
pandapower, and the devices are textbook ones, with round capability curves. Its stores may charge
and discharge at once, and its network limits have no margins: both can only raise the optimum. The
reserves that DERs keep against forecast errors are taken as data. Ipopt's optimum is a local one.
"""

import sys
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from vppmodels import Plant
from vppmodels.arrays import Complexes, Floats
from vppmodels.data.case.power_margins import PowerMargins

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.opendss import NODES, Replay, solved_engine
from support.real_days import SimbenchReplay


@dataclass
class Circuit:
    """Per unit on 1 MVA. A port is two nodes, of which the second is -1 for the ground.

    `voltage` is a start, and exact at the `source` nodes. `band` has the least and greatest
    voltage, and `ammeters` give currents over ratings. `loads` has each port's MVA by period.
    """

    admittance: Any
    source: list[int]
    voltage: Complexes
    band: tuple[Floats, Floats]
    ammeters: Any
    loads: dict[tuple[int, int], Complexes]
    der_ports: list[tuple[int, int]]


class OpenDssFeeder:
    """A feeder of lines and constant-power loads, behind an ideal source."""

    def __init__(self, plant: Plant) -> None:
        self._replay, engine = Replay(plant), solved_engine(plant.network.file)
        place = {name.lower(): at for at, name in enumerate(engine.Circuit.YNodeOrder())}
        engine.Circuit.SetActiveBusi(0)
        volts, count = 1000 * engine.Bus.kVBase(), len(place)
        admittance, ammeters, loads = np.zeros((count, count), complex), [], {}
        for _ in engine.Lines:
            nodes = np.array(engine.CktElement.NodeRef()) - 1
            own = np.array(engine.CktElement.YPrim()).view(complex).reshape(len(nodes), -1)
            admittance[np.ix_(nodes, nodes)] += own * volts**2 / 1e6
            ammeters.append(own @ np.eye(count)[nodes] * volts / engine.CktElement.NormalAmps())
        for load in engine.Loads:
            assert load.Model() == 1 and load.Phases() == 1
            port = tuple(node - 1 for node in engine.CktElement.NodeRef())
            scale = plant.horizon.profile(plant.network.load_profile) / 1000
            loads[port] = loads.get(port, 0) + complex(load.kW(), load.kvar()) * scale
        assert engine.PDElements.Count() == engine.Lines.Count() and not plant.loads
        ports = [
            (*(place[f"{der.bus}.{NODES[one]}"] for one in phase), -1)[:2]
            for der in plant.ders
            for phase in der.connections
        ]
        self.circuit = Circuit(
            sparse.csr_array(admittance),
            [0, 1, 2],
            np.array(engine.Circuit.YNodeVArray()).view(complex) / volts,
            (np.full(count, plant.network.v_min_pu), np.full(count, plant.network.v_max_pu)),
            sparse.csr_array(np.vstack(ammeters)),
            loads,
            ports,
        )

    def replay(self, period: int, rows: pd.DataFrame) -> tuple[float, float, float]:
        """P at the PCC, and the worst excess of a voltage and of a current."""
        flow, (low, high) = self._replay(period, rows), self.circuit.band
        return flow.pcc.real, max(flow.v_max - high[0], low[0] - flow.v_min), flow.loading - 1


class SimbenchFeeder:
    """A SimBench grid, every generator and battery of which is a DER."""

    def __init__(self, plant: Plant) -> None:
        self._replay = SimbenchReplay(plant.network.file, plant.horizon.times)
        idle = pd.DataFrame({"der": [der.name for der in plant.ders], "p_mw": 0.0, "q_mvar": 0.0})
        net, loads = self._replay._net, {}
        for t in range(len(plant.horizon)):
            assert max(self.replay(t, idle)[1:]) <= 0
            node = net._pd2ppc_lookups["bus"]
            for load in net.load.itertuples():
                own = loads.setdefault((node[load.bus], -1), np.zeros(len(plant.horizon), complex))
                own[t] += complex(load.p_mw, load.q_mvar)
        inner, line, trafo = net._ppc["internal"], net.line, net.trafo
        low, high = np.outer([0.5, 1.5], np.ones(len(inner["V"])))
        np.maximum.at(low, node[net.bus.index], net.bus.min_vm_pu)
        np.minimum.at(high, node[net.bus.index], net.bus.max_vm_pu)
        kv = net.bus.vn_kv[line.from_bus].to_numpy()
        ratings = np.append(3**0.5 * kv * line.max_i_ka * line.parallel, trafo.sn_mva)
        rated = sparse.diags_array(net.sn_mva / ratings)
        self.circuit = Circuit(
            sparse.csr_array(inner["Ybus"]) * net.sn_mva,
            inner["ref"].tolist(),
            inner["V"],
            (low, high),
            sparse.vstack([rated @ inner["Yf"], rated @ inner["Yt"]]),
            loads,
            [(node[int(der.bus)], -1) for der in plant.ders],
        )

    def replay(self, period: int, rows: pd.DataFrame) -> tuple[float, float, float]:
        """P at the PCC, and the worst excess of a voltage and of a current."""
        pcc, voltage, current = self._replay(period, rows)
        return pcc.real, voltage.max(), current.max()


class AcOptimum:
    """One nonlinear program for the whole day. Variables have a column for each period."""

    def __init__(self, plant: Plant, circuit: Circuit) -> None:
        self._plant, self._periods = plant, len(plant.horizon)
        self._columns: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        p, q, cost = self._add_ders()
        exported, prices = self._add_network(circuit, p, q), ca.MX.sym("prices", self._periods)
        x, *self._bounds = self._stacked(self._columns)
        g, *self._sides = self._stacked(self._rows)
        options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}, "print_time": False}
        problem = {"x": x, "p": prices, "f": (cost - exported @ prices) / 100, "g": g}
        self._solver = ca.nlpsol("day", "ipopt", problem, options)
        self._outputs = ca.Function("outputs", [x], [exported, plant.horizon.hours * cost, p, q])

    def best(self, prices: Floats) -> tuple[Floats, float, Floats]:
        """P at the PCC, the cost, and the set-points by period."""
        (lower, upper, start), (below, above) = self._bounds, self._sides
        found = self._solver(x0=start, p=prices, lbx=lower, ubx=upper, lbg=below, ubg=above)
        assert self._solver.stats()["success"], self._solver.stats()["return_status"]
        exported, cost, p, q = (np.array(part) for part in self._outputs(found["x"]))
        return exported[0], cost.item(), np.vstack([p, q]).T

    def _add_ders(self) -> tuple[Any, Any, Any]:
        plant, hours, active, reactive, cost = self._plant, self._plant.horizon.hours, [], [], 0.0
        for number, der in enumerate(plant.ders):
            assert der.kind in ("chp", "pv", "wind", "storage") and der.chart is None
            count, weather = len(der.connections), getattr(der, "profile", None)
            most = np.clip(plant.horizon.profile(weather), 0, 1) * der.p_max_mw
            least, step = np.minimum(der.p_min_mw, most), hours * (der.ramp_mw_per_hour or np.inf)
            down, up = np.outer([-step, step], np.ones(self._periods))
            if held := plant.reserves and plant.reserves.limits[number]:
                least, most = held.least, held.most
                down, up = (held.ramp.down, held.ramp.up) if held.ramp else (down, up)
            free, rating = 1 if der.balanced else count, der.rating_mva / count
            q_range = [-np.inf if der.q_min_mvar is None else der.q_min_mvar / count]
            q_range.append(np.inf if der.q_max_mvar is None else der.q_max_mvar / count)
            slope = (
                np.tan(np.arccos(factor)) if (factor := getattr(der, "power_factor_min", 0)) else 0
            )
            reach = np.minimum(slope * most / count, rating) if factor else rating
            p = self._variable(free, least / count, most / count)
            q = self._variable(free, np.maximum(q_range[0], -reach), np.minimum(q_range[1], reach))
            self._limit((p**2 + q**2) / rating, -np.inf, rating)
            if factor:
                self._limit(ca.vertcat(q - slope * p, -q - slope * p), -np.inf, 0)
            active.append(ca.repmat(p, count // free))
            reactive.append(ca.repmat(q, count // free))
            total = ca.sum1(active[-1])
            if der.ramp_mw_per_hour is not None:
                assert getattr(der, "p_initial_mw", None) is None
                self._limit(total[1:] - total[:-1], down[1:], up[1:])
            cost += ca.sum2(
                (der.cost_per_mw2h * total + der.cost_per_mwh) * total + der.cost_per_hour
            )
            if der.kind == "storage":
                cost += self._add_store(der, total, held.store if held else None)
        p, q = ca.vertcat(*active), ca.vertcat(*reactive)
        for t, errors in enumerate(plant.errors):
            margins = PowerMargins.of(plant, t, errors)
            bounds = margins.bounds(plant.confidence)[:, None]
            self._limit(margins.matrix[:, : p.shape[0]] @ p[:, t], -np.inf, bounds)
        return p, q, cost

    def _add_store(self, der: Any, output: Any, held: Any) -> Any:
        floor, hours = np.full(self._periods, der.e_min_mwh), self._plant.horizon.hours
        floor[-1] = max(der.e_min_mwh, der.e_final_mwh or 0)
        energy = self._variable(
            1, *((held.floor, held.ceiling) if held else (floor, der.e_max_mwh))
        )
        taken, given = self._variable(1, 0, -der.p_min_mw), self._variable(1, 0, der.p_max_mw)
        kept = (1 - der.self_discharge_per_hour) ** hours * ca.horzcat(
            der.e_initial_mwh, energy[:-1]
        )
        gain = hours * (der.charge_efficiency * taken - given / der.discharge_efficiency)
        self._limit(ca.vertcat(output - given + taken, energy - kept - gain), 0, 0)
        return ca.sum2(der.charge_cost_per_mwh * taken + der.discharge_cost_per_mwh * given)

    def _add_network(self, circuit: Circuit, p: Any, q: Any) -> Any:
        """Returns P at the PCC. A complex number is a pair, its real and its imaginary part."""
        nodes, ports = len(circuit.voltage), sorted({*circuit.loads, *circuit.der_ports})
        across = np.array([np.eye(nodes + 1)[a] - np.eye(nodes + 1)[b] for a, b in ports])[:, :-1]
        fixed = np.isin(np.arange(nodes), circuit.source)
        room, others = np.where(fixed, 0.0, np.inf)[:, None], np.flatnonzero(~fixed).tolist()
        starts = circuit.voltage.real[:, None], circuit.voltage.imag[:, None]
        v = [self._variable(nodes, start - room, start + room, start) for start in starts]
        i = [self._variable(len(ports), -np.inf, np.inf) for _ in range(2)]
        at_port = np.array([[port == own for own in circuit.der_ports] for port in ports], float)
        drawn = np.array([circuit.loads.get(port, np.zeros(self._periods)) for port in ports])
        powers = _power(_times(across, v), i)
        for power, given, load in zip(powers, (p, q), (drawn.real, drawn.imag), strict=True):
            self._limit(_sparse(at_port) @ given - power, load, load)
        out = [
            a - b for a, b in zip(_times(across.T, i), _times(circuit.admittance, v), strict=True)
        ]
        self._limit(ca.vertcat(out[0][others, :], out[1][others, :]), 0, 0)
        self._limit(
            (v[0] ** 2 + v[1] ** 2)[others, :], *(b[others, None] ** 2 for b in circuit.band)
        )
        self._limit(sum(part**2 for part in _times(circuit.ammeters, v)), -np.inf, 1)
        return ca.sum1(_power(v, out)[0][circuit.source, :])

    def _variable(self, count: int, lower: Any, upper: Any, start: Any = 0.0) -> Any:
        self._columns.append((ca.MX.sym("x", count, self._periods), lower, upper, start))
        return self._columns[-1][0]

    def _limit(self, body: Any, lower: Any, upper: Any) -> None:
        self._rows.append((body, lower, upper))

    @staticmethod
    def _stacked(parts: list[tuple[Any, ...]]) -> list[Any]:
        numbers = [
            np.concatenate([np.broadcast_to(part[k], part[0].shape).ravel("F") for part in parts])
            for k in range(1, len(parts[0]))
        ]
        return [ca.veccat(*(part[0] for part in parts)), *numbers]


def set_point_table(plant: Plant, set_points: Floats) -> pd.DataFrame:
    """The columns of `dispatch.csv` that a replay needs."""
    rows = [(t, *own) for t, own in product(range(len(set_points)), plant.der_phases)]
    p, q = (half.ravel() for half in np.hsplit(set_points, 2))
    return pd.DataFrame(rows, columns=["period", "der", "phase"]).assign(p_mw=p, q_mvar=q)


def _sparse(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix, copy=True)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)


def _times(matrix: Any, z: list[Any]) -> list[Any]:
    real, imaginary = _sparse(matrix.real), _sparse(matrix.imag)
    return [real @ z[0] - imaginary @ z[1], real @ z[1] + imaginary @ z[0]]


def _power(v: list[Any], i: list[Any]) -> list[Any]:
    return [v[0] * i[0] + v[1] * i[1], v[1] * i[0] - v[0] * i[1]]
