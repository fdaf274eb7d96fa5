"""The DC load flow of a transmission grid, with its transfer and outage factors."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError

_ROUND_OFF = 1e-10
# A line that carries all but this part of a transfer between its ends is the only path.
_ONLY_PATH = 1e-8


class DcGrid:
    """Lines with the flow `susceptance * (angle at from - angle at to - shift)`, in MW and radians.

    `ends` has a row (from, to) for each line. A line out of service has the susceptance 0.
    `islands` numbers the island of each bus. An island's first bus takes any imbalance.
    """

    def __init__(self, ends: Ints, susceptances: Floats, shifts: Floats, bus_count: int) -> None:
        count, self._closed = len(susceptances), susceptances != 0
        places = np.repeat(np.arange(count), 2), ends.ravel().astype(int)
        entries = np.tile([1.0, -1.0], count), places
        self._incidence = coo_array(entries, shape=(count, bus_count)).tocsr()
        joined = abs(self._incidence[np.flatnonzero(self._closed)])
        self.islands: Ints = connected_components(joined.T @ joined, directed=False)[1]
        self._free = np.delete(np.arange(bus_count), np.unique(self.islands, return_index=True)[1])
        reduced = self._incidence[:, self._free]
        self._weighted = (diags_array(susceptances) @ reduced).tocsr() if count else reduced
        try:
            self._factorised = splu((reduced.T @ self._weighted).tocsc())
        except RuntimeError:
            raise InputError(
                "line: reactance_pu: the reactances around a loop cancel, so it has no flow"
            ) from None
        self._rows: dict[int, Floats] = {}
        forced = (susceptances * shifts)[:, None]
        #: The flows that phase shifters drive when no bus injects anything.
        self.loop_flows: Floats = (self._transfers(self._incidence.T @ forced) - forced)[:, 0]

    def flows(self, injections: Floats) -> Floats:
        """The flow on each line, for each column of injections by bus."""
        return self._transfers(injections) + self.loop_flows[:, None]

    def factors(self, lines: Ints) -> Floats:
        """The flow on some lines, by row, for 1 MW injected at each bus."""
        if missing := [k for k in lines.tolist() if k not in self._rows]:
            rows = np.zeros((len(missing), len(self.islands)))
            rows[:, self._free] = self._factorised.solve(self._weighted[missing].T.toarray()).T
            rows[np.abs(rows) < _ROUND_OFF] = 0.0
            self._rows |= dict(zip(missing, rows, strict=True))
        return np.reshape([self._rows[k] for k in lines.tolist()], (len(lines), len(self.islands)))

    def outage_factors(self, lines: Ints) -> tuple[Ints, Floats]:
        """Those of `lines` whose loss splits no island, and for each a column of factors.

        Every line gains its factor times the flow that the lost line had.
        """
        lines = lines[self._closed[lines]]
        transfers = self._transfers(self._incidence[lines].T.toarray())
        elsewhere = 1 - transfers[lines, np.arange(len(lines))]
        meshed = np.abs(elsewhere) > _ONLY_PATH
        lines, factors = lines[meshed], transfers[:, meshed] / elsewhere[meshed]
        factors[lines, np.arange(len(lines))] = -1.0
        factors[np.abs(factors) < _ROUND_OFF] = 0.0
        return lines, factors

    def _transfers(self, injections: Floats) -> Floats:
        return np.asarray(self._weighted @ self._factorised.solve(injections[self._free]))
