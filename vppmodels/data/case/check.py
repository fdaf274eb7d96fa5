"""Validates a case and describes what was read."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.idle import feeder_notes
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.priced import series_readings

_ROWS_SHOWN = 60


@dataclass(frozen=True, eq=False)
class CaseCheck:
    """What a valid case holds. `str` of it is the text that `vppmodels check` prints.

    Attributes:
        plant: The case, read.
        ders: A row for each DER, with its place and range.
        loads: A row for each load that the case adds to its feeder's.
        profiles: Least, mean and greatest forecast of each profile, per unit.
        errors: By profile, the mean of actual - forecast and its least and greatest standard
            deviation over the periods; and, with a history, the moments of all its rows.
        notes: What was assumed, dropped or held fixed.
    """

    plant: Plant
    ders: pd.DataFrame
    loads: pd.DataFrame
    profiles: pd.DataFrame
    errors: pd.DataFrame
    notes: tuple[str, ...]

    def __str__(self) -> str:
        tables = {
            f"DERs ({len(self.ders)})": self.ders,
            f"Loads ({len(self.loads)})": self.loads,
            "Profiles, per unit": self.profiles,
            "Forecast errors (actual - forecast), per unit": self.errors,
        }
        parts = ["\n".join(_overview(self.plant))]
        for title, table in tables.items():
            if len(table):
                text = table.to_string(
                    index=False, float_format="{:.4g}".format, max_rows=_ROWS_SHOWN, na_rep="-"
                )
                parts.append(f"{title}\n{text}")
        if readings := series_readings(self.plant):
            parts.append("\n".join(["Series, as read", *(f"- {line}" for line in readings)]))
        if self.notes:
            parts.append("\n".join(["Notes", *(f"- {note}" for note in self.notes)]))
        return "\n\n".join(parts)


def check_case(case: CaseLike) -> CaseCheck:
    """Read a case and all its files, and run the load flow with the DERs idle.

    Raises:
        InputError: With every fault that was found.
    """
    plant = as_plant(case)
    profiles = [
        {"profile": name, "min": values.min(), "mean": values.mean(), "max": values.max()}
        for name, values in plant.horizon.profiles.items()
    ]
    notes = (*(plant.feeder.notes if plant.feeder else ()), *plant.notes, *feeder_notes(plant))
    return CaseCheck(
        plant, _ders(plant), _loads(plant), pd.DataFrame(profiles), _errors(plant), notes
    )


def _overview(plant: Plant) -> list[str]:
    horizon, feeder, network = plant.horizon, plant.feeder, plant.network
    lines = [
        f"Case {plant.name!r} is valid.",
        f"Time: {len(horizon)} period(s) of {60 * horizon.hours:g} minutes "
        f"from {horizon.times[0]:%Y-%m-%d %H:%M} UTC",
    ]
    if feeder is None or network is None:
        lines.append("Network: none, so one bus without losses or limits")
    else:
        lines += [
            f"Network: {feeder.name}, {len(feeder.buses)} buses, PCC at bus {feeder.pcc_bus!r}, "
            f"loads of {feeder.load_mva.real:.4g} MW and {feeder.load_mva.imag:.4g} Mvar"
            + (f" times profile {network.load_profile!r}" if network.load_profile else ""),
            f"Limits: {_bands(plant)}; {len(plant.grid.current_names)} currents",
        ]
    if not plant.mixtures:
        return [*lines, "Uncertainty: none"]
    counts = sorted({len(mixture.weights) for mixture in plant.mixtures})
    components = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
    confidences = ", ".join(f"{kind} {value:g}" for kind, value in plant.confidences().items())
    if plant.is_joint and plant.uncertainty:
        confidences = (
            f"{plant.confidence:g} for all limits together, each {plant.uncertainty.scope}"
        )
    return [*lines, f"Uncertainty: {components} Gaussian(s) a period; confidence {confidences}"]


def _bands(plant: Plant) -> str:
    stated = plant.feeder_day.stated if plant.feeder_day else None
    counts = Counter(zip(stated.v_min, stated.v_max, strict=True)) if stated else Counter()
    bands = [f"{low:g}-{high:g} p.u. on {n} voltages" for (low, high), n in counts.most_common()]
    return ", ".join(bands) or "no voltages"


def _ders(plant: Plant) -> pd.DataFrame:
    rows = []
    for der in plant.ders:
        chart = der.capability()
        limits = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        rows.append(
            {"name": der.name, "kind": der.kind, "bus": der.bus or "-"}
            | {"phases": " ".join(der.connections)}
            | dict(zip(limits, np.round([*chart.p_range, *chart.q_range], 9) + 0.0, strict=True))
            | {"profile": " ".join(der.profile_names) or "-"}
        )
    return pd.DataFrame(rows)


def _loads(plant: Plant) -> pd.DataFrame:
    return pd.DataFrame(
        {"name": load.name, "bus": load.bus or "-", "phases": " ".join(load.connections)}
        | {"p_mw": load.p_mw, "q_mvar": load.q_mvar, "profile": load.profile or "-"}
        for load in plant.loads
    )


def _errors(plant: Plant) -> pd.DataFrame:
    if not plant.mixtures or plant.uncertainty is None:
        return pd.DataFrame()
    names = plant.mixtures[0].profiles
    deviations = np.sqrt([np.diagonal(mixture.covariance).clip(0) for mixture in plant.mixtures])
    table = pd.DataFrame(
        {
            "profile": names,
            "mean": np.mean([mixture.mean for mixture in plant.mixtures], axis=0),
            "std_min": deviations.min(axis=0),
            "std_max": deviations.max(axis=0),
        }
    )
    if isinstance(history := plant.uncertainty.history, pd.DataFrame):
        past = [history[f"{name}_actual"] - history[f"{name}_forecast"] for name in names]
        for moment in ("mean", "std", "skew", "kurtosis"):
            table[f"history_{moment}"] = [errors.agg(moment) for errors in past]
    return table
