"""The time series of pandapower nets, against the tables that they come from."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from support.pandapower_nets import saved, small_net
from vppmodels import InputError, compute_powerflow
from vppmodels.network import from_pandapower, read_feeder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def injected(feeder, times, hours):
    """The power of each element in each period, by the name that its parts share."""

    def course(name):
        return feeder.shapes[name].means(times, hours) if name else np.ones(len(times))

    total = {}
    for element, power in zip(feeder.injections.elements, feeder.injections.power, strict=True):
        name = ".".join(element.label.split()[:2])
        own = power.real * course(element.p_shape) + 1j * power.imag * course(element.q_shape)
        total[name] = total.get(name, 0) + own
    return total


def test_simbench_elements_have_the_powers_of_the_simbench_package(test_data):
    path = test_data / "simbench" / "1-MV-rural--2-sw.json"
    feeder, net = read_feeder(path), pp.from_json(str(path))
    theirs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    ours = injected(feeder, pd.date_range("2016-05-23", periods=672, freq="15min"), 0.25)
    expected = {
        "load": -theirs["load", "p_mw"] - 1j * theirs["load", "q_mvar"],
        "sgen": theirs["sgen", "p_mw"],
        "storage": -theirs["storage", "p_mw"],
    }
    for kind, table in expected.items():
        found = np.column_stack([ours[f"{kind}.{index}"] for index in table])
        np.testing.assert_allclose(found, table, atol=1e-8)
    kinds = {(unit.kind, (unit.profile or "")[:2]) for unit in feeder.generators}
    assert kinds == {
        ("wind", "WP"),
        ("pv", "PV"),
        ("pv", "lv"),
        ("chp", "BM"),
        ("chp", "Hy"),
        ("storage", ""),
    }
    battery, row = feeder.generators[-1], net.storage.iloc[-1]
    assert (battery.p_min_mw, battery.p_max_mw) == (-row.sn_mva, row.sn_mva)
    assert (battery.e_max_mwh, battery.charge_efficiency) == (row.max_e_mwh, 0.95)
    assert (1 - battery.self_discharge_per_hour) ** 24 == pytest.approx(1 - 0.0013)


def with_profile(times):
    net = small_net()
    net.load["profile"] = "farm"
    columns = {"farm_pload": np.arange(len(times)), "farm_qload": 0.5}
    net["profiles"] = {"load": pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M")} | columns)}
    return net


@pytest.mark.parametrize(
    ("day", "expected"), [("2016-03-27", [0, 1, 1, 2, 3]), ("2016-10-30", [0, 1, 2.5, 4, 5])]
)
def test_times_are_matched_as_written_when_the_clock_changes(day, expected):
    feeder = from_pandapower(with_profile(pd.date_range(day, periods=9, freq="h", tz="CET")))
    means = feeder.shapes["farm_pload"].means(pd.date_range(day, periods=5, freq="h"), 1.0)
    assert means.tolist() == expected


def test_a_gap_is_not_filled_and_a_missing_column_is_named():
    times = pd.date_range("2016-02-01", periods=9, freq="h")
    net = with_profile(times.delete(3))
    pp.create_sgen(net, 7, 1, profile="PV9")
    feeder = from_pandapower(net)
    assert "no column for sgen 0 ('PV9')" in " ".join(feeder.notes)
    with pytest.raises(InputError, match="no value for 2016-02-01 03:00"):
        feeder.shapes["farm_pload"].means(times, 1.0)


def test_peaks_without_a_load_flow_are_read():
    net = with_profile(pd.date_range("2016-02-01", periods=3, freq="h"))
    net.load["p_mw"] = 500.0
    pp.create_gen(net, 7, 1, 1.0)
    assert "no load flow" in " ".join(from_pandapower(net).notes)


def test_dated_series_of_const_control(tmp_path):
    net = small_net()
    pp.create_sgen(net, 7, 0, type="PV")
    pp.create_load(net, 7, 2, 1)
    pp.create_asymmetric_load(net, 7, 0.1, 0.2)
    before = compute_powerflow(from_pandapower(net)).flow.pcc
    times = pd.date_range("2024-06-01", periods=3, freq="30min")
    columns = {"town": [1.0, 4, 2], "sun": [0.0, 1, 3], "volts": [1.0, 1.01, 1.03]}
    data = DFData(pd.DataFrame(columns, times))
    ConstControl(net, "load", "p_mw", [0], ["town"], data)
    ConstControl(net, "load", "scaling", 1, "town", data, scale_factor=0.1)
    ConstControl(net, "asymmetric_load", "p_a_mw", 0, "sun", data)
    ConstControl(net, "sgen", "p_mw", 0, "sun", data, scale_factor=0.5)
    ConstControl(net, "ext_grid", "vm_pu", 0, "volts", data)
    ConstControl(net, "trafo", "tap_pos", 0, "sun", data)
    ConstControl(net, "load", "q_mvar", 0, "town", DFData(pd.DataFrame(columns)))
    for feeder in (saved(net, tmp_path), from_pandapower(net)):
        assert compute_powerflow(feeder).flow.pcc == pytest.approx(before)
        powers = injected(feeder, times, 0.5)
        assert -powers["load.0"] == pytest.approx([1 + 1j, 4 + 1j, 2 + 1j])
        assert -powers["load.1"] == pytest.approx(np.array([0.1, 0.4, 0.2]) * (2 + 1j))
        assert -powers["asymmetric_load.0"] == pytest.approx([0.2, 1.2, 3.2])
        assert powers["sgen.0"] == pytest.approx([0, 0.5, 1.5])
        assert [(unit.p_max_mw, unit.profile) for unit in feeder.generators] == [(1.5, "sun")]
        source = 1.02 * feeder.shapes[feeder.source_shape].means(times, 0.5)
        assert source == pytest.approx(columns["volts"])
        notes = " ".join(feeder.notes)
        assert "controller 5 (ConstControl) are not used: tap_pos" in notes
        assert "controller 6 (ConstControl) are not used: their steps have no dates" in notes
