"""Reads the unit commitment instances of the Power Grid Library, pglib-uc."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import Field

from vppmodels.data.model import InputModel
from vppmodels.data.system.element import NonNegative
from vppmodels.data.system.readers.record import UNDATED
from vppmodels.data.validation import validate
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults

#: What the format calls the keys of a system file.
_KEYS = {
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
            # Before a stop, the ramp down limits the output alone.
            "shutdown_reserve_limit_mw": self.ramp_shutdown_limit,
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


class _Instance(InputModel):
    """The content of a pglib-uc JSON file: one bus, hourly periods and one spinning reserve."""

    time_periods: int = Field(ge=1)
    demand: tuple[float, ...]
    reserves: tuple[NonNegative, ...] = (0.0,)
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)

    def length_faults(self) -> Iterator[str]:
        series = {key: getattr(self, key) for key in {"demand", "reserves"} & self.model_fields_set}
        for name, source in self.renewable_generators.items():
            limits = source.model_dump(exclude={"name"})
            series |= {f"renewable_generators.{name}.{key}": limits[key] for key in limits}
        for key, values in sorted(series.items()):
            if len(values) != self.time_periods:
                yield f"{key}: {len(values)} values for {self.time_periods} time_periods"

    def as_tables(self) -> dict[str, Any]:
        return {
            "time": {"start": UNDATED, "periods": self.time_periods},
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


def is_pglib(keys: dict[str, Any]) -> bool:
    """Whether the content of a JSON file has any key of this format."""
    return bool(keys.keys() & _Instance.model_fields.keys())


def read_pglib(path: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """The instance in a pglib-uc JSON file, as the tables of a system file.

    Raises:
        InputError: With every key that is missing, unknown or of the wrong type or length.
    """
    faults = Faults()
    instance = validate(_Instance, keys, str(path), faults)
    if instance is not None:
        faults.add(*(f"{path}: {fault}" for fault in instance.length_faults()))
    if instance is None or faults.found:
        raise InputError(*faults.found)
    return instance.as_tables()


def in_pglib_terms(fault: str) -> str:
    """A fault of the converted system, with the keys named as in the file."""
    return re.sub(rf"\b({'|'.join(_KEYS)})\b", lambda key: _KEYS[key[0]], fault)
