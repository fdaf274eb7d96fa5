"""pandapower nets with asymmetric elements, against `runpp_3ph`."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl

from support.pandapower_nets import small_net
from vppmodels import compute_powerflow
from vppmodels.network import from_pandapower
from vppmodels.network.feeder import Conditions

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def unbalanced_net(group="Dyn"):
    net = small_net()
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 800.0, 0.1, 1.0, 0.1
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.5, 150.0
    net.trafo[["vector_group", "vk0_percent", "vkr0_percent"]] = group, 10.0, 0.3
    net.trafo[["mag0_percent", "mag0_rx", "si0_hv_partial"]] = 100.0, 0.0, 0.9
    pp.create_asymmetric_load(net, 8, 0.9, 0.1, 0, 0.2)
    pp.create_asymmetric_load(net, 7, 0, 0.5, 0.2, q_c_mvar=0.1, type="delta", scaling=0.8)
    pp.create_asymmetric_sgen(net, 7, 0, 0, 0.4, name="PV roof")
    return net


def assert_agrees(net, feeder):
    result = compute_powerflow(feeder)
    pp.runpp_3ph(net, numba=False)
    ours = result.table.astype({"bus": int}).pivot(index="bus", columns="phase", values="vm_pu")
    theirs = net.res_bus_3ph.loc[ours.index, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)
    supplied = [net.res_ext_grid_3ph.filter(like=x).to_numpy().sum() for x in ("mw", "mvar")]
    assert -result.flow.pcc == pytest.approx(complex(*supplied), abs=1e-5)
    return result


@pytest.mark.parametrize("group", ["Dyn", "YNyn", "Yzn"])
def test_each_vector_group(group):
    net = unbalanced_net(group)
    net.trafo["tap_pos"] = -2
    pp.create_shunt(net, 7, -0.5)
    pp.create_switch(net, 8, far := pp.create_bus(net, 20), "b", in_ka=0.1)
    pp.create_asymmetric_load(net, far, 0.2)
    result = assert_agrees(net, from_pandapower(net))
    loading = result.currents.set_index("branch")["loading_percent"]
    for phase in "abc":
        percent = 100 * net.res_line_3ph[f"i_{phase}_from_ka"][1] / net.line.max_i_ka[1]
        assert loading[f"line 1 at bus 7 phase {phase}"] == pytest.approx(percent, rel=1e-4)
    assert len(result.feeder.ratings) == len(loading)
    assert [(unit.kind, unit.phases, unit.p_max_mw) for unit in result.feeder.generators] == [
        ("pv", ("c",), 0.4)
    ]


def test_the_european_low_voltage_feeder():
    net = pn.ieee_european_lv_asymmetric()
    feeder = from_pandapower(net)
    net.sn_mva = 1.0  # `runpp_3ph` stops at a mismatch in p.u. of this
    assert np.ptp(assert_agrees(net, feeder).flow.voltage) > 0.05


def test_what_runpp_3ph_leaves_out_counts():
    net, plain = unbalanced_net("Dyn5"), unbalanced_net()
    pp.create_sgen(net, 8, 2, type="PV")
    pp.create_storage(net, 7, 0.6, 1)
    pp.create_sgen(plain, 8, 2, type="wye")
    pp.create_load(plain, 7, 0.6)
    feeder = assert_agrees(plain, from_pandapower(net)).feeder
    assert "leaves their power out: sgen 0, storage 0" in " ".join(feeder.notes)


def test_a_winding_without_a_model_is_named():
    feeder = from_pandapower(unbalanced_net("YNd"))
    assert feeder.phases("8") == ("abc",)
    assert "vector_group of trafo 0" in " ".join(feeder.notes)


def test_a_tap_moves_all_three_phases():
    net = unbalanced_net()
    DiscreteTapControl(net, 0, 1.05, 1.07)
    (setting,) = from_pandapower(net).controls.settle([Conditions({}, {})])
    assert setting.positions == {"trafo 0": -2}  # 1.02 / (1 - 2 * 0.015) = 1.052
    net.trafo["tap_pos"] = -2
    moved = from_pandapower(net)
    assert abs(setting.matrix - moved.matrix).max() < 1e-9
    assert abs(setting.currents.matrix - moved.currents.matrix).max() < 1e-9
