"""The load flow's solver and its linear models."""

import pickle

import numpy as np
import pytest

from support.circuits import FEATURES, write_circuit
from support.feeders import MASTERS, cached_feeder
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network import Grid, Port, impedance, read_feeder

RESISTOR = """clear
new circuit.r basekv=10 r1=0 x1=1e-7 r0=0 x0=1e-7
new line.l bus1=sourcebus bus2=end r1=10 r0=10 x1=0 x0=0 c1=0 c0=0 length=1
"""


@pytest.fixture(params=["dense", "sparse"])
def either_form(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(impedance, "_DENSE_PAIRS", 0)


@pytest.fixture
def resistor(tmp_path, either_form):
    """0.1 p.u. on 1 MVA, so it can carry 2.5 MW to the load."""
    (tmp_path / "r.dss").write_text(RESISTOR)
    return Grid(read_feeder(tmp_path / "r.dss"), [Port("end", phase) for phase in "abc"])


def drawing(megawatts):
    return [-megawatts / 3] * 3 + [0, 0, 0, 1]


@pytest.fixture
def ieee13(test_data, either_form):
    ports = [Port("675", "a"), Port("671", "bc"), Port("675", "a"), Port("634", "c")]
    return Grid(cached_feeder(test_data / "feeders" / MASTERS["ieee13"]), ports)


@pytest.mark.parametrize("megawatts", [-40, 1, 2.4, 2.499])
def test_the_high_voltage_solution_up_to_the_nose(resistor, megawatts):
    voltage = (1 + np.sqrt(1 - 0.4 * megawatts)) / 2
    flow = resistor.solve(drawing(megawatts))
    assert flow.voltage == pytest.approx(voltage, abs=1e-6)
    assert flow.pcc == pytest.approx(-megawatts / voltage, abs=1e-5)


def test_beyond_the_nose_the_message_says_how_much_can_be_carried(resistor):
    with pytest.raises(
        LoadFlowError, match=r"r\.dss: the load flow did not converge.*about 6[12]%"
    ):
        resistor.solve(drawing(4))
    flows = resistor.solve_many([drawing(1), drawing(4), drawing(2.499)])
    assert flows.converged.tolist() == [True, False, True]
    assert np.isnan(flows.voltage[1]).all()
    assert flows.pcc[2] == pytest.approx(resistor.solve(drawing(2.499)).pcc, abs=1e-5)


def test_many_flows_are_the_single_ones_also_after_pickling(ieee13):
    inputs = np.random.default_rng(0).normal([0] * 8 + [1], 0.2, (20, 9))
    flows = pickle.loads(pickle.dumps(ieee13)).solve_many(inputs, ieee13.solve(inputs[0]))
    for row, single in enumerate(map(ieee13.solve, inputs)):
        assert flows.voltage[row] == pytest.approx(single.voltage, abs=1e-7)
        assert flows.loading[row] == pytest.approx(single.loading, abs=1e-6)
        assert flows.pcc[row] == pytest.approx(single.pcc, abs=1e-6)


def assert_tangent_is_the_derivative(grid, inputs):
    directions, step = np.eye(len(inputs)), 1e-4
    above, below = (grid.solve_many(inputs + sign * step * directions) for sign in (1, -1))
    slopes = grid.linearise(grid.solve(inputs)).along(directions)
    for name, slope in zip(("voltage", "loading", "pcc"), slopes, strict=True):
        difference = (getattr(above, name) - getattr(below, name)).T / (2 * step)
        assert slope == pytest.approx(difference, abs=1e-4)


def test_the_tangent_with_wye_delta_and_voltage_dependent_loads(ieee13):
    assert_tangent_is_the_derivative(ieee13, np.array([0.1, 0.2, 0, -0.1, 0, 0.1, -0.3, 0, 1.2]))


@pytest.mark.parametrize(
    "body",
    [
        FEATURES["ungrounded star load"],
        FEATURES["generation"],
        "new load.l bus1=mid kv=12.47 kw=900 model=8 zipv=[0.2 0.3 0.5 0.6 0 0.4 1.02]",
    ],
)
def test_the_tangent_with_unusual_loads(tmp_path, either_form, body):
    grid = Grid(read_feeder(write_circuit(tmp_path, body)), [Port("mid", "b")])
    assert_tangent_is_the_derivative(grid, np.array([0.2, 0.1, 0.9]))


@pytest.mark.parametrize("method", ["tangent", "fixed_point"])
def test_rows_are_the_transpose_of_columns(ieee13, method):
    sensitivity = ieee13.linearise(ieee13.solve([0.1] * 8 + [1]), method)
    voltage, loading, pcc = sensitivity.along(np.eye(9))
    rows = sensitivity.rows([30, 4], [7])
    for row, column in zip(rows, (voltage[[30, 4]], loading[[7]], pcc), strict=True):
        assert row == pytest.approx(column, abs=1e-7)


def test_the_fixed_point_model_is_exact_without_load_too(resistor):
    flow = resistor.solve(drawing(2))
    voltage, _, pcc = resistor.linearise(flow, "fixed_point").along(-flow.inputs[:, None])
    assert flow.voltage + voltage[:, 0] == pytest.approx(1.0, abs=1e-7)
    assert flow.pcc + pcc[0] == pytest.approx(0, abs=1e-6)


def test_without_a_feeder_power_adds_up():
    grid = Grid(None, [Port("", "abc"), Port("anywhere", "ab")])
    flow = grid.solve([1, 2, 0.5, -3, 1])
    assert (flow.pcc, grid.voltage_names, grid.current_names) == (pytest.approx(3 - 2.5j), (), ())
    assert grid.linearise(flow).along(np.eye(5))[2] == pytest.approx([1, 1, 1j, 1j, 0])


def test_wrong_ports_are_all_named(ieee13):
    with pytest.raises(InputError) as caught:
        Grid(ieee13.feeder, [Port("RG6O", "a"), Port("611", "a"), Port("RG60", "a")])
    assert caught.value.faults == (
        "IEEE13Nodeckt.dss has no bus 'RG6O'; the nearest name is 'rg60'",
        "bus '611' has no phase 'a'; it has c",
    )
