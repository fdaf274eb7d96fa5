"""Lays out the report of an evaluation. It reads the studies' results, and imports none."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.data.case.error_models import past_errors
from vppmodels.report.bottleneck_section import bottleneck_section
from vppmodels.report.charts import period_edges
from vppmodels.report.day_sections import (
    cost_section,
    coupling_section,
    error_section,
)
from vppmodels.report.feeder_section import feeder_section
from vppmodels.report.offer_sections import offer_section, schedule_section
from vppmodels.report.page import Control, Page, Section
from vppmodels.report.range_sections import ac_section, range_section, surface_section


def evaluation_page(result: Any) -> Page:
    """The report; a step without a result has no section."""
    plant, horizon = result.plant, result.plant.horizon
    positions = [
        f"{period}: {time:%Y-%m-%d %H:%M} UTC" for period, time in enumerate(horizon.times)
    ]
    return Page(
        title=f"Flexibility of {plant.name}",
        facts=_facts(result),
        control=Control("Period", positions, horizon.noon),
        sections=list(_sections(result)),
        warnings=[
            *result.faults,
            *result.pfr.notes,
            *(result.offer.warnings if result.offer else ()),
        ],
    )


def _facts(result: Any) -> dict[str, str]:
    plant, table = result.plant, result.pfr.table
    levels = sorted(set(plant.confidences().values()))
    confidence = ", ".join(f"{x:g}" for x in levels)
    if plant.is_joint:
        confidence += f" for all limits, each {plant.uncertainty.scope}"
    facts = {
        "DERs": str(len(plant.ders)),
        "Network": f"{len(plant.feeder.buses)} buses" if plant.feeder else "one bus",
        "Periods": f"{len(plant.horizon)} of {60 * plant.horizon.hours:g} min",
        "Confidence": confidence if plant.mixtures else "deterministic",
    }
    if len(table):
        facts["Export, widest"] = f"{table['p_mw'].min():.3g} to {table['p_mw'].max():.3g} MW"
    if result.tcf is not None:
        facts["Time coupling"] = str(result.tcf.summary()["tcf"]["status"])
    if result.offer is not None:
        facts["Units offered"] = str(len(result.offer.offer.units))
        facts["Value kept"] = f"{100 * result.offer.value_kept:.1f} %"
    return facts


def _sections(result: Any) -> Iterator[Section]:
    plant, horizon = result.plant, result.plant.horizon
    edges = period_edges(horizon)
    ranges = result.pfr.table
    limits = {(edge.period, edge.vertex): edge.limit for edge in result.pfr.edges.itertuples()}
    ranges["limit"] = [limits.get((one.period, one.vertex), "") for one in ranges.itertuples()]
    contours = ranges.iloc[:0] if result.contours is None else result.contours.table
    if plant.network is None:  # the linear model is exact, so its own contour is the range
        contours = contours[contours["confidence"] != plant.confidence]
    yield range_section(ranges, contours, len(horizon))
    binding = [dict.fromkeys(chain(*one.binding)) for one in result.pfr.ranges]
    if result.bottlenecks and (held := bottleneck_section(plant, binding, *result.bottlenecks)):
        yield held
    if (surface := result.surface) is not None:
        period, rmse = horizon.label(surface.period), surface.errors["rmse"]
        yield surface_section(surface.surface, surface.fit, period, rmse)
    if result.tcf is not None:
        yield coupling_section(result.tcf.table, result.tcf.summary()["tcf"], edges)
    if (cost := result.cost) is not None:
        yield cost_section(cost.table, cost.samples, cost.errors["r2"].min(), len(horizon))
    if result.offer is not None:
        yield offer_section(result.offer.table, result.offer.summary()["offer"], edges)
    if result.example_day is not None:
        yield schedule_section(
            result.example_day, edges, own_prices=plant.market.prices is not None
        )
    if plant.feeder_day and (feeder := feeder_section(plant.feeder_day)):
        yield feeder
    if plant.mixtures:
        past = past_errors(plant.uncertainty, horizon, plant.mixtures[0].profiles)
        yield error_section(plant.mixtures, past)
    if plant.network is not None:
        models = {"Published range": result.pfr, "Linear model": result.contours}
        yield ac_section({name: _ac_errors(m) for name, m in models.items() if m}, edges)


def _ac_errors(ranges: Any) -> pd.DataFrame:
    """What the load flow finds in each period at the case's confidence; NaN without a range."""
    own = [one for one in ranges.ranges if one.confidence == ranges.plant.confidence]
    table = pd.DataFrame([one.ac_error._asdict() for one in own], dtype=float)
    table[[one.polygon.is_empty for one in own]] = np.nan
    return table
