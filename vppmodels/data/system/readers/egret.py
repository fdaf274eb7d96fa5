"""Reads Egret's JSON, with the meaning that Egret's default unit commitment model gives it."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vppmodels.data.system.readers.egret_units import thermal_unit
from vppmodels.data.system.readers.record import (
    REQUIRED,
    UNDATED,
    UNLIMITED_MW,
    Record,
    Tables,
    closed_at_zero,
    name_apart,
    period_count,
    table,
)
from vppmodels.io.faults import Faults

logger = logging.getLogger(__name__)

_MISMATCH_COST = 1e6
#: Keys that Egret's own files have, and that do nothing in a DC unit commitment without the
#: reserve products that are refused.
_HARMLESS = frozenset(
    [
        "name",
        "id",
        "fuel",
        "area",
        "zone",
        "owner",
        "unit_type",
        "base_kv",
        "matpower_bustype",
        "vm",
        "va",
        "v_min",
        "v_max",
        "pg",
        "qg",
        "vg",
        "mbase",
        "q_min",
        "q_max",
        "q_load",
        "ql",
        "pl",
        "ramp_q",
        "ramp_10",
        "ramp_30",
        "initial_q_output",
        "failure_rate",
        "must_run",
        "future_status",
        "agc_capable",
        "agc_marginal_cost",
        "agc_fixed_cost",
        "ramp_agc",
        "p_min_agc",
        "p_max_agc",
        "fast_start",
        "quickstart_capable",
        "supplemental_start",
        "non_spinning_capacity",
        "non_spinning_cost",
        "spinning_capacity",
        "spinning_cost",
        "supplemental_cost",
        "supplemental_non_spinning_capacity",
        "supplemental_spinning_capacity",
        "resistance",
        "charging_susceptance",
        "rating_short_term",
        "lazy",
        "angle_diff_min",
        "angle_diff_max",
        "pf",
        "qf",
        "pt",
        "qt",
        "bs",
        "reference_bus",
        "reference_bus_angle",
        "lmp",
        "q_cost",
        "reserve_ramping_constraints",
        "q_load_mismatch_cost",
        "transmission_flow_violation_cost",
        "interface_flow_violation_cost",
        "total_cost",
        "commitment",
        "commitment_cost",
        "production_cost",
        "headroom",
        "p_balance_violation",
        "model_name",
        "power_factor",
        "participation_factor",
    ]
)


def read_egret(path: Path, keys: Any) -> Tables:
    """The instance as the tables of a system file."""
    top = Record(str(path), keys)
    system = Record(f"{path}: system", top.raw("system", REQUIRED))
    system.periods = period_count(system, "time_keys", len(system.items("time_keys")))
    reader = _Reader(system, Record(f"{path}: elements", top.raw("elements", REQUIRED)))
    tables = reader.read()
    if reader.passed_over:
        listed = ", ".join(sorted(reader.passed_over))
        logger.warning("%s: as in Egret, these keys have no effect: %s", path, listed)
    return tables


class _Reader:
    def __init__(self, system: Record, elements: Record) -> None:
        self._system, self._elements, self._faults = system, elements, Faults()
        self._hours = system.number("time_period_length_minutes", 60) / 60
        if self._hours <= 0:
            raise system.fault("time_period_length_minutes", "must be above 0")
        self._idle: set[tuple[str, str]] = set()
        self._shunted = 0.0
        self._outages: list[str] = []
        self._stores: dict[str, Tables] = {}
        words = ("buses", "unit", "wind", "load", "line", "link", "storage", "interface")
        self._tables: Tables = {word: [] for word in words}
        self.passed_over: set[str] = set()

    def read(self) -> Tables:
        kinds: dict[str, Callable[[str, Record], object]] = {
            "bus": lambda name, _: self._tables["buses"].append(name),
            "area": lambda _, record: _refuse_products(record),
            "zone": lambda _, record: _refuse_products(record),
            "load": self._load,
            "shunt": self._shunt,
            "generator": self._generator,
            "storage": self._storage,
            "branch": self._branch,
            "dc_branch": self._link,
            "interface": self._interface,
            "contingency": self._contingency,
            "security_constraint": self._security_constraint,
        }
        for kind, add in kinds.items():
            with self._faults:
                self._read_kind(kind, add)
            name_apart(self._tables)
        for kind in self._elements.unread():
            if self._elements.keys[kind]:
                self._faults.add(str(self._elements.lacking(kind, "elements of this kind")))
        with self._faults:
            self._read_system()
        self._faults.raise_any()
        return self._tables

    def _read_kind(self, kind: str, add: Callable[[str, Record], object]) -> None:
        place = f"{self._elements.place}: {kind}"
        for name, keys in Record(place, self._elements.raw(kind, {})).keys.items():
            with self._faults:
                record = Record(f"{place} {name!r}", keys, self._system.periods)
                if record.number("in_service", True):
                    add(name, record)
                    self.passed_over.update(record.unread(_HARMLESS))
                else:
                    self._idle.add((kind, name))

    def _read_system(self) -> None:
        system = self._system
        mismatch = system.number("load_mismatch_cost", _MISMATCH_COST)
        # Egret's reserve is what is available above the fixed loads. So what shunts and priced
        # loads take counts toward it.
        required, minutes = system.series("reserve_requirement", 0.0), 60 * self._hours
        self._tables |= {
            "base_mva": system.number("baseMVA", 100.0),
            "time": {"start": UNDATED, "periods": system.periods, "step_minutes": minutes},
            "security": {"outages": self._outages},
            "reserve": table(
                up_mw=np.where(required > 0, (required - self._shunted).clip(0.0), required),
                shortfall_cost_per_mwh=system.number("reserve_shortfall_cost", mismatch / 10),
            ),
            "penalties": {
                "shedding_per_mwh": mismatch,
                "surplus_per_mwh": mismatch,
                "outage_overload_per_mwh": system.number(
                    "contingency_flow_violation_cost", mismatch / 2
                ),
            },
        }
        _refuse_products(system)
        self.passed_over.update(system.unread(_HARMLESS))

    def _load(self, name: str, record: Record) -> None:
        demand, price = record.series("p_load"), record.series("p_price", None)
        if isinstance(bus := record.raw("bus", REQUIRED), Mapping):
            factors = Record(f"{record.place}: bus: values", bus.get("values"))
            parts = {f"{name} at {b}": (b, factors.number(b)) for b in factors.keys}
        else:
            parts = {name: (record.text("bus"), 1.0)}
        self._tables["load"] += [
            table(name=key, bus=bus, p_mw=part * demand, value_per_mwh=price)
            | {"interruptible": price is not None}
            for key, (bus, part) in parts.items()
        ]

    def _shunt(self, name: str, record: Record) -> None:
        bus, drawn = record.text("bus"), record.number("gs", 0.0)
        if record.text("shunt_type", "fixed") == "fixed" and drawn:
            self._tables["load"].append({"name": f"shunt {name}", "bus": bus, "p_mw": drawn})
            self._shunted += drawn

    def _generator(self, name: str, record: Record) -> None:
        kind = record.text("generator_type")
        if kind == "thermal":
            self._tables["unit"].append(thermal_unit(name, record, self._hours))
        elif kind in ("renewable", "virtual"):
            least, most, cost = (record.series(key, 0.0) for key in ("p_min", "p_max", "p_cost"))
            bus = record.text("bus")
            keys = table(name=name, bus=bus, p_min_mw=least, p_max_mw=most, cost_per_mwh=cost)
            self._tables["wind"].append(keys)
        else:
            raise record.lacking("generator_type", f"generators of the type {kind!r}")

    def _storage(self, name: str, record: Record) -> None:
        size, initial = (
            record.number("energy_capacity"),
            record.number("initial_state_of_charge", 0.5),
        )
        loss = np.full(record.periods, 1 - record.number("retention_rate_60min", 1.0))
        loss[0] = 0.0
        keys = table(
            name=name,
            bus=record.text("bus"),
            e_max_mwh=size,
            e_min_mwh=size * record.number("minimum_state_of_charge", 0.0),
            e_initial_mwh=size * initial,
            e_final_mwh=size * record.number("end_state_of_charge", initial),
            charge_efficiency=record.number("charge_efficiency", 1.0),
            discharge_efficiency=record.number("discharge_efficienty", 1.0),  # Egret's spelling
            loss_per_hour=loss,
        )
        for way, side in (("charge", "input"), ("discharge", "output")):
            least, most = (record.number(f"{end}_{way}_rate", 0.0) for end in ("min", "max"))
            keys |= {
                f"{way}_min_mw": least,
                f"{way}_max_mw": most,
                f"{way}_initial_mw": record.number(f"initial_{way}_rate", 0.0),
                f"{way}_cost_per_mwh": record.number(f"{way}_cost", 0.0),
            }
            for direction in ("up", "down"):
                ramp = record.number(f"ramp_{direction}_{side}_60min", np.inf)
                if ramp * self._hours < most - least:
                    keys[f"{way}_ramp_{direction}_mw_per_hour"] = ramp
        self._tables["storage"].append(keys)
        self._stores[name] = keys

    def _branch(self, name: str, record: Record) -> None:
        ratio = record.number("transformer_tap_ratio", 1.0)
        given = record.number("transformer_phase_shift", 0.0)
        ratio, shift = (ratio, given) if record.raw("branch_type") == "transformer" else (1.0, 0.0)
        self._tables["line"].append(
            table(
                name=name,
                from_bus=record.text("from_bus"),
                to_bus=record.text("to_bus"),
                reactance_pu=record.number("reactance") * ratio,
                shift_degrees=shift,
                limit_mw=closed_at_zero(record.series("rating_long_term", None)),
                emergency_limit_mw=closed_at_zero(record.series("rating_emergency", UNLIMITED_MW)),
                overload_cost_per_mwh=record.number("violation_penalty", None),
                in_service=record.series("planned_outage", False) == 0,
            )
        )

    def _link(self, name: str, record: Record) -> None:
        most = record.series("rating_long_term") * (record.series("planned_outage", False) == 0)
        ends = {key: record.text(key) for key in ("from_bus", "to_bus")}
        self._tables["link"].append(table(name=name, **ends, p_max_mw=most))

    def _interface(self, name: str, record: Record) -> None:
        lines, signs = record.items("lines"), record.items("line_orientation")
        if len(lines) != len(signs):
            raise record.fault("line_orientation", f"{len(signs)} values for {len(lines)} lines")
        weights = {
            str(line): record.as_number("line_orientation", sign)
            for line, sign in zip(lines, signs, strict=True)
            if ("branch", str(line)) not in self._idle
        }
        self._add_limits(name, record, ("minimum_limit", "maximum_limit"), lines=weights)

    def _security_constraint(self, name: str, record: Record) -> None:
        if (kind := record.text("security_constraint_type")) != "pg":
            raise record.lacking("security_constraint_type", f"constraints of the type {kind!r}")
        coefs = Record(f"{record.place}: coefs", record.raw("coefs", REQUIRED))
        groups, weights = Record(f"{coefs.place}: values", coefs.raw("values", REQUIRED)), {}
        for group in ("generator", "storage"):
            given = Record(f"{groups.place}: {group}", groups.raw(group, {}))
            for plant in given.keys:
                own = (
                    self._stores.get(plant, {}).get("name", plant) if group == "storage" else plant
                )
                if (group, plant) not in self._idle:
                    weights[own] = given.number(plant)
        for group in groups.unread():
            raise groups.lacking(group, "weights on elements of this kind")
        if any(name == other["name"] for other in self._tables["interface"]):
            name += " constraint"
        self._add_limits(name, record, ("lower_bound", "upper_bound"), plants=weights)

    def _add_limits(self, name: str, record: Record, sides: tuple[str, str], **sums: Any) -> None:
        least, most = (record.series(key, None) for key in sides)
        price = record.series("violation_penalty", None)
        if least is not None or most is not None:
            keys = table(name=name, min_mw=least, max_mw=most, overload_cost_per_mwh=price)
            self._tables["interface"].append(keys | sums)

    def _contingency(self, _: str, record: Record) -> None:
        lost = record.raw("branch_contingency")
        for key in record.unread(_HARMLESS):
            raise record.lacking(key, "contingencies other than the loss of one branch")
        if isinstance(lost, list | Mapping):
            raise record.lacking("branch_contingency", "the loss of several branches at once")
        if ("branch", line := record.text("branch_contingency")) not in self._idle:
            self._outages.append(line)


def _refuse_products(record: Record) -> None:
    asked = [key for key in record.unread() if key.endswith("_requirement")]
    if asked := [key for key in asked if record.series(key).any()]:
        raise record.lacking(", ".join(asked), "reserves but the system's reserve_requirement")
