"""From a case file to a `Case`, and from a `Case` to a `Plant`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np

from vppmodels.data.case.feeder_limits import FeederLimits
from vppmodels.data.case.feeder_profiles import FeederProfiles, profile_users
from vppmodels.data.case.file import Draft, read_draft
from vppmodels.data.case.forecasts import Forecasts
from vppmodels.data.case.market import Market, read_market
from vppmodels.data.case.network import Network
from vppmodels.data.case.placement import feeder_of, placed, port_faults
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.plausibility import Scale
from vppmodels.data.case.schema import Case, Profiles
from vppmodels.data.ders.der import Der, Phase
from vppmodels.data.ders.load import Load
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults
from vppmodels.network import Feeder

_SOURCE_PU = 0.5, 1.5  # beyond these it is in kV or per cent


def load_case(path: str | PathLike[str]) -> Case:
    """Read and validate a case file. Its feeder and series are read by `build_plant`.

    Raises:
        InputError: With every fault of the case, including those of the files that it names.
    """
    faults = Faults()
    draft = read_draft(Path(path), faults)
    if faults.found:
        _Assembly(draft, faults).check()
    faults.raise_any()
    return draft.case


def build_plant(case: Case) -> Plant:
    """Read a case's feeder and series, place its devices and fit its errors.

    The plant's `uncertainty.history` is the table that was read, in per unit.

    Raises:
        InputError: With every fault that was found.
    """
    faults = Faults()
    assembly = _Assembly(Draft(case), faults)
    assembly.check()
    faults.raise_any()
    plant = assembly.plant()
    _ = plant.feeder_day  # so that a fault of the controls is raised now
    return plant


class _Assembly:
    """Reads what a case refers to. Each step goes as far as the faults before it allow."""

    def __init__(self, draft: Draft, faults: Faults) -> None:
        self.draft, self.case, self.faults = draft, draft.case, faults
        self.source = draft.case._origin.file
        self.devices: list[Der | Load] = [*self.case.ders, *self.case.loads]
        self.feeder: Feeder | None = None
        self.feeder_profiles: FeederProfiles | None = None

    def check(self) -> None:
        self.faults.add(*self._name_faults(), *self._limit_faults())
        if self.case.network is not None:
            with self.faults:
                self.feeder = feeder_of(self.case.network)
                self._check_network(self.case.network, self.feeder)
        if self.feeder or (self.case.network is None and "network" not in self.draft.broken):
            self.faults.add(*self._device_faults())
        if "time" not in self.draft.broken:
            self.forecasts = self._forecasts()
            before = len(self.faults.found)
            self.forecasts.read(self.faults)
            if len(self.faults.found) == before and "profiles" not in self.draft.broken:
                self.faults.add(*self._horizon_faults(self.forecasts.horizon()))
            if self.forecasts.has_periods:
                with self.faults:
                    market, horizon = self.case.market or Market(), self.forecasts.horizon()
                    self.market = read_market(market, horizon, self.forecasts.notes)

    def plant(self) -> Plant:
        case, uncertainty, notes = self.case, self.case.uncertainty, list(self.forecasts.notes)
        if uncertainty is not None and uncertainty.gmm is None:
            as_read = {"history": self.forecasts.history, "columns": {}}
            uncertainty = uncertainty.model_copy(update=as_read)
        if self.feeder is None and any(device.bus for device in self.devices):
            notes.append("The case has no [network], so the devices' buses are ignored.")
        if self.feeder and any(load.bus is None for load in case.loads):
            notes.append(f"Loads without a bus are at the PCC, bus {self.feeder.pcc_bus}.")
        return Plant(
            name=case.name,
            horizon=self.forecasts.horizon(),
            ders=tuple(placed(der, self.feeder) for der in case.ders),
            loads=tuple(placed(load, self.feeder) for load in case.loads),
            feeder=self.feeder,
            network=case.network,
            uncertainty=uncertainty,
            mixtures=self.forecasts.mixtures(),
            notes=tuple(dict.fromkeys(notes)),
            market=self.market,
            limits=case.limits,
        )

    def _check_network(self, network: Network, feeder: Feeder) -> None:
        faults = Faults()
        with faults:
            self.feeder_profiles = FeederProfiles.of(feeder, network)
        with faults:
            FeederLimits.of(feeder, network)
        self.faults.add(*(f"{self.source}: [network]: {fault}" for fault in faults.found))

    def _place(self, device: Der | Load) -> str:
        if isinstance(device, Load):
            return f"{self.source}: load {device.name!r}"
        return f"{self.case._origin.ders.get(device.name, self.source)}: der {device.name!r}"

    def _name_faults(self) -> Iterator[str]:
        names = [(d.name, isinstance(d, Load), self._place(d)) for d in self.devices]
        names += [(str(k["name"]), "p_mw" in k, at) for at, k in self.draft.rejected if "name" in k]
        counts = Counter(name[:2] for name in names)
        for name, is_load, place in names:
            if (count := counts.pop((name, is_load), 1)) > 1:
                yield f"{place}: name: duplicate, used {count} times; each needs its own name"

    def _limit_faults(self) -> Iterator[str]:
        ders = {der.name for der in self.case.ders}
        ders |= {str(keys["name"]) for _, keys in self.draft.rejected if "name" in keys}
        periods = None if "time" in self.draft.broken else self.case.time.periods
        for limit in self.case.limits:
            for fault in limit.faults(ders, periods):
                yield f"{self.source}: limit {limit.name!r}: {fault}"

    def _device_faults(self) -> Iterator[str]:
        scale = Scale(self.feeder, self.case.ders, self.case.loads)
        for device in self.devices:
            found: list[str] = []
            if self.feeder:
                is_load = isinstance(device, Load)
                found += port_faults(self.feeder, device.bus, device.phases, is_load=is_load)
            if self.case.check_units and not found:
                found += scale.faults(placed(device, self.feeder))
            yield from (f"{self._place(device)}: {fault}" for fault in found)
        if self.feeder is None:
            return
        for place, keys in self.draft.rejected:
            bus = None if keys.get("bus") is None else str(keys["bus"])
            phases = keys["phases"] if isinstance(keys.get("phases"), list) else []
            valid = [phase for phase in phases if phase in get_args(Phase)]
            for fault in port_faults(self.feeder, bus, valid, is_load="p_mw" in keys):
                yield f"{place}: {fault}"

    def _horizon_faults(self, horizon: Horizon) -> Iterator[str]:
        """What DERs find wrong with the periods and their profiles, and a source's slip of unit."""
        if self.case.network and (name := self.case.network.source_profile):
            low, high = _SOURCE_PU
            if odd := [pu for pu in horizon.profile(name) if not low <= pu <= high]:
                yield (
                    f"{self.source}: [network]: source_profile: {name!r} has {odd[0]:g}, but it "
                    f"is the source's voltage in p.u., from {low:g} to {high:g}"
                )
        for der in self.case.ders:
            try:
                der.power_limits(horizon)
                der.coupling_excess(np.zeros(len(horizon)), horizon)
            except InputError as error:
                file = self.case._origin.ders.get(der.name, self.source)
                yield from (f"{file}: {fault}" for fault in error.faults)

    def _profile_users(self) -> dict[str, str]:
        """For each profile that the case follows, the first place that names it."""
        users: dict[str, str] = {}
        for device in self.devices:
            names = device.profile_names if isinstance(device, Der) else (device.profile,)
            for name in names:
                if name is not None:
                    users.setdefault(name, f"{self._place(device)}: profile")
        if network := self.case.network:
            followed = list(profile_users(network, self.feeder_profiles))
            own = self.feeder.source_shape if self.feeder and network.file_profiles else None
            if source := network.source_profile or own:
                followed.append((source, "source_profile"))
            for name, key in followed:
                users.setdefault(name, f"{self.source}: [network]: {key}")
        for name in self.case.uncertainty.shared.values() if self.case.uncertainty else ():
            users.setdefault(name, f"{self.source}: [uncertainty]: shared")
        for place, keys in self.draft.rejected:
            if isinstance(keys.get("profile"), str):
                users.setdefault(keys["profile"], f"{place}: profile")
        return users

    def _uncertain_profiles(self, users: Iterable[str]) -> dict[str, bool | None]:
        """The profiles whose errors matter: True if a renewable follows one, False if a load does.

        None where only other DERs do, whose profile may have any unit and need not have errors.
        """
        loads = [load.profile for load in self.case.loads]
        if self.case.network:
            loads += [name for name, _ in profile_users(self.case.network, self.feeder_profiles)]
        kinds: dict[str | None, bool | None] = {der.error_profile: None for der in self.case.ders}
        kinds |= dict.fromkeys(loads, False)
        kinds |= {der.error_profile: True for der in self.case.ders if der.renewable}
        try:
            series = self.case.uncertainty.series_of(users) if self.case.uncertainty else {}
        except InputError as error:
            series = {}
            self.faults.add(f"{self.source}: [uncertainty]: {error}")
        return {series.get(n, n): renewable for n, renewable in kinds.items() if n is not None}

    def _forecasts(self) -> Forecasts:
        case = self.case
        profiles = None if "profiles" in self.draft.broken else case.profiles or Profiles()
        users = self._profile_users()
        uncertain = self._uncertain_profiles(users)
        own = case.network is not None and case.network.file_profiles
        shapes = self.feeder.shapes if self.feeder and own else {}
        return Forecasts(
            self.source,
            case.time,
            profiles,
            case.uncertainty,
            users,
            uncertain,
            case.check_units,
            shapes,
        )
