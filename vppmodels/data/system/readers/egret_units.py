"""A thermal generator of Egret."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.system.readers.record import (
    REQUIRED,
    Points,
    Record,
    Tables,
    curve_keys,
    cut_curve,
    startup_tiers,
    table,
)

_CHORDS = 2  # into which Egret cuts a quadratic
_STATES = {None: "free", 0: "off", 1: "on"}
_LACKING = {
    "fuel_supply": "fuel supplies",
    "aux_fuel_supply": "fuel supplies",
    "aux_fuel_capable": "dual-fuel units",
    "startup_curve": "output while starting up",
    "shutdown_curve": "output while shutting down",
}


def thermal_unit(name: str, record: Record, hours: float) -> Tables:
    """The keys of a `[[unit]]`."""
    for key, feature in _LACKING.items():
        if record.raw(key):
            raise record.lacking(key, feature)
    least, most = record.series("p_min", 0.0), record.series("p_max")
    if (least > most).any():
        raise record.fault("p_min", f"above p_max in period {np.argmax(least > most)}")
    rise, fall = record.number("ramp_up_60min"), record.number("ramp_down_60min")
    first = record.series("startup_capacity", least + rise / 2)
    last = record.series("shutdown_capacity", least + fall / 2)
    for key, usual in (("initial_p_min", least[0]), ("initial_shutdown_capacity", last[0])):
        if record.number(key, usual) != usual:
            raise record.lacking(key, "limits before the horizon unlike those of its first period")
    if not (held := record.number("initial_status")):
        raise record.fault("initial_status", "must not be 0")
    output = record.number("initial_p_output", REQUIRED if held > 0 else 0.0) * (held > 0)
    fixed = record.each("fixed_commitment", record.raw("fixed_commitment"))
    if any(state not in (None, 0, 1) for state in fixed):
        raise record.fault("fixed_commitment", "expected 0, 1 or null")
    keys = table(
        name=name,
        bus=record.text("bus"),
        p_min_mw=least,
        # As a series, the range may lie below the initial output.
        p_max_mw=most.tolist() if output > most[0] else most,
        ramp_up_mw_per_hour=rise,
        ramp_down_mw_per_hour=fall,
        # Egret takes what lies above the least output as a rate per hour.
        startup_limit_mw=least + (first - least) * hours,
        shutdown_limit_mw=least + (last - least) * hours,
        min_up_hours=record.number("min_up_time", 0.0),
        min_down_hours=record.number("min_down_time", 0.0),
        status=np.array([_STATES[state] for state in fixed]),
        on_initial=held > 0,
        hours_initial=abs(held),
        p_initial_mw=output,
        startup_costs=_startup_costs(record, hours),
        shutdown_cost=record.number("shutdown_cost", 0.0),
    )
    curves = _cost_curves(record, least, most)
    return keys | curve_keys(curves, record.series("non_fuel_no_load_cost", 0.0))


def _startup_costs(record: Record, hours: float) -> list[tuple[float, float]]:
    extra = record.number("non_fuel_startup_cost", 0.0)
    key, price = "startup_cost", 1.0
    if record.raw("startup_fuel") is not None and record.raw(key) is None:
        key, price = "startup_fuel", record.number("fuel_cost")
    given = record.raw(key, 0.0)
    tiers = _pairs(record, key, given if isinstance(given, list) else [[0, given]])
    return startup_tiers(
        (max(round(lag / hours), 1) * hours, extra + price * amount) for lag, amount in tiers
    )


def _cost_curves(record: Record, least: Floats, most: Floats) -> list[Points]:
    key, prices = "p_cost", np.ones(record.periods)
    record.raw("fuel_cost")  # without a fuel curve it prices only the start-up fuel
    if record.raw("p_fuel") is not None:
        key, prices = "p_fuel", record.series("fuel_cost")
    made: dict[tuple[int, float, float], Points] = {}
    curves = []
    for t, given in enumerate(record.each(key, record.raw(key))):
        if (case := (id(given), float(least[t]), float(most[t]))) not in made:
            made[case] = _points(record, key, given, *case[1:])
        curves.append([(mw, float(prices[t]) * amount) for mw, amount in made[case]])
    return curves


def _points(record: Record, key: str, given: Any, least: float, most: float) -> Points:
    if given is None:
        return [(mw, 0.0) for mw in sorted({least, most})]
    curve = Record(f"{record.place}: {key}", given)
    kind = curve.text("cost_curve_type" if key == "p_cost" else "fuel_curve_type", "piecewise")
    values = curve.raw("values", REQUIRED)
    if kind == "piecewise":
        try:
            return cut_curve(_pairs(record, key, values), least, most)
        except ValueError as error:
            raise record.fault(key, str(error)) from None
    if kind != "polynomial" or not isinstance(values, Mapping) or values.keys() - {"0", "1", "2"}:
        raise record.lacking(key, "curves that are neither piecewise nor at most quadratic")
    factors = [record.as_number(key, values.get(power, 0.0)) for power in "210"]
    outputs = np.unique(np.linspace(least, most, _CHORDS + 1 if factors[0] else 2))
    return list(zip(outputs.tolist(), np.polyval(factors, outputs).tolist(), strict=True))


def _pairs(record: Record, key: str, given: Any) -> list[tuple[float, float]]:
    if not (isinstance(given, list) and given) or any(
        not isinstance(pair, list) or len(pair) != 2 for pair in given
    ):
        raise record.fault(key, "expected a list of pairs of numbers")
    return [(record.as_number(key, a), record.as_number(key, b)) for a, b in given]
