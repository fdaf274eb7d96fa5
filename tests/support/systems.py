"""Small transmission systems for the unit commitment tests."""

from vppmodels import (
    Case,
    Chp,
    Demand,
    Gmm,
    Line,
    Load,
    Profiles,
    Storage,
    System,
    SystemUncertainty,
    ThermalUnit,
    Time,
    Vpp,
    WindFarm,
    build_uc,
    read_uc,
    solve_uc,
)

START = "2024-01-01T00:00:00Z"


def unit(name, p_max, price, **keys):
    return ThermalUnit(name=name, p_max_mw=p_max, cost_per_mwh=price, **keys)


def one_bus(demand, *units, step_minutes=60, **keys):
    time = Time(start=START, periods=len(demand), step_minutes=step_minutes)
    return System(time=time, units=units, loads=[Demand(name="d", p_mw=demand)], **keys)


def solved(system, scenario=None, **options):
    """The proved optimum, in which the validators find nothing."""
    model = build_uc(system, scenario, **options)
    result = read_uc(model, solve_uc(model, gap=0))
    assert result.solution.status == "optimal"
    assert result.violations.empty, result.violations
    return result


def triangle(limit=None):
    """Three buses joined by equal lines; only the line from 1 to 3 may have a limit."""
    return [
        Line(name="12", from_bus="1", to_bus="2", reactance_pu=0.1),
        Line(name="23", from_bus="2", to_bus="3", reactance_pu=0.1),
        Line(name="13", from_bus="1", to_bus="3", reactance_pu=0.1, limit_mw=limit),
    ]


def windy_triangle(**keys):
    """A congested triangle with two wind farms, whose errors are skewed and correlated."""
    gmm = Gmm(
        profiles=["north", "south"],
        weights=[0.8, 0.2],
        means=[[0.03, 0.02], [-0.12, -0.08]],
        covariances=[[[0.004, 0.002], [0.002, 0.003]], [[0.02, 0.008], [0.008, 0.015]]],
    )
    prices = {"reserve_up_cost_per_mwh": 4, "reserve_down_cost_per_mwh": 3}
    farm = {"p_max_mw": 100, "curtailment_cost_per_mwh": 20}
    parts = {
        "time": Time(start=START, periods=4),
        "profiles": Profiles(values={"north": [0.5, 0.6, 0.4, 0.3], "south": [0.3, 0.5, 0.5, 0.2]}),
        "uncertainty": SystemUncertainty(gmm=gmm, confidence=0.95, risk={"line": 0.1}),
        "lines": triangle(120),
        "units": [
            unit("coal", 200, 10, bus="1", p_min_mw=20, reserve_up_max_mw=15, **prices),
            unit("gas", 200, 30, bus="3", p_min_mw=10, startup_cost=100, **prices),
            unit("oil", 60, 60, bus="2", no_load_cost_per_hour=50, **prices),
        ],
        "wind": [
            WindFarm(name="north", bus="1", profile="north", **farm),
            WindFarm(name="south", bus="2", profile="south", **farm),
        ],
        "loads": [Demand(name="city", bus="3", p_mw=[150, 260, 380, 220])],
    }
    return System(**parts | keys)


def small_case(*ders, load=2.0, periods=4):
    loads = [Load(name="site", p_mw=load)]
    return Case(time=Time(start=START, periods=periods), ders=ders, loads=loads)


def battery(name="battery", power=1.0, energy=2.0, **keys):
    half = {"e_initial_mwh": energy / 2, "e_final_mwh": energy / 2}
    return Storage(name=name, p_max_mw=power, e_max_mwh=energy, **half | keys)


def triangle_with_vpp(**keys):
    """`windy_triangle` with ten VPPs of a ramping CHP and a lossy battery at its load."""
    chp = Chp(name="chp", p_max_mw=1.5, ramp_mw_per_hour=0.8, cost_per_mwh=24, cost_per_mw2h=2)
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.9, "discharge_cost_per_mwh": 1}
    case = small_case(chp, battery(**losses))
    prices = {"reserve_up_cost_per_mwh": 1, "reserve_down_cost_per_mwh": 1}
    return windy_triangle(vpps=[Vpp(name="vpp", bus="3", count=10, case=case, **prices)], **keys)
