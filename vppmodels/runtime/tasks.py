"""Runs independent tasks here or on any `concurrent.futures` executor."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

import cloudpickle

from vppmodels.errors import WorkerError
from vppmodels.runtime.pickling import pack, unpack
from vppmodels.runtime.progress import hide_progress, track
from vppmodels.runtime.threads import one_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# Pyomo, OpenDSS and matplotlib are not safe in threads, which some executors use.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Job(Generic[Result]):
    """A task that was handed to an executor."""

    future: Future[bytes]

    def result(self) -> Result:
        """Wait for the task; return what it returned, or raise what it raised."""
        with _lost_workers_explained():
            result: Result = pickle.loads(self.future.result())
        return result


def run_tasks(
    task: Callable[[Item], Result], items: Sequence[Item], executor: Executor | None, label: str
) -> list[Result]:
    """`task` of each item, in order. No task may depend on which ran before it."""
    if executor is None:
        with one_thread():
            return [task(item) for item in track(items, label, len(items))]
    payload = pack(task)
    jobs: list[Job[Result]] = []
    try:
        jobs.extend(_submit(executor, payload, item) for item in items)
        return [job.result() for job in track(jobs, label, len(jobs))]
    finally:
        for job in jobs:
            job.future.cancel()


def start(task: Callable[[], Result], executor: Executor) -> Job[Result]:
    """Hand one task to an executor."""
    return _submit(executor, pack(task))


def _submit(executor: Executor, payload: bytes, *arguments: object) -> Job[Any]:
    with _lost_workers_explained():
        return Job(executor.submit(run_packed, payload, pack(arguments)))


def run_packed(payload: bytes, arguments: bytes) -> bytes:
    """What a worker does: unpack a task, run it, and pickle its result."""
    with _ONE_AT_A_TIME, hide_progress(), one_thread():
        return bytes(cloudpickle.dumps(_unpacked(payload)(*unpack(arguments))))


# The tasks of a study share a plant, whose network is then factorised once on each worker.
_unpacked = lru_cache(maxsize=1)(unpack)


@contextmanager
def _lost_workers_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Dask is optional, so its errors are known by the package that they come from.
        from_dask = type(error).__module__.startswith("distributed.")
        if from_dask or isinstance(error, BrokenExecutor | CancelledError):
            raise WorkerError(
                "a worker was lost before it finished its task: it was killed, ran out of memory "
                "or lost its connection. Run again, with fewer workers if memory is short"
            ) from error
        raise
