"""The rows of a benchmark, and what follows from comparing them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INSTANCE = ["problem", "seed", "permutation"]
_SETTINGS = ("time_limit", "target_gap", "source", "versions")
#: A finished run is not repeated while all of these are the same.
KEYS = (*_INSTANCE, "solver", "repetition", "options", *_SETTINGS)
#: For rows that were stored without these.
DEFAULTS = {"seed": 0, "permutation": 0, "options": ""}
#: Of the geometric means, as is usual for MILP solvers: they keep easy instances from deciding.
SHIFTS = {"solve_seconds": 1.0, "solver_seconds": 1.0, "nodes": 100.0, "iterations": 1000.0}
_COLUMNS = (
    *("problem", "solver", "repetition"),
    *("status", "build_seconds", "solve_seconds", "solve_cpu_seconds", "peak_memory_mb"),
    *("objective", "bound", "gap", "valid", "disagrees", "sense", "rows", "columns", "integers"),
    *_SETTINGS,
    *("message", "seed", "permutation", "options", "solver_seconds", "nodes", "iterations"),
    *("root_bound", "first_solution_seconds", "log"),
)
_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class BenchResult(StudyResult):
    """`table` has one row for each run: `bench.csv`."""

    table: pd.DataFrame

    @classmethod
    def of(cls, rows: list[dict[str, Any]]) -> BenchResult:
        """Flag every run whose answer cannot be true together with another's."""
        table = pd.DataFrame([DEFAULTS | row for row in rows], columns=_COLUMNS)
        kinds = dict.fromkeys(("rows", "columns", "integers", "nodes", "iterations"), "Int64") | {
            "valid": "boolean"
        }
        table = table.astype(kinds).assign(disagrees=False, message=table["message"].fillna(""))
        for _, runs in table.groupby("problem"):
            table.loc[runs.index, "disagrees"] = _disagreeing(runs)
        return cls(table)

    @property
    def seconds(self) -> pd.DataFrame:
        """Median solve time by problem and solver; infinite unless solved and valid."""
        return self._medians("solve_seconds", ["problem"])

    @property
    def means(self) -> pd.DataFrame:
        """Shifted geometric means by solver, over problems, seeds and permutations: `means.csv`.

        An unsolved instance counts as the time limit. Nodes and iterations cover the instances
        that all installed solvers solved, and that each solver which counts them has a count for.
        """
        table, limit = self.table, self.table["time_limit"].max()
        solved = np.isfinite(self._medians("solve_seconds", _INSTANCE))
        present = table["status"].ne("absent").groupby(table["solver"]).any()[solved.columns]
        means = pd.DataFrame({"instances": len(solved), "solved": solved.sum()})
        for name, shift in SHIFTS.items():
            values = self._medians(name, _INSTANCE).loc[:, present]
            if name.endswith("seconds"):
                values = values.clip(upper=limit)
            else:
                values = (
                    values[solved.loc[:, present].all(axis=1)].dropna(axis=1, how="all").dropna()
                )
            means[name] = np.expm1(np.log1p(values / shift).mean(skipna=False)) * shift
        means["relative_time"] = means["solve_seconds"] / means["solve_seconds"].min()
        return means.rename_axis("solver").reset_index()

    def _medians(self, column: str, keys: list[str]) -> pd.DataFrame:
        table = self.table
        solved = (table["status"] == "optimal") & table["valid"].fillna(False)
        values = table[column].astype(float).where(solved, np.inf)
        medians = values.groupby([table[key] for key in (*keys, "solver")], sort=False).median()
        return medians.unstack()[table["solver"].unique()]

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        table = self.table
        own = {
            "runs": len(table),
            "statuses": table["status"].value_counts().to_dict(),
            "solved": np.isfinite(self.seconds).sum().to_dict(),
            "mean_seconds": self.means.set_index("solver")["solve_seconds"].dropna().to_dict(),
            "invalid": sorted(set(table["problem"][~table["valid"].fillna(True)])),
            "disagreements": sorted(set(table["problem"][table["disagrees"]])),
        }
        return {"bench": own}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        from vppmodels.report.bench import bench_page

        page = bench_page(self.table, self._medians("solve_seconds", _INSTANCE), self.means, SHIFTS)
        tables = {"bench.csv": self.table, "means.csv": self.means}
        return tables | {"bench.png": self.plot(), "bench.html": page.html()}

    def plot(self) -> Figure:
        """The performance profile."""
        from vppmodels.plots.profile import plot_profile

        return plot_profile(self._medians("solve_seconds", _INSTANCE))


def _disagreeing(runs: pd.DataFrame) -> Any:
    """Each run brackets the optimum between its bound and its objective; the brackets must meet."""
    sign = -1.0 if (runs["sense"] == "max").any() else 1.0
    above = sign * runs["objective"].to_numpy(float)
    below = sign * runs["bound"].to_numpy(float)
    below[runs["status"] == "infeasible"] = np.inf
    above[runs["status"] == "unbounded"] = -np.inf
    slack = _AGREEMENT * (1 + np.abs(np.nan_to_num(above, posinf=0.0, neginf=0.0)))
    clash = (above + slack)[:, None] < below
    return clash.any(axis=0) | clash.any(axis=1)
