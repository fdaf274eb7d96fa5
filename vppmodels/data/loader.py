"""From a case file to a `Case`, and from a `Case` to a `Plant`."""

import tomllib
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from vppmodels.data.case import Case
from vppmodels.data.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.data.load import Load
from vppmodels.data.plant import Plant
from vppmodels.network import Feeder, read_feeder
from vppmodels.uncertainty import Mixture, fit_errors

Device = TypeVar("Device", Der, Load)


def load_case(path: str | Path) -> Case:
    """Read and validate a case file."""
    path = Path(path)
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    for table, key in (("network", "file"), ("profiles", "file"), ("uncertainty", "history")):
        if key in data.get(table, {}):
            data[table][key] = path.parent / data[table][key]
    return Case.model_validate(data)


def build_plant(case: Case) -> Plant:
    """Read a case's feeder and series, place its devices and fit its errors."""
    step = pd.Timedelta(minutes=case.time.step_minutes)
    start = pd.to_datetime(case.time.start, utc=True)
    times = pd.date_range(start, periods=case.time.periods, freq=step)
    forecast = pd.DataFrame(case.profiles.values if case.profiles else {}, index=times)
    if case.profiles and case.profiles.file:
        forecast = _series(case.profiles.file, step).loc[times]
    feeder = None
    if network := case.network:
        feeder = network.feeder or read_feeder(network.file, pcc=network.pcc)
    mixtures: tuple[Mixture, ...] = ()
    if (uncertainty := case.uncertainty) and (gmm := uncertainty.gmm):
        arrays = (np.array(part) for part in (gmm.weights, gmm.means, gmm.covariances))
        mixtures = (Mixture(gmm.profiles, *arrays),) * len(times)
    elif uncertainty:
        mixtures = fit_errors(_series(uncertainty.history, step), forecast, seed=uncertainty.seed)
    profiles = {name: forecast[name].to_numpy(float) for name in forecast}
    return Plant(
        name=case.name,
        horizon=Horizon(times, step / pd.Timedelta(hours=1), profiles),
        ders=tuple(_placed(der, feeder) for der in case.ders),
        loads=tuple(_placed(load, feeder) for load in case.loads),
        feeder=feeder,
        network=case.network,
        uncertainty=case.uncertainty,
        mixtures=mixtures,
    )


def _series(path: Path, step: pd.Timedelta) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True).resample(step).mean()


def _placed(device: Device, feeder: Feeder | None) -> Device:
    if feeder is None or device.phases:
        return device
    return device.model_copy(update={"phases": feeder.phases(device.bus)})
