"""pandapower nets and MATPOWER cases, against pandapower."""

import copy
import json
import sys
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench
from pandapower.control import ContinuousTapControl

from vppmodels import InputError, compute_powerflow
from vppmodels.network import from_pandapower, read_feeder

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@cache
def _small_net():
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in ((10, 110), (3, 20), (7, 20), (8, 20)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=12)
    pp.create_transformer(net, 10, 3, "25 MVA 110/20 kV")
    pp.create_line(net, 3, 7, 6, CABLE, name="first")
    pp.create_line(net, 7, 8, 4, CABLE)
    pp.create_load(net, 8, 3, 1)
    return net


def small_net():
    return copy.deepcopy(_small_net())


def assert_agrees(net, feeder=None):
    result = compute_powerflow(feeder or from_pandapower(net))
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False, max_iteration=50)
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
    "30 degrees": _set("trafo", shift_degree=30),
    "150 degrees": _set("trafo", shift_degree=150),
    "three windings": _three_windings,
    "shunt": lambda net: pp.create_shunt(net, 7, -0.8, 0.01, step=2, max_step=3),
    "parallel lines": _set("line", parallel=2, df=0.8),
    "parallel transformers": _set("trafo", parallel=2),
    "several levels": _low_voltage,
    "voltage-dependent load": _set("load", const_z_p_percent=30.0, const_i_q_percent=50.0),
    "load at the source": lambda net: pp.create_load(net, 10, 2, 1),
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
        pn.case33bw,
        pn.example_multivoltage,
        pn.create_kerber_dorfnetz,
        pn.simple_mv_open_ring_net,
        pn.ieee_european_lv_asymmetric,
        lambda: simbench.get_simbench_net("1-LV-rural1--2-sw"),
        lambda: simbench.get_simbench_net("1-MV-urban--2-sw"),
    ],
)
def test_bundled_nets_from_json(tmp_path, build):
    net = build()
    net.pop("profiles", None)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_agrees(net, read_feeder(tmp_path / "net.json"))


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


def test_controllers_and_taps_without_effect_are_noted(tmp_path):
    net = small_net()
    ContinuousTapControl(net, 0, 1.0)
    net.trafo.loc[0, ["tap_pos", "tap_changer_type"]] = 3, None
    pp.to_json(net, str(tmp_path / "net.json"))
    notes = " ".join(assert_agrees(net, read_feeder(tmp_path / "net.json")).feeder.notes)
    assert "Controllers are not run" in notes
    assert "tap_changer_type" in notes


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
