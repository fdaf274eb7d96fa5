"""Limits by bus, level and branch, and the ones that the idle feeder already breaks."""

import numpy as np
import pandapower as pp
import pytest

import vppmodels as vm
from support.case_files import faults_of, write_case
from support.circuits import write_circuit

TIME = {"start": "2024-03-01T00:00:00Z", "periods": 1}
VILLAGE = """new line.tail bus1=mid bus2=end r1=0.5 x1=0.4 r0=1 x0=1.2 length=1 normamps=80
new transformer.barn phases=1 buses=[end.2 barn.1] kvs=[7.2 0.277] kvas=[25 25] xhl=2
new load.barn phases=1 bus1=barn.1 kv=0.277 kw=34 pf=0.97 vminpu=0.8
new load.town bus1=end kv=12.47 kw=900 pf=0.97 vminpu=0.8"""


def battery(bus, mw=3.0):
    return vm.Storage(name="b", bus=bus, p_max_mw=mw, e_max_mwh=2 * mw, e_initial_mwh=mw)


def village(folder, text=VILLAGE, **network):
    network = vm.Network(file=write_circuit(folder, text), **network)
    return vm.as_plant(vm.Case(time=TIME, network=network, ders=[battery("end")]))


def two_levels(**network):
    """20 kV, a resistive line of 4 ohm, and a transformer to 0.4 kV."""
    net = pp.create_empty_network()
    grid, end = (pp.create_bus(net, 20, name=n, min_vm_pu=0.98, max_vm_pu=1.02) for n in "ge")
    low = pp.create_bus(net, 0.4, name="Low [1]")
    pp.create_ext_grid(net, grid)
    pp.create_line_from_parameters(net, grid, end, 1, 4, 1e-6, 0, 1.0, name="trunk")
    pp.create_transformer_from_parameters(net, end, low, 0.4, 20, 0.4, 1, 4, 0, 0, name="kiosk")
    network = vm.Network(feeder=net, **network)
    return vm.Case(time=TIME, network=network, ders=[battery("1", 8.0)], check_units=False)


def bands(**network):
    return np.transpose(vm.as_plant(two_levels(**network)).voltage_band(0)).tolist()


def test_a_band_comes_from_the_last_entry_else_the_file_else_the_case():
    assert bands() == [[0.95, 1.05]] * 2
    assert bands(file_voltage_limits=True, v_min_pu=0.9) == [[0.98, 1.02], [0.9, 1.05]]
    entries = [{"kv": 0.416, "v_min_pu": 0.9, "v_max_pu": 1.1}, {"buses": "*", "v_max_pu": 1.03}]
    assert bands(file_voltage_limits=True, voltage_limit=entries) == [[0.98, 1.03], [0.9, 1.03]]
    entries = [{"buses": ["low [?]"], "v_min_pu": 0.8}, {"buses": [1], "v_max_pu": 1.01}]
    assert bands(voltage_limit=entries) == [[0.95, 1.01], [0.8, 1.05]]


def test_the_files_band_bounds_the_range():
    # At 1.02 p.u., 4 ohm carry (20.4 - 20) / 4 * 20 = 2 MW into the grid.
    polygon = vm.compute_pfr(two_levels(file_voltage_limits=True)).polygon(0)
    assert polygon.p_range == pytest.approx((-2.0, 2.0), abs=0.02)


@pytest.mark.parametrize(
    ("entry", "amps"),
    [
        ({"elements": "trunk", "amps": 20}, 20),
        ({"elements": ["LINE *"], "factor": 0.03}, 30),
    ],
)
def test_a_rating_of_the_case_bounds_the_range(entry, amps):
    polygon = vm.compute_pfr(two_levels(rating=[entry])).polygon(0)
    assert polygon.p_range[1] == pytest.approx(3**0.5 * 20 * amps / 1000, rel=0.005)


def test_a_transformers_amperes_are_those_of_its_first_winding():
    plant = vm.as_plant(two_levels(rating=[{"elements": "kiosk", "amps": 23.094}]))
    amps = [r.amps for r in plant.grid.feeder.ratings if "kiosk" in r.element]
    assert amps == pytest.approx([23.094, 23.094 * 50])


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"rating": [{"elements": "trunc", "off": True}]}, "matches 'trunc'; did you mean 'trunk'"),
        ({"voltage_limit": [{"buses": "x*", "v_min_pu": 0.9}]}, "1: buses: no bus matches 'x*'"),
        ({"voltage_limit": [{"kv": 11, "v_min_pu": 0.9}]}, "its levels are 0.4, 20 kV"),
        ({"voltage_limit": [{"kv": 20, "v_min_pu": 1.06}]}, "above that bus's v_max_pu = 1.05"),
    ],
)
def test_an_entry_that_means_nothing_is_refused(network, words):
    (fault,) = faults_of(two_levels(**network))
    assert "[network]" in fault and words in fault


def test_the_entries_of_a_case_file_are_read_and_their_faults_named(tmp_path):
    write_circuit(tmp_path, VILLAGE)
    text = """[time]\nstart = "2024-03-01"\nperiods = 1\n[network]\nfile = "master.dss"
        [[network.rating]]\nelements = ["Transformer.barn"]\noff = true
        [[network.voltage_limit]]\nkv = 0.48\nv_min_pu = 0.9"""
    plant = vm.as_plant(write_case(tmp_path, text))
    assert not any("barn" in name for name in plant.grid.current_names)
    assert plant.voltage_band(0)[0][plant.grid.voltage_names.index("bus barn phase a")] == 0.9
    faults = faults_of(write_case(tmp_path, text.replace("off = true", "off = true\namps = 3")))
    assert "give one of amps, factor and off" in faults[0]


def test_one_overload_gives_way_alone(tmp_path):
    (fault,) = vm.compute_pfr(village(tmp_path)).faults
    assert "already breaks current ratings: transformer barn" in fault
    assert "relax_broken_limits" in fault
    with pytest.raises(vm.InfeasibleError, match="transformer barn"):
        _ = vm.compute_pfr(village(tmp_path)).polygon(0).p_range

    relaxed = vm.compute_pfr(village(tmp_path, relax_broken_limits=True))
    uprated = village(tmp_path, VILLAGE.replace("xhl=2", "xhl=2 normhkva=200"))
    assert relaxed.polygon(0).area == pytest.approx(vm.compute_pfr(uprated).polygon(0).area, 5e-3)
    assert relaxed.polygon(0).p_range[1] < 3**0.5 * 12.47 * 0.080 * 1.05
    listed = relaxed.plant.feeder_day.relaxed_limits()
    assert listed.limit.tolist() == ["current limit of transformer barn phase b"]
    assert "transformer barn" in str(vm.check_case(relaxed.plant))


def test_an_overloaded_trunk_is_held_at_its_idle_current_in_that_period_only(tmp_path):
    text = VILLAGE.replace("kw=34", "kw=3").replace("kw=900", "kw=2000")
    network = vm.Network(
        file=write_circuit(tmp_path, text), load_profile="load", relax_broken_limits=True
    )
    profiles = vm.Profiles(values={"load": (0.5, 1.0)})
    time = TIME | {"periods": 2}
    result = vm.compute_pfr(
        vm.Case(time=time, network=network, profiles=profiles, ders=[battery("end")])
    )
    idle = vm.compute_powerflow(network.file).flow.pcc
    light, heavy = (np.hypot(*result.polygon(t).vertices.T) for t in (0, 1))
    assert light.max() < 3**0.5 * 12.47 * 0.080 * 1.04 < 0.9 * abs(idle)
    assert result.polygon(1).p_range[0] == pytest.approx(-abs(idle), rel=0.015)
    assert heavy.max() < 1.04 * abs(idle)
    assert set(result.plant.feeder_day.relaxed_limits().period) == {1}


def test_a_default_rating_is_told_from_a_stated_one(tmp_path):
    text = "new line.tail bus1=mid bus2=end length=1\nnew load.town bus1=end kv=12.47 kw=900"
    plant = village(tmp_path, text)
    assert "states no rating for Line.tail," in str(vm.check_case(plant)).replace("line ", "Line.")
    assert sum("tail" in name for name in plant.grid.current_names) == 3
    names = village(tmp_path, text, default_ratings=False).grid.current_names
    assert [name.split()[1] for name in names] == ["main"] * 3

    heavy = village(tmp_path, text.replace("900", "9500"), relax_broken_limits=True)
    listed = heavy.feeder_day.relaxed_limits().query("kind == 'current'").set_index("limit")
    assert listed.relaxed_to["current limit of line tail phase a (default rating, 400 A)"] > 1
    assert listed.relaxed_to["current limit of line main phase a"] > 1
