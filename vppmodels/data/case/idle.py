"""Says what a feeder does before any DER has moved: how its controls stand, and what it breaks."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.feeder_day import FeederDay
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.network import Flow, Grid
from vppmodels.network.readers.supply import listed

_SHOWN, _LISTED = 3, 10
_ROUNDING = 5e-5  # an excess that four decimals would not show


def feeder_notes(plant: Plant) -> list[str]:
    """What a user should know of the feeder's controls and limits over the day."""
    if (day := plant.feeder_day) is None:
        return []
    notes = [*_unused_notes(day), *_control_notes(day), *_relaxed_notes(day)]
    flows = dict(enumerate(day.idle_flows))
    solved = {t: flow for t, flow in flows.items() if isinstance(flow, Flow)}
    for period in [t for t in flows if t not in solved][:1]:
        notes.append(f"With the DERs idle in {plant.horizon.label(period)}: {flows[period]}.")
    by_import = sorted(solved, key=lambda period: solved[period].pcc.real)
    for period in sorted({*by_import[:1], *by_import[-1:]}):
        opening = f"With the DERs idle in {plant.horizon.label(period)}, the base case already"
        broken = [*_broken(day, period), *_ignored_ratings(day, period)]
        notes += [f"{opening} breaks {text}." for text in broken]
    return notes


def _unused_notes(day: FeederDay) -> Iterator[str]:
    feeder, network = day.feeder, day.network
    if feeder.shapes and not network.file_profiles:
        yield "The file's own profiles are not followed; file_profiles = true would follow them."
    if feeder.has_voltage_limits and not network.file_voltage_limits:
        yield "The file's own voltage limits are not used; file_voltage_limits = true would."
    defaults = list({own.element: None for own in day.stated.ratings if not own.stated})
    if defaults and network.current_limits:
        yield (
            f"The file states no rating for {listed(defaults, _SHOWN)}, so its program's "
            "default is the limit; give theirs in [[network.rating]], or set "
            "default_ratings = false."
        )


def _control_notes(day: FeederDay) -> Iterator[str]:
    table = day.control_positions()
    if table.empty:
        return
    spans = table.groupby("control", sort=False)["position"].agg(["min", "max"])
    ranges = [
        f"{name} at {low:g}" if low == high else f"{name} from {low:g} to {high:g}"
        for name, low, high in spans.itertuples()
    ]
    how = "are held as in the file" if day.network.controls == "held" else "settle in each period"
    yield f"Taps and switched capacitors {how}: {listed(ranges, _LISTED)}."
    if hunting := [str(t) for t, own in enumerate(day.settings) if own and not own.settled]:
        periods = listed(hunting, _SHOWN)
        yield f"The controls were still moving when they were stopped in periods {periods}."


def relaxation_warning(plant: Plant) -> list[str]:
    """One sentence on the limits that gave way, if any did."""
    names = plant.feeder_day.relaxed_limits()["limit"].unique() if plant.feeder_day else []
    opening = "Broken with the DERs idle, and so relaxed (relaxed_limits.csv): the"
    return [f"{opening} {listed(list(names), _SHOWN)}."] if len(names) else []


def _relaxed_notes(day: FeederDay) -> Iterator[str]:
    table = day.relaxed_limits()
    table = table.assign(excess=(table["idle"] - table["stated"]).abs())
    for kind, rows in table.groupby("kind", sort=False):
        periods = rows["limit"].value_counts()
        worst = rows.sort_values("excess", ascending=False, kind="stable").drop_duplicates("limit")
        for row in worst.head(_LISTED).itertuples():
            state = f"{row.idle:.0%}" if kind == "current" else f"{row.idle:.4f} p.u."
            how = "lifted" if np.isnan(row.relaxed_to) else "relaxed to its idle value"
            stated = "" if kind == "current" else f" of {row.stated:g} p.u."
            yield (
                f"The {row.limit.replace(' at ', stated + ' at ', 1)} is broken with the DERs "
                f"idle, at worst at {state}; it is {how} in {periods[row.limit]} period(s)."
            )
        if len(worst) > _LISTED:
            yield (
                f"{len(worst) - _LISTED} more such limits are relaxed; the results list them all "
                "in relaxed_limits.csv."
            )


def infeasibility_hint(plant: Plant, period: int) -> str:
    """Sentences on what in the feeder, and not in the DERs, may make a period infeasible."""
    day = plant.feeder_day
    if day is None or not (broken := _broken(day, period)):
        return ""
    if moves := _controls_would_help(day, period):
        return (
            " The cause is that the regulator taps and switched capacitors are held where the "
            f'file leaves them; with controls = "period" they would move: {moves}.'
        )
    if day.network.relax_broken_limits:
        return ""
    return (
        f" With the DERs idle the feeder already breaks {'; and '.join(broken)}. "
        "relax_broken_limits = true under [network] relaxes those limits alone."
    )


def _controls_would_help(day: FeederDay, period: int) -> str:
    """The moves of held controls that would bring the idle feeder nearer to its voltage band."""
    held = day.idle_flows[period]
    if day.feeder.controls is None or day.settings[period] or isinstance(held, LoadFlowError):
        return ""
    (setting,) = day.settle([period], day.idle[[period]])
    free = day.grid_under(period, setting).solve_many(day.idle[[period]])
    low, high, _ = day.limits[period]
    before, after = (np.maximum(v - high, low - v).max() for v in (held.voltage, free.voltage))
    helps = before > 0 and after < before - _ROUNDING
    return describe_moves(day.positions(period), setting.positions) if helps else ""


def describe_moves(
    before: Mapping[str, float], after: Mapping[str, float], shown: int = _SHOWN
) -> str:
    """The controls whose positions differ."""
    moved = [name for name in after if after[name] != before[name]]
    return listed([f"{name} from {before[name]:g} to {after[name]:g}" for name in moved], shown)


def _broken(day: FeederDay, period: int) -> list[str]:
    """A phrase for each kind of limit in force that the idle feeder breaks."""
    flow, (low, high, ratings) = day.idle_flows[period], day.limits[period]
    if isinstance(flow, LoadFlowError):
        return []
    names, levels, loading = day.feeder.voltages.names, flow.voltage, np.abs(flow.loading)
    phrases = []
    for side, band, excess in (("lower", low, low - levels), ("upper", high, levels - high)):
        for limit in np.unique(band[excess > _ROUNDING]):
            what = f"the {side} voltage limit of {limit:g} p.u."
            phrases += _worst(names, excess * (band == limit), levels, what, "{:.4f}")
    return phrases + _overloads(day, loading, ratings)


def _ignored_ratings(day: FeederDay, period: int) -> list[str]:
    if day.network.current_limits:
        return []
    feeder = day.stated.rated(day.feeder, day.settings[period])
    grid = Grid(feeder, day.ports, scaling=day.profiles.scaling).adjusted(day.source[period])
    phrases = _overloads(day, np.abs(grid.solve(day.idle[period]).loading), 1.0)
    return [f"{text} (ignored, as current_limits = false)" for text in phrases]


def _overloads(day: FeederDay, loading: Floats, ratings: Floats | float) -> list[str]:
    return _worst(day.current_names, loading - ratings, loading, "current ratings", "{:.0%}")


def _worst(names: Sequence[str], excess: Floats, values: Floats, what: str, form: str) -> list[str]:
    worst = np.argsort(-excess, kind="stable")[: int((excess > _ROUNDING).sum())]
    places = [f"{names[at]} at {form.format(values[at])}" for at in worst]
    return [f"{what}: {listed(places, _SHOWN)}"] if places else []
