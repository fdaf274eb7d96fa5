"""From a case file to a `Case`, and from a `Case` to a `Plant`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import get_args

import pandas as pd

from vppmodels.data.case import Case, Profiles, Uncertainty
from vppmodels.data.case_file import Draft, read_draft
from vppmodels.data.der import Der, Phase
from vppmodels.data.horizon import Horizon
from vppmodels.data.load import Load
from vppmodels.data.placement import feeder_of, placed, port_faults
from vppmodels.data.plant import Plant
from vppmodels.data.plausibility import Scale, mixture_faults
from vppmodels.data.series import SeriesReader
from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.dialect import zone_named
from vppmodels.io.faults import Faults
from vppmodels.io.names import matches, suggestion
from vppmodels.network import Feeder
from vppmodels.uncertainty import Mixture, fit_errors
from vppmodels.uncertainty.history import split_history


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
    return assembly.plant()


class _Assembly:
    """Reads what a case refers to. Each step goes as far as the faults before it allow."""

    def __init__(self, draft: Draft, faults: Faults) -> None:
        self.draft, self.case, self.faults = draft, draft.case, faults
        self.source = draft.case._origin.file
        self.devices: list[Der | Load] = [*self.case.ders, *self.case.loads]
        self.notes: list[str] = []
        self.feeder: Feeder | None = None
        self.forecast = pd.DataFrame()
        self.history = pd.DataFrame()

    def check(self) -> None:
        self.faults.add(*self._name_faults())
        if self.case.network is not None:
            with self.faults:
                self.feeder = feeder_of(self.case.network)
        if self.feeder or (self.case.network is None and "network" not in self.draft.broken):
            self.faults.add(*self._device_faults())
        if "time" not in self.draft.broken:
            with self.faults:
                self._read_series()

    def plant(self) -> Plant:
        case = self.case
        profiles = {str(name): column.to_numpy(float) for name, column in self.forecast.items()}
        uncertainty = case.uncertainty
        if uncertainty is not None and uncertainty.gmm is None:
            uncertainty = uncertainty.model_copy(update={"history": self.history, "columns": {}})
        if self.feeder is None and any(device.bus for device in self.devices):
            self.notes.append("The case has no [network], so the devices' buses are ignored.")
        return Plant(
            name=case.name,
            horizon=Horizon(self.forecast.index, case.time.step_minutes / 60, profiles),
            ders=tuple(placed(der, self.feeder) for der in case.ders),
            loads=tuple(placed(load, self.feeder) for load in case.loads),
            feeder=self.feeder,
            network=case.network,
            uncertainty=uncertainty,
            mixtures=() if uncertainty is None else self._mixtures(uncertainty),
            notes=tuple(dict.fromkeys(self.notes)),
        )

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

    def _device_faults(self) -> Iterator[str]:
        scale = Scale(self.feeder, self.case.ders, self.case.loads)
        for device in self.devices:
            found = list(port_faults(self.feeder, device.bus, device.phases)) if self.feeder else []
            if self.case.check_units and not found:
                found += scale.faults(placed(device, self.feeder))
            yield from (f"{self._place(device)}: {fault}" for fault in found)
        if self.feeder is None:
            return
        for place, keys in self.draft.rejected:
            bus = None if keys.get("bus") is None else str(keys["bus"])
            phases = keys["phases"] if isinstance(keys.get("phases"), list) else []
            valid = [phase for phase in phases if phase in get_args(Phase)]
            yield from (f"{place}: {fault}" for fault in port_faults(self.feeder, bus, valid))

    def _profile_users(self) -> dict[str, str]:
        """For each profile that the case follows, the first place that names it."""
        users: dict[str, str] = {}
        for device in self.devices:
            names = device.profile_names if isinstance(device, Der) else (device.profile,)
            for name in names:
                if name is not None:
                    users.setdefault(name, f"{self._place(device)}: profile")
        if self.case.network and self.case.network.load_profile is not None:
            users.setdefault(
                self.case.network.load_profile, f"{self.source}: [network]: load_profile"
            )
        for place, keys in self.draft.rejected:
            if isinstance(keys.get("profile"), str):
                users.setdefault(keys["profile"], f"{place}: profile")
        return users

    def _uncertain_profiles(self) -> dict[str, bool]:
        """The profiles whose errors matter, and whether a renewable follows each."""
        loads = [load.profile for load in self.case.loads]
        loads.append(self.case.network.load_profile if self.case.network else None)
        ders = {der.error_profile: der.renewable for der in self.case.ders}
        kinds = ders | {name: False for name in loads if name not in ders}
        return {name: renewable for name, renewable in kinds.items() if name is not None}

    def _read_series(self) -> None:
        case, users, uncertain = self.case, self._profile_users(), self._uncertain_profiles()
        first = {name.casefold(): name for name in reversed(users)}
        for name, place in users.items():
            if (other := first[name.casefold()]) != name:
                self.faults.add(f"{place}: {name!r} is spelt {other!r} elsewhere; use one spelling")
        reader = self._reader(uncertain if case.check_units else {})
        if "profiles" not in self.draft.broken:
            self.forecast = reader.forecast(case.profiles or Profiles(), users, self.faults)
        if case.uncertainty is None:
            return
        if case.uncertainty.gmm is None:
            self.history = reader.history(case.uncertainty, list(uncertain))
            return
        mixture, place = case.uncertainty.gmm.mixture(), f"{self.source}: [uncertainty]: gmm"
        if case.check_units:
            self.faults.add(*(f"{place}: {fault}" for fault in mixture_faults(mixture)))
        known = [*users, *reader.offered(case.profiles or Profiles())]
        for name in mixture.profiles:
            if not matches(name, known) and not self.draft.broken:
                hint = suggestion(name, dict.fromkeys(known))
                self.faults.add(f"{place}.profiles: there is no profile {name!r}; {hint}")

    def _reader(self, renewable: dict[str, bool]) -> SeriesReader:
        time, profiles = self.case.time, self.case.profiles
        zone = time.timezone or (profiles.timezone if profiles else None)
        start = pd.Timestamp(time.start)
        if start.tzinfo is None:
            start = start.tz_localize(zone_named(zone or "UTC"), ambiguous="NaT", nonexistent="NaT")
            if start is pd.NaT:
                raise InputError(
                    f"{self.source}: [time]: start: clocks in {zone} skip or repeat "
                    f"{time.start:%Y-%m-%d %H:%M}; add its offset from UTC"
                )
        step = pd.Timedelta(minutes=time.step_minutes).round("ms")
        times = pd.date_range(start.tz_convert("UTC"), periods=time.periods, freq=step)
        dialect, local = Dialect(timezone=time.timezone), bool(start.utcoffset())
        return SeriesReader(self.source, times, step, dialect, local, renewable, self.notes)

    def _mixtures(self, uncertainty: Uncertainty) -> tuple[Mixture, ...]:
        if uncertainty.gmm is not None:
            used = list(self._profile_users())
            names = [
                used[found[0]] if (found := matches(name, used)) else name
                for name in uncertainty.gmm.profiles
            ]
            given = replace(uncertainty.gmm.mixture(), profiles=tuple(names))
            return (given,) * len(self.forecast)
        names = [name for name in self._uncertain_profiles() if f"{name}_actual" in self.history]
        if not names:
            self.notes.append("Nothing follows a profile, so there are no forecast errors.")
            return ()
        fitted, _ = split_history(self.history, uncertainty.holdout)
        return fit_errors(
            fitted,
            self.forecast[names],
            seed=uncertainty.seed,
            max_components=uncertainty.max_components,
        )
