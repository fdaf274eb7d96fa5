"""From a system file, or a `System`, to a `PowerSystem`."""

import logging
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from vppmodels.data.case.forecasts import Forecasts
from vppmodels.data.case.loader import build_plant, load_case
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case, Profiles
from vppmodels.data.offer.schema import Offer, load_offer
from vppmodels.data.system.checks import grid_faults, length_faults, name_faults, placed_elements
from vppmodels.data.system.file import read_system_draft
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import Demand, System, WindFarm
from vppmodels.io.faults import Faults
from vppmodels.io.names import suggestion

logger = logging.getLogger(__name__)


def build_system(given: System | Path) -> PowerSystem:
    """Check a system, read the series, cases and offers that it names, and fit its errors.

    Raises:
        InputError: With every fault that was found.
    """
    faults = Faults()
    system, broken = read_system_draft(given, faults) if isinstance(given, Path) else (given, set())
    source = str(given) if isinstance(given, Path) else system.name
    faults.add(*(f"{source}: {fault}" for fault in _element_faults(system, broken)))
    plants, offers = _read_vpps(system, faults)
    if "time" in broken:
        faults.raise_any()
    forecasts = _forecasts(system, source, broken, faults)
    forecasts.read(faults)
    spans = {f"{source}: vpp {name!r}: offer": _span(offer) for name, offer in offers.items()}
    spans |= {f"{source}: vpp {name!r}: case": _span(plant) for name, plant in plants.items()}
    for place, (_, periods, minutes) in spans.items():
        if periods != system.time.periods or abs(minutes - system.time.step_minutes) > 1e-6:
            faults.add(
                f"{place}: it has {periods} periods of {minutes:g} minutes, and the system "
                f"{system.time.periods} of {system.time.step_minutes:g}"
            )
    faults.raise_any()
    horizon = forecasts.horizon()
    for place, (start, _, _) in spans.items():
        if start != horizon.times[0]:
            logger.warning(
                "%s: it starts at %s, and the system at %s", place, start, horizon.times[0]
            )
    return PowerSystem(system, horizon, forecasts.mixtures(), plants, offers)


def _element_faults(system: System, broken: set[str]) -> Iterator[str]:
    yield from name_faults(system)
    if "time" not in broken:
        yield from length_faults(system)
    if "line" not in broken:
        yield from grid_faults(system)
    if not placed_elements(system) and not broken:
        yield "there is nothing to schedule; add [[unit]] and [[load]] tables"


def _read_vpps(system: System, faults: Faults) -> tuple[dict[str, Plant], dict[str, Offer]]:
    plants, offers = {}, {}
    for vpp in system.vpps:
        if vpp.case is not None:
            with faults:
                case = vpp.case if isinstance(vpp.case, Case) else load_case(vpp.case)
                plants[vpp.name] = build_plant(case)
        if vpp.offer is not None:
            with faults:
                offers[vpp.name] = (
                    load_offer(vpp.offer) if isinstance(vpp.offer, Path) else vpp.offer
                )
    return plants, offers


def _forecasts(system: System, source: str, broken: set[str], faults: Faults) -> Forecasts:
    users: dict[str, str] = {}
    renewable: dict[str, bool] = {}
    for place, element in placed_elements(system):
        if isinstance(element, WindFarm | Demand) and element.profile is not None:
            users.setdefault(element.profile, f"{source}: {place}: profile")
            renewable.setdefault(element.profile, isinstance(element, WindFarm))
    for name in system.uncertainty.certain if system.uncertainty else ():
        if renewable.pop(name, None) is None and not broken:
            hint = suggestion(name, users)
            faults.add(f"{source}: [uncertainty]: certain: nothing follows {name!r}; {hint}")
    profiles = None if "profiles" in broken else system.profiles or Profiles()
    return Forecasts(
        source, system.time, profiles, system.uncertainty, users, renewable, system.check_units
    )


def _span(model: Plant | Offer) -> tuple[datetime, int, float]:
    """Start, number of periods, and their length in minutes."""
    if isinstance(model, Offer):
        return model.start, model.periods, model.step_minutes
    return model.horizon.times[0], len(model.horizon), 60 * model.horizon.hours
