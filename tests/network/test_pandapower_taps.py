"""Tap controllers, against pandapower's `run_control`."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control

from support.pandapower_nets import saved, small_net
from vppmodels.network import Grid, Port, from_pandapower
from vppmodels.network.feeder import Conditions

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def _discrete(net):
    control.DiscreteTapControl(net, 0, 1.03, 1.05)


def _continuous(net):
    control.ContinuousTapControl(net, 0, 1.04, tol=1e-4)


def _two_levels(net):
    pp.create_transformer(net, 8, low := pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
    pp.create_load(net, low, 0.1, 0.03)
    net.trafo.loc[1, "tap_side"] = "lv"
    control.DiscreteTapControl.from_tap_step_percent(net, 1, 1.0, level=1)
    _discrete(net)


def _one_for_two(net):
    pp.create_transformer(net, 10, 3, "40 MVA 110/20 kV")
    control.ContinuousTapControl(net, [0, 1], 0.85, check_tap_bounds=False)


def _three_windings(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 10, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [middle, low], [10, 6], [5, 4])
    control.DiscreteTapControl(net, 0, 1.03, 1.05, side="mv", element="trafo3w")


def _table(net):
    steps = np.arange(-9, 10)
    columns = {"voltage_ratio": 1 + 0.013 * steps, "angle_deg": 0.0, "vk_percent": 12 - steps / 2}
    table = pd.DataFrame({"id_characteristic": 0, "step": steps, "vkr_percent": 0.3} | columns)
    net["trafo_characteristic_table"] = table
    net.trafo[["id_characteristic_table", "tap_dependency_table"]] = 0, True
    _discrete(net)


def _impedance_controller(net):
    curve = control.Characteristic(net, [-9, 9], [20, 8])
    control.TapDependentImpedance(net, 0, curve.index, restore=False)
    _discrete(net)


def _at_its_end(net):
    control.DiscreteTapControl(net, 0, 1.3, 1.32)


@pytest.mark.parametrize(
    "build",
    [
        _continuous,
        _two_levels,
        _one_for_two,
        _three_windings,
        _table,
        _impedance_controller,
        _at_its_end,
    ],
)
def test_taps_settle_as_in_pandapower(tmp_path, build):
    net = small_net()
    build(net)
    from_file = build in (_two_levels, _one_for_two, _impedance_controller)
    feeder = saved(net, tmp_path) if from_file else from_pandapower(net)
    labels = {element.label for element in feeder.injections.elements}
    loading = Conditions(dict.fromkeys(labels, (2.0, 3.0)), {Port("7", "abc"): 1 - 2j}, 0.98)
    first, second = feeder.controls.settle([loading, loading])
    assert first is second
    assert first.settled
    assert first.positions != feeder.positions

    net.load[["p_mw", "q_mvar"]] *= [2, 3]
    net.ext_grid["vm_pu"] *= 0.98
    pp.create_sgen(net, 7, 1, -2)
    pp.runpp(net, run_control=True, numba=False)
    for name, position in first.positions.items():
        kind, index = name.split()
        assert position == pytest.approx(net[kind].tap_pos[int(index)], abs=1e-4)
    held = copy.deepcopy(net)
    held.controller = held.controller.iloc[:0]
    held = from_pandapower(held)
    moved = replace(held, matrix=first.matrix, currents=first.currents)
    ours, theirs = (Grid(one, ()).solve([1.0]) for one in (moved, held))
    assert ours.voltage == pytest.approx(net.res_bus.vm_pu.drop(10).to_numpy(), abs=1e-6)
    assert ours.loading == pytest.approx(theirs.loading, abs=1e-5)


def test_taps_start_where_they_are_told_and_hunting_is_reported():
    net = small_net()
    control.DiscreteTapControl(net, 0, 0.98, 1.05)
    controls = from_pandapower(net).controls
    assert b"pandapower." not in pickle.dumps(controls)
    own, moved = controls.settle([Conditions({}, {}), Conditions({}, {}, start={"trafo 0": 9})])
    assert (own.positions, moved.positions) == ({"trafo 0": 0}, {"trafo 0": 2})
    net.controller.object[0].vm_lower_pu = 1.0499
    assert not from_pandapower(net).controls.settle([Conditions({}, {})])[0].settled


class Mine(control.DiscreteTapControl):
    pass


def test_controllers_that_are_not_run_are_named(tmp_path):
    net = small_net()
    Mine(net, 0, 1.0, 1.02)
    control.DiscreteShuntController(net, pp.create_shunt(net, 7, -1), 1.0)
    control.ContinuousTapControl(net, 0, 1.0)
    control.ContinuousTapControl(net, 0, 1.0, in_service=False)
    net.trafo["tap_changer_type"] = None
    for feeder in (saved(net, tmp_path), from_pandapower(net)):
        notes = " ".join(feeder.notes)
        assert feeder.controls is None
        assert "controller 0 (Mine), controller 1 (DiscreteShuntController)." in notes
        assert "controller 2 (ContinuousTapControl) is not run" in notes
        assert "controller 3" not in notes
