"""pandapower nets and MATPOWER cases, against pandapower."""

import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import SplineCharacteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from support.pandapower_nets import CABLE, saved, small_net
from vppmodels import InputError, compute_powerflow
from vppmodels.network import from_pandapower, read_feeder
from vppmodels.network.readers.pandapower_devices import READERS

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_agrees(net, feeder=None):
    result = compute_powerflow(feeder or from_pandapower(net))
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    table = result.table.astype({"bus": int}).set_index("bus")
    assert set(table["phase"]) == {"abc"}
    assert table["vm_pu"].to_dict() == pytest.approx(
        net.res_bus.vm_pu.fillna(0).to_dict(), abs=1e-6
    )
    assert -result.flow.pcc == pytest.approx(complex(*net.res_ext_grid.sum()), abs=1e-5)
    return result


def _set(table, **values):
    def change(net):
        for field, value in values.items():
            net[table].loc[net[table].index[0], field] = value

    return change


def _open_line_switch(net):
    pp.create_switch(net, 8, pp.create_line(net, 3, 8, 9, CABLE), "l", closed=False)


def _bus_switch(net, **options):
    pp.create_switch(net, 8, pp.create_bus(net, 20), "b", **options)
    pp.create_load(net, net.bus.index[-1], 1, 0.2)


def _out_of_service(net):
    pp.create_line(net, 3, 8, 1, CABLE, in_service=False)
    pp.create_load(net, 7, 50, in_service=False)
    pp.create_load(net, pp.create_bus(net, 20, in_service=False), 50)
    pp.create_ext_grid(net, 8, in_service=False)
    pp.create_bus(net, 20)
    pp.create_line(net, 7, 8, 2, CABLE)


def _three_windings(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 10, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [middle, low], [20, 12], [5, 4])


def _low_voltage(net):
    pp.create_transformer(net, 8, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    pp.create_load(net, net.bus.index[-1], 0.3, 0.1)


FEATURES = {
    "open line switch": _open_line_switch,
    "closed bus switch": _bus_switch,
    "bus switch with impedance": lambda net: _bus_switch(net, z_ohm=0.5),
    "out of service": _out_of_service,
    "scaling": _set("load", scaling=0.4),
    "taps": _set("trafo", tap_pos=-4),
    "150 degrees": _set("trafo", shift_degree=150),
    "three windings": _three_windings,
    "shunt": lambda net: pp.create_shunt(net, 7, -0.8, 0.01, step=2, max_step=3),
    "parallel lines": _set("line", parallel=2, df=0.8),
    "parallel transformers": _set("trafo", parallel=2),
    "several levels": _low_voltage,
    "voltage-dependent load": _set("load", const_z_p_percent=30.0, const_i_q_percent=50.0),
    "load at the source": lambda net: pp.create_load(net, 10, 2, 1),
    "voltage-dependent load at the source": lambda net: pp.create_load(
        net, 10, 20, 1, const_z_p_percent=100
    ),
    "generator at the source": lambda net: pp.create_gen(net, 10, 2, 1.02),
    "generator beside a voltage-dependent load": lambda net: (
        pp.create_gen(net, 7, 2, 1.03),
        pp.create_load(net, 7, 2, 2, const_z_q_percent=100),
    ),
    "static generator": lambda net: pp.create_sgen(net, 7, 2, 0.3, scaling=0.5),
    "generator": lambda net: pp.create_gen(net, 7, 2, 1.01),
    "storage": lambda net: pp.create_storage(net, 7, 1, 2, q_mvar=0.2),
    "motor": lambda net: pp.create_motor(net, 7, 0.5, 0.85, 93, 70),
    "ward": lambda net: pp.create_ward(net, 7, 0.5, 0.1, 0.3, 0.2),
    "impedance": lambda net: pp.create_impedance(net, 3, 8, 0.1, 0.2, 10),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_one_feature(feature):
    net = small_net()
    FEATURES[feature](net)
    currents = assert_agrees(net).currents
    for kind in ("line", "trafo", "trafo3w"):
        for index, percent in net[f"res_{kind}"].loading_percent[net[kind].in_service].items():
            ours = currents[currents["branch"].str.startswith(f"{kind} {index} ")]
            assert ours["loading_percent"].max() == pytest.approx(percent, abs=0.11)


@pytest.mark.parametrize(
    "build",
    [
        lambda: pn.create_cigre_network_mv(with_der="all"),
        pn.create_cigre_network_lv,
        pn.example_multivoltage,
    ],
)
def test_bundled_nets_from_json(tmp_path, build):
    net = build()
    assert_agrees(net, saved(net, tmp_path))


def test_each_part_of_oberrhein():
    net = pn.mv_oberrhein()
    with pytest.raises(InputError, match=r"several sources: ext_grid 0 at bus '58'.*pcc"):
        from_pandapower(net)
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False)
    parts = [compute_powerflow(from_pandapower(net, pcc=bus)).table for bus in net.ext_grid.bus]
    assert sum(part["vm_pu"].to_numpy() for part in parts) == pytest.approx(
        net.res_bus.vm_pu[net.bus.index].to_numpy(), abs=1e-6
    )


def test_max_loading_percent_lowers_the_rating_and_the_net_is_unchanged():
    net = small_net()
    usual = compute_powerflow(from_pandapower(net)).currents.set_index("branch")
    assert pp.toolbox.nets_equal(net, small_net())
    net.line["max_loading_percent"] = [50.0, np.nan]
    ratio = compute_powerflow(from_pandapower(net)).currents.set_index("branch") / usual
    assert ratio["loading_percent"]["line 0 (first) at bus 3"] == pytest.approx(2)
    assert ratio["loading_percent"]["line 1 at bus 7"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_dcline(net, 3, 8, 1, 1, 0, 1, 1, name="link"), "dcline 0 (link)"),
        (lambda net: pp.create_svc(net, 7, 1, -10, 1, 145), "svc 0 is not supported"),
        (lambda net: pp.create_switch(net, 7, 1, "l", closed=False), "supplies load 0 at bus '8'"),
        (_set("ext_grid", in_service=False), "no source"),
        (_set("load", p_mw=np.nan), "load 0: its power is not a number"),
        (_set("ext_grid", vm_pu=np.nan), "ext_grid 0: vm_pu: must be"),
        (_set("trafo", vkr_percent=50.0), "trafo 0: vk_percent: must be above 0, and at least vkr"),
        (_set("load", bus=99), "load 0: bus: there is no bus 99"),
        (_set("line", length_km=0.0), "line 0 (first): length_km"),
    ],
)
def test_refusals(change, words):
    net = small_net()
    change(net)
    with pytest.raises(InputError) as caught:
        from_pandapower(net)
    assert words in str(caught.value)


def _limited_generators(net):
    pp.create_gen(net, 7, 2, 1.04, min_q_mvar=-0.2, max_q_mvar=0.3, min_p_mw=0, max_p_mw=1)
    pp.create_sgen(net, 8, 1, 0.8, min_q_mvar=-0.1, max_q_mvar=0.1, min_p_mw=0, max_p_mw=0.4)


def _hot_lines(net):
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.004


def _weather(net):
    _hot_lines(net)
    net.line["tdpf"] = True
    net.line[["conductor_outer_diameter_m", "air_temperature_degree_celsius"]] = 0.01, 45.0


def _shared_slack(net):
    pp.create_gen(net, 7, 0.5, 1.01, slack_weight=1.0, scaling=0.5)


def _lossy_three_windings(net):
    _three_windings(net)
    net.trafo3w["pfe_kw"] = 400.0


def _ring_with_a_shift(net):
    pp.create_transformer(net, 10, 3, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = [0.0, 3.0]


def _capability_curve(net):
    pp.create_sgen(
        net,
        7,
        1,
        0.9,
        max_p_mw=2.0,
        sn_mva=3,
        id_q_capability_characteristic=0,
        curve_style="straightLineYValues",
        reactive_capability_curve=True,
    )
    points = {"p_mw": [0.0, 2.0], "q_min_mvar": [-0.4, -0.6], "q_max_mvar": [0.7, 0.3]}
    net["q_capability_curve_table"] = pd.DataFrame(points).assign(id_q_capability_curve=0)
    create_q_capability_characteristics_object(net)


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"enforce_q_lims": True}, _limited_generators),
        ({"enforce_p_lims": True}, _limited_generators),
        ({"consider_line_temperature": True}, _hot_lines),
        ({"tdpf": True}, _weather),
        ({"voltage_depend_loads": False}, _set("load", const_z_p_percent=100.0)),
        ({"algorithm": "gs", "max_iteration": 9999}, _set("load", const_z_p_percent=100.0)),
        ({"distributed_slack": True}, _shared_slack),
        ({"trafo_model": "pi"}, _set("trafo", i0_percent=8.0)),
        ({"trafo3w_losses": "lv"}, _lossy_three_windings),
        ({"switch_rx_ratio": 0.1}, lambda net: _bus_switch(net, z_ohm=2.0)),
        ({"neglect_open_switch_branches": True}, _open_line_switch),
        ({"calculate_voltage_angles": False}, _ring_with_a_shift),
    ],
)
def test_saved_options_apply(options, change):
    net = small_net()
    change(net)
    without = compute_powerflow(from_pandapower(net)).flow.pcc
    pp.set_user_pf_options(net, **options)
    assert abs(assert_agrees(net).flow.pcc - without) > 1e-4


def test_a_capability_curve_limits_the_der(tmp_path):
    net = small_net()
    _capability_curve(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    (unit,) = (feeder := assert_agrees(net, saved(net, tmp_path)).feeder).generators
    assert (unit.q_min_mvar, unit.q_max_mvar) == (-0.4, 0.3)
    assert "capability curve" in " ".join(feeder.notes)


def test_a_characteristic_of_pandapower_2_gives_the_impedance(tmp_path):
    net = small_net()
    net.trafo = net.trafo.drop(
        columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore"
    )
    net.trafo[["tap_pos", "tap_dependent_impedance", "vk_percent_characteristic"]] = 4, True, 0
    without = compute_powerflow(from_pandapower(small_net())).flow.pcc
    SplineCharacteristic(net, [-9, 0, 9], [9, 12, 25])
    assert assert_agrees(net, saved(net, tmp_path)).flow.pcc != pytest.approx(without)
    file = tmp_path / "net.json"
    file.write_text(file.read_text().replace("SplineCharacteristic", "Mine"))
    with pytest.raises(InputError, match="characteristic: Mine is not read"):
        read_feeder(file)


@pytest.mark.parametrize(("bus", "words"), [(8, "the voltage of bus 8"), (10, "the source gives")])
def test_what_the_reader_misses_is_caught_by_the_check(monkeypatch, bus, words):
    net = small_net()
    pp.create_ward(net, bus, 1, 0, 0, 0)
    monkeypatch.setitem(READERS, "ward", lambda *_: ())
    with pytest.raises(InputError, match=words):
        from_pandapower(net)


@pytest.mark.parametrize("switch", [(7, 0, "l"), (3, 0, "t"), None])
def test_a_switch_is_limited_to_its_rated_current(switch):
    net = small_net()
    if switch:
        pp.create_switch(net, *switch, in_ka=0.05)
    else:
        _bus_switch(net, in_ka=0.05)
    result = assert_agrees(net)
    amps = 1e3 * net.res_switch.i_ka[0]
    if not switch:
        amps = 1e3 * abs(1 + 0.2j) / (3**0.5 * 20 * net.res_bus.vm_pu[8])
    assert result.currents["loading_percent"].iloc[-1] == pytest.approx(100 * amps / 50, rel=1e-5)
    assert result.feeder.ratings[-1][::2] == ("switch 0", 50)


def test_buses_and_branches_keep_their_names_and_limits():
    net = small_net()
    _bus_switch(net)
    net.bus["min_vm_pu"] = [0.0, 0.97, np.nan, 0.9, 0.93]
    net.bus["max_vm_pu"] = [2.0, 1.03, 1.1, 1.06, 1.1]
    net.bus.loc[3, "name"] = "busbar"
    net.line.loc[1, "max_i_ka"] = np.nan
    result = assert_agrees(net)
    feeder = result.feeder
    assert [(bus.kv, bus.v_min_pu, bus.v_max_pu, bus.title) for bus in feeder.bus_table] == [
        (110, None, None, None),
        (20, 0.97, 1.03, "busbar"),
        (20, None, 1.1, None),
        *2 * [(20, 0.93, 1.06, None)],
    ]
    assert {"first", "line 0", "line.0"} <= set(feeder.ratings[0].names)
    assert (feeder.ratings[0].amps, feeder.ratings[-1].amps) == (252, np.inf)
    assert abs(feeder.unrated.matrix @ result.flow.state) == pytest.approx(
        1e3 * net.res_line.i_from_ka[1]
    )


@pytest.mark.parametrize(
    ("text", "name", "kind"),
    [
        ("CHP", "Windpark Road", "chp"),
        ("wye", "Windsor", "chp"),
        ("wye", "Windpark 2", "wind"),
        ("PV_MV", "gas works roof", "pv"),
        (None, "roofPV3", "pv"),
    ],
)
def test_a_generator_keeps_its_kind_and_limits(text, name, kind):
    net = small_net()
    limits = {"min_p_mw": 0.1, "max_p_mw": 0.8, "min_q_mvar": -0.6, "max_q_mvar": 1e9}
    pp.create_sgen(net, 7, 0.2, type=text, name=name, **limits)
    (unit,) = from_pandapower(net).generators
    assert (unit.kind, unit.p_min_mw, unit.p_max_mw, unit.s_max_mva) == (kind, 0.1, 0.8, 1.0)
    assert (unit.q_min_mvar, unit.q_max_mvar) == (-0.6, None)


def test_coordinates_are_read_where_they_can_be(tmp_path):
    net = small_net()
    pp.create_bus(net, 20, geodata=(7.5, 48.0))
    net.bus.loc[[3, 7], "geo"] = "{", '{"coordinates": [[1, 2], [3, 4]]}'
    net["bus_geodata"] = pd.DataFrame({"x": [1.0, np.nan], "y": 2.0}, [10, 8])
    places = [bus.xy for bus in saved(net, tmp_path).bus_table]
    assert places == [(1, 2), None, None, None, (7.5, 48)]


def test_a_battery_charges_at_positive_power():
    net = small_net()
    limits = {"min_p_mw": -0.2, "max_p_mw": 0.7, "min_q_mvar": -0.1, "max_q_mvar": 0.3}
    pp.create_storage(net, 7, 0, 2, **limits)
    (unit,) = from_pandapower(net).generators
    assert (unit.p_min_mw, unit.p_max_mw, unit.q_min_mvar, unit.q_max_mvar) == (
        -0.7,
        0.2,
        -0.3,
        0.1,
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_set("trafo", tap_pos=3, tap_changer_type=None), "tap_changer_type is not set"),
        (_set("ext_grid", max_p_mw=2.0), "limits of ext_grid 0"),
        (_set("load", controllable=True), "plain loads here: load 0"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 30), "poly_cost"),
        (lambda net: pp.set_user_pf_options(net, trafo_loading="power"), "trafo_loading"),
        (lambda net: pp.create_load(net, 8, 1, const_z_p_percent=80), "mean voltage dependence"),
        (lambda net: pp.create_asymmetric_load(net, 8, 0.1), "c0_nf_per_km of line 0 (first)"),
    ],
)
def test_notes(change, words):
    net = small_net()
    change(net)
    assert words in " ".join(assert_agrees(net).feeder.notes)


@pytest.mark.parametrize("place", ["net", "cell", "table"])
def test_json_never_imports_a_module_or_reads_another_file(tmp_path, monkeypatch, place):
    (tmp_path / "named_in_json.py").write_text("def run(): ...")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "named_in_json", "_class": "function", "_object": "run"}
    document = json.loads(pp.to_json(small_net()))
    loads = document["_object"]["load"]
    if place == "net":
        document["_object"]["extra"] = named
    elif place == "cell":
        cells = json.loads(loads["_object"])
        cells["data"][0][0] = named
        loads["_object"] = json.dumps(cells)
    else:
        (tmp_path / "other.json").write_text(loads["_object"])
        loads["_object"] = str(tmp_path / "other.json")
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="file itself" if place == "table" else "named_in_json"):
        read_feeder(tmp_path / "net.json")
    assert "named_in_json" not in sys.modules


@pytest.mark.parametrize("text", ["{", "[1]", '{"a": 1}', '{"bus": 3}', '{"bus": {"_module": 1}}'])
def test_json_that_is_no_net(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json"):
        read_feeder(tmp_path / "net.json")
