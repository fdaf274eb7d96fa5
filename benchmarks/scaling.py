"""Time and memory of range, cost and offer as the periods, the DERs or the nodes grow tenfold.

    python benchmarks/scaling.py docs/images/scaling.png

Each run is a fresh process on one core, on a case from synthetic.py. Imports and reading the case
are not timed. Memory is the peak of the process, and beside it what the study added to the peak.
"""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from measuring import print_load, timed
from synthetic import write_case

from vppmodels import as_plant, compute_cost, compute_offer, compute_pfr
from vppmodels.plots.palette import COLOURS
from vppmodels.plots.style import finish, new_figure

BASE = {"periods": 4, "ders": 12, "buses": 30}
FACTORS = (1, 3, 10)
STUDIES = {"range": compute_pfr, "cost": compute_cost, "offer": compute_offer}
AXES = {"periods": "Periods", "ders": "DERs", "buses": "Three-phase buses"}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def measure(study: str, case: Path) -> dict[str, float]:
    plant, before = as_plant(case), peak_mb()
    run = timed(lambda: STUDIES[study](plant))
    if getattr(run.result, "faults", None):
        raise RuntimeError(f"{case} is infeasible")
    memory = {"peak_mb": peak_mb(), "added_mb": peak_mb() - before}
    return {"wall_s": run.wall_s, "cpu_s": run.cpu_s, **memory}


def measure_all(folder: Path) -> pd.DataFrame:
    rows, known = [], {}
    for axis in BASE:
        for factor in FACTORS:
            size = BASE | {axis: BASE[axis] * factor}
            case = write_case(folder / "-".join(map(str, size.values())), **size)
            for study in STUDIES:
                if (case, study) not in known:
                    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as fresh:
                        known[case, study] = fresh.submit(measure, study, case).result()
                rows.append({"axis": axis, "size": size[axis], "study": study} | known[case, study])
    return pd.DataFrame(rows)


def plot(table: pd.DataFrame, path: str) -> None:
    figure = new_figure(11.5, 6.4)
    grid = figure.subplots(2, len(AXES), sharey="row")
    for row, (column, label) in zip(
        grid, (("cpu_s", "CPU time (s)"), ("peak_mb", "Peak memory (MB)")), strict=True
    ):
        for axes, (axis, name) in zip(row, AXES.items(), strict=True):
            for study, colour, marker in zip(STUDIES, COLOURS, "os^", strict=False):
                runs = table[(table["axis"] == axis) & (table["study"] == study)]
                axes.plot(runs["size"], runs[column], marker=marker, color=colour, label=study)
            axes.set(xscale="log", yscale="log" if column == "cpu_s" else "linear")
            axes.set_xticks(runs["size"], map(str, runs["size"]))
            axes.tick_params(axis="x", which="minor", labelbottom=False)
            finish(axes, name, label)
    grid[1, 0].set_ylim(0, 1.1 * table["peak_mb"].max())
    grid[0, 0].legend()
    figure.savefig(path)


def main(picture: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = measure_all(Path(folder))
    print(table.round(2).to_string(index=False))
    measures = table.groupby(["axis", "study"], sort=False)[["cpu_s", "peak_mb", "added_mb"]]
    print("Tenfold size over base size", (measures.last() / measures.first()).round(1), sep="\n")
    print_load()
    plot(table, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
