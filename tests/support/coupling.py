"""References for time-coupling sets: their vertices, and the mismatch of the detailed model."""

import numpy as np
import pyomo.environ as pyo

from support.single_bus import plant_of
from support.vertices import enumerate_vertices
from vppmodels import Chp, DetailedVpp, Load, Network, Pv, Storage, linear_models
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.polytope import Polytope
from vppmodels.solvers.warm import WarmSolver
from vppmodels.validators.dispatch import DispatchValidator

WEAK_FEEDER = """
new circuit.weak basekv=10 bus1=pcc mvasc3=1e6 mvasc1=1e6
new line.near bus1=pcc bus2=near r1=2 x1=1 r0=2 x0=1 c1=0 c0=0 length=1 normamps=60
new line.far bus1=near bus2=far r1=5 x1=1 r0=5 x0=1 c1=0 c0=0 length=1 normamps=60
set voltagebases=[10]
calcv
"""


def rows_of(bounds):
    """The set (52) as `lower <= matrix @ P <= upper`, written out from the paper."""
    count = len(bounds.p_min)
    eye = np.eye(count)
    matrix = np.vstack([eye, eye[1:] - eye[:-1], bounds.hours * np.tri(count)])
    lower = np.concatenate([bounds.p_min, bounds.ramp_down, bounds.e_min])
    return matrix, lower, np.concatenate([bounds.p_max, bounds.ramp_up, bounds.e_max])


def vertices_of(bounds):
    return enumerate_vertices(*rows_of(bounds))


def extreme_trajectories(bounds, count, seed=0):
    """Vertices in directions that are steady, drift, jump, or zigzag."""
    rng, polytope, periods = (
        np.random.default_rng(seed),
        Polytope(*rows_of(bounds)),
        len(bounds.p_min),
    )
    for number in range(count):
        noise = rng.normal(size=periods)
        zigzag = rng.normal() * (-1.0) ** np.arange(periods)
        kinds = (rng.normal() + 0.1 * noise, np.cumsum(noise), noise, zigzag + 0.2 * noise)
        yield polytope.furthest(kinds[number % 4]).x


def assert_rule_delivers(result, trajectories, tolerance=1e-6):
    validator = DispatchValidator(result.plant)
    checked = 0
    for trajectory in trajectories:
        assert validator.violations(result.rule(trajectory), trajectory, tolerance) == []
        checked += 1
    assert checked > 0


class Nearest:
    """The inner problem of (53) on the whole detailed model, with no dual and no decomposition."""

    def __init__(self, plant):
        model, periods = pyo.ConcreteModel(), range(len(plant.horizon))
        vpp = model.vpp = DetailedVpp(plant=plant, models=linear_models(plant), chords=1)
        model.miss = pyo.Var(periods, [1, -1], bounds=(0, None))
        asked = [vpp.p[t] + model.miss[t, 1] - model.miss[t, -1] for t in periods]
        points = [x for t in periods for x in vpp.fleet.set_points(t)]
        compiled = compile_block(model, [sum(model.miss.values()), *asked, *points])
        outputs = compiled.output_matrix.toarray()
        self._cost, self._points = outputs[0], outputs[1 + len(asked) :]
        self._lp = WarmSolver(compiled.program)
        self._rows = self._lp.row_count + np.arange(len(asked))
        self._lp.add_rows(outputs[1 : 1 + len(asked)], 0, 0)

    def __call__(self, trajectory):
        """The least mismatch, and set-points that reach it."""
        self._lp.set_row_bounds(self._rows, trajectory, trajectory)
        result = self._lp.minimise(self._cost)
        assert result.has_solution
        return result.objective, (self._points @ result.x).reshape(len(trajectory), -1)


def congested_fleet(folder, seed, periods):
    """A leaking battery, a ramping CHP and PV behind lines that cannot carry them all."""
    rng = np.random.default_rng(seed)
    (folder / "weak.dss").write_text(WEAK_FEEDER)
    energy, still = rng.uniform(0.5, 1.5), {"q_min_mvar": -0.05, "q_max_mvar": 0.05}
    efficiency = 0.9 if seed % 2 else 1.0
    battery = Storage(
        name="battery",
        bus="far",
        p_max_mw=rng.uniform(0.4, 0.7),
        e_max_mwh=energy,
        e_initial_mwh=energy * rng.uniform(0.2, 1),
        e_final_mwh=energy * 0.2 if seed % 3 else None,
        self_discharge_per_hour=rng.uniform(0.05, 0.4),
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        **still,
    )
    chp = Chp(
        name="chp",
        bus="near",
        p_max_mw=rng.uniform(0.8, 1.2),
        ramp_mw_per_hour=rng.uniform(0.1, 0.4),
        p_initial_mw=0.5 if seed % 2 else None,
        cost_per_mwh=50,
        **still,
    )
    return plant_of(
        battery,
        chp,
        Pv(name="pv", bus="far", p_max_mw=0.6, profile="sun", **still),
        profiles={"sun": rng.permutation([0, 1, *rng.random(periods - 2)]).tolist()},
        network=Network(file=folder / "weak.dss", v_min_pu=0.97, v_max_pu=1.04),
        loads=[Load(name="site", bus="near", p_mw=0.2, q_mvar=0.0)],
    )
