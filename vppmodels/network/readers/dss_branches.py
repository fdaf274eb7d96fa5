"""Lines, transformers, capacitors and reactors of a solved OpenDSS circuit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vppmodels.arrays import Complexes, Ints
from vppmodels.network.injections import GROUND
from vppmodels.network.readers.dss_script import Engine

_OPEN_SIEMENS = 1e-11  # OpenDSS leaves 1e-12 on the diagonal of an open conductor
_GROUNDING_SHARE = 1e-4  # of a winding's admittance; the anti-floating shunt is about 1e-6


@dataclass(frozen=True, eq=False)
class Branch:
    """A passive element: `nodes` has a row a terminal, `admittance` is in siemens."""

    kind: str
    name: str
    nodes: Ints
    admittance: Complexes
    phases: int
    rating_amps: float
    winding_kv: tuple[float, ...] = ()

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


def active_nodes(engine: Engine) -> Ints:
    """The nodes of the active element, a row a terminal."""
    element = engine.CktElement
    return np.array(element.NodeRef(), np.intp).reshape(element.NumTerminals(), -1) - 1


def active_admittance(engine: Engine) -> Complexes:
    """The primitive admittance matrix of the active element."""
    flat = complex_values(engine.CktElement.YPrim())
    return flat.reshape(round(len(flat) ** 0.5), -1, order="F")


def complex_values(pairs: list[float]) -> Complexes:
    """The engine's list of real and imaginary parts as an array."""
    return np.array(pairs, float).view(complex)


def active_branch(engine: Engine, kind: str, name: str) -> Branch:
    """The active power-delivery element."""
    element = engine.CktElement
    nodes = active_nodes(engine)
    data = (kind, name, nodes, active_admittance(engine), element.NumPhases(), element.NormalAmps())
    if kind not in ("transformer", "autotrans"):
        return Branch(*data)
    kvs = engine.Properties.Value("kvs").strip("[] ,").replace(",", " ").split()
    return Branch(*data, tuple(map(float, kvs)))
