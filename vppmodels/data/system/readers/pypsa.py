"""Reads a PyPSA network, with the meaning that `Network.optimize` of PyPSA 1.4 gives it."""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.system.readers.pypsa_files import Network, read_folder, read_netcdf
from vppmodels.data.system.readers.record import (
    FINE_CHORDS,
    UNDATED,
    Record,
    Tables,
    closed_at_zero,
    name_apart,
    period_count,
    table,
)
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults

logger = logging.getLogger(__name__)

_BASE_MVA = 100.0
#: Tables that `optimize` does not use, or uses only through what is refused.
_UNUSED = (
    "carriers",
    "shapes",
    "sub_networks",
    "line_types",
    "transformer_types",
    "shunt_impedances",
)
#: Attributes that are results, or that matter only to a load flow or to what is refused.
_HARMLESS = re.compile(
    r"carrier|control|type|unit|location|country|x|y|r|g|b|length|terrain_factor|num_parallel|model"
    r"|v_nom|weight|efficiency|build_year|lifetime|(capital|overnight|fom)_cost|discount_rate|tap_.*"
    r"|[pse]_nom_(min|max|opt|mod|set)|[pqe]\d*|q_set|v_mag_pu.*|v_ang|marginal_price|mu_.*|.*_opt"
    r"|[xrgb]_pu(_eff)?|sub_network|generator|status|start_up|shut_down|p_dispatch|p_store|spill"
    r"|state_of_charge|.*_per_period|maintenance.*|cyclic_delay|efficiency\d+"
)
#: Attributes that are not modelled, each with the value at which it has no effect.
_LACKING: dict[str, tuple[Any, str]] = {
    **{f"{size}_nom_extendable": (0, "capacity expansion") for size in "pse"},
    **dict.fromkeys(("e_sum_min", "v_ang_min"), (-np.inf, "this limit")),
    **dict.fromkeys(("e_sum_max", "v_ang_max"), (np.inf, "this limit")),
    **dict.fromkeys(
        ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"),
        (np.nan, "a fixed dispatch of this component"),
    ),
    **dict.fromkeys(
        (f"ramp_limit_{way}" for way in ("up", "down", "start_up", "shut_down")),
        (np.nan, "ramps of this component"),
    ),
    **dict.fromkeys(("phase_shift_min", "phase_shift_max"), (0, "a phase shift that is chosen")),
    "committable": (0, "commitment of this component"),
    "marginal_cost_quadratic": (0, "a quadratic cost of this component"),
    "maintainable": (0, "maintenance planning"),
    "delay": (0, "a delay"),
    "sign": (1, "another sign or scale of power"),
}
_COMMITMENT = (
    *("min_up_time", "min_down_time", "up_time_before", "down_time_before", "p_init"),
    *("start_up_cost", "shut_down_cost", "stand_by_cost"),
)


def read_pypsa(path: Path) -> Tables:
    """A CSV folder or a netCDF file, as the tables of a system file."""
    return _Reader(path, read_folder(path) if path.is_dir() else read_netcdf(path)).read()


class _Reader:
    def __init__(self, path: Path, network: Network) -> None:
        self._path, self._network = path, network
        words = ("buses", "unit", "wind", "load", "line", "link", "storage")
        self._tables: Tables = {word: [] for word in words} | {"base_mva": _BASE_MVA}
        self._tables["profiles"] = {"values": {}}
        if network.attributes.get("_multi_invest") or "period" in network.snapshots:
            raise InputError(f"{path}: not supported: investment periods")
        self._read_snapshots()

    def read(self) -> Tables:
        kinds: dict[str, Callable[[str, Record], object]] = {
            "buses": lambda name, _: self._tables["buses"].append(name),
            "loads": self._load,
            "generators": self._generator,
            "storage_units": self._storage_unit,
            "stores": self._store,
            "lines": self._line,
            "transformers": self._transformer,
            "links": self._link,
        }
        faults, custom, components = Faults(), set(), self._network.components
        for kind in (*components, *self._network.others):
            if kind not in (*kinds, *_UNUSED) and components.get(kind, True):
                faults.add(f"{self._path}: {kind}: not supported: this table is not modelled")
        for kind, add in kinds.items():
            for name, keys in components.get(kind, {}).items():
                with faults:
                    record = Record(f"{self._path}: {kind} {name!r}", keys, self._periods)
                    if record.number("active", 1):
                        _check_lengths(record)
                        add(name, record)
                        custom.update(_refuse_lacking(record))
        faults.raise_any()
        if custom:
            listed = ", ".join(sorted(custom))
            logger.warning(
                "%s: as in PyPSA, these attributes have no effect: %s", self._path, listed
            )
        name_apart(self._tables)
        return self._tables

    def _read_snapshots(self) -> None:
        given = self._network.snapshots
        labels = given.get("snapshot", ["now"])
        record = Record(f"{self._path}: snapshots", given, len(labels))
        self._periods = period_count(record, "snapshot", len(labels))
        usual = record.series("weightings", 1.0)  # the one weight of early versions
        costs, stores = record.series("objective", usual), record.series("stores", usual)
        self._hours = float(stores[0])
        if np.ptp(stores) or not 0 < self._hours <= 24:
            if any(self._network.components.get(kind) for kind in ("stores", "storage_units")):
                raise record.lacking("stores", "storage over steps that differ, or exceed a day")
            self._hours = 1.0
        #: What a cost per hour is multiplied by in each period.
        self._weights = costs / self._hours
        dated = re.match(r"\d{4}-\d\d-\d\d", str(labels[0]))
        start = pd.to_datetime(labels[0], errors="coerce") if dated else pd.NaT
        self._tables["time"] = {
            "start": UNDATED if pd.isna(start) else start.to_pydatetime(),
            "periods": self._periods,
            "step_minutes": 60 * self._hours,
        }

    def _numbers(self, record: Record, key: str, default: float) -> Floats:
        values: Floats = record.series(key, default)
        if not np.isfinite(values).all():
            raise record.fault(key, f"no finite value in snapshot {np.argmin(np.isfinite(values))}")
        return values

    def _cost(self, record: Record, key: str) -> Floats:
        return np.asarray(self._numbers(record, key, 0.0) * self._weights)

    def _bus(self, record: Record, key: str = "bus") -> str:
        if (bus := record.text(key)) not in self._network.components["buses"]:
            raise record.fault(key, f"there is no bus {bus!r}")
        return bus

    def _range(self, record: Record, least: float = 0.0) -> tuple[Floats, Floats]:
        size = record.number("p_nom", 0.0)
        low, high = self._numbers(record, "p_min_pu", least), self._numbers(record, "p_max_pu", 1.0)
        return size * low, size * high

    def _set_range(self, record: Record) -> tuple[Floats, Floats]:
        """The range of a component without commitment, narrowed to its `p_set`."""
        least, most = self._range(record)
        given = record.raw("p_set")
        early = str(self._network.attributes.get("pypsa_version", "1")).startswith("0.")
        if given is None or (early and not isinstance(given, np.ndarray)):
            return least, most  # before version 1, a fixed value served the load flow only
        fixed = record.as_series("p_set", given)
        return np.fmax(least, fixed), np.fmin(most, fixed)

    def _load(self, name: str, record: Record) -> None:
        demand = -record.number("sign", -1.0) * self._numbers(record, "p_set", 0.0)
        self._tables["load"].append(table(name=name, bus=self._bus(record), p_mw=demand))

    def _generator(self, name: str, record: Record) -> None:
        switched, size = record.number("committable", 0), record.number("p_nom", 0.0)
        if switched and record.number("p_nom_mod", 0.0) > 0:
            raise record.lacking("p_nom_mod", "a generator that is committed module by module")
        least, most = self._range(record) if switched else self._set_range(record)
        rise, fall, first, last = (
            _steady(record, f"ramp_limit_{way}") for way in ("up", "down", "start_up", "shut_down")
        )
        square = self._cost(record, "marginal_cost_quadratic")
        keys = table(
            name=name, bus=self._bus(record), cost_per_mwh=self._cost(record, "marginal_cost")
        )
        if not switched and rise is None and fall is None and not square.any():
            keys |= table(p_min_mw=least, p_max_mw=most)
            if np.ptp(most) and least.min() >= 0 and (least <= most).all() and most.max() <= size:
                self._tables["profiles"]["values"][name] = (most / size).tolist()
                keys |= {"p_max_mw": size, "profile": name}
            self._tables["wind"].append(keys)
            return
        off = bool(switched) & (most < least)
        least, output = np.where(off, most, least), _steady(record, "p_init")
        keys |= table(
            # As series, the limits need not hold the initial output.
            p_min_mw=least.tolist() if output is not None and output < least[0] else least,
            p_max_mw=most.tolist() if output is not None and output > most[0] else most,
            ramp_up_mw_per_hour=None if rise is None else rise * size / self._hours,
            ramp_down_mw_per_hour=None if fall is None else fall * size / self._hours,
            cost_per_mw2h=square,
            cost_chords=FINE_CHORDS if square.any() else None,
        )
        if not switched:
            self._tables["unit"].append(
                keys | table(must_run=True, on_initial=True, p_initial_mw=output)
            )
            return
        up, down = record.number("up_time_before", 1), record.number("down_time_before", 0)
        on, unlimited = up > 0 and down <= 0, max(most.max(), output or 0.0)
        keys |= table(
            startup_limit_mw=_switching_limit(first, rise, size, unlimited),
            shutdown_limit_mw=_switching_limit(last, fall, size, unlimited),
            startup_least_mw=_switching_floor(last, fall, size),
            shutdown_least_mw=_switching_floor(first, rise, size),
            min_up_hours=record.number("min_up_time", 0) * self._hours,
            min_down_hours=record.number("min_down_time", 0) * self._hours,
            status=np.where(off, "off", "free"),
            on_initial=on,
            hours_initial=(up if on else down) * self._hours or None,
            p_initial_mw=output if on else None,
            no_load_cost_per_hour=self._cost(record, "stand_by_cost"),
            startup_cost=_steady(record, "start_up_cost"),
            shutdown_cost=_steady(record, "shut_down_cost"),
        )
        self._tables["unit"].append(keys)

    def _storage_unit(self, name: str, record: Record) -> None:
        least, most = self._range(record, -1.0)
        self._add_storage(
            name,
            record,
            ("cyclic_state_of_charge", "state_of_charge_initial"),
            e_max_mwh=np.full(
                self._periods, record.number("p_nom", 0.0) * record.number("max_hours", 1.0)
            ),
            charge_max_mw=-least,
            discharge_max_mw=most,
            charge_efficiency=self._numbers(record, "efficiency_store", 1.0),
            discharge_efficiency=self._numbers(record, "efficiency_dispatch", 1.0),
            inflow_mw=self._numbers(record, "inflow", 0.0),
            spill_cost_per_mwh=self._cost(record, "spill_cost"),
        )

    def _store(self, name: str, record: Record) -> None:
        size = record.number("e_nom", 0.0)
        most = size * self._numbers(record, "e_max_pu", 1.0)
        # A store has no limit on power, but cannot move more than it holds.
        rate = max(most.max(), record.number("e_initial", 0.0)) / self._hours
        self._add_storage(
            name,
            record,
            ("e_cyclic", "e_initial"),
            e_min_mwh=size * self._numbers(record, "e_min_pu", 0.0),
            e_max_mwh=most,
            charge_max_mw=rate,
            discharge_max_mw=rate,
            charge_cost_per_mwh=-self._cost(record, "marginal_cost"),
        )

    def _add_storage(self, name: str, record: Record, start: tuple[str, str], **keys: Any) -> None:
        cyclic, initial = bool(record.number(start[0], 0)), record.number(start[1], 0.0)
        loss = self._numbers(record, "standing_loss", 0.0).copy()
        loss[0] *= cyclic  # nothing is lost of an initial level
        if initial > keys["e_max_mwh"][0]:
            keys["e_max_mwh"] = keys["e_max_mwh"].tolist()
        self._tables["storage"].append(
            table(
                name=name,
                bus=self._bus(record),
                cyclic=cyclic,
                e_initial_mwh=0.0 if cyclic else initial,
                loss_per_hour=loss,
                simultaneous=True,
                discharge_cost_per_mwh=self._cost(record, "marginal_cost"),
                holding_cost_per_mwh_hour=self._cost(record, "marginal_cost_storage"),
                **keys,
            )
        )

    def _line(self, name: str, record: Record) -> None:
        bus = self._network.components["buses"][self._bus(record, "bus0")]
        voltage = Record(f"{self._path}: buses {record.text('bus0')!r}", bus).number("v_nom", 1.0)
        key = "x" if bus.get("carrier", "AC") == "AC" else "r"
        self._add_branch(name, record, record.number(key, 0.0), voltage**2, 0.0)

    def _transformer(self, name: str, record: Record) -> None:
        reactance = record.number("x", 0.0) * record.number("tap_ratio", 1.0)
        name += " transformer" * (name in self._network.components.get("lines", ()))
        shift = _steady(record, "phase_shift")
        self._add_branch(name, record, reactance, record.number("s_nom", 0.0), shift or 0.0)

    def _add_branch(self, name: str, record: Record, x: float, base: float, shift: float) -> None:
        if record.raw("type"):
            raise record.lacking("type", "standard types; give x and s_nom, and no type")
        if not x or not base:
            raise record.fault("x", "it must not be 0, and neither must its base v_nom or s_nom")
        limit = record.number("s_nom", 0.0) * self._numbers(record, "s_max_pu", 1.0)
        self._tables["line"].append(
            table(
                name=name,
                from_bus=self._bus(record, "bus0"),
                to_bus=self._bus(record, "bus1"),
                reactance_pu=_BASE_MVA * x / base,
                limit_mw=closed_at_zero(limit),
                shift_degrees=shift,
            )
        )

    def _link(self, name: str, record: Record) -> None:
        least, most = self._set_range(record)
        self._tables["link"].append(
            table(
                name=name,
                from_bus=self._bus(record, "bus0"),
                to_bus=self._bus(record, "bus1"),
                p_min_mw=least,
                p_max_mw=most,
                efficiency=self._numbers(record, "efficiency", 1.0),
                cost_per_mwh=self._cost(record, "marginal_cost"),
            )
        )


def _check_lengths(record: Record) -> None:
    for key, values in record.keys.items():
        if isinstance(values, np.ndarray) and values.shape != (record.periods,):
            raise record.fault(key, f"{values.size} values for {record.periods} snapshots")


def _refuse_lacking(record: Record) -> list[str]:
    """Raise for what is not modelled; return the attributes that PyPSA itself does not know."""
    custom = []
    for key in record.unread(_COMMITMENT):
        if re.fullmatch(r"bus\d+", key):
            raise record.lacking(key, "links between more than two buses")
        if key in _LACKING:
            (idle, feature), value = _LACKING[key], record.keys[key]
            if isinstance(value, str) or not np.allclose(value, idle, equal_nan=True):
                raise record.lacking(key, feature)
        elif (meant := re.sub(r"[\s-]+", "_", key.lower())) in _LACKING or record.was_read(meant):
            raise record.fault(key, f"PyPSA spells it {meant!r}")
        elif not _HARMLESS.fullmatch(key):
            custom.append(key)
    return custom


def _steady(record: Record, key: str) -> float | None:
    """A value that must be the same in all snapshots; None if it is not set."""
    values = record.series(key, None)
    if values is None or np.isnan(values).all():
        return None
    if (values != values[0]).any():
        raise record.lacking(key, "a value that varies by snapshot")
    return float(values[0])


def _switching_limit(limit: float | None, ramp: float | None, size: float, none: float) -> float:
    return none if limit is None and ramp is None else size * (1.0 if limit is None else limit)


def _switching_floor(limit: float | None, ramp: float | None, size: float) -> float | None:
    """PyPSA's ramp up also holds at a stop, and its ramp down at a start: each sets a floor."""
    if ramp is None:
        return None
    return max(size * ((1.0 if limit is None else limit) - ramp), 0.0) or None
