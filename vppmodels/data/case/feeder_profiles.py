"""Which profile each load and generator of a network file follows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.network import Network
from vppmodels.data.case.patterns import NameIndex
from vppmodels.network import Feeder
from vppmodels.network.injections import Element, Scaling


@dataclass(frozen=True, eq=False)
class FeederProfiles:
    """The profile behind each of a grid's scales. The first is `load_profile`, which may be None.

    Attributes:
        names: The profile of each scale.
        scaling: The scale of each of the feeder's terms.
        elements: By label, the scales of an element's P and Q.
        injected_mw: What 1 of each scale injects, at nominal voltage.
        generation: The profiles that generators follow, and no load.
    """

    names: tuple[str | None, ...]
    scaling: Scaling
    elements: dict[str, tuple[int, int]]
    injected_mw: Floats
    generation: frozenset[str]

    @classmethod
    def of(cls, feeder: Feeder, network: Network) -> "FeederProfiles":
        """Raises `InputError` for an entry of `load_profiles` that means nothing."""
        terms = feeder.injections
        is_load = dict(zip(terms.elements, terms.is_load.tolist(), strict=True))
        mapped = _mapped(is_load, network.load_profiles)
        names, scales = {network.load_profile: 0}, {}
        for element in is_load:
            own = (element.p_shape, element.q_shape) if network.file_profiles else (None, None)
            pair = (mapped[element],) * 2 if element in mapped else own
            if any(pair):
                scales[element] = [names.setdefault(n, len(names)) if n else -1 for n in pair]
        usual = np.where(terms.is_load, 0, -1).tolist()
        by_term = [scales.get(e, [at, at]) for e, at in zip(terms.elements, usual, strict=True)]
        p, q = np.array(by_term, np.intp).reshape(-1, 2).T
        scaling, order = Scaling(p, q, len(names)), tuple(names)
        of_loads = {0, *p[terms.is_load], *q[terms.is_load]}
        return cls(
            order,
            scaling,
            {e.label: (at[0], at[1]) for e, at in zip(terms.elements, by_term, strict=True)},
            terms.by_scale(scaling)[0].sum(axis=0).real,
            frozenset(name for at, name in enumerate(order) if name and at not in of_loads),
        )

    def multiples(self, scales: Floats) -> dict[str, tuple[float, float]]:
        """The multiples of each element's P and Q, for a value of each scale."""
        values = [*scales.tolist(), 1.0]  # -1 picks the last
        return {label: (values[p], values[q]) for label, (p, q) in self.elements.items()}


def _mapped(is_load: dict[Element, bool], table: dict[str, str]) -> dict[Element, str]:
    """The user's own choices. A pattern means loads; a generator has to be named."""
    if not table:
        return {}
    exact = {text.strip().casefold() for text in table}
    elements = [
        element
        for element, load in is_load.items()
        if load or exact & {name.casefold() for name in (element.label, *element.names)}
    ]
    index = NameIndex("load of the network file", ((e.label, *e.names) for e in elements))
    return {elements[at]: name for at, name in index.assign(table, "load_profiles").items()}


def profile_users(network: Network, profiles: FeederProfiles | None) -> Iterator[tuple[str, str]]:
    """Each profile that `[network]` makes the feeder's elements follow, and the key that does."""
    if network.load_profile is not None:
        yield network.load_profile, "load_profile"
    for name in network.load_profiles.values():
        yield name, "load_profiles"
    for own in profiles.names if profiles else ():
        if own is not None:
            yield own, "file_profiles"
