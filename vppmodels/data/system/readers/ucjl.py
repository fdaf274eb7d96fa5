"""Reads the JSON of UnitCommitment.jl up to version 0.4, with its default formulation's meaning.

Its costs, penalties and ramps are for each step, and are turned into rates per hour here.
"""

import logging
import re
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.system.readers.record import (
    REQUIRED,
    UNDATED,
    UNLIMITED_MW,
    Points,
    Record,
    Tables,
    closed_at_zero,
    curve_keys,
    name_apart,
    period_count,
    table,
)
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults

logger = logging.getLogger(__name__)

_HARMLESS = (
    "SOURCE",
    "LICENSE",
    "Scenario name",
    "Reactance (ohms)",
    "Latitude",
    "Longitude",
    # These do nothing without a flexible ramp product, which is refused.
    "Provides flexible capacity?",
    "Flexiramp penalty ($/MW)",
)
_OLD_RESERVE = "Spinning (MW)"
_STATES = {None: "free", False: "off", True: "on"}


def read_ucjl(path: Path, keys: Any) -> Tables:
    """The instance as the tables of a system file."""
    return _Reader(Record(str(path), keys)).read()


class _Reader:
    def __init__(self, top: Record) -> None:
        self._top, self._faults = top, Faults()
        self._given = given = Record(f"{top.place}: Parameters", top.raw("Parameters", REQUIRED))
        version = re.match(r"0\.([234])\b", given.text("Version"))
        if version is None:
            raise given.lacking("Version", "versions other than 0.2, 0.3 and 0.4")
        self._old, minutes = version[1] == "2", given.number("Time step (min)", 60)
        if minutes <= 0 or 60 % minutes:
            raise given.fault("Time step (min)", "must divide 60")
        lengths = {"Time horizon (min)": 1, "Time (h)": 60, "Time horizon (h)": 60}
        stated = [key for key in lengths if given.raw(key) is not None] or ["Time horizon (h)"]
        count = given.number(stated[0]) * lengths[stated[0]] / minutes
        self._periods = given.periods = period_count(given, stated[0], count)
        self._hours = minutes / 60
        words = ("buses", "unit", "wind", "load", "line", "storage", "reserve_product")
        self._tables: Tables = {word: [] for word in words}
        self._tables["time"] = {"start": UNDATED, "periods": self._periods, "step_minutes": minutes}
        self._tables["security"] = {"outages": []}
        self._tables["weight"] = given.number("Scenario weight", 1.0)
        self._providers: dict[str, list[str]] = {}

    def read(self) -> Tables:
        sections: dict[str, Callable[[str, Record], None]] = {
            "Buses": self._bus,
            "Reserves": self._reserve,
            "Generators": self._generator,
            "Transmission lines": self._line,
            "Contingencies": self._contingency,
            "Storage units": self._storage,
            "Price-sensitive loads": self._priced_load,
        }
        for section, add in sections.items():
            with self._faults:
                self._read_section(section, add)
        with self._faults:
            price = self._given.series("Power balance penalty ($/MW)", 1000.0) / self._hours
            self._tables["penalties"] = table(shedding_per_mwh=price)
            self._refuse_rest(self._given)
        with self._faults:
            self._refuse_rest(self._top)
        self._faults.raise_any()
        if not self._tables["line"]:
            self._tables["buses"] = []  # without lines the package has one balance for all buses
        name_apart(self._tables)
        return self._tables

    def _read_section(self, section: str, add: Callable[[str, Record], None]) -> None:
        place = f"{self._top.place}: {section}"
        elements = Record(place, self._top.raw(section, {}), self._periods)
        if section == "Reserves" and self._old:
            price = self._given.series("Reserve shortfall penalty ($/MW)", -1.0)
            self._add_product("r1", elements.series(_OLD_RESERVE, 0.0), price)
            self._refuse_rest(elements)
            return
        for name, keys in elements.keys.items():
            with self._faults:
                record = Record(f"{place}: {name!r}", keys, self._periods)
                add(name, record)
                self._refuse_rest(record)

    def _refuse_rest(self, record: Record) -> None:
        rest = [key for key in record.unread(_HARMLESS) if record.keys[key] not in ({}, [])]
        if rest:
            raise InputError(
                *(str(record.lacking(key, "this key is not modelled")) for key in rest)
            )

    def _bus(self, name: str, record: Record) -> None:
        self._tables["buses"].append(name)
        if (load := record.series("Load (MW)")).any():
            self._tables["load"].append(table(name=name, bus=name, p_mw=load))

    def _reserve(self, name: str, record: Record) -> None:
        if (kind := record.text("Type")).lower() != "spinning":
            self._providers[name] = []
            raise record.lacking("Type", f"reserves of the type {kind!r}")
        price = record.series("Shortfall penalty ($/MW)", -1.0)
        self._add_product(name, record.series("Amount (MW)"), price)

    def _add_product(self, name: str, amount: Floats, price: Floats) -> None:
        soft = None if (price < 0).all() else price / self._hours
        own = f"{name} reserve" if name in ("up", "down") else name
        keys = table(name=own, mw=amount, shortfall_cost_per_mwh=soft)
        self._tables["reserve_product"].append(
            keys | {"providers": self._providers.setdefault(name, [])}
        )

    def _generator(self, name: str, record: Record) -> None:
        kind, bus = record.text("Type", "thermal").lower(), self._bus_of(record, "Bus")
        if kind == "thermal":
            self._tables["unit"].append(self._thermal(name, record) | {"name": name, "bus": bus})
        elif kind == "profiled":
            self._tables["wind"].append(
                table(
                    name=name,
                    bus=bus,
                    p_min_mw=record.series("Minimum power (MW)", 0.0),
                    p_max_mw=record.series("Maximum power (MW)"),
                    cost_per_mwh=record.series("Cost ($/MW)") / self._hours,
                )
            )
        else:
            raise record.lacking("Type", f"generators of the type {kind!r}")

    def _thermal(self, name: str, record: Record) -> Tables:
        curves = self._curves(record)
        least, most = (np.array([curve[end][0] for curve in curves]) for end in (0, -1))
        rise, fall, first, last = (
            record.number(f"{word} limit (MW)", np.inf)
            for word in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        )
        held, output = record.number("Initial status (h)"), record.number("Initial power (MW)")
        if not held:
            raise record.fault("Initial status (h)", "must not be 0")
        if first < least.max():
            logger.warning("%s: Startup limit (MW): raised to the least output", record.place)
            first = least.max()
        # Where the least output stays the same, the ramps also hold across a start and a stop.
        steady = np.diff(least, prepend=np.nan) == 0
        starting = np.minimum(first, np.where(steady, least + rise, np.inf))
        stopping = np.where(np.append(steady[1:], True), least + fall, last)
        widest = max(most.max(), output)
        down = record.number("Minimum downtime (h)", 1)
        return curve_keys(curves) | table(
            p_min_mw=least.tolist() if held > 0 and output < least[0] else least,
            p_max_mw=most.tolist() if output > most[0] else most,
            ramp_up_mw_per_hour=rise / self._hours if rise < np.inf else None,
            ramp_down_mw_per_hour=fall / self._hours if fall < np.inf else None,
            ramp_down_from_reserve=True,
            startup_limit_mw=starting.clip(max=widest),
            shutdown_limit_mw=np.minimum(stopping, last).clip(max=widest),
            shutdown_reserve_limit_mw=stopping.clip(max=widest),
            min_up_hours=record.number("Minimum uptime (h)", 1),
            min_down_hours=down,
            status=self._status(record),
            on_initial=held > 0,
            hours_initial=abs(held),
            p_initial_mw=output if held > 0 or output > 1e-3 else 0.0,
            startup_costs=self._startup_costs(record, down),
            reserve_up_max_mw=None if self._enrol(name, record) else 0.0,
        )

    def _startup_costs(self, record: Record, down: float) -> list[tuple[float, float]]:
        keys = {"Startup delays (h)": [1], "Startup costs ($)": [0]}
        delays, costs = ([record.as_number(k, v) for v in record.items(k, keys[k])] for k in keys)
        if len(delays) != len(costs) or not costs:
            raise record.fault("Startup costs ($)", f"{len(costs)} values for {len(delays)} delays")
        if len(set(costs)) > 1 and delays[0] > max(down, self._hours):
            # The package would charge a shorter stop the coldest start.
            raise record.lacking("Startup delays (h)", "a first delay above the minimum downtime")
        given = list(zip(delays, costs, strict=True))
        tiers = list(
            accumulate(given, lambda a, b: (max(b[0], a[0] + self._hours), max(b[1], a[1])))
        )
        if tiers != given:
            logger.warning(
                "%s: start-up delays and costs that do not rise are raised", record.place
            )
        return tiers

    def _curves(self, record: Record) -> list[Points]:
        keys = "Production cost curve (MW)", "Production cost curve ($)"
        outputs, costs = (np.array([record.as_series(k, p) for p in record.items(k)]) for k in keys)
        if len(outputs) != len(costs) or not len(outputs):
            raise record.fault(keys[1], f"{len(costs)} values for {len(outputs)} outputs")
        if (np.diff(outputs, axis=0) < 0).any():
            raise record.fault(keys[0], "the outputs must not fall from point to point")
        curves, mended = [], False
        for mw, cost in zip(outputs.T, costs.T / self._hours, strict=True):
            wide = np.diff(mw) > 0
            widths = np.diff(mw)[wide]
            slopes = np.diff(cost)[wide] / widths
            rising = np.maximum.accumulate(slopes)
            mended |= bool((rising > slopes + 1e-5).any())
            totals = cost[0] + np.cumsum([0.0, *(rising * widths)])
            curves.append(list(zip(mw[[True, *wide]].tolist(), totals.tolist(), strict=True)))
        if mended:
            logger.warning(
                "%s: %s: a slope that falls is raised to the last", record.place, keys[1]
            )
        return curves

    def _status(self, record: Record) -> Any:
        fixed = record.each("Commitment status", record.raw("Commitment status"))
        if any(state not in (None, False, True) for state in fixed):
            raise record.fault("Commitment status", "expected true, false or null")
        states = np.array([_STATES[state] for state in fixed])
        must = record.series("Must run?", False) != 0
        if (must & (states == "off")).any():
            raise record.fault("Commitment status", "false, but the unit must run")
        return np.where(must, "on", states)

    def _enrol(self, name: str, record: Record) -> bool:
        """Add a unit to the reserves that it may provide, and say if there are any."""
        key = "Provides spinning reserves?" if self._old else "Reserve eligibility"
        if self._old:
            if len(set(provides := record.series(key, True))) > 1:
                raise record.lacking(key, "eligibility that varies by period")
            products = ["r1"] if provides[0] else []
        else:
            products = [str(product) for product in record.items(key, [])]
        for product in products:
            if product not in self._providers:
                raise record.fault(key, f"there is no reserve {product!r}")
            self._providers[product].append(name)
        return bool(products)

    def _line(self, name: str, record: Record) -> None:
        if not (susceptance := record.number("Susceptance (S)")):
            raise record.fault("Susceptance (S)", "must not be 0")
        emergency = record.series("Emergency flow limit (MW)", UNLIMITED_MW)
        self._tables["line"].append(
            table(
                name=name,
                from_bus=self._bus_of(record, "Source bus"),
                to_bus=self._bus_of(record, "Target bus"),
                reactance_pu=1 / susceptance,
                limit_mw=closed_at_zero(record.series("Normal flow limit (MW)", None)),
                emergency_limit_mw=closed_at_zero(emergency),
                overload_cost_per_mwh=record.series("Flow limit penalty ($/MW)", 5e3) / self._hours,
            )
        )

    def _contingency(self, _: str, record: Record) -> None:
        for key in ("Affected generators", "Affected units"):
            if record.raw(key):
                raise record.lacking(key, "the loss of a generator")
        if len(lines := record.items("Affected lines", [])) > 1:
            raise record.lacking("Affected lines", "the loss of several lines at once")
        self._tables["security"]["outages"] += lines

    def _storage(self, name: str, record: Record) -> None:
        kept = 1 - record.series("Loss factor", 0.0)
        if (kept < 0).any():
            raise record.fault("Loss factor", "must not be above 1")
        both = record.series("Allow simultaneous charging and discharging", True) != 0
        keys = table(
            name=name,
            bus=self._bus_of(record, "Bus"),
            e_min_mwh=record.series("Minimum level (MWh)", 0.0),
            e_max_mwh=record.series("Maximum level (MWh)"),
            e_initial_mwh=record.number("Initial level (MWh)", 0.0),
            e_final_mwh=record.number("Last period minimum level (MWh)", None),
            e_final_max_mwh=record.number("Last period maximum level (MWh)", None),
            loss_per_hour=1 - kept ** (1 / self._hours),
            simultaneous=both,
        )
        for way in ("charge", "discharge"):
            keys |= table(
                **{
                    f"{way}_min_mw": record.series(f"Minimum {way} rate (MW)", 0.0),
                    f"{way}_max_mw": record.series(f"Maximum {way} rate (MW)"),
                    f"{way}_efficiency": record.series(f"{way.title()} efficiency", 1.0),
                    f"{way}_cost_per_mwh": record.series(f"{way.title()} cost ($/MW)")
                    / self._hours,
                }
            )
        self._tables["storage"].append(keys)

    def _priced_load(self, name: str, record: Record) -> None:
        self._tables["load"].append(
            table(
                name=f"{name} priced" if name in self._tables["buses"] else name,
                bus=self._bus_of(record, "Bus"),
                p_mw=record.series("Demand (MW)"),
                value_per_mwh=record.series("Revenue ($/MW)") / self._hours,
            )
        )

    def _bus_of(self, record: Record, key: str) -> str:
        if (bus := record.text(key)) not in self._top.keys.get("Buses", ()):
            raise record.fault(key, f"there is no bus {bus!r}")
        return bus
