"""The load shapes of an OpenDSS circuit, as multiples of each element's power in the snapshot."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_engine import Engine, activate, evaluated, number, numbers, text
from vppmodels.network.readers.dss_stated import Stated
from vppmodels.network.readers.dss_syntax import ScriptError
from vppmodels.network.shapes import Shape

SEED_MVA = 1e-9  # stands for a power that is zero in the snapshot, so that a shape can scale it
_MOST_STEPS = 8760 * 60  # of a curve that is sampled here: a year of minutes
_KINDS = ("daily", "yearly", "duty")


@dataclass(frozen=True, eq=False)
class Curve:
    """A LoadShape or TShape. OpenDSS's value at the end of each `step`, in hours, covers it."""

    name: str
    step: float
    p: Floats
    q: Floats | None = None
    actual: bool = False
    yearly: bool = False

    @property
    def span(self) -> float:
        """The hours after which it repeats."""
        return self.step * len(self.p)

    def with_steps_of(self, other: "Curve") -> "Curve":
        """Its `p` in the finer steps and over the longer span of the two."""
        step, span = min(self.step, other.step), max(self.span, other.span)
        if (step, span) == (self.step, self.span):
            return self
        count = min(round(span / step), _MOST_STEPS)
        middles = (np.arange(count) + 0.5) * span / count
        values = self.p[(middles // self.step).astype(np.intp) % len(self.p)]
        return Curve(self.name, span / count, values, yearly=self.yearly or other.yearly)


FLAT = Curve("constant", 24.0, np.ones(1))


class Shapes:
    """Reads curves from the engine, and gathers the feeder's `shapes` that are made of them."""

    def __init__(self, engine: Engine, stated: Stated) -> None:
        self.shapes: dict[str, Shape] = {}
        self._engine, self._stated = engine, stated
        self._curves: dict[tuple[str, str], Curve | None] = {}
        self._faults: dict[str, None] = {}
        self._hours: dict[tuple[float, int], Floats] = {}
        self._derived: dict[tuple[float, bool, bytes], Shape] = {}
        self._unused: dict[str, list[str]] = defaultdict(list)

    @cached_property
    def series(self) -> str:
        """`daily` or `yearly` if the file chooses between them."""
        options = self._stated.options
        chosen = options.get("loadshapeclass", "").lower()[:2]
        by_class = {"da": "daily", "ye": "yearly"}.get(chosen, "")
        return self._stated.series or (by_class if options.get("mode", "")[:1] == "t" else "")

    def followed(self, label: str, prefix: str = "", *, usable: bool = True) -> Curve | None:
        """The curve that the active element follows; its temperature's if `prefix` is `t`."""
        names = {kind: text(self._engine, prefix + kind) for kind in _KINDS}
        kind = self.series or ("daily" if names["daily"] else "yearly")
        name = names[kind]
        if kind == "yearly" and label.startswith("PVSystem."):
            name = name or names["daily"]
        name = name if usable else ""
        for other, unused in names.items():
            if unused not in ("", name) and (other != "yearly" or unused != names["daily"]):
                self._unused[other].append(label)
        if not name:
            return None
        source = f"{'TShape' if prefix else 'LoadShape'}.{name}"
        if (source, kind) not in self._curves:
            try:
                self._curves[source, kind] = replace(self._read(source), yearly=kind == "yearly")
            except ScriptError as fault:  # the snapshot does not need it
                self._curves[source, kind] = None
                self._faults[f"{source} is not used: {fault}."] = None
            activate(self._engine, label)
        return self._curves[source, kind]

    def add(self, own_name: str, curve: Curve, values: Floats) -> str:
        """The name of a shape with these values: the curve's if they are its, else `own_name`."""
        steps = curve.step, len(values)
        if steps not in self._hours:
            self._hours[steps] = np.linspace(0.0, curve.span, len(values) + 1, dtype=np.float64)
        hours = self._hours[steps]
        within_a_day = np.isclose(24 / curve.span, round(24 / curve.span), atol=0)
        origin: Literal["day", "year"] = "year" if curve.yearly and not within_a_day else "day"
        for name, raw in ((curve.name, curve.p), (f"{curve.name}.q", curve.q)):
            if raw is not None and (raw is values or np.allclose(raw, values, 1e-7, 1e-9)):
                shape = self.shapes.setdefault(name, Shape(hours, raw, origin))
                if shape.hours is hours and shape.values is raw and shape.origin == origin:
                    return name
        rounded = np.round(values, 7)  # many PV systems differ in size only, and share one array
        key = curve.step, origin == "year", rounded.tobytes()
        self.shapes[own_name] = self._derived.setdefault(
            key, Shape(hours, np.frombuffer(key[2]), origin)
        )
        return own_name

    def add_pair(
        self, label: str, curve: Curve, p: Floats | None, q: Floats | None
    ) -> tuple[str, str]:
        """The names of an element's shapes of P and Q; one that is None is constant."""
        p_name = self.constant() if p is None else self.add(label, curve, p)
        if q is None:
            return p_name, self.constant()
        same = q is p or (p is not None and np.allclose(p, q, 1e-7, 1e-9))
        return p_name, p_name if same else self.add(f"{label}.q", curve, q)

    def constant(self) -> str:
        """The name of the shape that is always 1."""
        return self.add("constant.1", FLAT, FLAT.p)

    def notes(self) -> Iterator[str]:
        """Which shapes of the file are not used."""
        yield from self._faults
        for kind, labels in self._unused.items():
            yield f"The {kind} shapes of {supply.listed(list(dict.fromkeys(labels)))} are not used."

    def _read(self, label: str) -> Curve:
        engine, name = self._engine, label.partition(".")[2]
        activate(engine, label)
        count, step = int(number(engine, "npts")), number(engine, "interval")
        if count == 0:
            raise ScriptError("it has no points; give it npts before its values")
        if count < evaluated(engine, self._stated.of(label).get("npts", "0")):
            self._faults[f"{label} has {count} points, fewer than its npts, and then repeats."] = (
                None
            )
        if label.startswith("TShape"):
            curve, edge = Curve(name, step, numbers(engine, "temp")), False
        else:
            shape = engine.LoadShape
            shape.Name(name)
            p, q = np.array(shape.PMult(), float), np.array(shape.QMult(), float)
            has_q = len(q) == count and (count > 1 or bool(text(engine, "qmult")))
            curve = Curve(name, step, p, q if has_q else None, shape.UseActual())
            edge = text(engine, "interpolation") == "edge"
        if (
            len(curve.p) != count
            or not np.isfinite([curve.p, curve.p if curve.q is None else curve.q]).all()
        ):
            raise ScriptError(f"it has npts={count}, but not that many finite values")
        if step > 0 or count == 1:
            return curve if step > 0 else replace(curve, step=24.0)
        hours = numbers(engine, "hour")
        if len(hours) != count or np.diff(hours).min() < 0 or hours[-1] <= max(hours[0], 0):
            raise ScriptError("with interval=0 it needs a rising hour for each point")
        return self._sampled(curve, hours, edge)

    def _sampled(self, curve: Curve, hours: Floats, edge: bool) -> Curve:
        """A curve with its own hours, as OpenDSS interpolates it at the end of each step."""
        gaps = np.diff(hours)
        step = min(1.0, gaps[gaps > 0].min())
        if "stepsize" in self._stated.options:
            step = min(step, self._engine.Solution.StepSize() / 3600) or step
        count = min(max(round(hours[-1] / step), 1), _MOST_STEPS)
        ends = hours[-1] * np.arange(1, count + 1) / count

        def sample(values: Floats) -> Floats:
            if edge:
                return np.asarray(values[np.searchsorted(hours, ends + 1e-5) - 1])
            wrapped = np.append(min(hours[0], 0), hours), np.append(values[-1], values)
            return np.asarray(np.interp(ends, *wrapped))

        q = None if curve.q is None else sample(curve.q)
        return replace(curve, step=float(hours[-1]) / count, p=sample(curve.p), q=q)


def seeded(power: complex, p: Floats, q: Floats) -> complex:
    """The power, with `SEED_MVA` for a part that is next to nothing while its series is not."""
    parts = [
        SEED_MVA if abs(part) < SEED_MVA and series.any() else part
        for part, series in ((power.real, p), (power.imag, q))
    ]
    return complex(*parts)


def relative(power: complex, p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Series of P and Q as multiples of a `seeded` power. A part that is none follows the other."""
    p_multiples = p / (power.real or 1.0)
    q_multiples = q / power.imag if q.any() or abs(power.imag) >= SEED_MVA else p_multiples
    return p_multiples if power.real else q_multiples, q_multiples
