"""PyFlexAD's side of offer_value.py: JSON in on standard input, schedules out."""

import json
import sys
import time

import numpy as np
from pyflexad.math.signal_vectors import SignalVectors
from pyflexad.parameters.general_parameters import GeneralParameters
from pyflexad.physical.stationary_battery import StationaryBattery
from pyflexad.utils.algorithms import Algorithms
from pyflexad.virtual.aggregator import Aggregator


def battery(keys: dict, periods: int, hours: float) -> StationaryBattery:
    """PyFlexAD counts charging as positive."""
    ones = np.ones(periods)
    parameters = GeneralParameters(
        x_lower=-keys["p_max_mw"] * ones,
        x_upper=-keys["p_min_mw"] * ones,
        s_lower=np.append(keys["e_min_mwh"] * ones[1:], keys["e_final_mwh"]),
        s_upper=keys["e_max_mwh"] * ones,
        s_initial=keys["e_initial_mwh"],
        alpha=(1 - keys["self_discharge_per_hour"]) ** hours,
        d=periods,
        dt=hours,
    )
    return StationaryBattery(id=keys["name"], gp=parameters, load_profile=0 * ones)


task = json.load(sys.stdin)
days, started = np.array(task["days"]), time.process_time()
count = days.shape[1]
fleet = [battery(keys, count, task["hours"]) for keys in task["fleet"]]
np.random.seed(0)  # noqa: NPY002 - PyFlexAD draws from the global generator
signs = SignalVectors.new(count, g=count**2)
exports = -Aggregator.from_physical(fleet, Algorithms.IABVG_JIT, signs).get_vertices()
# A linear profit is greatest at a vertex, so no solver is needed.
schedules = exports[(exports @ days.T).argmax(axis=0)]
json.dump({"schedules": schedules.tolist(), "cpu_s": time.process_time() - started}, sys.stdout)
