"""Reads the unit commitment instances of the Power Grid Library, pglib-uc."""

from datetime import UTC, datetime
from typing import Any

from pydantic import Field

from vppmodels.data.model import InputModel
from vppmodels.data.system_unit import NonNegative

# The format has no dates, so the periods are labelled from this one.
_START = datetime(2000, 1, 1, tzinfo=UTC)

#: What the format calls the keys of a system file.
PGLIB_KEYS = {
    "p_min_mw": "power_output_minimum",
    "p_max_mw": "power_output_maximum",
    "p_initial_mw": "power_output_t0",
    "startup_limit_mw": "ramp_startup_limit",
    "shutdown_limit_mw": "ramp_shutdown_limit",
    "startup_costs": "startup",
    "cost_curve": "piecewise_production",
}


class _Tier(InputModel):
    lag: NonNegative
    cost: NonNegative


class _Point(InputModel):
    mw: float
    cost: float


class _Thermal(InputModel):
    name: str | None = None
    must_run: bool = False
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: NonNegative
    time_down_minimum: NonNegative
    power_output_t0: NonNegative
    unit_on_t0: bool
    time_up_t0: NonNegative
    time_down_t0: NonNegative
    startup: tuple[_Tier, ...]
    piecewise_production: tuple[_Point, ...] = Field(min_length=1)

    def as_unit(self, name: str) -> dict[str, Any]:
        least, no_load = self.power_output_minimum, self.piecewise_production[0].cost
        return {
            "name": name,
            "must_run": self.must_run,
            "p_min_mw": least,
            "p_max_mw": self.power_output_maximum,
            "ramp_up_mw_per_hour": self.ramp_up_limit,
            "ramp_down_mw_per_hour": self.ramp_down_limit,
            # The format also holds the output above the minimum to the ramp when a unit switches.
            "startup_limit_mw": min(self.ramp_startup_limit, least + self.ramp_up_limit),
            "shutdown_limit_mw": min(self.ramp_shutdown_limit, least + self.ramp_down_limit),
            "min_up_hours": self.time_up_minimum,
            "min_down_hours": self.time_down_minimum,
            "on_initial": self.unit_on_t0,
            "hours_initial": self.time_up_t0 if self.unit_on_t0 else self.time_down_t0,
            "p_initial_mw": self.power_output_t0 if self.unit_on_t0 else 0.0,
            "no_load_cost_per_hour": no_load,
            "cost_curve": [(point.mw, point.cost - no_load) for point in self.piecewise_production],
            "startup_costs": sorted((tier.lag, tier.cost) for tier in self.startup) or None,
        }


class _Renewable(InputModel):
    name: str | None = None
    power_output_minimum: tuple[NonNegative, ...]
    power_output_maximum: tuple[NonNegative, ...]


class PglibInstance(InputModel):
    """The content of a pglib-uc JSON file: one bus, hourly periods and one spinning reserve."""

    time_periods: int = Field(ge=1)
    demand: tuple[float, ...]
    reserves: tuple[NonNegative, ...] = (0.0,)
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)

    def as_tables(self, name: str) -> dict[str, Any]:
        """The same system, as the tables of a system file."""
        return {
            "name": name,
            "time": {"start": _START, "periods": self.time_periods},
            "reserve": {"up_mw": self.reserves},
            "load": [{"name": "demand", "p_mw": self.demand}],
            "unit": [unit.as_unit(key) for key, unit in self.thermal_generators.items()],
            "wind": [
                {
                    "name": key,
                    "p_min_mw": s.power_output_minimum,
                    "p_max_mw": s.power_output_maximum,
                }
                for key, s in self.renewable_generators.items()
            ],
        }
