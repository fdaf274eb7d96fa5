"""Lines, transformers, capacitors and reactors of a solved OpenDSS circuit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vppmodels.arrays import Complexes, Ints
from vppmodels.network.injections import GROUND
from vppmodels.network.readers.dss_engine import (
    Engine,
    active_admittance,
    active_nodes,
    numbers,
    text,
)
from vppmodels.network.readers.dss_stated import Stated

_OPEN_SIEMENS = 1e-11  # OpenDSS leaves 1e-12 on the diagonal of an open conductor
_GROUNDING_SHARE = 1e-4  # of a winding's admittance; the anti-floating shunt is about 1e-6
_DEFAULT_AMPS, _DEFAULT_KVA = 400.0, 1000.0


@dataclass(frozen=True, eq=False)
class Branch:
    """A passive element: `nodes` has a row a terminal, `admittance` is in siemens.

    `rating_amps` is infinite without a rating, and OpenDSS's default if it is not `stated`.
    """

    label: str
    nodes: Ints
    admittance: Complexes
    phases: int
    rating_amps: float
    stated: bool
    winding_kv: tuple[float, ...] = ()

    @property
    def kind(self) -> str:
        """Its class, in lower case."""
        return self.label.partition(".")[0].lower()

    @property
    def name(self) -> str:
        """Its name within the class."""
        return self.label.partition(".")[2]

    def closed(self) -> Ints:
        """`nodes`, with -2 for each conductor that is open or unused."""
        used = np.abs(self.admittance.diagonal()).reshape(self.nodes.shape) > _OPEN_SIEMENS
        return np.where(used, self.nodes, -2)

    def wires(self) -> Iterator[tuple[int, int]]:
        """Pairs of nodes joined by metal. Ground counts only where it is a real reference."""
        closed = self.closed()
        if self.winding_kv:
            for terminal, nodes in enumerate(closed):
                live = nodes[nodes >= 0].tolist()
                yield from pairwise([*live, GROUND] if self._grounds(terminal) else live)
        elif len(closed) == 2:
            lowest = 0 if self.kind == "capacitor" else GROUND
            yield from ((a, b) for a, b in closed.T.tolist() if min(a, b) >= lowest)

    def couplings(self) -> Iterator[tuple[int, int]]:
        """Pairs of nodes between which power can pass."""
        if not self.winding_kv:
            return ((a, b) for a, b in self.wires() if min(a, b) >= 0)
        closed = self.closed()
        return pairwise(closed[closed >= 0].tolist())

    def _grounds(self, terminal: int) -> bool:
        """Whether a common voltage on the winding's conductors would drive a current."""
        live = np.flatnonzero(self.nodes[terminal] >= 0) + terminal * self.nodes.shape[1]
        block = np.abs(self.admittance[np.ix_(live, live)]).max(initial=0.0)
        common = np.abs(self.admittance[np.ix_(live, live)].sum(axis=1)).max(initial=0.0)
        return bool(common > _GROUNDING_SHARE * block)


def active_branch(engine: Engine, label: str, stated: Stated) -> Branch:
    """The active power-delivery element."""
    element, kind, given = engine.CktElement, label.partition(".")[0].lower(), stated.of(label)
    amps, is_stated, kvs = element.NormalAmps(), "normamps" in given, ()
    if kind in ("transformer", "autotrans"):
        kvs = tuple(numbers(engine, "kvs").tolist())
        if code := given.get("xfmrcode"):
            given = stated.of(f"xfmrcode.{code}") | given
        is_stated = bool({"kva", "kvas", "normhkva"} & given.keys())
        is_stated |= bool(numbers(engine, "kvas")[0] != _DEFAULT_KVA)
    elif kind == "line":
        is_stated |= amps != _DEFAULT_AMPS or _takes_rating(engine, stated)
    elif not is_stated:  # OpenDSS derives one from a reactor's kvar, though that is a default
        amps = 0.0
    data = (label, active_nodes(engine), active_admittance(engine), element.NumPhases())
    return Branch(*data, amps, is_stated, kvs) if amps > 0 else Branch(*data, np.inf, False, kvs)


def _takes_rating(engine: Engine, stated: Stated) -> bool:
    """Whether the active line has its rating from other data. Wires have no default one."""
    if "normamps" in stated.of(f"linecode.{text(engine, 'linecode')}"):
        return True
    return bool(text(engine, "geometry") or text(engine, "spacing"))
