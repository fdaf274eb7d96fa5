"""Reads days of the RTS-GMLC system from its source data."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.data.system.readers.record import (
    Record,
    Tables,
    curve_keys,
    cut_curve,
    startup_tiers,
    table,
)
from vppmodels.data.system.readers.rts_series import TimeSeries, rows_of
from vppmodels.errors import InputError
from vppmodels.io import read_table
from vppmodels.io.faults import Faults
from vppmodels.io.names import suggestion

logger = logging.getLogger(__name__)

_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_FOLLOWING = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
# The data state no penalties. These are those of Egret's instance made from the same system.
_IMBALANCE_PER_MWH, _SHORTFALL_PER_MWH = 10_000.0, 1000.0
_NEVER = 9999  # the filler for a start that does not exist
_FUEL_POINTS = 5
_SERIES = (
    ("Area", "MW Load"),
    ("Reserve", "Requirement"),
    *(("Generator", parameter) for parameter in ("PMin MW", "PMax MW", "Natural_Inflow")),
)


def source_folder(path: Path) -> Path | None:
    """The `SourceData` of a folder that is, or holds, the RTS-GMLC data."""
    places = (path, path / "SourceData", path / "RTS_Data" / "SourceData")
    return next((p for p in places if (p / "timeseries_pointers.csv").is_file()), None)


def read_rts_gmlc(
    folder: Path, day: date | None, days: int, reserves: Sequence[str] | None, errors: Sequence[str]
) -> Tables:
    """The day-ahead problem of some days, as the tables of a system file."""
    if day is None:
        raise InputError(f"{folder}: this folder holds a year; choose with --day, as 2020-07-06")
    start = datetime.combine(day, time())
    series = TimeSeries(folder, pd.date_range(start, periods=24 * days, freq="h"))
    tables: Tables = {word: [] for word in ("unit", "wind", "storage", "line", "link")}
    tables["time"] = {"start": start, "periods": 24 * days}
    tables["profiles"] = {"values": {}}
    tables["penalties"] = dict.fromkeys(("shedding_per_mwh", "surplus_per_mwh"), _IMBALANCE_PER_MWH)
    buses, plants = rows_of(folder / "bus.csv", "Bus ID"), rows_of(folder / "gen.csv", "GEN UID")
    tables["buses"], tables["load"] = list(buses), list(_loads(buses, series))
    faults = Faults()
    for name, plant in plants.items():
        with faults:
            _add_plant(tables, name, plant, series)
    with faults:
        _add_branches(tables, folder)
    with faults:
        series.refuse_others(_SERIES)
    with faults:
        _add_initial_states(tables["unit"], folder / "initial_status.csv")
    faults.raise_any()
    tables["reserve_product"] = list(_products(folder, reserves, plants, buses, series))
    if errors:
        farms = [name for name, p in plants.items() if p.text("Unit Type").lower() in errors]
        sizes = {farm["name"]: farm["p_max_mw"] for farm in tables["wind"]}
        tables["uncertainty"] = {
            "history": series.history({name: sizes[name] for name in farms}),
            "certain": [name for name in tables["profiles"]["values"] if name not in farms],
        }
    return tables


def _loads(buses: dict[str, Record], series: TimeSeries) -> Iterator[Tables]:
    totals: dict[str, float] = {}
    for bus in buses.values():
        totals[bus.text("Area")] = totals.get(bus.text("Area"), 0.0) + bus.number("MW Load")
    for name, bus in buses.items():
        area, own = bus.text("Area"), bus.number("MW Load")
        regional = series.day_ahead("Area", area, "MW Load")
        scaled = own if regional is None or not own else own / totals[area] * regional
        if np.any(load := scaled + bus.number("MW Shunt G", 0.0)):
            yield table(name=name, bus=name, p_mw=load)


def _add_plant(tables: Tables, name: str, plant: Record, series: TimeSeries) -> None:
    kind, keys = plant.text("Unit Type"), {"name": name, "bus": plant.text("Bus ID")}
    least, most = (series.day_ahead("Generator", name, f"{end} MW") for end in ("PMin", "PMax"))
    if kind in _THERMAL:
        if least is not None or most is not None:
            raise plant.lacking("PMax MW", "a series for a thermal unit")
        tables["unit"].append(keys | _thermal(plant))
    elif kind in _FOLLOWING:
        size = plant.number("PMax MW")
        if most is not None:
            # Some series exceed the plant's stated size a little.
            size = max(size, series.peak(name))
            tables["profiles"]["values"][name] = (most / (size or 1.0)).tolist()
        tables["wind"].append(
            keys
            | table(
                p_max_mw=size,
                p_min_mw=plant.number("PMin MW") if least is None else least,
                profile=None if most is None else name,
                cost_per_mwh=plant.number("VOM", 0.0),
            )
        )
    elif kind in ("STORAGE", "CSP"):
        tables["storage"].append(keys | _store(name, plant, series))
    elif kind != "SYNC_COND":  # which gives no active power
        raise plant.lacking("Unit Type", f"plants of the type {kind!r}")


def _thermal(plant: Record) -> Tables:
    least, most = plant.number("PMin MW"), plant.number("PMax MW")
    price, down = plant.number("Fuel Price $/MMBTU"), plant.number("Min Down Time Hr")
    parts = (plant.number(f"Output_pct_{i}", None) for i in range(_FUEL_POINTS))
    outputs = most * np.array([part for part in parts if part is not None])
    rates = [plant.number(f"HR_incr_{i}" if i else "HR_avg_0") for i in range(len(outputs))]
    heat = np.cumsum(np.diff(outputs, prepend=0.0) * rates) / 1000
    costs = price * heat + plant.number("VOM", 0.0) * outputs
    try:
        curve = cut_curve(zip(outputs.tolist(), costs.tolist(), strict=True), least, most)
    except ValueError as error:
        raise plant.fault("Output_pct_0", str(error)) from None
    starts = [
        (plant.number(f"Start Time {how} Hr"), plant.number(f"Start Heat {how} MBTU"))
        for how in ("Hot", "Warm", "Cold")
    ]
    starts = [start for start in starts if start[0] != _NEVER] or [(down, starts[-1][1])]
    extra, ramp = plant.number("Non Fuel Start Cost $", 0.0), 60 * plant.number("Ramp Rate MW/Min")
    return curve_keys([curve]) | {
        "p_min_mw": least,
        "p_max_mw": most,
        "ramp_up_mw_per_hour": ramp,
        "ramp_down_mw_per_hour": ramp,
        "startup_limit_mw": least,
        "shutdown_limit_mw": least,
        "min_up_hours": plant.number("Min Up Time Hr"),
        "min_down_hours": down,
        # The data have no initial state. Online at any output, a unit may also stop at once.
        "on_initial": True,
        "startup_costs": startup_tiers((max(h, down), price * heat + extra) for h, heat in starts),
        "shutdown_cost": plant.number("Non Fuel Shutdown Cost $", 0.0),
    }


def _add_initial_states(units: list[Tables], path: Path) -> None:
    """Egret's addition to the data: by unit, the hours on (negative if off), then the output."""
    if not path.is_file():
        return
    given = read_table(path, expect=[unit["name"] for unit in units])
    for unit in (unit for unit in units if unit["name"] in given.names):
        hours, output = np.append(given.numbers(unit["name"]), [unit["p_min_mw"]] * 2)[:2].tolist()
        if not len(given) or not abs(hours) > 0:
            raise InputError(f"{path}: {unit['name']}: the first row must give hours other than 0")
        on = hours > 0
        unit |= {"on_initial": on, "hours_initial": abs(hours), "p_initial_mw": output * on}


def _store(name: str, plant: Record, series: TimeSeries) -> Tables:
    reservoirs = rows_of(series.folder / "storage.csv", "Storage")
    heads = [
        r for r in reservoirs.values() if (r.text("GEN UID"), r.text("position")) == (name, "head")
    ]
    if len(heads) != 1:
        raise plant.fault("GEN UID", "storage.csv must have one row for it with the position head")
    level = 1000 * heads[0].number("Initial Volume GWh")
    each_way = (plant.number("Storage Roundtrip Efficiency", 0.0) / 100 or 1.0) ** 0.5
    if plant.number("Non Fuel Start Cost $", 0.0) or plant.number("Non Fuel Shutdown Cost $", 0.0):
        logger.warning("%s: it is scheduled as a store, without its start and stop costs", name)
    return table(
        e_max_mwh=1000 * heads[0].number("Max Volume GWh"),
        e_initial_mwh=level,
        e_final_mwh=level,
        charge_max_mw=plant.number("Pump Load MW", 0.0),
        discharge_max_mw=plant.number("PMax MW"),
        discharge_min_mw=plant.number("PMin MW"),
        charge_efficiency=each_way,
        discharge_efficiency=each_way,
        discharge_cost_per_mwh=plant.number("VOM", 0.0),
        inflow_mw=series.day_ahead("Generator", heads[0].text("Storage"), "Natural_Inflow", name),
    )


def _add_branches(tables: Tables, folder: Path) -> None:
    def ends(name: str, branch: Record) -> Tables:
        return {"name": name, "from_bus": branch.text("From Bus"), "to_bus": branch.text("To Bus")}

    for name, branch in rows_of(folder / "branch.csv", "UID").items():
        keys = table(
            reactance_pu=branch.number("X") * (branch.number("Tr Ratio", 0.0) or 1.0),
            limit_mw=branch.number("Cont Rating") or None,
            emergency_limit_mw=branch.number("STE Rating") or None,
        )
        tables["line"].append(ends(name, branch) | keys)
    if (folder / "dc_branch.csv").exists():
        for name, link in rows_of(folder / "dc_branch.csv", "UID").items():
            tables["link"].append(ends(name, link) | {"p_max_mw": link.number("MW Load")})


def _products(
    folder: Path,
    asked: Sequence[str] | None,
    plants: dict[str, Record],
    buses: dict[str, Record],
    series: TimeSeries,
) -> Iterator[Tables]:
    """The reserve products, held by the thermal units among their eligible plants."""
    products = rows_of(folder / "reserves.csv", "Reserve Product")
    for name in asked or ():
        if not any(product.startswith(name) for product in products):
            raise InputError(
                f"{folder}: reserves: there is no {name!r}; {suggestion(name, products)}"
            )
    areas = {name: bus.text("Area") for name, bus in buses.items()}
    for name, product in products.items():
        if asked is None or name.startswith(tuple(asked)):
            regions = _listed(product.text("Eligible Regions"))
            kinds = _listed(product.text("Eligible Device SubCategories"))
            required = series.day_ahead("Reserve", name, "Requirement")
            yield table(
                name=name,
                mw=product.number("Requirement (MW)") if required is None else required,
                direction=product.text("Direction").lower(),
                response_minutes=product.number("Timeframe (sec)") / 60,
                shortfall_cost_per_mwh=_SHORTFALL_PER_MWH,
                providers=[
                    unit
                    for unit, plant in plants.items()
                    if plant.text("Unit Type") in _THERMAL
                    and plant.text("Category") in kinds
                    and areas.get(plant.text("Bus ID")) in regions
                ],
            )


def _listed(text: Any) -> list[str]:
    return [part.strip() for part in text.strip("()").split(",")]
