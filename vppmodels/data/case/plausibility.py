"""Catches slips of unit: kW for MW, and MW or percent for per unit.

The thresholds are far above what is physically sensible, so that unusual cases pass.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.load import Load
from vppmodels.network import Feeder, Port
from vppmodels.network.feeder import incidence
from vppmodels.uncertainty import Mixture

WAIVER = "if it is meant, set check_units = false"

_NO_DER_IS_MW = 1000.0
_LARGE_MW = 100.0
_RENEWABLE_RANGE = (-0.1, 1.5)
_LOAD_USUAL, _LOAD_PEAK = 3.0, 20.0
_ERROR_PU = 2.0
_SECOND_RATINGS = ("s_max_mva", "q_min_mvar", "q_max_mvar", "e_max_mwh")


class Scale:
    """The size of a case's feeder, loads and fleet, against which one rating is judged."""

    def __init__(self, feeder: Feeder | None, ders: Sequence[Der], loads: Sequence[Load]) -> None:
        self._feeder = feeder
        self._file_load = abs(feeder.load_mva) if feeder else 0.0
        self._all_load = self._file_load + sum(abs(load.p_mw) for load in loads)
        devices: list[Der | Load] = [*ders, *loads]
        sizes = [size for device in devices if (size := _size(device)[1]) > 0]
        self._typical = float(np.quantile(sizes, 0.5, method="lower")) if sizes else 0.0

    def faults(self, device: Der | Load) -> Iterator[str]:
        """The ratings of a placed device that look like kW, as `field: what is wrong`."""
        key, size = _size(device)
        load = self._file_load if isinstance(device, Load) else self._all_load
        if reason := self._too_large(device, size, load):
            yield f"{key}: {size:g} MW looks like kW: {reason}; give MW, or, {WAIVER}"
        for key in _SECOND_RATINGS:
            # Beyond this band the value is more likely meant as "no limit".
            if 1000 * size < abs(value := getattr(device, key, None) or 0.0) < 10_000 * size:
                yield (
                    f"{key}: {value:g} looks like kVA, kvar or kWh beside {size:g} MW; "
                    f"divide it by 1000, or, {WAIVER}"
                )

    def _too_large(self, device: Der | Load, size: float, load: float) -> str | None:
        if self._feeder is None:
            if size >= _NO_DER_IS_MW:
                return "no distributed resource is that large"
            outlier = size >= _LARGE_MW and size >= 200 * self._typical
            return f"a typical device of the case has {self._typical:g} MW" if outlier else None
        if size <= 3 * load:
            return None
        if size >= (_LARGE_MW if load else _NO_DER_IS_MW) and size > 10 * load:
            return f"the feeder's whole load is {load:.3g} MVA"
        strength = self._short_circuit_mva(self._feeder, device)
        return (
            f"its bus has a short-circuit power of {strength:.3g} MVA"
            if size > 3 * strength
            else None
        )

    def _short_circuit_mva(self, feeder: Feeder, device: Der | Load) -> float:
        phase = device.connections[0]
        pair = feeder.connection(Port(device.bus or "", phase))
        across = incidence([pair], feeder.matrix.shape[0]).toarray()[0].astype(complex)
        impedance = abs(across @ self._factors.solve(across)) if self._factors else 0.0
        voltage_squared = 3 if len(phase) == 2 else 1
        return float(len(device.connections) * voltage_squared / impedance) if impedance else np.inf

    @cached_property
    def _factors(self) -> SuperLU | None:
        try:
            return splu(self._feeder.matrix) if self._feeder else None
        except RuntimeError:  # singular until the loads are added
            return None


def profile_fault(values: Floats, *, renewable: bool) -> str | None:
    """Why the values of a renewable's or a load's profile cannot be per unit, if so."""
    values = values[np.isfinite(values) & (values != 0)]
    if not values.size:
        return None
    # A long series may have a few faulty readings.
    low, high = np.quantile(values, [0.002, 0.998], method="nearest")
    if renewable:
        if low < _RENEWABLE_RANGE[0]:
            return f"it falls to {low:g}, but available power is not negative; {WAIVER}"
        wrong = high > _RENEWABLE_RANGE[1]
    else:
        high = max(high, -low)
        wrong = high > _LOAD_PEAK or np.median(np.abs(values)) > _LOAD_USUAL
    return (
        f"it reaches {high:g}, which looks like MW, kW or percent where per unit is expected; "
        f"give or correct its base_mw under `columns`, or, {WAIVER}"
        if wrong
        else None
    )


def mixture_faults(mixture: Mixture) -> Iterator[str]:
    """The errors that are too large to be per unit."""
    sizes = np.sqrt(np.diagonal(mixture.covariance) + mixture.mean**2)
    for name, size in zip(mixture.profiles, sizes, strict=True):
        if size > _ERROR_PU:
            yield f"errors of {name!r} are about {size:.3g}, too large for per unit; {WAIVER}"


def _size(device: Der | Load) -> tuple[str, float]:
    keys = ("p_mw",) if isinstance(device, Load) else ("p_max_mw", "p_min_mw")
    return max(((key, abs(getattr(device, key))) for key in keys), key=lambda pair: pair[1])
