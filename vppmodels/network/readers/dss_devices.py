"""Loads, generators, PV systems and storage of a solved OpenDSS circuit."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from vppmodels.arrays import Complexes
from vppmodels.network.feeder import FileGenerator, GeneratorKind
from vppmodels.network.injections import Injections, Term, VoltageLaw
from vppmodels.network.readers.dss_branches import active_nodes, complex_values
from vppmodels.network.readers.dss_script import Engine

_IMPEDANCE = VoltageLaw(exponent=2.0)
_ADMITTANCE_MODE = 2
_FOLLOWS_LOADMULT = 0
_VOLTAGE_CONTROL_MODEL = 3


@dataclass(frozen=True)
class Device:
    """A load or generator; its `terms` are rated in volts. `ratings` describe a generator."""

    label: str
    terms: tuple[Term, ...]
    legs: tuple[tuple[int, int], ...]
    ratings: Callable[[str, tuple[str, ...]], FileGenerator] | None = None
    controls_voltage: bool = False

    @property
    def nodes(self) -> list[int]:
        """The nodes that it is connected to, other than ground."""
        return [node for leg in self.legs for node in leg if node >= 0]


def active_load(engine: Engine, label: str, volts: Complexes) -> Device:
    """The active load, with its model's dependence on voltage."""
    load, solution = engine.Loads, engine.Solution
    legs, rated = _legs(engine, load.IsDelta(), load.kV())
    power = -complex(load.kW(), load.kvar()) / 1000 / len(legs)
    multiplier = solution.LoadMult() if load.Status() == _FOLLOWS_LOADMULT else 1.0
    parts = _load_parts(engine, power * multiplier, power.imag)
    terms = [Term(*leg, part, rated, law, is_load=True) for leg in legs for part, law in parts]
    if solution.Year() != 0 and (modelled := _power(terms, volts).real):
        growth = _solved_power(engine).real / modelled
        terms = [term._replace(power=term.power * growth) for term in terms]
    return Device(label, tuple(terms), legs)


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
            active = _constant_power(v_min, v_max)._replace(v_low=v_low)
            reactive = VoltageLaw(0, v_low, v_min, v_max, slope=1.0) if model == 6 else _IMPEDANCE
            return [(p, active), (1j * fixed, reactive)]
        case 8:
            shares = load.ZipV()
            return [
                (p * shares[k] + q * shares[k + 3], law(2 - k, 2 - k, shares[6])) for k in range(3)
            ]
    return [(power, _IMPEDANCE)]


def _constant_power(v_min: float, v_max: float) -> VoltageLaw:
    """Constant power between the limits and constant impedance outside."""
    slope, high = (limit**-2 if limit else 1.0 for limit in (v_min, v_max))
    return VoltageLaw(v_min=v_min, v_max=v_max, slope=slope, high=high)


def active_generator(engine: Engine, kind: str, label: str, volts: Complexes) -> Device:
    """The active generator, PV system or battery, held at the output of the solution."""

    def number(field: str) -> float:
        return float(engine.Properties.Value(field))

    legs, rated = _legs(engine, engine.Properties.Value("conn") == "delta", number("kv"))
    model = engine.Properties.Value("model")
    law = _IMPEDANCE if model == "2" else _constant_power(number("vminpu"), number("vmaxpu"))
    unit = [Term(*leg, 1.0, rated, law) for leg in legs]
    power = _solved_power(engine) / (_power(unit, volts).real or 1.0)
    ratings = _ratings(kind, number)
    return Device(
        label,
        tuple(term._replace(power=power) for term in unit),
        legs,
        lambda bus, phases: FileGenerator(label, _KINDS[kind], bus, phases, **ratings),
        controls_voltage=kind == "generator" and model == str(_VOLTAGE_CONTROL_MODEL),
    )


_KINDS: dict[str, GeneratorKind] = {"generator": "chp", "pvsystem": "pv", "storage": "storage"}


def _ratings(kind: str, number: Callable[[str], float]) -> dict[str, float]:
    def mega(field: str) -> float:
        return number(field) / 1000

    if kind == "generator":
        apparent = abs(complex(mega("kw"), mega("kvar")))
        return {"p_max_mw": mega("kw"), "s_max_mva": max(mega("kva"), apparent)}
    inverter = {
        "s_max_mva": mega("kva"),
        "q_min_mvar": -min(abs(mega("kvarmaxabs")), mega("kva")),
        "q_max_mvar": min(mega("kvarmax"), mega("kva")),
    }
    if kind == "pvsystem":
        return inverter | {"p_max_mw": min(mega("pmpp") * number("irradiance"), mega("kva"))}
    return inverter | {
        "p_max_mw": min(mega("kwrated"), mega("kva")),
        "e_max_mwh": mega("kwhrated"),
        "e_initial_mwh": mega("kwhstored"),
        "e_min_mwh": min(mega("kwhrated") * number("%reserve") / 100, mega("kwhstored")),
        "charge_efficiency": number("%effcharge") / 100,
        "discharge_efficiency": number("%effdischarge") / 100,
    }


def _legs(engine: Engine, delta: bool, kv: float) -> tuple[tuple[tuple[int, int], ...], float]:
    """The pairs of nodes that the active element lies between, and its rated volts across each."""
    nodes, phases = active_nodes(engine)[0].tolist(), engine.CktElement.NumPhases()
    if delta:
        return tuple((nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(phases)), 1000 * kv
    rated = 1000 * kv / (sqrt(3) if phases in (2, 3) else 1)
    return tuple((node, nodes[-1]) for node in nodes[:phases]), rated


def _solved_power(engine: Engine) -> complex:
    return -complex(complex_values(engine.CktElement.Powers()).sum()) / 1000


def _power(terms: list[Term], volts: Complexes) -> complex:
    """What the terms inject at the solved voltages, whose last entry is the ground's."""
    table = Injections.of(terms)
    return complex(table.power @ table.multiples(np.abs(volts[table.plus] - volts[table.minus])))
