"""A network as plain data, whichever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from vppmodels.arrays import Complexes, Ints
from vppmodels.network.injections import GROUND, Injections
from vppmodels.network.shapes import Shape

BALANCED = "abc"
GeneratorKind = Literal["chp", "pv", "wind", "storage"]


class Port(NamedTuple):
    """Where power is injected: `a`, `b`, `c` (wye), `ab`, `bc`, `ca` (delta) or `abc`."""

    bus: str
    phase: str


class Meters(NamedTuple):
    """Named phasors `matrix @ state`, each in p.u. of its nominal value or rating."""

    names: tuple[str, ...]
    matrix: sparse.csr_array


class Rating(NamedTuple):
    """What a metered current is rated at; `amps` is infinite without a rating, NaN if unknown.

    `element` is the branch in messages, and `names` are those that a case may use. A rating that
    is not `stated` is the default of the file's program.
    """

    element: str
    names: tuple[str, ...]
    amps: float
    stated: bool = True


@dataclass(frozen=True)
class Bus:
    """A bus: the state index of each node, and the pair of nodes behind each usable phase.

    A bus that has no supply has neither; its nodes are at `GROUND`. `kv` is its nominal voltage,
    line to line, the limits are those that the file states for it, and `title` is a second name.
    """

    name: str
    nodes: Mapping[str, int]
    connections: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    default_phases: tuple[str, ...] = ()
    kv: float | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    title: str | None = None
    xy: tuple[float, float] | None = None  # where the file draws it, east and north


@dataclass(frozen=True)
class FileGenerator:
    """A generator or battery of the network file, with what a DER in its place needs to know.

    It can give `p_max_mw` times the feeder's shape `profile`. The fields are keys of its kind.
    """

    name: str
    kind: GeneratorKind
    bus: str
    phases: tuple[str, ...]
    p_max_mw: float
    s_max_mva: float
    p_min_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    e_max_mwh: float | None = None
    e_initial_mwh: float | None = None
    e_min_mwh: float | None = None
    charge_efficiency: float | None = None
    discharge_efficiency: float | None = None
    profile: str | None = None
    self_discharge_per_hour: float | None = None


class Conditions(NamedTuple):
    """The loading on which a feeder's controls settle.

    Attributes:
        multiples: By `Element.label`, the multiples of its active and of its reactive power. An
            element that is not listed is off.
        injections: Further constant power, in MVA.
        source: The multiple of the source's voltage.
        hour: The time of day, for controls that follow the clock.
        start: The positions that they move from; the file's own by default.
    """

    multiples: Mapping[str, tuple[float, float]]
    injections: Mapping[Port, complex]
    source: float = 1.0
    hour: float = 0.0
    start: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """The passive network with its controls in some positions; see `Feeder` for the fields.

    `settled` is false if the controls were still moving when they were stopped.
    """

    positions: Mapping[str, float]
    matrix: sparse.csc_array
    currents: Meters
    unrated: Meters
    settled: bool = True


class Controls(Protocol):
    """A file's regulators, tap changers and switched capacitors. It must pickle."""

    def settle(self, conditions: Sequence[Conditions]) -> list[Setting]:
        """Where they come to rest under each loading, whatever the loading before it.

        The settings have the feeder's nodes and meters. Equal positions give the same object.
        """


def _no_meters() -> Meters:
    return Meters((), sparse.csr_array((0, 0)))


@dataclass(frozen=True, eq=False)
class Feeder:
    """A multi-phase network behind one point of common coupling (PCC).

    The state holds the node voltages, then the current exported through each conductor of the
    source. It solves `matrix @ state = drive + injected currents`. Voltages are in p.u. of each
    node's base and powers in MVA; a balanced network has one node a bus, with the whole power.

    `currents` are in parts of their rating, and the `unrated` ones in amperes; `ratings` has an
    entry for each of the first and then each of the second. `positions` are those that `matrix`
    has for the devices under `controls`: a tap's step, or the steps of a capacitor that are in.
    """

    name: str
    pcc_bus: str
    matrix: sparse.csc_array
    drive: Complexes
    source_voltages: sparse.csr_array  # across each conductor of the source
    bus_table: tuple[Bus, ...]
    injections: Injections
    voltages: Meters
    currents: Meters
    # Loads between these nodes and any other are what ties their voltage down.
    floating_nodes: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    generators: tuple[FileGenerator, ...] = ()
    notes: tuple[str, ...] = ()
    unrated: Meters = field(default_factory=_no_meters)
    ratings: tuple[Rating, ...] = ()
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    source_shape: str | None = None  # multiplies the source's voltage
    positions: Mapping[str, float] = field(default_factory=dict)
    controls: Controls | None = None

    @property
    def buses(self) -> tuple[str, ...]:
        """The name of every bus of the file."""
        return tuple(bus.name for bus in self.bus_table)

    @property
    def load_mva(self) -> complex:
        """The nominal consumption of the file's loads, which the load profile scales."""
        return complex(0 - self.injections.power[self.injections.is_load].sum())

    @property
    def has_voltage_limits(self) -> bool:
        """Whether the file states a limit for any bus."""
        return any((bus.v_min_pu, bus.v_max_pu) != (None, None) for bus in self.bus_table)

    @property
    def source_pu(self) -> float:
        """The voltage behind the source's impedance."""
        return float(np.abs(self.drive[-self.source_voltages.shape[0] :]).mean())

    @cached_property
    def _by_name(self) -> dict[str, Bus]:
        return {bus.name.casefold(): bus for bus in self.bus_table}

    def bus(self, name: str) -> Bus | None:
        """The bus of that name in any letter case, if there is one."""
        return self._by_name.get(name.strip().casefold())

    def phases(self, bus: str) -> tuple[str, ...]:
        """How a DER connects to the bus by default; empty if it is unknown or has no supply."""
        found = self.bus(bus)
        return found.default_phases if found else ()

    def check_port(self, port: Port) -> str | None:
        """Why nothing can be connected at the port, or None if it can."""
        bus = self.bus(port.bus)
        if bus is None:
            nearest = get_close_matches(port.bus.casefold(), self._by_name, n=1, cutoff=0.3)
            hint = f"; the nearest name is {self._by_name[nearest[0]].name!r}" if nearest else ""
            return f"{self.name} has no bus {port.bus!r}{hint}"
        if not bus.connections:
            return f"bus {bus.name!r} of {self.name} is not supplied from the PCC"
        if port.phase in bus.connections:
            return None
        offered = ", ".join(bus.connections)
        if port.phase in bus.nodes and bus.nodes[port.phase] in self.floating_nodes:
            return f"bus {bus.name!r} has no neutral to connect {port.phase!r} to; use {offered}"
        return f"bus {bus.name!r} has no phase {port.phase!r}; it has {offered}"

    def connection(self, port: Port) -> tuple[int, int]:
        """The two nodes of a port that `check_port` accepts."""
        return self._by_name[port.bus.strip().casefold()].connections[port.phase]

    def without_generators(self) -> Self:
        """The feeder less its `generators`, for a case that lists them as DERs."""
        remaining = self.injections.select(~self.injections.is_generator)
        return replace(self, injections=remaining, generators=())


def incidence(pairs: Sequence[tuple[int, int]] | Ints, size: int) -> sparse.csr_array:
    """The matrix that gives the voltage across each pair of nodes from the state."""
    nodes = np.asarray(pairs, np.intp).reshape(-1, 2)
    rows, ends = np.nonzero(nodes != GROUND)
    return sparse.csr_array((1.0 - 2.0 * ends, (rows, nodes[rows, ends])), (len(nodes), size))


def with_source(
    admittance: sparse.sparray, across: sparse.csr_array, impedance: Complexes, emf: Complexes
) -> tuple[sparse.csc_array, Complexes, sparse.csr_array]:
    """`matrix`, `drive` and `source_voltages` of a feeder, from its nodal admittance matrix.

    The source's currents are unknowns of their own, so its impedance may be zero.
    """
    matrix = sparse.block_array([[admittance, across.T], [across, sparse.coo_array(-impedance)]])
    drive = np.concatenate([np.zeros(admittance.shape[0]), emf])
    return sparse.csc_array(matrix, dtype=complex), drive, widened(across, len(drive))


def widened(matrix: sparse.sparray, size: int) -> sparse.csr_array:
    """A matrix over the node voltages as one over the whole state."""
    rows = sparse.csr_array(matrix)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], size))


def single_bus() -> Feeder:
    """One node on an ideal source, without losses or limits."""
    across = incidence([(0, GROUND)], 1)
    ideal = with_source(
        sparse.csr_array((1, 1)), across, np.zeros((1, 1), complex), np.ones(1, complex)
    )
    bus = Bus("pcc", {BALANCED: 0}, {BALANCED: (0, GROUND)}, (BALANCED,))
    nothing = Meters((), sparse.csr_array((0, 2)))
    return Feeder("the single bus", bus.name, *ideal, (bus,), Injections.of([]), nothing, nothing)
