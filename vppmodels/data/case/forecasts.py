"""Periods, forecasts and error mixtures, from `[time]`, `[profiles]` and `[uncertainty]`."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from vppmodels.data.case.columns import Column, ColumnReader, Found
from vppmodels.data.case.history import join, read_pair
from vppmodels.data.case.likeness import unlike_periods
from vppmodels.data.case.plausibility import WAIVER, mixture_faults, profile_fault
from vppmodels.data.case.schema import ErrorSource, Gmm, Profiles, Time
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError
from vppmodels.io.dialect import zone_named
from vppmodels.io.faults import Faults
from vppmodels.io.names import look_up, matches, suggestion
from vppmodels.io.resampling import resample_whole
from vppmodels.network.shapes import Shape
from vppmodels.uncertainty import Mixture
from vppmodels.uncertainty.history import history_columns

logger = logging.getLogger(__name__)


@dataclass
class Forecasts:
    """The series of one case or system. Call `read` first.

    Attributes:
        source: The file, as messages name it.
        time: The periods.
        profiles: The forecasts; None if that table is faulty and has been reported.
        uncertainty: The errors; None in a deterministic study.
        users: For each profile that is followed, a place that names it.
        uncertain: For each profile whose errors matter, whether a renewable follows it; None
            if it may have any unit, and need not have errors.
        check_units: Whether to refuse values that cannot be per unit.
        shapes: The network file's own profiles, for those that `profiles` does not give.
        notes: What the user should know of the reading.
        history: The complete periods of the history, in per unit.
    """

    source: str
    time: Time
    profiles: Profiles | None
    uncertainty: ErrorSource | None
    users: Mapping[str, str]
    uncertain: Mapping[str, bool | None]
    check_units: bool = True
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list, init=False)
    history: pd.DataFrame = field(default_factory=pd.DataFrame, init=False)

    def read(self, faults: Faults) -> None:
        """Read every file, adding what is wrong to `faults`."""
        spelling = {name.casefold(): name for name in reversed(list(self.users))}
        for name, place in self.users.items():
            if (other := spelling[name.casefold()]) != name:
                faults.add(f"{place}: {name!r} is spelt {other!r} elsewhere; use one spelling")
        with faults:
            self._start()
            if self.profiles is not None:
                self._read_forecasts(self.profiles, faults)
            if self.uncertainty is not None and self.uncertainty.gmm is not None:
                self._check_gmm(self.uncertainty.gmm, faults)
            elif (errors := self.uncertainty) and (errors.history is not None or errors.columns):
                self._read_history(errors)

    @property
    def has_periods(self) -> bool:
        """Whether `[time]` could be read, so that there is a `horizon`."""
        return hasattr(self, "_times")

    def horizon(self) -> Horizon:
        """The periods and their forecasts."""
        profiles = {name: values.to_numpy(float) for name, values in self._forecast.items()}
        return Horizon(
            self._times,
            self.time.step_minutes / 60,
            profiles,
            self._reader.timezone,
            tuple(self._readings),
        )

    def mixtures(self) -> tuple[Mixture, ...]:
        """The errors of each period, fitted now if there is a history; empty without errors."""
        errors = self.uncertainty
        if errors is not None and errors.gmm is not None:
            used = {name: name for name in self.users}
            names = tuple(look_up(name, used) or name for name in errors.gmm.profiles)
            return (replace(errors.gmm.mixture(), profiles=names),) * len(self._times)
        if errors is None or self.history.empty:
            return ()
        known = [name for name in self.uncertain if f"{name}_actual" in self.history]
        forecast = pd.DataFrame({name: self._forecast[name] for name in known})
        return errors.fit(self.history, forecast)

    def _start(self) -> None:
        time = self.time
        zone = time.timezone or (self.profiles.timezone if self.profiles else None)
        start = pd.Timestamp(time.start)
        if start.tzinfo is None:
            start = start.tz_localize(zone_named(zone or "UTC"), ambiguous="NaT", nonexistent="NaT")
        if start is pd.NaT:
            raise InputError(
                f"{self.source}: [time]: start: clocks in {zone} skip or repeat "
                f"{time.start:%Y-%m-%d %H:%M}; add its offset from UTC"
            )
        step = pd.Timedelta(minutes=time.step_minutes).round("ms")
        self._times = pd.date_range(start.tz_convert("UTC"), periods=time.periods, freq=step)
        self._reader = ColumnReader(self._times, zone, bool(start.utcoffset()), self.notes)
        self._forecast: dict[str, pd.Series] = {}
        self._readings: list[str] = []

    def _read_forecasts(self, profiles: Profiles, faults: Faults) -> None:
        spare = [name for name in profiles.values if not matches(name, self.users)]
        for name in (*self.users, *spare):
            with faults:
                if name in self.shapes and not matches(name, self._offered(profiles)):
                    self._forecast[name] = self._shape_of(name)
                    continue
                found = self._forecast_of(name, profiles)
                self._check_size(name, found)
                self._forecast[name] = found.values
                self._note_reading(f"Forecast of {name!r}", found)
        for name in profiles.columns:
            if not matches(name, self.users):
                self.notes.append(f"[profiles] maps {name!r} to a column, but nothing follows it.")

    def _forecast_of(self, name: str, profiles: Profiles) -> Found:
        if (values := look_up(name, profiles.values)) is not None:
            place = f"{self.source}: [profiles]: values.{name}"
            if len(values) != len(self._times):
                raise InputError(f"{place}: {len(values)} values for {len(self._times)} periods")
            return Found(place, pd.Series(values, index=self._times, dtype=float))
        column = self._column_of(name, profiles)
        found = self._reader.read(column, [*self.users, column.name])
        frame = found.values.to_frame(column.name)
        means = resample_whole(frame, self._times, self._reader.step, str(column.file))
        return found._replace(values=means[column.name])

    def _shape_of(self, name: str) -> pd.Series:
        zone = self._reader.timezone
        clock = self._times.tz_convert(
            zone_named(zone) if zone else self.time.start.tzinfo or "UTC"
        )
        try:
            return pd.Series(
                self.shapes[name].means(clock, self.time.step_minutes / 60), self._times
            )
        except InputError as error:
            place = f"{self.source}: [time]: the network file's profiles do not cover it"
            raise InputError(f"{place}: {error}") from None

    def _column_of(self, name: str, profiles: Profiles) -> Column:
        if (mapped := look_up(name, profiles.columns)) is not None:
            if (file := mapped.file or profiles.file) is None:
                place = f"{self.source}: [profiles]: columns.{name}.file"
                raise InputError(f"{place}: this key is required")
            return Column(file, mapped.forecast, mapped.base_mw, mapped.over(profiles))
        offered = self._offered(profiles)
        if profiles.file is None or not matches(name, offered):
            where = f" in {profiles.file}" if profiles.file else ""
            offered += self.shapes
            hint = suggestion(name, offered) if offered else "give a file under [profiles]"
            raise InputError(f"{self.users[name]}: there is no profile {name!r}{where}; {hint}")
        return Column(profiles.file, name, None, profiles.over())

    def _offered(self, profiles: Profiles) -> list[str]:
        """The profiles that are given, whether or not anything follows them."""
        names = [*profiles.values, *profiles.columns]
        if profiles.file is not None:
            names += self._reader.table(profiles.file, profiles.over(), self.users).value_names
        return names

    def _check_gmm(self, gmm: Gmm, faults: Faults) -> None:
        place = f"{self.source}: [uncertainty]: gmm"
        if self.check_units:
            faults.add(*(f"{place}: {fault}" for fault in mixture_faults(gmm.mixture())))
        for name in gmm.profiles:
            if self.profiles is not None and not matches(name, self.users):
                known = dict.fromkeys([*self.users, *self._offered(self.profiles)])
                self.notes.append(f"The gmm has errors of {name!r}, but nothing follows it.")
                if not matches(name, known):
                    hint = suggestion(name, known)
                    faults.add(f"{place}.profiles: there is no profile {name!r}; {hint}")

    def _read_history(self, errors: ErrorSource) -> None:
        place, profiles = f"{self.source}: [uncertainty]", list(self.uncertain)
        faults, series = Faults(), {}
        for name in errors.columns:
            if not matches(name, self.users):
                hint = suggestion(name, self.users)
                faults.add(f"{place}: columns.{name}: nothing follows this profile; {hint}")
        for name in profiles:
            with faults:
                pair = read_pair(self._reader, errors, name, profiles, place)
                for key, found in zip(history_columns([name]), pair, strict=False):
                    self._check_size(name, found)
                    series[key] = found.values
                    self._note_reading(f"Past {key.rpartition('_')[2]} of {name!r}", found)
        faults.raise_any()
        if isinstance(errors.history, Path) and not errors.columns:
            place = str(errors.history)
        if not series and all(kind is None for kind in self.uncertain.values()):
            why = "No profile has a history" if profiles else "Nothing follows a profile"
            self.notes.append(f"{why}, so there are no forecast errors.")
            return
        if not series:
            raise InputError(f"{place}: none of the columns {', '.join(history_columns(profiles))}")
        if certain := [repr(name) for name in profiles if f"{name}_actual" not in series]:
            names, verb = ", ".join(certain), "it is" if len(certain) == 1 else "they are"
            logger.warning("%s: no history of %s, so %s taken to be certain", place, names, verb)
        self.history, note = join(series, self._times[0], self._reader.step, place)
        self.notes.append(note)
        forecast = {name: kind for name, kind in self.uncertain.items() if name in self._forecast}
        fitted, _ = errors.split(self.history, self._times)
        for doubt in unlike_periods(fitted, self.horizon(), forecast):
            logger.warning("%s: %s", place, doubt)
            self.notes.append(f"Profile {doubt}.")

    def _note_reading(self, what: str, found: Found) -> None:
        if found.describe is not None:
            self._readings.append(f"{what}: {found.describe(found.values)}")

    def _check_size(self, profile: str, found: Found) -> None:
        if self.check_units and (renewable := self.uncertain.get(profile)) is not None:
            values = found.values.to_numpy(float)
            if fault := profile_fault(values, renewable=renewable):
                raise InputError(f"{found.place}: {fault}")
            if found.other_unit:
                raise InputError(
                    f"{found.place}: the file gives it in {found.other_unit} where per unit is "
                    "expected; "
                    f"give its base_mw under `columns`, or, {WAIVER}"
                )
