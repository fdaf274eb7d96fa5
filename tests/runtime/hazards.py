"""DER kinds that kill or stall the process that builds their block."""

import os
import signal
import time
from pathlib import Path

from vppmodels import Der, DerData, register_der


class Lethal(Der):
    """Kills its process: every time, or only until the file `once` exists."""

    kind: str = "lethal"
    once: str | None = None


@register_der(Lethal)
class LethalBlockData(DerData):
    @classmethod
    def standing_cost(cls, der, horizon):
        if der.once is None or not Path(der.once).exists():
            if der.once is not None:
                Path(der.once).write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return super().standing_cost(der, horizon)


class Stalling(Der):
    """Makes period 0 slow enough for workers to start, and hangs in the others."""

    kind: str = "stalling"
    marks: str


@register_der(Stalling)
class StallingBlockData(DerData):
    def constrain_period(self, der, horizon, t):
        if t > 0:
            Path(der.marks, str(os.getpid())).touch()
        time.sleep(120 if t > 0 else 0.5)
