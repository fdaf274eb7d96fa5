"""Finds the periods of a study of which a history has nothing to say."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vppmodels.data.horizon import Horizon
from vppmodels.io.resampling import usual_step

# A row is like a period within these of its time of day, and of the square root of its forecast.
# They are wide: 0.8 p.u. is like 0.42, so only a history of other conditions is reported.
_HOURS, _ROOT_PU = 3.0, 0.25
# Fewer errors than this have no tail, so that any margin would be chance.
_FEWEST = 5


def unlike_periods(
    history: pd.DataFrame, horizon: Horizon, renewable: Mapping[str, bool | None]
) -> Iterator[str]:
    """For each profile, a message if some period has hardly a row of `history` like it."""
    hours = _hours(history.index)
    reach = max(_HOURS, usual_step(history.index, pd.Timedelta(0)) / pd.Timedelta(hours=1))
    for name, is_renewable in renewable.items():
        if f"{name}_forecast" not in history:
            continue
        past, forecast = history[f"{name}_forecast"].to_numpy(), horizon.profile(name)
        used = past > 0 if is_renewable else np.full(len(past), True)
        scale = max(1.0, np.abs(past).max())
        levels, own_hours = np.sqrt(np.abs(past[used]) / scale), hours[used]
        counts = {}
        for period, hour in enumerate(_hours(horizon.times)):
            if forecast[period] > 0 or not is_renewable:
                near = np.abs((own_hours - hour + 12) % 24 - 12) <= reach
                level = np.sqrt(abs(forecast[period]) / scale)
                counts[period] = int((np.abs(levels[near] - level) <= _ROOT_PU).sum())
        if unlike := [period for period, count in counts.items() if count < _FEWEST]:
            first = min(unlike, key=counts.__getitem__)
            found = (
                f"{counts[first]} rows of the history are like {horizon.label(first)} in time of "
                f"day and forecast ({forecast[first]:.3g})"
                if used.any()
                else f"0 rows of the history have a forecast above 0, as {horizon.label(first)} has"
            )
            more = f" and {len(unlike) - 1} more" if len(unlike) > 1 else ""
            yield (
                f"{name!r}: {found}, so the confidence is not to be trusted in that period{more}; "
                "give a longer history, or a gmm"
            )


def _hours(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.hour + times.minute / 60)
