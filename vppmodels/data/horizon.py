"""The periods of a study and the forecast profiles over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.io.dialect import Dialect


@dataclass(frozen=True, eq=False)
class Horizon:
    """Start `times` of the periods, their length in `hours`, and per-unit `profiles` by name.

    `times` are in UTC. `timezone` is the case's zone for times in files that state none.
    `readings` tell how each forecast and history was read from its file.
    """

    times: pd.DatetimeIndex
    hours: float
    profiles: Mapping[str, Floats] = field(default_factory=dict)
    timezone: str | None = None
    readings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, periods: int, hours: float = 1.0, profiles: Mapping[str, Floats] | None = None
    ) -> Horizon:
        """A horizon from midnight, for using a block without a case."""
        step = pd.Timedelta(hours=hours)
        times = pd.date_range("2000-01-01", periods=periods, freq=step, tz="UTC")
        arrays = {name: np.asarray(row, dtype=float) for name, row in (profiles or {}).items()}
        return cls(times, hours, arrays)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def dialect(self) -> Dialect:
        """How to read a schedule or prices for these periods."""
        return Dialect(timezone=self.timezone)

    def profile(self, name: str | None) -> Floats:
        """A profile's value in every period; 1 where there is no name."""
        return np.ones(len(self)) if name is None else self.profiles[name]

    @property
    def noon(self) -> int:
        """The first period that starts nearest to 12:00."""
        minutes = np.asarray(self.times.hour * 60 + self.times.minute)
        return int(np.abs(minutes - 720).argmin())

    def label(self, period: int) -> str:
        """A period as messages name it."""
        return f"period {period} ({self.times[period]:%Y-%m-%d %H:%M})"
