"""The executors of the command line: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from vppmodels.errors import InputError, WorkerError

Result = TypeVar("Result")

_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more
_CONNECT_SECONDS = 10  # a scheduler that is up answers at once
_WORKER_WAIT_SECONDS = 120  # a batch queue may take this long to start one


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers(Executor):
    """Processes on this machine that never outlive their parent, and restart if one is killed.

    Tasks run in the caller until they have taken `patience` seconds in all, so small jobs start
    no process. Leaving the context by an exception, Ctrl-C included, stops running tasks at once.
    """

    def __init__(self, count: int, *, patience: float = 0.3) -> None:
        self._count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
        self._patience = patience
        self._pool: ProcessPoolExecutor | None = None
        self._other_children = set(multiprocessing.active_children())

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Schedule `fn(*args, **kwargs)`."""
        if self._patience > 0:
            return self._run_here(lambda: fn(*args, **kwargs))
        if self._pool is not None:
            try:
                return self._pool.submit(fn, *args, **kwargs)
            except BrokenExecutor:
                self._pool.shutdown()
        # A fork spares each worker seconds of imports, but is safe only on Linux.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._pool = ProcessPoolExecutor(self._count, context, _prepare_worker)
        return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes once their tasks are done."""
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None:
            for worker in set(multiprocessing.active_children()) - self._other_children:
                worker.kill()
        self.shutdown()

    def _run_here(self, call: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        started = time.perf_counter()
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)
        self._patience -= time.perf_counter() - started
        return future


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # At the fork, the thread that draws progress bars may have held the old stream's lock.
    sys.stderr = open(2, "w", closefd=False, errors="backslashreplace")  # noqa: SIM115
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at an address such as `tcp://127.0.0.1:8786`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'vppmodels[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler: {address!r} is not a Dask address: {error}") from error
    except OSError as error:
        raise WorkerError(f"no Dask scheduler answers at {address}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise WorkerError(f"the Dask scheduler at {address} has no workers") from error
        yield client.get_executor(pure=False)
