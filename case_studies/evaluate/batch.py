"""`evaluate` for many cases: each fails alone, and a rerun skips what is finished."""

from __future__ import annotations

import hashlib
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from vppmodels.case_studies.common.failures import describe, exit_status
from vppmodels.case_studies.evaluate.study import evaluate
from vppmodels.data.case.bundled import BUNDLED_CASES, as_case
from vppmodels.data.case.fingerprint import code_fingerprint, input_fingerprint
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.schema import Case
from vppmodels.errors import InfeasibleError, InputError, WorkerError
from vppmodels.io.results import encode, write_results
from vppmodels.result import about
from vppmodels.runtime.executors import LocalWorkers
from vppmodels.runtime.progress import track
from vppmodels.runtime.resuming import finished_run, write_evaluation
from vppmodels.runtime.tasks import Job, start

Source = Case | Path | str


@dataclass(frozen=True)
class _Outcome:
    """What became of a case. `files` is empty if there is nothing to write."""

    status: str
    error: Exception | None = None
    seconds: float = 0.0
    files: dict[str, bytes] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)


def evaluate_many(
    cases: Sequence[Source],
    out: str | PathLike[str],
    *,
    solver: str = "highs",
    report: bool = True,
    force: bool = False,
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> pd.DataFrame:
    """Evaluate each case as one task, and save it in a folder of its own inside `out`.

    A case is skipped, unless `force` is given, if its folder holds whole results of the same input,
    options and version. Workers must find the cases' files under the same paths as this process;
    only this process writes.

    Returns:
        `cases.csv`: for each case its `folder`, `status` (`done`, `unchanged`, `infeasible` or
        `failed`), `exit_status`, `seconds` and `message`.
    """
    root, sources = Path(out), _by_folder(cases)
    outcomes: dict[str, _Outcome] = {}
    tasks = {}
    for folder, source in sources.items():
        try:
            case = as_case(source)
            earlier = None if force else finished_run(root / folder)
            code = code_fingerprint(case, formulation)
            tasks[folder] = partial(_evaluate, case, formulation, code, solver, report, earlier)
        except Exception as error:
            outcomes[folder] = _Outcome("failed", error)
    here = LocalWorkers(1, patience=float("inf"))
    for folder, outcome in track(_finish(tasks, executor or here), "cases", len(tasks)):
        outcomes[folder] = _saved(root / folder, outcome)

    table = pd.DataFrame([_row(at, source, outcomes[at]) for at, source in sources.items()])
    write_results(root, {"cases.csv": table}, {"cases": table["status"].value_counts().to_dict()})
    return table


def _evaluate(
    case: Case,
    formulation: Formulation | None,
    code: str,
    solver: str,
    report: bool,
    earlier: dict[str, Any] | None,
) -> _Outcome:
    started = time.perf_counter()
    fingerprint = input_fingerprint(case, code, solver, report)
    if earlier is not None and earlier.get("fingerprint") == fingerprint:
        return _with_faults(_Outcome("unchanged"), earlier["faults"])
    result = evaluate(case, solver=solver, report=report, formulation=formulation)
    files = {name: encode(name, content) for name, content in result.files().items()}
    summary = about(result.plant) | result.summary()
    summary["evaluate"]["fingerprint"] = fingerprint
    outcome = _Outcome("done", None, time.perf_counter() - started, files, summary)
    return _with_faults(outcome, result.faults)


def _with_faults(outcome: _Outcome, faults: Sequence[str]) -> _Outcome:
    error = InfeasibleError("\n".join(faults))
    return replace(outcome, status="infeasible", error=error) if faults else outcome


def _finish(
    tasks: dict[str, partial[_Outcome]], executor: Executor
) -> Iterator[tuple[str, _Outcome]]:
    """Each task's outcome as it comes.

    A worker that dies takes the other tasks of a process pool with it. So the first task lost is
    run again alone, and is blamed only if its worker dies again.
    """
    waiting = dict(tasks)
    while waiting:
        for folder, outcome in _attempt(dict(waiting), executor):
            if not isinstance(getattr(outcome.error, "__cause__", None), BrokenExecutor):
                del waiting[folder]
                yield folder, outcome
        if waiting:
            first = next(iter(waiting))
            yield from _attempt({first: waiting.pop(first)}, executor)


def _attempt(
    tasks: dict[str, partial[_Outcome]], executor: Executor
) -> Iterator[tuple[str, _Outcome]]:
    jobs: dict[Any, str] = {}
    try:
        for folder, task in tasks.items():
            try:
                future = start(task, executor).future
            except WorkerError as error:
                yield folder, _Outcome("failed", error)
                continue
            jobs[future] = folder
            if future.done():
                yield jobs.pop(future), _outcome(Job(future))
        for future in as_completed(jobs):
            yield jobs.pop(future), _outcome(Job(future))
    finally:
        for future in jobs:
            future.cancel()


def _outcome(job: Job[_Outcome]) -> _Outcome:
    try:
        return job.result()
    except Exception as error:
        return _Outcome("failed", error)


def _saved(folder: Path, outcome: _Outcome) -> _Outcome:
    try:
        if outcome.files:
            write_evaluation(folder, outcome.files, outcome.summary)
    except InputError as error:
        return _Outcome("failed", error, outcome.seconds)
    return replace(outcome, files={}, summary={})


def _row(folder: str, source: Source, outcome: _Outcome) -> dict[str, Any]:
    error = outcome.error
    return {
        "case": source.name if isinstance(source, Case) else str(source),
        "folder": folder,
        "status": outcome.status,
        "exit_status": 0 if error is None else exit_status(error),
        "seconds": round(outcome.seconds, 2),
        "message": "" if error is None else describe(error),
    }


def _by_folder(cases: Sequence[Source]) -> dict[str, Source]:
    """The distinct cases by the name of their folder, which does not depend on their order."""
    if not cases:
        raise InputError("cases: give at least one")
    names = Counter(case.name for case in cases if isinstance(case, Case))
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(*(f"cases: several are named {name!r}" for name in repeated))
    located = [
        case if isinstance(case, Case) or str(case) in BUNDLED_CASES else Path(case).absolute()
        for case in cases
    ]
    sources = {case.name if isinstance(case, Case) else str(case): case for case in located}
    stems = {key: _stem(source) for key, source in sources.items()}
    uses = Counter(stem.casefold() for stem in stems.values())
    for key, stem in stems.items():
        if uses[stem.casefold()] > 1:
            stems[key] += "-" + hashlib.sha256(key.encode(errors="replace")).hexdigest()[:8]
    return {stems[key]: source for key, source in sources.items()}


def _stem(source: Source) -> str:
    if isinstance(source, Path):
        name = source.parent.name if source.stem == "case" else source.stem
    else:
        name = source if isinstance(source, str) else source.name
    return re.sub(r"[^\w-]", "_", name)[:60] or "case"
