"""Each element on its own profile, the source's voltage on one, and errors that are shared."""

import pickle

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.case_files import faults_of
from support.circuits import write_circuit
from support.opendss import exported_power, solved_engine
from vppmodels.network.shapes import Shape

SHAPES = """new loadshape.day npts=4 interval=6 mult=[0.2 1 0.6 0.4] qmult=[1 0.5 0.1 0.3]
new loadshape.night npts=4 interval=6 mult=[1 1 0.1 0.1]
new load.office bus1=mid kv=12.47 kw=800 kvar=300 daily=day
new load.farm1 bus1=mid.1 phases=1 kv=7.2 kw=300 kvar=50 daily=night
new load.farm2 bus1=mid.2 phases=1 kv=7.2 kw=200 kvar=20 model=2"""
TIME = {"start": "2024-03-01T00:00:00", "periods": 4, "step_minutes": 360}


def case_of(folder, values=None, uncertainty=None, ders=(), time=TIME, **network):
    return vm.Case(
        time=time,
        network=vm.Network(file=write_circuit(folder, SHAPES), **network),
        profiles=vm.Profiles(values=values or {}),
        uncertainty=uncertainty,
        ders=ders,
    )


def idle_pcc(plant):
    return [plant.grid_at(t).solve(plant.inputs(t, np.zeros(0))).pcc for t in range(4)]


def test_the_files_shapes_give_opendss_daily_solution(tmp_path):
    plant = vm.as_plant(case_of(tmp_path, file_profiles=True))
    engine, theirs = solved_engine(plant.network.file), []
    engine.Text.Command("set mode=daily number=1 stepsize=6h")
    for _ in range(4):
        engine.Solution.Solve()
        theirs.append(exported_power(engine))
    assert idle_pcc(plant) == pytest.approx(theirs, abs=1e-6)
    assert "file_profiles = true" in str(vm.check_case(case_of(tmp_path)))


def test_a_name_comes_before_a_pattern_before_the_file_before_the_common_profile(tmp_path):
    values = {"agri": [0.5] * 4, "barn": [0.25] * 4, "rest": [0.1] * 4}

    def load_kw(**network):
        plant = vm.as_plant(case_of(tmp_path, values, load_profile="rest", **network))
        multiples = plant.feeder_day.profiles.multiples(plant.inputs(0, np.zeros(0)))
        return [multiples[f"Load.{name}"][0] for name in ("office", "farm1", "farm2")]

    assert load_kw() == [0.1, 0.1, 0.1]
    assert load_kw(file_profiles=True) == [0.2, 1.0, 0.1]
    mapping = {"FARM*": "agri", "Load.farm2": "barn"}
    assert load_kw(file_profiles=True, load_profiles=mapping) == [0.2, 0.5, 0.25]
    (fault,) = faults_of(case_of(tmp_path, values, load_profiles={"frm*": "agri"}))
    assert "[network]: load_profiles: no load of the network file matches 'frm*'" in fault


def test_the_source_follows_its_profile_on_a_worker_too(tmp_path):
    volts = [0.98, 1.0, 1.02, 1.04]
    plant = vm.as_plant(case_of(tmp_path, {"grid": volts}, source_profile="grid"))
    engine, theirs = solved_engine(plant.network.file), []
    for pu in volts:
        engine.Text.Command(f"edit vsource.source pu={pu}")
        engine.Solution.Solve()
        theirs.append(exported_power(engine))
    assert idle_pcc(pickle.loads(pickle.dumps(plant))) == pytest.approx(theirs, abs=1e-6)
    grid = pickle.loads(pickle.dumps(plant.grid_at(0)))
    assert grid.solve([1.0]).pcc == pytest.approx(theirs[0], abs=1e-6)
    (fault,) = faults_of(case_of(tmp_path, {"grid": [12.47] * 4}, source_profile="grid"))
    assert "source_profile: 'grid' has 12.47" in fault


def test_the_slopes_of_several_scales_are_those_of_the_load_flow(tmp_path):
    plant = vm.as_plant(case_of(tmp_path, file_profiles=True))
    grid, inputs = plant.grid_at(1), plant.inputs(1, np.zeros(0))
    steps = 1e-4 * np.eye(len(inputs))
    above, below = grid.solve_many(inputs + steps), grid.solve_many(inputs - steps)
    linear = grid.linearise(grid.solve(inputs))
    assert len(inputs) > 3
    assert linear.along(steps)[2] == pytest.approx((above.pcc - below.pcc) / 2, abs=1e-9)
    by_row = 1e-4 * linear.rows(np.arange(6), np.arange(0))[0]
    assert by_row == pytest.approx((above.voltage - below.voltage).T / 2, abs=1e-9)


def test_profiles_share_an_error(tmp_path):
    values = {"demand": [0.5] * 4, "sun": [0.5] * 4, "east": [0, 0.9, 0.2, 0], "west": [0.3] * 4}
    gmm = vm.Gmm(
        profiles=("demand", "sun"), weights=(1,), means=((0, 0),), covariances=(np.eye(2) / 100,)
    )
    shared = {"east": "sun", "west": "sun", "day*": "demand", "night*": "demand"}
    roofs = [
        vm.Pv(name=n, bus="mid", p_max_mw=mw, profile=n) for n, mw in (("east", 1), ("west", 2))
    ]
    uncertainty = vm.Uncertainty(gmm=gmm, shared=shared)
    plant = vm.as_plant(case_of(tmp_path, values, uncertainty, roofs, file_profiles=True))
    # 0.1 more of `demand` is a fifth more of each load: (0.2 * 0.8 + 1 * 0.3) / 0.5 MW a unit.
    assert np.array(plant.error_power(0)) == pytest.approx(np.array([[0, 2], [-0.92, 0]]))
    assert plant.error_power(1)[0] == pytest.approx([0, 3])


def test_one_history_serves_several_profiles():
    times = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
    errors = np.random.default_rng(0).normal(0, 0.05, len(times))
    history = pd.DataFrame({"pv_forecast": 0.5, "pv_actual": 0.5 + errors}, times)
    case = vm.Case(
        time={"start": "2024-03-01T12:00:00Z", "periods": 1},
        profiles=vm.Profiles(values={"pv": [0.5], "roof_a": [0.5], "roof_b": [0.7]}),
        uncertainty=vm.Uncertainty(history=history, shared={"roof*": "pv"}, confidence=0.9),
        ders=[vm.Pv(name=n, p_max_mw=1, profile=n) for n in ("roof_a", "roof_b")],
    )
    # The two errors add up, as they are one: 1.28 deviations of 2 x 0.05 MW.
    assert vm.compute_pfr(case).polygon(0).p_range[1] == pytest.approx(1.2 - 0.128, abs=0.025)


def test_a_shape_is_averaged_over_each_period_and_repeats():
    shape = Shape(np.array([0, 0.5, 1, 3.0]), np.array([2.0, 4.0, 1.0]))
    starts = pd.date_range("2024-05-05", periods=3, freq="2h", tz="UTC")
    assert shape.means(starts, 2).tolist() == [2.0, 2.0, 1.0]
    assert shape.means(starts + pd.Timedelta("15min"), 0.5).tolist() == [3.0, 1.0, 1.0]


def test_a_dated_shape_is_matched_as_written_and_refuses_other_days():
    shape = Shape(np.arange(4.0), np.array([1, 2, np.nan]), pd.Timestamp("2016-05-23 10:00"))
    berlin = pd.date_range("2016-05-23 10:00", periods=3, freq="h", tz="Europe/Berlin")
    assert shape.means(berlin[:2], 1).tolist() == [1, 2]
    with pytest.raises(vm.InputError, match="no value for 2016-05-23 12:00"):
        shape.means(berlin, 1)
    with pytest.raises(vm.InputError, match="from 2016-05-23 10:00 to 2016-05-23 13:00"):
        shape.means(berlin.tz_convert("UTC"), 1)


def test_a_generator_with_a_profile_can_give_that_much():
    engine = vm.Chp(name="hydro", p_max_mw=2, p_min_mw=0.5, profile="river")
    time = {"start": "2024-03-01T00:00:00Z", "periods": 2}
    case = vm.Case(time=time, profiles=vm.Profiles(values={"river": (0.1, 0.8)}), ders=[engine])
    result = vm.compute_pfr(case)
    assert [*result.polygon(0).p_range, *result.polygon(1).p_range] == pytest.approx(
        [0.2, 0.2, 0.5, 1.6]
    )
