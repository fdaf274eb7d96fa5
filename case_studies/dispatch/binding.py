"""Names the limits that keep a period from its schedule."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant

_AT_LIMIT = 1e-6  # MW; ten times the solvers' tolerance
_SHOWN = 4  # a message that still fits a few lines


def describe_miss(
    plant: Plant, set_points: Floats, period: int, asked: Floats, given: Floats, rows: Sequence[str]
) -> str:
    """A missed period in the user's terms. `rows` names the constraints that bind in it."""
    misses = asked - given[: len(asked)]
    worst = np.abs(misses).max()
    wanted = [
        f"{asked[axis]:.6g} {unit} was asked, the nearest is {given[axis]:.6g}"
        for axis, unit in enumerate(("MW", "Mvar")[: len(asked)])
        if abs(misses[axis]) > worst / 100
    ]
    devices = defaultdict(list)
    for limit, name in _reached(plant, set_points, period, misses * (np.abs(misses) > worst / 100)):
        devices[limit].append(name)
    limits = [*rows[:_SHOWN], *(f"{limit} of {_listed(names)}" for limit, names in devices.items())]
    way = "; ".join(limits) or "the DERs' own limits"
    return f"{plant.horizon.label(period)}: {'; '.join(wanted)}. In the way: {way}."


def _reached(
    plant: Plant, set_points: Floats, period: int, misses: Floats
) -> Iterator[tuple[str, str]]:
    """The limit that stops each DER from moving toward the schedule, and the DER's name."""
    count, horizon = len(plant.der_phases), plant.horizon
    active, reactive = plant.totals(set_points).T, plant.totals(set_points[:, count:]).T
    nudge = np.append(np.sign(misses), 0.0)[:2] * 100 * _AT_LIMIT
    for number, (der, p, q) in enumerate(zip(plant.ders, active, reactive, strict=True)):
        least, most = (limit[number, period] for limit in plant.power_limits)
        moved = p + nudge[0] * (np.arange(len(p)) == period)
        if not least - _AT_LIMIT <= moved[period] <= most + _AT_LIMIT:
            yield "power limit", der.name
        elif der.capability().excess((moved[period], q[period] + nudge[1])) > _AT_LIMIT:
            yield "capability chart", der.name
        else:
            excesses = der.coupling_excess(moved, horizon).items()
            yield from ((limit, der.name) for limit, excess in excesses if excess.max() > _AT_LIMIT)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more
