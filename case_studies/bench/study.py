"""Cross problems, solvers, seeds, permutations and repetitions, with each run in a new process."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path

from vppmodels.case_studies.bench.contestants import Contestant, OptionSets, find_contestants
from vppmodels.case_studies.bench.journal import Journal, Row
from vppmodels.case_studies.bench.problems import DEFAULT_PROBLEMS, Instance, Problem, find_problems
from vppmodels.case_studies.bench.result import BenchResult
from vppmodels.case_studies.bench.run import failure, instance_text, run_once
from vppmodels.errors import VppError, WorkerError
from vppmodels.io.atomic import write_together
from vppmodels.io.faults import Faults
from vppmodels.io.results import digest
from vppmodels.runtime.executors import LocalWorkers
from vppmodels.runtime.progress import track
from vppmodels.runtime.tasks import start
from vppmodels.solvers.errors import SolverError, SolverMissingError


def run_bench(
    problems: Sequence[str | Path] = DEFAULT_PROBLEMS,
    *,
    solvers: Sequence[str] | None = None,
    options: OptionSets | None = None,
    seeds: int = 1,
    permutations: int = 1,
    repetitions: int = 1,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    out: str | PathLike[str] | None = None,
    workers: int = 1,
) -> BenchResult:
    """Time each solver on each problem, and validate and compare the answers.

    Args:
        problems: Names, groups, and files of power systems; see docs/bench.md.
        solvers: Names of solvers that Pyomo can call, or of sets of `options`. By default every
            set, or without any HiGHS, Gurobi and SCIP. One that is absent gets a row that says so.
        options: A TOML file, or its tables: by name, a `solver` and its `options`.
        seeds: How many of the solver's random seeds to run; the first is its default.
        permutations: How many orders of the rows and columns; the first is the model's own.
        repetitions: Runs of each combination.
        time_limit: Seconds for each solve.
        gap: Relative gap at which a MILP counts as solved.
        out: A folder for the results, the logs and every instance as MPS. It is updated after
            each run, and runs that are already there are not repeated.
        workers: Runs at a time. With more than one they disturb each other's timing.
    """
    faults = Faults()
    contestants = find_contestants(
        [solvers] if isinstance(solvers, str) else solvers, options, faults
    )
    counts = {"problems": len(problems), "solvers": 1 if solvers is None else len(solvers)}
    counts |= {"seeds": seeds, "permutations": permutations}
    faults.add(*_faults(counts | {"repetitions": repetitions, "workers": workers}, time_limit, gap))
    for name, own in contestants.items():
        if seeds > 1 and not own.takes_seeds:
            faults.add(f"seeds: give {name} a set of options that names its `seed_option`")
    faults.raise_any()
    chosen = find_problems([problems] if isinstance(problems, str) else problems)
    described = {name: {"solver": name} | own.columns() for name, own in contestants.items()}
    # Solvers take turns, so that a slow spell of the machine falls on them all.
    runs = [
        {"repetition": r, "permutation": p, "seed": s, "time_limit": time_limit, "target_gap": gap}
        | own
        for r, p, s, own in product(
            range(repetitions), range(permutations), range(seeds), described.values()
        )
    ]
    journal, rows = Journal(None if out is None else Path(out)), []
    for problem in track(chosen, "problems", len(chosen)):
        rows += _run_problem(problem, runs, contestants, journal, workers)
    result = BenchResult.of(rows)
    if out is not None:
        result.save(out)
    return result


def _run_problem(
    problem: Problem,
    runs: list[Row],
    contestants: Mapping[str, Contestant],
    journal: Journal,
    workers: int,
) -> list[Row]:
    planned = [run | {"problem": problem.name, "source": ""} for run in runs]
    try:
        instance = problem.prepare()
        source = _export(
            instance, problem.name, {run["permutation"] for run in runs}, journal.folder
        )
    except (VppError, SolverError) as error:
        for row in planned:
            journal.add(row | failure(error))
        return [journal[row] for row in planned]
    planned = [row | {"source": source} for row in planned]
    due = [row for row in planned if not journal.is_done(row)]
    for first in range(0, len(due), workers):
        with ExitStack() as processes:
            batch = [
                (row, _begin(instance, contestants[row["solver"]], row, processes))
                for row in due[first : first + workers]
            ]
            for row, finish in batch:
                try:
                    journal.add(row | finish())
                except WorkerError as error:
                    journal.add(row | failure(error))
    return [journal[row] for row in planned]


def _begin(
    instance: Instance, contestant: Contestant, row: Row, processes: ExitStack
) -> Callable[[], Row]:
    """Start a run in a new process, so that its peak memory is its own and a crash ends only it."""
    try:
        contestant.require()
    except SolverMissingError as error:
        return partial(failure, error)
    settings = (row[key] for key in ("time_limit", "target_gap", "seed", "permutation"))
    task = partial(run_once, instance, contestant, *settings)
    return start(task, processes.enter_context(LocalWorkers(1, patience=0.0))).result


def _export(instance: Instance, name: str, permutations: set[int], folder: Path | None) -> str:
    """Write the instance, and return its digest, which covers all that it was built from.

    It is built in another process, or its memory would count toward every later run.
    """
    texts = {}
    with LocalWorkers(1, patience=0.0) as process:
        for number in [0] if folder is None else sorted(permutations):
            file = f"instances/{name}{f'.p{number}' if number else ''}.mps"
            texts[file] = start(partial(instance_text, instance, number), process).result().encode()
    if folder is not None:
        write_together(folder, texts)
    return digest(texts[f"instances/{name}.mps"])[:16]


def _faults(counts: Mapping[str, int], time_limit: float, gap: float) -> list[str]:
    faults = [f"{name}: give at least one" for name, count in counts.items() if count < 1]
    if not 0 < time_limit < math.inf:
        faults.append(f"time_limit: {time_limit:g} must be more than 0 seconds, and finite")
    if not 0 <= gap < 1:
        faults.append(f"gap: {gap:g} must be at least 0 and less than 1")
    return faults
