"""MATPOWER cases, against pandapower's port of MATPOWER's own admittance matrix."""

import numpy as np
import pytest
from pandapower.pypower.idx_brch import branch_cols
from pandapower.pypower.makeYbus import makeYbus

from vppmodels import InputError, compute_powerflow
from vppmodels.network import read_feeder

CASE = """function mpc = tiny
mpc.version = '2';  % ohms and kW, as in MATPOWER's distribution cases
mpc.baseMVA = 20/2;
mpc.bus = [ %% a comment; with ] brackets
    5 3 0 0 0 0 1 1 0 10 1 1 1;
    7 1 900 300 0.01 0.2 1 1 0 10 1 1.1 0.9
    9, 2, 400, 100, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9;
];
mpc.gen = [5 0 0 10 -10 1.03 100 1 10 0; 9 0.3 0 1 -1 1.01 100 1 0.5 0.1; 7 9 0 1 -1 1 100 0 9 0];
mpc.branch = [
    5 7 1.0 2.0 0.002 4 0 0 0 0 1;
    7 9 0.1 1.5 0 0 0 0 0.98 30 1;
    5 9 1.0 1.0 0 0 0 0 0 0 0;
];
mpc.gencost = [2 0 0 3 0 20 0];
mpc.bus_name = {'one; 100%'; 'two'; 'three'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, 3:4) = mpc.bus(:, [PD, QD]) ./ 1e3;
"""


def written(tmp_path, text):
    (tmp_path / "tiny.m").write_text(text, newline="\r\n")
    return tmp_path / "tiny.m"


def test_the_solution_meets_the_power_balance_in_the_converted_units(tmp_path):
    result = compute_powerflow(written(tmp_path, CASE))
    buses, branches = np.zeros((3, 13)), np.zeros((2, branch_cols))
    buses[:, 0], buses[1, 4:6] = range(3), (0.01, 0.2)
    branches[:, :11] = [
        [0, 1, 0.1, 0.2, 0.002, 4, 0, 0, 0, 0, 1],
        [1, 2, 0.01, 0.15, 0, 0, 0, 0, 0.98, 30, 1],
    ]
    admittance, from_end, _ = makeYbus(10.0, buses, branches)
    volts = result.flow.state[:3]
    injected = 10 * volts * (admittance @ volts).conj()
    assert result.table["bus"].tolist() == ["5", "7", "9"]
    assert np.abs(volts[[0, 2]]) == pytest.approx([1.03, 1.01])
    assert injected[:2] == pytest.approx([-result.flow.pcc, -0.9 - 0.3j])
    assert injected[2].real == pytest.approx(0.3 - 0.4)
    assert abs(result.flow.loading[0]) == pytest.approx(10 * abs((from_end @ volts)[0]) / 4)
    assert [(unit.bus, unit.p_min_mw, unit.p_max_mw) for unit in result.feeder.generators] == [
        ("9", 0.1, 0.5)
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Sbase = mpc.baseMVA * 1e6", "mpc = scale_load(2, mpc)", "cannot evaluate `mpc = scale"),
        ("Sbase = mpc", "if true\nSbase = mpc", "cannot evaluate `if true`"),
        ("mpc.gen = ", "gens = 1; mpc.other = ", "mpc.gen is missing"),
        ("5 7 1.0", "5 8 1.0", "mpc.branch, row 1: T_BUS: bus 8 is not in mpc.bus"),
        ("5 7 1.0 2.0", "5 7 0 0", "impedance of zero"),
        ("7 1 900", "7 1", "equal length"),
        ("mpc.gencost", "mpc.load3p", "mpc.load3p is not supported"),
        ("7 1 900", "7 3 900", "several sources"),
        ("0.98 30 1", "0.98 30 0", "no source supplies load 9 at bus '9'"),
    ],
)
def test_refusals(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        read_feeder(written(tmp_path, CASE.replace(old, new)))
    assert words in str(caught.value)
    assert "tiny.m" in str(caught.value)


def test_names_limits_and_kinds_are_kept(tmp_path):
    text = CASE + "mpc.genfuel = {\n'ng'; % it's the grid\n'solar';\n'ng'};\nmpc.if.lims = [1 0 5];"
    feeder = read_feeder(written(tmp_path, text))
    assert [(bus.title, bus.kv, bus.v_min_pu, bus.v_max_pu) for bus in feeder.bus_table] == [
        ("one; 100%", 10, None, None),
        ("two", 10, 0.9, 1.1),
        ("three", 10, 0.9, 1.1),
    ]
    assert [(unit.kind, unit.q_min_mvar, unit.q_max_mvar) for unit in feeder.generators] == [
        ("pv", -1, 1)
    ]
    amps = 4e3 / (3**0.5 * 10)
    assert [rating.amps for rating in feeder.ratings] == pytest.approx([amps, amps, np.inf, np.inf])
    for words in ("limits of gen 1", "mpc.gencost", "mpc.if"):
        assert words in " ".join(feeder.notes)
