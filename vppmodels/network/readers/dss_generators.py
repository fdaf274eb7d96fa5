"""Generators, PV systems and storage of a solved OpenDSS circuit."""

from collections.abc import Iterator
from dataclasses import replace
from math import hypot

import numpy as np

from vppmodels.arrays import Complexes, Floats
from vppmodels.network.feeder import FileGenerator
from vppmodels.network.injections import Term, VoltageLaw
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_devices import (
    IMPEDANCE,
    Device,
    active_legs,
    constant_power,
    element,
    power_at,
)
from vppmodels.network.readers.dss_engine import Engine, active_power, evaluated, number, text
from vppmodels.network.readers.dss_inverter import PvSystem
from vppmodels.network.readers.dss_shapes import FLAT, Curve, Shapes, relative, seeded
from vppmodels.network.readers.dss_stated import Stated
from vppmodels.network.readers.dss_syntax import ScriptError

_FOLLOWING_KVAR_MODELS = ("1", "2", "7")
_SAME_OUTPUT = 1e-4  # of the rating; an inverter that is further from its own rule is controlled


def active_generator(
    engine: Engine, label: str, volts: Complexes, stated: Stated, shapes: Shapes
) -> Device:
    """The active generator, PV system or battery, at the output of the solution."""
    return _Reader(engine, label, volts, stated, shapes).device()


class _Reader:
    def __init__(
        self, engine: Engine, label: str, volts: Complexes, stated: Stated, shapes: Shapes
    ) -> None:
        self._engine, self._label, self._stated, self._shapes = engine, label, stated, shapes
        self._kind, self._model = label.partition(".")[0].lower(), text(engine, "model")
        self._legs, self._rated = active_legs(
            engine, text(engine, "conn") == "delta", number(engine, "kv")
        )
        self._laws = self._voltage_laws()
        solved = active_power(engine)
        p_share, q_share = (
            power_at([Term(*leg, 1.0, self._rated, law) for leg in self._legs], volts).real
            / len(self._legs)
            for law in self._laws
        )
        self._power = complex(solved.real / (p_share or 1.0), solved.imag / (q_share or 1.0))
        self._element = element(label)
        self._remarks: list[str] = []

    def device(self) -> Device:
        read = {"generator": self._generator, "pvsystem": self._pv, "storage": self._storage}
        unit = read[self._kind]()
        power, (p_law, q_law) = self._power / len(self._legs), self._laws
        parts = [(complex(power.real), p_law), (1j * power.imag, q_law)]
        terms = [
            Term(*leg, part, self._rated, law, element=self._element)
            for leg in self._legs
            for part, law in ([(power, p_law)] if p_law == q_law else parts)
        ]
        remarks, simplified = tuple(self._remarks), tuple(self._simplified())
        return Device(self._label, tuple(terms), self._legs, unit, remarks, simplified)

    def _simplified(self) -> Iterator[str]:
        engine = self._engine
        if text(engine, "balanced") == "yes" and len(self._legs) > 1:
            yield "balanced"
        if self._kind == "generator":
            yield from ("model=7",) if self._model == "7" else ()
        elif text(engine, "controlmode") == "gfm":
            raise ScriptError(
                f"{self._label} forms the grid (controlmode=GFM), which is not supported; the "
                "source must be the only one that does"
            )
        elif text(engine, "limitcurrent") == "yes":
            yield "limitcurrent"

    def _mega(self, name: str) -> float:
        return number(self._engine, name) / 1000

    def _voltage_laws(self) -> tuple[VoltageLaw, VoltageLaw]:
        """Of P and of Q."""
        engine, is_machine = self._engine, self._kind == "generator"
        v_min = number(engine, "vminpu")
        law = IMPEDANCE if self._model == "2" else constant_power(v_min, number(engine, "vmaxpu"))
        if is_machine and self._model == "7" and v_min > 0:
            law = VoltageLaw(v_min=v_min, intercept=1 / v_min)
        elif is_machine and self._model == "3":
            law = VoltageLaw()
        elif not is_machine and self._model == "1" and text(engine, "limitcurrent") == "yes":
            law = law._replace(intercept=1 / v_min if v_min else 0.0, slope=0.0)
        if is_machine and self._model == "4":  # its kvar jump to those of a fixed reactance
            return law, law._replace(slope=1.0, high=1.0)
        return law, IMPEDANCE if is_machine and self._model == "5" else law

    def _follow(self, curve: Curve, p: Floats, q: Floats | None) -> None:
        """Give it the shapes of these series, in MVA; without one, Q is held."""
        series = p, np.zeros(len(p)) if q is None else q
        self._power = seeded(self._power, *series)
        p_multiples, q_multiples = relative(self._power, *series)
        names = self._shapes.add_pair(
            self._label, curve, p_multiples, None if q is None else q_multiples
        )
        self._element = element(self._label, names)

    def _limited(self, unit: FileGenerator, curve: Curve, available: Floats) -> FileGenerator:
        """The DER, which can give no more than a series in MW."""
        most = min(max(unit.p_max_mw, float(available.max())), unit.s_max_mva)
        if most <= 0:
            return unit
        shares = np.clip(available / most, 0.0, 1.0)
        own = self._shapes.shapes[str(self._element.p_shape)].values
        if own.shape == shares.shape and own.max() <= 1 and np.allclose(own, shares, 1e-7, 1e-9):
            return replace(unit, p_max_mw=most, profile=self._element.p_shape)
        profile = self._shapes.add(f"{self._label}.available", curve, shares)
        return replace(unit, p_max_mw=most, profile=profile)

    def _generator(self) -> FileGenerator:
        engine, given = self._engine, self._stated.of(self._label)
        p, q = self._mega("kw"), self._mega("kvar")
        rating = self._mega("kva")
        if not {"kva", "mva"} & given.keys():
            rating = max(1.2 * p, hypot(p, q))  # OpenDSS's default is 1.2 times the kW
        limits = self._reactive_limit("minkvar"), self._reactive_limit("maxkvar")
        unit = FileGenerator(self._label, "chp", "", (), min(p, rating), rating, None, *limits)
        if self._model == "3":
            self._remarks.append(supply.VOLTAGE_CONTROL)
        if text(engine, "usefuel") == "yes":
            self._remarks.append("The fuel of {} is taken as unlimited.")
        dispatched = text(engine, "dispmode") != "default" and number(engine, "dispvalue") > 0
        dispatched = dispatched and text(engine, "forceon") != "yes"
        if dispatched:
            self._remarks.append(
                "The dispatch of {} is held as the snapshot's price or load has it."
            )
        curve = self._shapes.followed(self._label, usable=text(engine, "status") != "fixed")
        if curve is None:
            return unit
        if curve.actual:
            series = curve.p / 1000, (0 * curve.p if curve.q is None else curve.q / 1000)
        else:
            factor = engine.Solution.GenMult()
            series = factor * p * curve.p, factor * q * (curve.p if curve.q is None else curve.q)
        if not dispatched or self._power.real > 0:
            follows = self._model in _FOLLOWING_KVAR_MODELS
            self._follow(curve, series[0], series[1] if follows else None)
        else:
            self._element = element(self._label, (self._shapes.constant(),) * 2)
        return self._limited(unit, curve, series[0])

    def _reactive_limit(self, name: str) -> float | None:
        """As stated, for the engine overwrites it when the kW or power factor comes after it."""
        given = self._stated.of(self._label).get(name)
        if given is None:
            return self._mega(name) if self._model == "3" else None
        return evaluated(self._engine, given) / 1000

    def _inverter(self, unit: FileGenerator) -> FileGenerator:
        engine, rating = self._engine, unit.s_max_mva
        if text(engine, "varfollowinverter") == "yes" or any(
            number(engine, name) > 0 for name in ("%pminnovars", "%pminkvarmax")
        ):
            self._remarks.append(
                "A DER in place of {} has its reactive range at low output too; "
                "a `chart` can narrow it."
            )
        return replace(
            unit,
            q_min_mvar=-min(abs(self._mega("kvarmaxabs")), rating),
            q_max_mvar=min(abs(self._mega("kvarmax")), rating),
        )

    def _pv(self) -> FileGenerator:
        label, system, one = self._label, PvSystem(self._engine, self._label), np.ones(1)
        rating = self._mega("kva")
        most = float(system.available(one)[0]) / 1000
        unit = self._inverter(FileGenerator(label, "pv", "", (), most, rating))
        sun, heat = self._shapes.followed(label), self._shapes.followed(label, "t")
        if sun is None and heat is None:
            return unit
        sun, temperature = sun or FLAT, None
        if heat is not None:
            sun, temperature = sun.with_steps_of(heat), heat.with_steps_of(sun).p
        kvar = None
        if self._stated.last(label, "pf", "kvar") == "kvar":
            kvar = evaluated(self._engine, self._stated.of(label)["kvar"])  # before any limit
        if (
            abs(system.output(one, None, kvar)[1][0] / 1000 - self._power.imag)
            > _SAME_OUTPUT * rating
        ):
            kvar = 1000 * self._power.imag
        p, q = system.output(sun.p, temperature, kvar)
        self._follow(sun, p / 1000, q / 1000)
        return self._limited(unit, sun, system.available(sun.p, temperature) / 1000)

    def _storage(self) -> FileGenerator:
        engine, rating, capacity = self._engine, self._mega("kva"), self._mega("kwhrated")
        stored = min(max(self._mega("kwhstored"), 0.0), capacity)
        self._shapes.followed(self._label, usable=False)
        if number(engine, "%idlingkw") > 0 or text(engine, "effcurve"):
            self._remarks.append("A DER in place of {} has no idling or inverter losses.")
        unit = FileGenerator(
            self._label,
            "storage",
            "",
            (),
            min(self._mega("kwrated") * number(engine, "%kwrated") / 100, rating),
            rating,
            e_max_mwh=capacity,
            e_initial_mwh=stored,
            e_min_mwh=min(max(capacity * number(engine, "%reserve") / 100, 0.0), stored),
            charge_efficiency=number(engine, "%effcharge") / 100,
            discharge_efficiency=number(engine, "%effdischarge") / 100,
        )
        return self._inverter(unit)


def is_dispatchable(unit: FileGenerator) -> bool:
    """Whether its limits leave a DER any output."""
    rating = unit.s_max_mva
    least = -rating if unit.q_min_mvar is None else unit.q_min_mvar
    most = rating if unit.q_max_mvar is None else unit.q_max_mvar
    efficiencies = [unit.charge_efficiency, unit.discharge_efficiency]
    return (
        unit.p_max_mw > 0
        and max(least, -rating) <= min(most, rating)
        and all(share is None or 0 < share <= 1 for share in efficiencies)
        and (unit.e_max_mwh is None or unit.e_max_mwh > 0)
    )
