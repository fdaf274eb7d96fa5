"""The loads of a solved OpenDSS circuit, and what they share with its generators."""

from dataclasses import dataclass
from math import copysign, sqrt

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.network.feeder import FileGenerator
from vppmodels.network.injections import GROUND, Element, Injections, Term, VoltageLaw
from vppmodels.network.readers.dss_engine import Engine, active_nodes, active_power, number
from vppmodels.network.readers.dss_shapes import FLAT, Curve, Shapes, relative, seeded
from vppmodels.network.readers.dss_stated import Stated

IMPEDANCE = VoltageLaw(exponent=2.0)
_ADMITTANCE_MODE = 2
_VARIABLE, _FIXED, _EXEMPT = range(3)
_FIXED_KVAR_MODELS = (6, 7)


@dataclass(frozen=True)
class Device:
    """A load or generator; its `terms` are rated in volts.

    Attributes:
        unit: A generator as a DER, but for its bus and phases.
        remarks: Notes on it, each with `{}` for the names of the devices that it concerns.
        simplified: Those of its properties that change its currents in OpenDSS, and not here.
        fixed: Whether the file says that it follows no shape.
        v_min_pu: The least voltage that the file allows it.
    """

    label: str
    terms: tuple[Term, ...]
    legs: tuple[tuple[int, int], ...]
    unit: FileGenerator | None = None
    remarks: tuple[str, ...] = ()
    simplified: tuple[str, ...] = ()
    fixed: bool = False
    v_min_pu: float | None = None

    @property
    def nodes(self) -> list[int]:
        """The nodes that it is connected to, other than ground."""
        return [node for leg in self.legs for node in leg if node >= 0]


def element(label: str, shapes: tuple[str | None, str | None] = (None, None)) -> Element:
    """A device under its own name and its label, with its shapes of P and Q."""
    return Element(label, (label.partition(".")[2], label), *shapes)


def active_load(
    engine: Engine, label: str, volts: Complexes, stated: Stated, shapes: Shapes
) -> Device:
    """The active load, with its model's dependence on voltage and its shapes."""
    load, solution = engine.Loads, engine.Solution
    legs, rated = active_legs(engine, load.IsDelta(), load.kV())
    base, status = -complex(load.kW(), load.kvar()) / 1000, load.Status()

    def terms(power: complex, owner: Element) -> list[Term]:
        parts = _load_parts(engine, power / len(legs), base.imag / len(legs))
        return [
            Term(*leg, part, rated, law, is_load=True, element=owner)
            for leg in legs
            for part, law in parts
        ]

    power, owner = base * (solution.LoadMult() if status == _VARIABLE else 1.0), element(label)
    if solution.Year() != 0 and not load.Growth():
        power *= (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1)
    elif solution.Year() != 0:  # the engine does not tell what a GrowthShape comes to
        still, whole = (power_at(terms(part, owner), volts) for part in (0j, power))
        power *= ((active_power(engine) - still) / (whole - still)).real if whole != still else 1
    remarks = ("The CVRcurve of {} is not used.",) if load.CVRCurve() else ()
    v_min = number(engine, "vminnorm") or None
    curve = shapes.followed(label, usable=status != _FIXED)
    if status == _EXEMPT and shapes.series == "yearly" and solution.LoadMult() != 1:
        curve = curve or FLAT
    if curve is not None:
        yearly = curve.yearly or shapes.series == "yearly"
        # OpenDSS exempts no load from the multiplier in a yearly solution.
        factor = solution.LoadMult() if status == _EXEMPT and yearly else 1.0
        p, q = curve.p, curve.p if curve.q is None else curve.q
        if curve.actual:
            p, q = _actual_power(
                curve, load.PF() if stated.last(label, "pf", "kvar") == "pf" else 1
            )
            power = seeded(power, p, q)
            p, q = relative(power, p, q)
        elif factor != 1:
            p, q = factor * p, factor * q
        varies = load.Model() not in _FIXED_KVAR_MODELS
        owner = element(label, shapes.add_pair(label, curve, p, q if varies else None))
    earthed = not load.IsDelta() and legs[0][1] != GROUND and load.Rneut() >= 0
    return Device(
        label,
        tuple(terms(power, owner)),
        legs,
        remarks=remarks,
        simplified=("rneut",) if earthed else (),
        fixed=status == _FIXED,
        v_min_pu=v_min,
    )


def _actual_power(curve: Curve, power_factor: float) -> tuple[Floats, Floats]:
    """What a load injects on a curve in kW, in MVA. Where the curve has no kvar, its pf counts."""
    by_factor = curve.p * kvar_per_kw(power_factor)
    q = by_factor if curve.q is None else np.where(curve.q != 0, curve.q, by_factor)
    return -curve.p / 1000, -q / 1000


def kvar_per_kw(power_factor: float) -> float:
    """A negative power factor gives the two opposite signs."""
    return copysign(sqrt(max(power_factor**-2 - 1, 0)), power_factor) if power_factor else 0.0


def _load_parts(engine: Engine, power: complex, fixed: float) -> list[tuple[complex, VoltageLaw]]:
    """The load's power in parts that each follow one law; `fixed` is Q before any multiplier."""
    load = engine.Loads
    v_min, v_max = load.Vminpu(), load.Vmaxpu()
    v_low = float(engine.Properties.Value("vlowpu"))

    def law(exponent: float, at_limits: float, dropout: float = 0.0) -> VoltageLaw:
        """`v ** exponent`, continued outside the limits from the value `v ** at_limits`."""
        slope = (v_min ** (at_limits - 1) - v_low) / (v_min - v_low) if v_min > v_low else 0.0
        high = v_max ** (at_limits - 2) if v_max else 1.0
        return VoltageLaw(exponent, v_low, v_min, v_max, v_low * (1 - slope), slope, high, dropout)

    p, q = complex(power.real), 1j * power.imag
    match 2 if engine.Solution.LoadModel() == _ADMITTANCE_MODE else load.Model():
        case 1:
            return [(power, law(0, 0))]
        case 3:
            return [(p, law(0, 0)), (q, law(2, 0))]
        case 4:
            return [(p, law(load.CVRwatts(), 0)), (q, law(load.CVRvars(), 0))]
        case 5:
            return [(power, law(1, 1))]
        case 6 | 7 as model:
            active = constant_power(v_min, v_max)._replace(v_low=v_low)
            reactive = VoltageLaw(0, v_low, v_min, v_max, slope=1.0) if model == 6 else IMPEDANCE
            return [(p, active), (1j * fixed, reactive)]
        case 8:
            shares = load.ZipV()
            return [
                (p * shares[k] + q * shares[k + 3], law(2 - k, 2 - k, shares[6])) for k in range(3)
            ]
    return [(power, IMPEDANCE)]


def constant_power(v_min: float, v_max: float) -> VoltageLaw:
    """Constant power between the limits and constant impedance outside."""
    slope, high = (limit**-2 if limit else 1.0 for limit in (v_min, v_max))
    return VoltageLaw(v_min=v_min, v_max=v_max, slope=slope, high=high)


def active_legs(
    engine: Engine, delta: bool, kv: float
) -> tuple[tuple[tuple[int, int], ...], float]:
    """The pairs of nodes that the active element lies between, and its rated volts across each."""
    nodes, phases = active_nodes(engine)[0].tolist(), engine.CktElement.NumPhases()
    if delta:
        return tuple((nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(phases)), 1000 * kv
    rated = 1000 * kv / (sqrt(3) if phases in (2, 3) else 1)
    return tuple((node, nodes[-1]) for node in nodes[:phases]), rated


def power_at(terms: list[Term], volts: Complexes) -> complex:
    """What the terms inject at the solved voltages, whose last entry is the ground's."""
    table = Injections.of(terms)
    return complex(table.power @ table.multiples(np.abs(volts[table.plus] - volts[table.minus])))
