"""What a user should be told of the scenarios, beside their tables."""

from collections.abc import Iterator, Mapping

import numpy as np

from vppmodels.case_studies.uc.scenario_result import ScenarioResult
from vppmodels.data.system.methods import CHANCE
from vppmodels.data.system.outcomes import drawn_paths
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.validators.reserve_in_use import risk_of_using_up

_FURTHER_RISK = 0.01  # about what the error model can tell apart


def after_rounds(scenarios: Mapping[str, ScenarioResult]) -> Iterator[str]:
    """What aggregation may still have cost."""
    for name, scenario in scenarios.items():
        if scenario.rounds is not None:
            left = "time ran out before there was a bound"
            if scenario.aggregation_bound is not None:
                left = (
                    f"every DER in detail could save at most {scenario.aggregation_bound:,.6g} more"
                )
            yield f"{name}: after round {len(scenario.rounds) - 1}, {left}."


def short_lived_reserve(
    system: PowerSystem, scenarios: Mapping[str, ScenarioResult]
) -> Iterator[str]:
    """The scenarios whose confidence is lost because the VPPs' reserve is used up."""
    chances = {name: one.delivered for name, one in scenarios.items() if one.method == CHANCE}
    lasts = system.sustained_periods or len(system.horizon)
    if lasts >= len(system.horizon) or not (chances and system.data.vpps and system.mixtures):
        return
    paths = drawn_paths(system)
    for name, schedule in chances.items():
        if (risks := risk_of_using_up(system, schedule, paths))[lasts - 1] > _FURTHER_RISK:
            enough = system.horizon.hours * (1 + np.argmax(risks <= _FURTHER_RISK))
            yield (
                f"{name}: errors outlast the VPPs' reserve. Unless it is replaced, reserve falls "
                f"short in {100 * risks[lasts - 1]:.1f} points more of the periods than allowed; "
                f"sustain_hours = {enough:g} would keep that under one."
            )
