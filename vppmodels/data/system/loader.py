"""From a system file, or a `System`, to a `PowerSystem`."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path

import numpy as np

from vppmodels.data.case.bundled import BUNDLED, BUNDLED_CASES, as_plant
from vppmodels.data.case.forecasts import Forecasts
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case, Profiles
from vppmodels.data.offer.schema import Offer, load_offer
from vppmodels.data.system.branches import Security
from vppmodels.data.system.calibration import calibrated
from vppmodels.data.system.checks import (
    first_stage_faults,
    grid_faults,
    length_faults,
    name_faults,
    placed_elements,
    reference_faults,
)
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.data.system.file import read_system_draft
from vppmodels.data.system.path_table import read_paths
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import Demand, System, WindFarm
from vppmodels.errors import FormulationError, InputError
from vppmodels.io.faults import Faults
from vppmodels.io.names import suggestion

logger = logging.getLogger(__name__)

BUNDLED_SYSTEMS = {"ieee24": BUNDLED / "ieee24" / "system.toml"}
_SHOWN = 10


def build_system(
    given: System | str | PathLike[str],
    *,
    day: date | str | None = None,
    days: int | None = None,
    n_minus_1: bool = False,
) -> PowerSystem:
    """Check a system, read the series, cases and offers that it names, and fit its errors.

    Raises:
        InputError: With every fault that was found.
    """
    faults, broken = Faults(), set[str]()
    choices = {key: value for key, value in (("day", day), ("days", days)) if value is not None}
    if isinstance(given, System):
        system, source = given, given.name
        faults.add(
            *(f"{source}: {key}: this applies to an RTS-GMLC folder only" for key in choices)
        )
    else:
        path = BUNDLED_SYSTEMS.get(str(given), Path(given))
        (system, broken), source = read_system_draft(path, faults, choices), str(path)
    if n_minus_1:
        system = system.model_copy(update={"security": Security(outages="all")})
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
    read = system, horizon, forecasts.mixtures(), plants, offers, forecasts.history
    built = with_formulation(PowerSystem(*read, _given_paths(system, forecasts)), None)
    faults.add(*(f"{source}: {fault}" for fault in _topology_faults(built)))
    faults.raise_any()
    for note in (*_grid_notes(built), *_vpp_notes(built)):
        logger.warning("%s: %s", source, note)
    return calibrated(built)


def join_systems(systems: Sequence[PowerSystem]) -> PowerSystem:
    """Several systems as the paths of a second stage. They must agree on the first."""
    if not systems:
        raise InputError("give at least one system")
    first, faults = systems[0], Faults()
    for system in systems if len(systems) > 1 else ():
        faults.add(
            *(f"{system.data.name}: {f}" for f in first_stage_faults(system.data, first.data))
        )
    faults.raise_any()
    return first if len(systems) == 1 else replace(first, alternatives=tuple(systems))


def with_formulation(system: PowerSystem, formulation: Formulation | None) -> PowerSystem:
    """The system with `formulation` on the plant of each VPP that has none of its own."""
    plants, changed = dict(system.plants), dict[tuple[int, int], Plant]()
    for vpp in system.data.vpps:
        if (own := vpp.formulation or formulation) is None:
            continue
        if vpp.name in system.offers and own != Formulation():
            raise FormulationError(
                f"vpp {vpp.name!r}: offer: a formulation cannot change an offer that is already "
                "made; give the case alone, or make the offer with that formulation"
            )
        if vpp.name in plants:
            key = id(plants[vpp.name]), id(own)
            plants[vpp.name] = changed.setdefault(key, as_plant(plants[vpp.name], own))
    return system if plants == dict(system.plants) else replace(system, plants=plants)


def _topology_faults(system: PowerSystem) -> Iterator[str]:
    data = system.data
    if data.security.outages != "all" and len(system.outages):
        meshed = {k for grid in set(system.grids) for k in grid.outage_factors(system.outages)[0]}
        for line in (data.lines[k] for k in system.outages if k not in meshed):
            if np.any(line.in_service):
                yield f"[security]: outages: the loss of line {line.name!r} would split the grid"
    for group in system.imbalances:
        if (data.units or data.vpps) and not system.balancing_plants(group):
            yield (
                f"{group.sources[0].name!r}: its island has no unit or VPP to balance its forecast "
                "errors; list its profile under [uncertainty] certain"
            )


def _grid_notes(system: PowerSystem) -> Iterator[str]:
    data, islands = system.data, system.grids[0].islands
    given = [(k.name, np.ravel([k.limit_mw is None or k.limit_mw])) for k in data.lines]
    if zero := [name for name, limit in given if not limit.all()]:
        yield f"limit_mw = 0 is no limit, on {_listed(zero)}; use in_service to open a line"
    linked = {islands[system.bus_index(b)] for k in data.links for b in (k.from_bus, k.to_bus)}
    joined = linked | {np.bincount(islands).argmax()}
    if apart := [bus for bus, n in zip(system.buses, islands, strict=True) if n not in joined]:
        yield f"no line joins the buses {_listed(apart)} to the rest; each island balances itself"
    if data.security.outages == "all":
        meshed = set(system.grids[0].outage_factors(system.outages)[0].tolist())
        if radial := [line.name for k, line in enumerate(data.lines) if k not in meshed]:
            yield f"N-1 leaves out {_listed(radial)}, whose loss would split the grid"


def _vpp_notes(system: PowerSystem) -> Iterator[str]:
    counted = system.mixtures and system.data.uncertainty and system.data.uncertainty.vpp_misses
    for name, offer in system.offers.items() if counted else ():
        if name not in system.plants and offer.confidence < 1 and offer.misses_mw is None:
            yield (
                f"vpp {name!r}: its offer has the confidence {offer.confidence:g} but does not "
                "state its misses, so no reserve is held for them; make the offer again"
            )


def _given_paths(system: System, forecasts: Forecasts) -> ErrorPaths | None:
    if (errors := system.uncertainty) is None or errors.paths is None:
        return None
    profiles, periods = list(forecasts.users), system.time.periods
    return read_paths(
        errors.paths, errors.over(), profiles, periods, check_units=system.check_units
    )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_SHOWN])) + (", ..." if len(names) > _SHOWN else "")


def _element_faults(system: System, broken: set[str]) -> Iterator[str]:
    yield from name_faults(system)
    if "time" not in broken:
        yield from length_faults(system)
    if "line" not in broken:
        yield from grid_faults(system)
    if not broken:
        yield from reference_faults(system)
    if not placed_elements(system) and not broken:
        yield "there is nothing to schedule; add [[unit]] and [[load]] tables"


def _read_vpps(system: System, faults: Faults) -> tuple[dict[str, Plant], dict[str, Offer]]:
    plants, offers, built = {}, {}, dict[object, Plant]()
    for vpp in system.vpps:
        if vpp.case is not None:
            with faults:
                # VPPs of one case share its plant, and all that is worked out for it.
                if (key := vpp.case if isinstance(vpp.case, Path) else id(vpp.case)) not in built:
                    built[key] = as_plant(_case_or_bundled(vpp.case))
                plants[vpp.name] = built[key]
        if vpp.offer is not None:
            with faults:
                offers[vpp.name] = (
                    load_offer(vpp.offer) if isinstance(vpp.offer, Path) else vpp.offer
                )
    return plants, offers


def _case_or_bundled(case: Case | Path) -> Case | Path:
    named = isinstance(case, Path) and not case.is_file() and BUNDLED_CASES.get(case.name)
    return named or case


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
