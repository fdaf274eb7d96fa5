"""Data of a heating or cooling load with a thermal state."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from vppmodels.arrays import Floats
from vppmodels.data.ders.controllable import ControllableLoad
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError


class Hvac(ControllableLoad):
    """A unit of `demand_mw` that keeps a building between `indoor_min_c` and `indoor_max_c`.

    dT/dt = (outdoor - T) / time_constant_hours +- kelvin_per_mwh * consumption

    The outdoor temperature is `outdoor_c`, one number or one a period, plus `outdoor_swing_c`
    times `profile`.
    """

    kind: str = "hvac"
    mode: Literal["cooling", "heating"] = "cooling"
    indoor_min_c: float
    indoor_max_c: float
    indoor_initial_c: float
    outdoor_c: float | tuple[float, ...]
    outdoor_swing_c: float = 0.0
    time_constant_hours: float = Field(gt=0)
    kelvin_per_mwh: float = Field(gt=0)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.misordered("indoor_min_c", "indoor_max_c")
        if self.profile is not None and self.outdoor_swing_c == 0:
            yield "profile: has no effect without outdoor_swing_c"

    @property
    def direction(self) -> int:
        """1 if consumption raises the temperature, and -1 if it lowers it."""
        return 1 if self.mode == "heating" else -1

    def error_mw(self, horizon: Horizon) -> Floats:
        """What it takes to hold the indoor temperature against an error in the outdoor one."""
        kelvin_per_mw = self.kelvin_per_mwh * self.time_constant_hours
        return np.full(len(horizon), self.direction * self.outdoor_swing_c / kelvin_per_mw)

    def outdoor_temperature(self, horizon: Horizon) -> Floats:
        """The outdoor temperature of each period, degrees Celsius."""
        if isinstance(self.outdoor_c, tuple) and len(self.outdoor_c) != len(horizon):
            raise InputError(
                f"der {self.name!r}: outdoor_c: has {len(self.outdoor_c)} values for "
                f"{len(horizon)} periods; give one, or one for each period"
            )
        return np.asarray(self.outdoor_swing_c * horizon.profile(self.profile) + self.outdoor_c)

    def indoor_temperature(self, p: Floats, horizon: Horizon) -> Floats:
        """True temperature at the end of each period under the total output `p`."""
        temperatures = [self.indoor_initial_c]
        for outdoor, output in zip(self.outdoor_temperature(horizon), p, strict=True):
            temperatures.append(self._after(temperatures[-1], outdoor, output, horizon.hours))
        return np.array(temperatures[1:])

    def comfort_band(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """Lowest and highest temperature allowed at the end of each period.

        The band widens to take in a plain thermostat, set to its cheaper edge, where that is
        outside: after a bad start, for a cooler on a cold night, in weather beyond the rating.
        """
        target = self.indoor_min_c if self.mode == "heating" else self.indoor_max_c
        plain = [self.indoor_initial_c]
        for outdoor in self.outdoor_temperature(horizon):
            ends = [
                self._after(plain[-1], outdoor, output, horizon.hours)
                for output in self.capability().p_range
            ]
            plain.append(min(max(target, min(ends)), max(ends)))
        return np.minimum(self.indoor_min_c, plain[1:]), np.maximum(self.indoor_max_c, plain[1:])

    def coupling_excess(self, p: Floats, horizon: Horizon) -> dict[str, Floats]:
        indoor, (lowest, highest) = self.indoor_temperature(p, horizon), self.comfort_band(horizon)
        outside = np.maximum(lowest - indoor, indoor - highest)
        return super().coupling_excess(p, horizon) | {"indoor temperature": outside}

    def _after(self, indoor: float, outdoor: float, output: float, hours: float) -> float:
        settled = outdoor - self.direction * self.kelvin_per_mwh * self.time_constant_hours * output
        return settled + (indoor - settled) * math.exp(-hours / self.time_constant_hours)
