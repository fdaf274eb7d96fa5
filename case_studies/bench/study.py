"""Cross problems, solvers and repetitions, with each run in a new process."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib import metadata
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from vppmodels.case_studies.bench.problems import DEFAULT_PROBLEMS, Instance, Problem, find_problems
from vppmodels.case_studies.bench.result import KEYS, BenchResult
from vppmodels.case_studies.bench.run import failure, run_once
from vppmodels.errors import InputError, VppError, WorkerError
from vppmodels.io.atomic import write_together
from vppmodels.io.results import csv_text
from vppmodels.runtime.executors import LocalWorkers
from vppmodels.runtime.progress import track
from vppmodels.runtime.tasks import start
from vppmodels.solvers.catalogue import SOLVERS, require_solver, solver_version
from vppmodels.solvers.errors import SolverError, SolverMissingError
from vppmodels.solvers.mps import mps_text

Row = dict[str, Any]

_JOURNAL, _JOURNAL_FORMAT = "bench_runs.json", 1
_TRIED_AGAIN = ("absent", "over_licence", "error")


def run_bench(
    problems: Sequence[str | Path] = DEFAULT_PROBLEMS,
    *,
    solvers: Sequence[str] = SOLVERS,
    repetitions: int = 1,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    out: str | PathLike[str] | None = None,
    workers: int = 1,
) -> BenchResult:
    """Time each solver on each problem, and validate and compare the answers.

    Args:
        problems: Names, groups, and system or pglib-uc files; see docs/solvers.md.
        solvers: One that is absent or over its licence gets a row that says so.
        repetitions: Runs of each pair.
        time_limit: Seconds for each solve.
        gap: Relative gap at which a MILP counts as solved.
        out: A folder for the results and for every instance as MPS. It is updated after each
            run, and runs that are already there are not repeated.
        workers: Runs at a time. With more than one they disturb each other's timing.
    """
    _check_options(problems, solvers, repetitions, time_limit, gap, workers)
    chosen = find_problems([problems] if isinstance(problems, str) else problems)
    journal, rows = _Journal(None if out is None else Path(out)), []
    for problem in track(chosen, "problems", len(chosen)):
        settings = {"problem": problem.name, "time_limit": time_limit, "target_gap": gap}
        planned = [
            settings | {"solver": s, "repetition": r, "source": problem.source} | _versions(s)
            for r, s in product(range(repetitions), dict.fromkeys(solvers))
        ]
        _run_problem(problem, planned, journal, workers)
        rows += [journal.rows[_key(row)] for row in planned]
    result = BenchResult.of(rows)
    if out is not None:
        result.save(out)
    return result


class _Journal:
    """Every finished run of a folder, whatever its settings were, so none is ever lost."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.rows: dict[tuple[Any, ...], Row] = {}
        self._current: dict[tuple[Any, ...], Row] = {}
        if folder is not None:
            # One that is missing, damaged or of another format has nothing to resume.
            with suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads((folder / _JOURNAL).read_bytes())
                if stored["format"] == _JOURNAL_FORMAT:
                    self.rows = {_key(row): row for row in stored["runs"]}

    def is_done(self, row: Row) -> bool:
        known = self.rows.get(_key(row))
        if known is None or known.get("status", "error") in _TRIED_AGAIN:
            return False
        self._current[_key(row)] = known
        return True

    def add(self, row: Row) -> None:
        self.rows[_key(row)] = self._current[_key(row)] = row
        if self.folder is not None:
            text = json.dumps({"format": _JOURNAL_FORMAT, "runs": list(self.rows.values())})
            table = csv_text(BenchResult.of(list(self._current.values())).table)
            write_together(self.folder, {_JOURNAL: text.encode(), "bench.csv": table.encode()})


def _run_problem(problem: Problem, planned: list[Row], journal: _Journal, workers: int) -> None:
    due = [row for row in planned if not journal.is_done(row)]
    name = f"instances/{problem.name}.mps"
    exported = journal.folder is None or (journal.folder / name).is_file()
    if exported and not due:
        return
    try:
        instance = problem.prepare()
        text = None if journal.folder is None else _export(instance)
    except (VppError, SolverError) as error:
        for row in due:
            journal.add(row | failure(error))
        return
    if journal.folder is not None and text is not None:
        write_together(journal.folder, {name: text.encode()})
    for first in range(0, len(due), workers):
        with ExitStack() as processes:
            batch = [
                (row, _begin(instance, row, processes)) for row in due[first : first + workers]
            ]
            for row, finish in batch:
                try:
                    journal.add(row | finish())
                except WorkerError as error:
                    journal.add(row | failure(error))


def _begin(instance: Instance, row: Row, processes: ExitStack) -> Callable[[], Row]:
    """Start a run in a new process, so that its peak memory is its own and a crash ends only it."""
    try:
        require_solver(row["solver"])
    except SolverMissingError as error:
        return partial(failure, error)
    task = partial(run_once, instance, row["solver"], row["time_limit"], row["target_gap"])
    return start(task, processes.enter_context(LocalWorkers(1, patience=0.0))).result


def _export(instance: Instance) -> str:
    """In another process, or the memory that it takes would count toward every later run."""
    with LocalWorkers(1, patience=0.0) as process:
        return start(lambda: mps_text(instance.build()), process).result()


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row[key] for key in KEYS)


def _versions(solver: str) -> Row:
    versions = f"vppmodels {metadata.version('vppmodels')}"
    with suppress(SolverMissingError):
        versions += f", {solver} {solver_version(solver)}"
    return {"versions": versions}


def _check_options(
    problems: Sequence[object],
    solvers: Sequence[str],
    repetitions: int,
    time_limit: float,
    gap: float,
    workers: int,
) -> None:
    known = ", ".join(SOLVERS)
    faults = [f"solver: {name!r} is not one of {known}" for name in solvers if name not in SOLVERS]
    counts = {"problems": len(problems), "solvers": len(solvers)}
    counts |= {"repetitions": repetitions, "workers": workers}
    faults += [f"{name}: give at least one" for name, count in counts.items() if count < 1]
    if not 0 < time_limit < math.inf:
        faults.append(f"time_limit: {time_limit:g} must be more than 0 seconds, and finite")
    if not 0 <= gap < 1:
        faults.append(f"gap: {gap:g} must be at least 0 and less than 1")
    if faults:
        raise InputError(*faults)
