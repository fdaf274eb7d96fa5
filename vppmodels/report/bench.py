"""The page of a solver benchmark: its means, profiles and runs."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd

from vppmodels.plots.palette import COLOURS
from vppmodels.report.charts import Chart, Trace, plane, trace
from vppmodels.report.page import Control, Page, Section, Table

_MEANS = {
    "solver": "Solver",
    "solved": "Solved",
    "instances": "Of",
    "solve_seconds": "Time (s)",
    "relative_time": "To the best",
    "solver_seconds": "In the solver (s)",
    "nodes": "Nodes",
    "iterations": "Iterations",
}
_RUNS = {
    "solver": "Solver",
    "seed": "Seed",
    "permutation": "Order",
    "status": "Status",
    "solve_seconds": "Time (s)",
    "first_solution_seconds": "First solution (s)",
    "nodes": "Nodes",
    "iterations": "Iterations",
    "objective": "Objective",
    "bound": "Bound",
    "root_bound": "Root bound",
    "gap": "Gap",
    "message": "Note",
}


def bench_page(
    runs: pd.DataFrame, seconds: pd.DataFrame, means: pd.DataFrame, shifts: Mapping[str, float]
) -> Page:
    """`seconds` has a row for each instance and a column for each solver; infinite is unsolved."""
    problems = list(runs["problem"].unique())
    facts = {
        "Problems": str(len(problems)),
        "Runs": str(len(runs)),
        "Time limit": f"{runs['time_limit'].max():g} s",
        "Gap": f"{100 * runs['target_gap'].max():g} %",
    }
    warnings = [
        f"{text}: {', '.join(runs['problem'][flags].unique())}."
        for text, flags in (
            ("An answer fails its check", ~runs["valid"].fillna(True)),
            ("Solvers disagree", runs["disagrees"]),
        )
        if flags.any()
    ]
    solvers = runs.drop_duplicates("solver")[["solver", "versions", "options"]]
    sections = [
        Section(
            "Means",
            "Shifted geometric means over the instances, each a problem with one seed and one "
            f"order of rows and columns. Times are shifted by {shifts['solve_seconds']:g} s, and "
            "an "
            "instance that is not solved, or not validly, counts as the time limit. Nodes and "
            f"iterations are shifted by {shifts['nodes']:g} and {shifts['iterations']:g}, and "
            "cover "
            "only the instances that every installed solver solved.",
            [
                Table("By solver", [means[list(_MEANS)].rename(columns=_MEANS)], wide=True),
                Table("Versions and options", [solvers.rename(columns=str.capitalize)], wide=True),
            ],
        ),
        Section(
            "Profiles",
            "The share of the instances that each solver solved, within a multiple of the fastest "
            "solver's time and within a given time. Higher is better.",
            [
                _profile(
                    "Performance profile", "Time, as a multiple of the fastest", _ratios(seconds)
                ),
                _profile("Solved in time", "Time (s)", seconds),
            ],
        ),
        Section(
            "Problems",
            "Each problem's size, and the median seconds of each solver. A dash is a problem that "
            "the solver did not solve in most runs.",
            [Table("Size and time", [_by_problem(runs, seconds)], wide=True)],
        ),
        Section(
            "Runs",
            "The runs of the problem that is chosen above. bench.csv names the log of each.",
            [
                Table(
                    "Runs",
                    [_runs_of(runs[runs["problem"] == name]) for name in problems],
                    wide=True,
                )
            ],
        ),
    ]
    return Page(
        "Solver benchmark", facts, Control("Problem", problems, slider=False), sections, warnings
    )


def _ratios(seconds: pd.DataFrame) -> pd.DataFrame:
    return seconds.div(seconds.min(axis=1), axis=0)


def _profile(title: str, label: str, values: pd.DataFrame) -> Chart:
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    low, high = (finite.min(), 2 * finite.max()) if finite.size else (1.0, 2.0)
    traces: list[Trace] = []
    for solver, colour, dash in zip(values, cycle(COLOURS), cycle(("solid", "dash", "dot"))):
        reached = np.sort(values[solver][np.isfinite(values[solver])])
        x = np.array([low, *reached, high])
        shares = 100 * np.searchsorted(reached, x, side="right") / len(values)
        traces.append(
            trace(str(solver), x, shares, line={"color": colour, "shape": "hv", "dash": dash})
        )
    ticks = [step * 10.0**power for power in range(-3, 6) for step in (1, 2, 5)]
    scale = {"type": "log", "tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}
    axes = {"xaxis": scale, "yaxis": {"range": [-2, 102]}}
    return Chart(title, plane(label, "Instances solved (%)", **axes), [traces])


def _by_problem(runs: pd.DataFrame, seconds: pd.DataFrame) -> pd.DataFrame:
    sizes = runs.groupby("problem", sort=False)[["rows", "columns", "integers"]].max().astype(float)
    medians = seconds.groupby(level="problem").median().replace(np.inf, np.nan)
    table = sizes.rename(columns=str.capitalize).join(medians.add_suffix(" (s)"))
    return table.rename_axis("Problem").reset_index()


def _runs_of(runs: pd.DataFrame) -> pd.DataFrame:
    shown = runs[list(_RUNS)].astype({"nodes": float, "iterations": float})
    for name in ("objective", "bound", "root_bound"):  # they differ in their late digits
        shown[name] = [
            f"{value:.7g}" if np.isfinite(value) else None for value in shown[name].astype(float)
        ]
    return shown.rename(columns=_RUNS)
