"""Run independent tasks here or on an executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from vppmodels.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_tasks(
    task: Callable[[Item], Result], items: Sequence[Item], executor: Executor | None, label: str
) -> list[Result]:
    """`task` of each item, in order. No task may depend on which ran before it."""
    results = map(task, items) if executor is None else executor.map(task, items)
    return list(track(results, label, len(items)))
