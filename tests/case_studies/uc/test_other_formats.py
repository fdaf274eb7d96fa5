"""Files of Egret, UnitCommitment.jl, PyPSA, RTS-GMLC and MATPOWER keep their meaning."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from vppmodels.cli import main

#: These take several seconds each; benchmarks/uc_systems.py solves them.
SLOW = ("test_case_1", "test_scuc_masked", "derived/tiny_uc_tc_storage")


def cost(system, gap=1e-6):
    [result] = vm.compute_uc(system, gap=gap).scenarios.values()
    assert result.violations.empty, result.violations
    return result.true_cost


def references(folder):
    with (folder / "reference.csv").open() as file:
        return list(csv.reader(file))[1:]


def edited(tmp_path, source, place, value):
    keys = within = json.loads(source.read_text())
    *parents, last = place
    for parent in parents:
        within = within.setdefault(parent, {})
    within[last] = value
    (tmp_path / "edited.json").write_text(json.dumps(keys))
    return tmp_path / "edited.json"


def refusal(path, **keys):
    with pytest.raises(vm.InputError) as caught:
        vm.as_system(path, **keys)
    return str(caught.value)


def test_the_reference_costs_of_egret(test_data):
    for name, expected, *_ in references(test_data / "egret_uc"):
        if name not in SLOW:
            found = cost(test_data / "egret_uc" / f"{name}.json", 1e-5)
            assert found == pytest.approx(float(expected), rel=1e-5), name


def test_the_reference_costs_and_prices_of_unitcommitment_jl(test_data):
    rows = [row for row in references(test_data / "ucjl") if " " not in row[0]]
    for name, expected, _, prices in [*rows, ["case14.json.gz", *rows[0][1:]]]:
        [result] = vm.compute_uc(test_data / "ucjl" / name, gap=0).scenarios.values()
        assert result.violations.empty
        assert result.true_cost == pytest.approx(float(expected)), name
        for bus, price in (pair.split("=") for pair in prices.split()):
            assert result.solution.prices_per_mwh[bus][0] == pytest.approx(float(price))


@pytest.mark.parametrize("suffix", ["", ".nc"])
def test_the_reference_costs_of_pypsa(test_data, suffix):
    for name, whole, no_storage, no_limits in references(test_data / "pypsa"):
        system = vm.as_system(test_data / "pypsa" / f"{name}{suffix}").data
        lines = tuple(line.model_copy(update={"limit_mw": None}) for line in system.lines)
        changes = {}, {"storage": ()}, {"lines": lines}
        found = [cost(system.model_copy(update=change)) for change in changes]
        assert found == pytest.approx([float(whole), float(no_storage), float(no_limits)])


@pytest.mark.parametrize(
    "name", ["egret_uc/derived/tiny_uc_7_plain.json", "ucjl/case14-storage.json", "pypsa/five_bus"]
)
def test_a_converted_system_is_the_same_system(test_data, tmp_path, name):
    with pytest.raises(SystemExit, match="0"):
        main(["convert", str(test_data / name), str(tmp_path)])
    original, copy = vm.as_system(test_data / name), vm.as_system(tmp_path / "system.toml")
    assert copy.data.model_dump() == original.data.model_dump()
    (tmp_path / "system.toml").write_text("# edited")
    with pytest.raises(vm.InputError, match="exists and differs"):
        vm.convert_system(test_data / name, tmp_path)


UNIT = ("elements", "generator", "GEN1_0_t")


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("system", "regulation_up_requirement"), 5, "regulation_up_requirement: not supported"),
        (("elements", "area", "A"), {"spinning_reserve_requirement": 5}, "spinning_reserve_req"),
        (("elements", "fuel_supply"), {"gas": {}}, "fuel_supply: not supported"),
        (("elements", "contingency", "c"), {"generator_contingency": "g"}, "generator_contingency"),
        ((*UNIT, "aux_fuel_capable"), True, "'GEN1_0_t': aux_fuel_capable: not supported"),
        ((*UNIT, "startup_curve"), [5], "startup_curve: not supported"),
        ((*UNIT, "p_max"), {"data_type": "time_series", "values": [1]}, "p_max: 1 values for 24"),
        ((*UNIT, "ramp_up_60min"), "fast", "ramp_up_60min: expected one finite number"),
    ],
)
def test_egret_s_other_features_are_refused_by_name(test_data, tmp_path, place, value, words):
    source = test_data / "egret_uc" / "tiny_uc_tc_3.json"
    assert words in refusal(edited(tmp_path, source, place, value))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("Reserves", "r1", "Type"), "Flexiramp"),
        (("Generators", "g2", "Maximum daily energy (MWh)"), 100),
        (("Contingencies", "c1", "Affected generators"), ["g1"]),
        (("Contingencies", "c1", "Affected lines"), ["l1", "l2"]),
        (("Generators", "g1", "Startup delays (h)"), [2, 3, 4]),
        (("Parameters", "Version"), "0.5"),
        (("Interfaces",), {"north": {}}),
    ],
)
def test_unitcommitment_jl_s_other_features_are_refused(test_data, tmp_path, place, value):
    path = edited(tmp_path, test_data / "ucjl" / "case14.json", place, value)
    assert f"{place[-1]}: not supported" in refusal(path)


@pytest.mark.parametrize(
    ("file", "column", "value"),
    [
        ("generators", "p_nom_extendable", True),
        ("generators", "e_sum_max", 100),
        ("generators", "p_nom_mod", 50),
        ("links", "committable", True),
        ("links", "bus2", "a"),
        ("lines", "type", "Al/St 240/40 4-bundle 380.0"),
        ("storage_units", "state_of_charge_set", 5),
    ],
)
def test_pypsa_s_other_features_are_refused_by_name(test_data, tmp_path, file, column, value):
    folder = shutil.copytree(
        test_data / "pypsa" / "five_bus", tmp_path / "net", copy_function=shutil.copyfile
    )
    table = pd.read_csv(folder / f"{file}.csv").assign(**{column: value})
    table.to_csv(folder / f"{file}.csv", index=False)
    assert f"{column}: not supported" in refusal(folder)


def test_a_pypsa_attribute_in_another_spelling_is_not_taken_for_one_s_own(tmp_path):
    (tmp_path / "buses.csv").write_text("name\na")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom,Marginal Cost\ng,a,5,20")
    assert "Marginal Cost: PyPSA spells it 'marginal_cost'" in refusal(tmp_path)


def test_pypsa_s_ramp_down_sets_a_floor_at_a_start(tmp_path):
    """Its constraint at a start reads p >= (1 - 0.3) 100, so 50 MW cannot come from `slow`."""
    (tmp_path / "buses.csv").write_text("name\n0\n")
    (tmp_path / "loads.csv").write_text("name,bus\n0,0\n")
    (tmp_path / "snapshots.csv").write_text(",snapshot\n0,a\n1,b\n")
    (tmp_path / "loads-p_set.csv").write_text(",0\n1,80\n0,50\n")
    (tmp_path / "generators.csv").write_text(
        "name,bus,p_nom,marginal_cost,committable,up_time_before,ramp_limit_down\n"
        "slow,0,100,10,True,0,0.3\ndear,0,100,50,False,1,\n"
    )
    assert cost(tmp_path) == pytest.approx(50 * 50 + 80 * 10)
    (tmp_path / "loads-q_set.csv").write_text(",0\n")
    assert "does not list the rows of snapshots.csv" in refusal(tmp_path)
    (tmp_path / "loads-q_set.csv").unlink()
    (tmp_path / "global_constraints.csv").write_text("name,constant\nco2,5\n")
    assert "global_constraints: not supported" in refusal(tmp_path)


def test_egret_counts_a_priced_load_as_reserve(tmp_path):
    """The load is worth 2 less than it costs, and spares a shortfall at 100."""
    limits = {"p_max": 100, "ramp_up_60min": 0, "ramp_down_60min": 0, "initial_status": -1}
    elements = {
        "bus": {"b": {}},
        "load": {"l": {"bus": "b", "p_load": 30, "p_price": 8}},
        "generator": {
            "w": {"generator_type": "renewable", "bus": "b", "p_max": 99, "p_cost": 10},
            "g": {"generator_type": "thermal", "bus": "b", **limits},
        },
    }
    system = {"time_keys": [1], "reserve_requirement": 20, "reserve_shortfall_cost": 100}
    (tmp_path / "e.json").write_text(json.dumps({"system": system, "elements": elements}))
    assert cost(tmp_path / "e.json") == pytest.approx(40)


def test_pglib_s_ramp_down_leaves_the_reserve_before_a_stop_free(tmp_path):
    steam = {
        **{"power_output_minimum": 5, "power_output_maximum": 60, "power_output_t0": 8},
        **{"ramp_up_limit": 50, "ramp_down_limit": 5, "ramp_startup_limit": 60},
        **{"ramp_shutdown_limit": 40, "time_up_minimum": 1, "time_down_minimum": 1},
        **{"unit_on_t0": 1, "time_up_t0": 3, "time_down_t0": 0, "startup": []},
        "piecewise_production": [{"mw": 5, "cost": 50}, {"mw": 60, "cost": 600}],
    }
    path, keys = tmp_path / "p.json", {"time_periods": 2, "thermal_generators": {"steam": steam}}
    path.write_text(json.dumps(keys | {"demand": [10, 0], "reserves": [30, 0]}))
    assert cost(path) == pytest.approx(100)
    for demand, reserve in ((10, 31), (11, 0)):
        path.write_text(json.dumps(keys | {"demand": [demand, 0], "reserves": [reserve, 0]}))
        with pytest.raises(vm.InfeasibleError):
            vm.compute_uc(path)


MATPOWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 95 0 5 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 0 100 0
           2 0 0 0 0 1 100 1 0 -30];
mpc.branch = [1 2 0 0.1 0 40 0 0 0 0 1 -360 360; 1 2 0 0.1 0 0 0 0 2 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.1 10 7 0; 1 0 0 2 0 0 100 5000; 2 0 0 2 1 0 0 0; 2 0 0 2 60 0 0 0];
"""


def test_a_matpower_case(tmp_path):
    """The tap halves the second branch's flow, so 60 MW pass. The last generator is a load."""
    (path := tmp_path / "two.m").write_text(MATPOWER)
    assert cost(path) == pytest.approx(967 + 70 * 50 - 30 * 60, rel=1e-4)
    path.write_text(
        MATPOWER.replace("40 0 0 0 0 1 -360 360", f"40 0 0 0 0 1 -9 {np.degrees(0.02)}")
    )
    assert cost(path) == pytest.approx(397 + 100 * 50 - 30 * 60, rel=1e-4)
    path.write_text(MATPOWER + "mpc.reserves.req = 5;")
    assert "mpc.reserves: not supported" in refusal(path)


def test_a_day_of_rts_gmlc_has_the_published_totals(test_data):
    system = vm.as_system(test_data / "rts_gmlc", day="2020-08-26")
    data = system.data
    assert (len(system.buses), len(data.lines), len(data.links), len(data.units)) == (
        73,
        120,
        1,
        73,
    )
    assert sum(unit.p_max_mw for unit in data.units) == pytest.approx(8076)
    assert system.demand.sum(axis=0)[14] == pytest.approx(8191.8, abs=0.05)
    assert [store.e_max_mwh for store in data.storage] == [1200, 150]
    assert len(data.reserve_products) == 7
    # pglib-uc's instances were made from the same data by other people.
    theirs = {
        u.name: u for u in vm.as_system(test_data / "pglib_uc" / "2020-07-06.json").data.units
    }
    for unit in data.units:
        twin = theirs[unit.name]
        assert unit.no_load_cost_per_hour == pytest.approx(twin.no_load_cost_per_hour, rel=2e-3)
        # The nuclear unit's incremental heat rates are 0 in gen.csv; pglib-uc has its average one.
        last = (400, 0) if "NUCLEAR" in unit.name else twin.fuel_points[-1]
        assert unit.fuel_points[-1] == pytest.approx(last, rel=5e-3, abs=0.1)
        assert unit.startup_tiers[-1][1] == pytest.approx(twin.startup_tiers[-1][1], rel=1e-3)
    assert "--day" in refusal(test_data / "rts_gmlc")


def test_rts_gmlc_s_initial_states_are_read_and_other_series_refused(test_data, tmp_path):
    data = test_data / "rts_gmlc" / "RTS_Data"
    (tmp_path / "timeseries_data_files").symlink_to(data / "timeseries_data_files")
    own = shutil.copytree(
        data / "SourceData", tmp_path / "SourceData", copy_function=shutil.copyfile
    )
    (own / "initial_status.csv").write_text("101_CT_1,107_CC_1\n-3,5\n0,200\n")
    units = {u.name: u for u in vm.as_system(tmp_path, day="2020-08-26").data.units}
    states = [(units[n].on_initial, units[n].hours_initial) for n in ("101_CT_1", "107_CC_1")]
    assert (states, units["107_CC_1"].p_initial_mw) == ([(False, 3), (True, 5)], 200)
    pointers = own / "timeseries_pointers.csv"
    pointers.write_text(f"{pointers.read_text().strip()}\nDAY_AHEAD,Generator,107_CC_1,VOM,1,a.csv")
    with pytest.raises(vm.InputError, match="not supported: a series of 'VOM'"):
        vm.as_system(tmp_path, day="2020-08-26")


def test_unitcommitment_jl_s_start_up_costs_are_mended_as_there(test_data, tmp_path):
    place = ("Generators", "g1", "Startup costs ($)")
    path = edited(tmp_path, test_data / "ucjl" / "case14.json", place, [9, 7, 12])
    assert vm.as_system(path).data.units[0].startup_costs == ((1, 9), (2, 9), (3, 12))


def test_vpps_of_one_bundled_case_share_its_plant(tmp_path):
    vpps = "".join(f'[[vpp]]\nname = "{name}"\ncase = "cigre15"\n' for name in "ab")
    (tmp_path / "s.toml").write_text(f"[time]\nstart = 2016-07-26T00:00:00Z\nperiods = 24\n{vpps}")
    plants = vm.as_system(tmp_path / "s.toml").plants
    assert plants["a"] is plants["b"]


def test_a_system_file_adds_to_its_source(test_data, tmp_path):
    (path := tmp_path / "system.toml").write_text(
        f"source = '{test_data / 'pypsa' / 'three_bus'}'\n"
        "uncertainty.gmm = {profiles=['wind'], weights=[1], means=[[0]], covariances=[[[1e-4]]]}\n"
        "[[unit]]\nname = 'peaker'\nmust_run = true\n"
        "[[load]]\nname = 'new'\nbus = 'east'\np_mw = 3\n"
    )
    system, source = vm.as_system(path), vm.as_system(test_data / "pypsa" / "three_bus")
    assert (system.demand - source.demand).sum(axis=0) == pytest.approx(3)
    result = vm.compute_uc(system, gap=0.01)
    assert result.commitment.query("unit == 'peaker'")["on"].all()
    assert result.reserves["up_required_mw"][5] == pytest.approx(1.2 * 1.644854)
