"""Which part of a network the PCC supplies, and the refusals that all formats share."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppmodels.arrays import Ints
from vppmodels.errors import InputError

ELSEWHERE = "are supplied by another source and left out"
UNSUPPLIED = "have no supply"
VOLTAGE_CONTROL = "Voltage control is not modelled: the Mvar of {} are held at the file's solution."
NOT_HELD = (
    "{}: the load flow did not converge with {} holding their voltage; give them a fixed reactive "
    "power. Transmission networks are not supported"
)
OUT_OF_SERVICE = "Elements that are out of service are left out ({})."
SOURCE_LIMITS = "The P and Q limits of {} do not limit the power at the PCC."
COSTS = "The costs in {} are not read."
CAPABILITY_CURVE = (
    "As DERs, {} keep to the Mvar that their capability curve allows at every output; `chart` can "
    "give the whole curve."
)
CHARGING_SHARE = 1e-3  # of the rating; above it the two ends of a line are limited apart
_NAMES_SHOWN = 8


def components(pairs: Iterable[tuple[int, int]] | Ints, size: int) -> Ints:
    """A label for each node, equal where the pairs connect them; -1 is the last node."""
    ends = np.array(list(pairs), np.intp).reshape(-1, 2) % size
    graph = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def listed(names: Sequence[str], shown: int = _NAMES_SHOWN) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - shown
    return ", ".join(names[:shown]) + (f" and {more} more" if more > 0 else "")


def choose_pcc(file: str, source_buses: Mapping[str, str], pcc: str | None) -> str:
    """The bus of the source to study, given the bus of each source by name."""
    buses = list(dict.fromkeys(source_buses.values()))
    if not buses:
        raise InputError(f"{file}: the network has no source in service")
    found = listed([f"{name} at bus {bus!r}" for name, bus in source_buses.items()])
    if pcc is None:
        if len(buses) > 1:
            raise InputError(
                f"{file}: there are several sources: {found}. Choose the part to study with "
                f'pcc = "{buses[0]}" under [network], or with --pcc'
            )
        return buses[0]
    for name, bus in [*((bus, bus) for bus in buses), *source_buses.items()]:
        if pcc.strip().casefold() == name.casefold():
            return bus
    raise InputError(f"{file}: pcc: there is no source at bus {pcc!r}; there is {found}")


def refuse_parallel_sources(file: str, pcc: str, others: Sequence[str]) -> None:
    """Refuse sources at other buses that are connected to the PCC."""
    if others:
        raise InputError(
            f"{file}: the part behind bus {pcc!r} is also supplied by {listed(others)}; a VPP has "
            "one PCC, so take the other sources out of service or open a switch between them"
        )


def refuse_islands(file: str, stranded: Sequence[str]) -> None:
    """Refuse loads and generators that no source reaches."""
    if stranded:
        raise InputError(
            f"{file}: no source supplies {listed(stranded)}; connect that island, or take its "
            "loads and generators out of service"
        )
