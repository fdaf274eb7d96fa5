"""Faults between the elements of a system."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from vppmodels.data.system.schema import System
from vppmodels.data.system.unit import Placed
from vppmodels.io.names import suggestion

_SHOWN = 10


def placed_elements(system: System) -> list[tuple[str, Placed]]:
    """Everything that stands at a bus, each with its name in messages."""
    groups = {"unit": system.units, "wind": system.wind, "vpp": system.vpps, "load": system.loads}
    return [(f"{word} {e.name!r}", e) for word, group in groups.items() for e in group]


def name_faults(system: System) -> Iterator[str]:
    """Names that are used twice. Units, wind farms and VPPs share the result tables."""
    for word, group in (
        ("unit, wind or vpp", (*system.units, *system.wind, *system.vpps)),
        ("line", system.lines),
        ("load", system.loads),
    ):
        for name, count in Counter(element.name for element in group).items():
            if count > 1:
                yield f"{word} {name!r}: name: duplicate, used {count} times"


def length_faults(system: System) -> Iterator[str]:
    """Series that have neither one value nor one for each period."""
    for place, element in [*placed_elements(system), ("[reserve]", system.reserve)]:
        for key in ("p_mw", "p_min_mw", "p_max_mw", "up_mw", "down_mw"):
            values = getattr(element, key, None)
            if isinstance(values, tuple) and len(values) not in (1, system.time.periods):
                yield f"{place}: {key}: {len(values)} values for {system.time.periods} periods"


def grid_faults(system: System) -> Iterator[str]:
    """Elements at buses that no line reaches, and buses cut off from the rest."""
    if not system.lines:
        return
    ends = [bus for line in system.lines for bus in (line.from_bus, line.to_bus)]
    folded, numbers = np.unique([bus.casefold() for bus in ends], return_inverse=True)
    known = set(folded.tolist())
    for place, element in placed_elements(system):
        if "bus" not in element.model_fields_set:
            yield f"{place}: bus: this key is required in a system with lines"
        elif element.bus.casefold() not in known:
            hint = suggestion(element.bus, dict.fromkeys(ends))
            yield f"{place}: bus: no line reaches bus {element.bus!r}; {hint}"
    links = np.ones(len(system.lines)), (numbers[::2], numbers[1::2])
    _, islands = connected_components(coo_array(links, shape=(len(folded),) * 2), directed=False)
    apart = islands[numbers] != np.bincount(islands).argmax()
    if buses := list(dict.fromkeys(np.array(ends)[apart].tolist())):
        listed = ", ".join(map(repr, buses[:_SHOWN])) + (", ..." if len(buses) > _SHOWN else "")
        yield f"line: no line joins the buses {listed} to the rest of the grid"
