"""The voltage band of each bus and the rating of each branch, from the file and the case."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from vppmodels.arrays import Floats, Ints
from vppmodels.data.case.network import Network, VoltageLimit
from vppmodels.data.case.patterns import NameIndex
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults
from vppmodels.network import Feeder
from vppmodels.network.feeder import Meters, Rating, Setting

_SAME_LEVEL = 0.06  # 0.4 kV means a level of 0.416 too, and 10 kV does not mean 11


@dataclass(frozen=True, eq=False)
class FeederLimits:
    """The limits that a case sets on its feeder.

    Attributes:
        v_min: For each of the feeder's `voltages`, p.u.
        v_max: Likewise.
        limited: Which of its `currents`, followed by its `unrated` ones, have a rating.
        divisors: What turns each of those into a part of that rating.
        ratings: Those ratings.
    """

    v_min: Floats
    v_max: Floats
    limited: Ints
    divisors: Floats
    ratings: tuple[Rating, ...]

    @classmethod
    def of(cls, feeder: Feeder, network: Network) -> "FeederLimits":
        """Raises `InputError` for entries that mean nothing, and for a band that is empty."""
        faults = Faults()
        v_min, v_max = _bands(feeder, network, faults)
        divisors, ratings = _ratings(feeder, network, faults)
        faults.raise_any()
        limited = np.flatnonzero(np.isfinite(divisors))
        return cls(v_min, v_max, limited, divisors[limited], tuple(ratings[at] for at in limited))

    def rated(self, feeder: Feeder, setting: Setting | None = None) -> Feeder:
        """The feeder with these ratings, and with its controls as in a setting."""
        state = setting or feeder
        meters = [part for part in (state.currents, state.unrated) if part.names]
        names = [name for part in meters for name in part.names]
        rows = sparse.vstack([state.currents.matrix[:0], *(part.matrix for part in meters)], "csr")
        scale = sparse.diags_array(1 / self.divisors, shape=(len(self.divisors),) * 2)
        matrix = sparse.csr_array(scale @ rows[self.limited])
        return replace(
            feeder,
            matrix=state.matrix,
            positions=state.positions,
            currents=Meters(tuple(names[at] for at in self.limited), matrix),
            unrated=Meters((), matrix[:0]),
            ratings=self.ratings,
        )


def _bands(feeder: Feeder, network: Network, faults: Faults) -> tuple[Floats, Floats]:
    """By metered voltage. Buses that a closed switch joins share one, and the tightest band."""
    buses = feeder.bus_table
    bands = np.full((len(buses), 2), np.nan)
    if network.file_voltage_limits:
        bands = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in buses], float)
    at_node: dict[int, list[int]] = defaultdict(list)
    for at, bus in enumerate(buses):
        for node in bus.nodes.values():
            at_node[node].append(at)
    meters = feeder.voltages.matrix
    joined = [at_node[node] for node in meters.indices[meters.indptr[:-1]].tolist()]
    low = np.array([np.fmax.reduce(bands[group, 0]) for group in joined], float)
    high = np.array([np.fmin.reduce(bands[group, 1]) for group in joined], float)
    low[np.isnan(low)], high[np.isnan(high)] = network.v_min_pu, network.v_max_pu
    for number, entry in enumerate(network.voltage_limit, 1):
        with faults:
            meant = set(_buses_of(feeder, entry, f"voltage_limit {number}"))
            chosen = [not meant.isdisjoint(group) for group in joined]
            for side, value in ((low, entry.v_min_pu), (high, entry.v_max_pu)):
                if value is not None:
                    side[chosen] = value
    for at in np.flatnonzero(low > high)[:1]:
        faults.add(
            f"v_min_pu: at {feeder.voltages.names[at]} it is {low[at]:g}, above that bus's "
            f"v_max_pu = {high[at]:g}; give both in a [[network.voltage_limit]]"
        )
    return low, high


def _buses_of(feeder: Feeder, entry: VoltageLimit, place: str) -> list[int]:
    buses = feeder.bus_table
    if entry.kv is None:
        # A title may be another bus's number; the number wins, as it does for a DER's bus.
        titles = [[] if not b.title or feeder.bus(b.title) else [b.title] for b in buses]
        index = NameIndex("bus", ([b.name, *more] for b, more in zip(buses, titles, strict=True)))
        return [at for text in entry.buses or () for at in index.find(text, f"{place}: buses")]
    kv, levels = entry.kv, sorted({float(f"{bus.kv:.3g}") for bus in buses if bus.kv})
    level = min(levels, key=lambda level: abs(level - kv), default=np.inf)
    if abs(level / kv - 1) > _SAME_LEVEL:
        known = ", ".join(f"{level:g}" for level in levels)
        hint = f"its levels are {known} kV, line to line" if levels else "it states no voltages"
        raise InputError(f"{place}: kv: {feeder.name} has no bus at {kv:g} kV; {hint}")
    return [at for at, bus in enumerate(buses) if bus.kv and float(f"{bus.kv:.3g}") == level]


def _ratings(feeder: Feeder, network: Network, faults: Faults) -> tuple[Floats, list[Rating]]:
    """Each rating in the unit of its meter, infinite if there is none; and its description."""
    rated, names = len(feeder.currents.names), (*feeder.currents.names, *feeder.unrated.names)
    ratings = list(feeder.ratings or (Rating(name, (), np.nan) for name in names))
    amps_a_unit = np.array([r.amps if at < rated else 1.0 for at, r in enumerate(ratings)])
    own = np.where(np.arange(len(ratings)) < rated, 1.0, np.inf)
    stated = np.array([rating.stated for rating in ratings], bool)
    divisors = np.where(stated | network.default_ratings, own, np.inf)
    index = NameIndex("line, transformer or switch", ((r.element, *r.names) for r in ratings))
    first = {rating.element: at for at, rating in reversed(list(enumerate(ratings)))}
    for number, entry in enumerate(network.rating, 1):
        with faults:
            place = f"rating {number}"
            chosen = sorted(
                {a for text in entry.elements for a in index.find(text, f"{place}: elements")}
            )
            if entry.amps is not None:
                values = entry.amps / amps_a_unit[[first[ratings[at].element] for at in chosen]]
            else:
                values = own[chosen] * (entry.factor or np.inf)
            if not entry.off and not np.isfinite(values).any():
                key, lack = ("amps", "voltage") if entry.amps else ("factor", "rating")
                raise InputError(
                    f"{place}: {key}: the file gives {ratings[chosen[0]].element} no {lack}"
                )
            known = ~np.isnan(values)
            divisors[np.array(chosen)[known]], stated[chosen] = values[known], True
    amps = divisors * amps_a_unit
    return divisors, [
        rating._replace(amps=float(amps[at]), stated=bool(stated[at]))
        for at, rating in enumerate(ratings)
    ]
