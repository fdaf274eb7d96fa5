"""Faults between the elements of a system."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from vppmodels.data.system.element import Placed, Timed
from vppmodels.data.system.schema import ELEMENTS, System
from vppmodels.io.names import suggestion

_COMMITMENT_KEYS = (
    "min_up_hours",
    "min_down_hours",
    "on_initial",
    "hours_initial",
    "startup_tiers",
)


def placed_elements(system: System) -> list[tuple[str, Placed]]:
    """Everything that stands at a bus, each with its name in messages."""
    return [(place, e) for place, e in _elements(system) if isinstance(e, Placed)]


def bus_names(system: System) -> dict[str, str]:
    """The buses in lower case, each as it is first spelt."""
    ends = [bus for k in (*system.lines, *system.links) for bus in (k.from_bus, k.to_bus)]
    spellings: dict[str, str] = {}
    for bus in (*system.buses, *ends):
        spellings.setdefault(bus.casefold(), bus)
    return spellings


def name_faults(system: System) -> Iterator[str]:
    """Names that are used twice. Units, wind farms, stores and VPPs share the result tables."""
    plants = "unit, wind, storage or vpp" if system.storage else "unit, wind or vpp"
    for word, group in (
        (plants, (*system.units, *system.wind, *system.storage, *system.vpps)),
        ("line", system.lines),
        ("load", system.loads),
        ("link", system.links),
        ("interface", system.interfaces),
        ("reserve_product", system.reserve_products),
    ):
        for name, count in Counter(element.name for element in group).items():
            if count > 1:
                yield f"{word} {name!r}: name: duplicate, used {count} times"
    for name, count in Counter(bus.casefold() for bus in system.buses).items():
        if count > 1:
            yield f"buses: {name!r} is listed {count} times; upper and lower case are the same"


def length_faults(system: System) -> Iterator[str]:
    """Series that have neither one value nor one for each period."""
    sections = [("[reserve]", system.reserve), ("[penalties]", system.penalties)]
    for place, element in [*_elements(system), *sections]:
        for key, length in element.lengths().items():
            if length not in (1, system.time.periods):
                yield f"{place}: {key}: {length} values for {system.time.periods} periods"


def grid_faults(system: System) -> Iterator[str]:
    """Elements at buses that the system does not have."""
    known = bus_names(system)
    for place, element in placed_elements(system) if known else ():
        if "bus" not in element.model_fields_set:
            yield f"{place}: bus: this key is required in a system with lines"
        elif element.bus.casefold() not in known:
            hint = suggestion(element.bus, known.values())
            yield f"{place}: bus: no line reaches bus {element.bus!r}; {hint}"


def reference_faults(system: System) -> Iterator[str]:
    """Lines and plants that are named, and do not exist."""
    lines = {line.name for line in system.lines}
    providers = {plant.name for plant in (*system.units, *system.vpps)}
    plants = providers | {plant.name for plant in (*system.wind, *system.storage)}
    for interface in system.interfaces:
        yield from _unknown(f"interface {interface.name!r}: lines", interface.lines, lines)
        yield from _unknown(f"interface {interface.name!r}: plants", interface.plants, plants)
    for product in system.reserve_products:
        place = f"reserve_product {product.name!r}: providers"
        yield from _unknown(place, product.providers or (), providers)
    if system.security.outages != "all":
        yield from _unknown("[security]: outages", system.security.outages, lines)


def _unknown(place: str, names: Iterable[str], known: Collection[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f"{place}: there is no {name!r}; {suggestion(name, sorted(known))}"


def _elements(system: System) -> list[tuple[str, Timed]]:
    return [
        (f"{word} {element.name!r}", element)
        for word, (field, _) in ELEMENTS.items()
        for element in getattr(system, field)
    ]


def first_stage_faults(system: System, first: System) -> Iterator[str]:
    """What keeps a system from being a path of the second stage after the `first`."""
    if system.uncertainty is not None:
        yield "[uncertainty]: several systems are the paths themselves, and have no errors"
    if (system.time.periods, system.time.step_minutes) != (
        first.time.periods,
        first.time.step_minutes,
    ):
        yield f"[time]: its periods are not those of {first.name}"
    if system.vpps != first.vpps:
        yield f"its VPPs are not those of {first.name}"
    own, others = ({unit.name: unit for unit in one.units} for one in (system, first))
    for name in sorted(own.keys() ^ others.keys()):
        yield f"unit {name!r}: it must be in every system, as their commitment is one"
    for name in (name for name in own if name in others):
        for key in _COMMITMENT_KEYS:
            if getattr(own[name], key) != getattr(others[name], key):
                yield f"unit {name!r}: {key}: differs from {first.name}, but the commitment is one"
