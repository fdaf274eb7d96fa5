"""How each DER's output enters its coupling constraints, and the first multipliers that follow."""

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.split import NO_DER
from vppmodels.solvers.warm import WarmSolver


class Shares:
    """Estimates that steer the search for a certificate; no proof rests on them.

    `scale[row]` is the multiplier of a row whose DER alone follows the PCC. `room` holds, by DER
    and period, the least and the greatest energy that the DER can have put out by then, MWh.
    `stores` marks the DERs whose coupling constraints limit that energy. A constraint of the plant
    as a whole follows the PCC by itself; `caps_energy` tells whether one of those adds up periods.
    """

    def __init__(self, decomposed: Decomposition) -> None:
        plant, enclosure = decomposed.plant, decomposed.enclosure
        self._enclosure, self._owner = enclosure, decomposed.coupling.owner
        self._ranges = plant.power_limits[1] - plant.power_limits[0]
        self.scale = self._slopes(decomposed)
        self.scale[~enclosure.is_step] /= plant.horizon.hours
        self._of_plant = self._owner == NO_DER
        self.caps_energy = bool((self._of_plant & ~enclosure.is_step).any())
        self.room = np.cumsum(plant.power_limits, axis=2) * plant.horizon.hours
        self.stores = np.zeros(len(plant.ders), bool)
        self._narrow_room()
        self._hours = plant.horizon.hours * len(plant.horizon)
        self._other_energy = self._ranges[~self.stores].sum() * plant.horizon.hours

    def multipliers(self, stored: float, ramped: float) -> Floats:
        """Give the stores a part of every deviation, and the others a part of what is left.

        Stores share theirs by energy, and the others by their range in the period.
        """
        sizes = self._sizes()
        others = self._ranges * ~self.stores[:, None]
        shares = stored * _fractions(sizes)[:, None] + ramped * (1 - stored) * _fractions(others)
        shares = np.vstack([shares, np.ones(shares.shape[1])])  # the last is that of `NO_DER`
        first = np.minimum(self._enclosure.first, self._enclosure.last)
        both = shares[self._owner, first] + shares[self._owner, self._enclosure.last]
        return np.asarray(self.scale * both / 2)

    def stores_lead(self) -> bool:
        """Whether two cycles a day of the stores outweigh a third of the others' range."""
        return bool(2 * max(1, self._hours / 24) * self._sizes().sum() > self._other_energy / 3)

    def stored_part(self) -> float:
        """The stores' part of the range, in the period in which it is greatest."""
        return float(_fractions(self._ranges)[self.stores].sum(axis=0).max())

    def _sizes(self) -> Floats:
        return np.asarray(np.median(self.room[1] - self.room[0], axis=1).clip(min=0) * self.stores)

    def _slopes(self, decomposed: Decomposition) -> Floats:
        """The change of each row for one MW of its DER, in the row's last period."""
        enclosure, period = self._enclosure, decomposed.coupling.period
        moves = [_full_swing(decomposed, t) for t in range(len(decomposed.regions))]
        links = np.concatenate([link for link, _ in moves])
        outputs = np.array([np.append(own, link[0]) for link, own in moves])[
            enclosure.last, self._owner
        ]
        entries = enclosure.on_points.tocoo()
        latest = period[entries.col] == enclosure.last[entries.row]
        changes = entries.data * links[entries.col] * latest
        change = np.bincount(entries.row, changes, minlength=enclosure.row_count)
        slopes = np.divide(change, outputs, out=np.zeros(len(change)), where=outputs > 1e-9)
        parents = enclosure.on_states
        for row in np.flatnonzero((slopes == 0) & (np.diff(parents.indptr) > 0)):
            span = slice(*parents.indptr[row : row + 2])
            slopes[row] = parents.data[span] @ slopes[parents.indices[span]]
        return np.asarray(slopes)

    def _narrow_room(self) -> None:
        enclosure = self._enclosure
        idle = enclosure.constant.copy()
        has_parent = np.diff(enclosure.on_states.indptr) > 0
        for row in np.flatnonzero(has_parent):
            span = slice(*enclosure.on_states.indptr[row : row + 2])
            idle[row] += enclosure.on_states.data[span] @ idle[enclosure.on_states.indices[span]]
        cumulative = ~enclosure.is_step & (has_parent | (enclosure.first == 0)) & (self.scale != 0)
        for row in np.flatnonzero(cumulative & ~self._of_plant):
            der, t = self._owner[row], enclosure.last[row]
            limits = np.array([enclosure.lower[row], enclosure.upper[row]]) - idle[row]
            least, most = np.sort(limits / self.scale[row])
            self.room[:, der, t] = np.clip(self.room[:, der, t], least, most)
            self.stores[der] = True


def _full_swing(decomposed: Decomposition, period: int) -> tuple[Floats, Floats]:
    """How the point and each DER's output change from the fleet's least output to its greatest."""
    region, count = decomposed.regions[period], len(decomposed.plant.der_phases)
    local = region.local
    total = np.ones(count) @ local.set_points[:count]
    lp = WarmSolver(local.program, decomposed.solver)
    low, high = (lp.minimise(sign * total).x for sign in (1, -1))
    outputs = decomposed.plant.totals(local.set_points @ (high - low))
    return region.at(high).point - region.at(low).point, outputs


def _fractions(sizes: Floats) -> Floats:
    totals = sizes.sum(axis=0)
    return np.asarray(sizes / np.where(totals > 0, totals, 1.0))
