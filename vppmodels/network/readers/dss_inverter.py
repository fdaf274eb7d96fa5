"""What an OpenDSS PV system gives for any irradiance and temperature."""

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.network.readers.dss_devices import kvar_per_kw
from vppmodels.network.readers.dss_engine import Engine, activate, number, text

_NUMBERS = (
    "irradiance pmpp %pmpp temperature kva %cutin %cutout pf kvar kvarmax kvarmaxabs "
    "%pminnovars %pminkvarmax"
)
_SWITCHES = ("varfollowinverter", "wattpriority", "pfpriority")


class PvSystem:
    """The active PV system. Powers are in kW and kvar, with a value for each time step."""

    def __init__(self, engine: Engine, label: str) -> None:
        self._data = {name: number(engine, name) for name in _NUMBERS.split()}
        self._is = {name: text(engine, name) == "yes" for name in _SWITCHES}
        curves = text(engine, "effcurve"), text(engine, "p-tcurve")
        self._efficiency, self._derating = (_points(engine, name) for name in curves)
        activate(engine, label)

    def available(self, sun: Floats, temperature: Floats | None = None) -> Floats:
        """The most that it can give, for multiples of its irradiance."""
        return np.minimum(self._converted(sun, temperature)[0], self._data["kva"])

    def output(
        self, sun: Floats, temperature: Floats | None, kvar: float | None
    ) -> tuple[Floats, Floats]:
        """P and Q within the inverter's limits, for a set `kvar` or else at its power factor."""
        data, kva = self._data, self._data["kva"]
        p, running = self._converted(sun, temperature)
        wanted = p * kvar_per_kw(data["pf"]) if kvar is None else np.full(len(p), kvar)
        none, full = (data[name] * data["pmpp"] / 100 for name in ("%pminnovars", "%pminkvarmax"))
        share = np.where(p < none, 0.0, np.minimum(p / full, 1.0) if full > 0 else 1.0)
        q = np.clip(wanted, -share * abs(data["kvarmaxabs"]), share * data["kvarmax"])
        if self._is["pfpriority"]:
            p = p * np.divide(q, wanted, np.ones(len(p)), where=(wanted != 0) & (share > 0))
        q = q * running if self._is["varfollowinverter"] else q
        if self._is["pfpriority"]:
            cut = kva / np.maximum(np.hypot(p, q), kva)
            return p * cut, q * cut
        if self._is["wattpriority"]:
            p = np.minimum(p, kva)
            return p, np.sign(q) * np.minimum(np.abs(q), np.sqrt(kva**2 - p**2))
        q = np.clip(q, -kva, kva)
        return np.minimum(p, np.sqrt(kva**2 - q**2)), q

    def _converted(self, sun: Floats, temperature: Floats | None) -> tuple[Floats, Bools]:
        """The power after the inverter's losses and `%Pmpp`, and whether the inverter runs."""
        data = self._data
        degrees = np.full(len(sun), data["temperature"]) if temperature is None else temperature
        panel = data["irradiance"] * data["pmpp"] * sun * _value(self._derating, degrees)
        load = panel / data["kva"]
        starts, stops = 100 * load >= data["%cutin"], 100 * load < data["%cutout"]
        last_event = np.maximum.accumulate(np.where(starts | stops, np.arange(len(sun)), 0))
        running = ~stops[last_event]
        most = data["pmpp"] * data["%pmpp"] / 100
        return np.minimum(panel * _value(self._efficiency, load), most) * running, running


def _points(engine: Engine, name: str) -> Floats:
    if not name:
        return np.array([[0.0], [1.0]])
    engine.XYCurves.Name(name)
    return np.array([engine.XYCurves.XArray(), engine.XYCurves.YArray()], float)


def _value(points: Floats, at: Floats) -> Floats:
    """An XYCurve, which goes on straight beyond its ends."""
    x, y = points
    if len(x) == 1:
        return np.full(len(at), y[0])
    left = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    slopes = np.divide(np.diff(y), np.diff(x), np.zeros(len(x) - 1), where=np.diff(x) != 0)
    return np.asarray(y[left] + slopes[left] * (at - x[left]))
