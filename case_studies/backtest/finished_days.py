"""The finished days of a backtest on disk, so that an interrupted one goes on where it was."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import joblib
import pandas as pd

from vppmodels.case_studies.backtest.operating import Operator
from vppmodels.case_studies.backtest.result import OperatedDay
from vppmodels.data.case.fingerprint import code_fingerprint, input_fingerprint
from vppmodels.data.case.schema import Case, Time
from vppmodels.data.ders.limits import PlantState
from vppmodels.io.atomic import write_together

_FORMAT = 1
_FOLDER = "backtest-days"


class FinishedDays:
    """A file for each day in `out`; without one, nothing is kept.

    A day counts only if it came from the same input, code, options and starting state.
    """

    def __init__(self, out: Path | None, operator: Operator) -> None:
        self._folder = out and out / _FOLDER
        if out is not None:
            days, plant = operator.days, operator.days.plant
            parts = ("ders", "loads", "limits", "network", "uncertainty")
            time = Time(start=plant.horizon.times[0].to_pydatetime(), periods=len(plant.horizon))
            case = Case.model_construct(time=time, **{key: getattr(plant, key) for key in parts})
            options = (operator.standing, operator.model, operator.units, operator.solver)
            series = (plant.horizon, days.prices, days.price_history, plant.state)
            self._input = input_fingerprint(
                case, code_fingerprint(case, plant.formulation), series, options
            )

    def get(self, day: pd.Timestamp, state: PlantState | None) -> OperatedDay | None:
        """The day, if it was finished."""
        # A file that is missing, damaged or someone else's tells of no day.
        with suppress(OSError, ValueError, LookupError, TypeError):
            if self._folder is not None:
                kept = json.loads((self._folder / _name(day)).read_bytes())
                if (kept["format"], kept["key"]) == (_FORMAT, self._key(state)):
                    end = kept["state"] and PlantState(**kept["state"])
                    return OperatedDay(kept["rows"], kept["stored_mwh"], end, kept["note"])
        return None

    def keep(self, day: pd.Timestamp, state: PlantState | None, operated: OperatedDay) -> None:
        """Write a day that started from `state`."""
        if self._folder is not None:
            kept = {"format": _FORMAT, "key": self._key(state), **asdict(operated)}
            write_together(self._folder, {_name(day): json.dumps(kept).encode()})

    def clear(self) -> None:
        """Remove the days' files, and their folder unless it holds anything else."""
        for file in self._folder.glob("????-??-??.json") if self._folder else ():
            file.unlink()
        with suppress(OSError):
            if self._folder is not None:
                self._folder.rmdir()

    def _key(self, state: PlantState | None) -> str:
        return str(joblib.hash(self._input + json.dumps(state and asdict(state)), "sha1"))


def _name(day: pd.Timestamp) -> str:
    return f"{day:%Y-%m-%d}.json"
