"""A limit on wall time that several steps share, here or on workers."""

from __future__ import annotations

import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_SECONDS = 0.5  # a library may swallow the first interruption


class _Expired(BaseException):
    """Not an `Exception`, so that no library takes it for a failure of its own."""


class Clock:
    """Counts down from `seconds`; None never runs out. `used` of them are gone at its start."""

    def __init__(self, seconds: float | None, *, used: float = 0.0) -> None:
        self.seconds = seconds
        self._start = time.time() - used  # the one clock that processes share
        self._end = self._start + (math.inf if seconds is None else seconds)

    @property
    def left(self) -> float:
        """The seconds that remain; zero once they are used up."""
        return max(self._end - time.time(), 0.0)

    @property
    def used(self) -> float:
        """The seconds since it started."""
        return time.time() - self._start

    def limit(self, part: float = 1.0) -> float | None:
        """A part of what remains, as a solver's time limit."""
        return None if math.isinf(self.left) else part * self.left

    def shifted(self, seconds: float = 0.0, part: float = 0.0) -> Clock:
        """The same clock with its end later by `seconds` and by a `part` of its whole time."""
        other = Clock(self.seconds)
        other._start, other._end = self._start, self._end + seconds + part * (self.seconds or 0.0)
        return other

    def leaving(self, part: float) -> Clock:
        """The same clock, but ending while a `part` of what now remains is still left."""
        return self.shifted(-(self.limit(part) or 0.0))

    @contextmanager
    def enforced(self, error: Exception) -> Iterator[None]:
        """Raise `error` in this context when time runs out, whatever Python code then runs.

        That is how building a model ends on time, a user's own blocks included. A call into a
        solver is not cut short, and needs its own limit.
        """
        if math.isinf(self.left):
            yield
            return
        thread, done, lock = (
            ctypes.c_ulong(threading.get_ident()),
            threading.Event(),
            threading.Lock(),
        )
        interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc

        def watch() -> None:
            wait = min(self.left, threading.TIMEOUT_MAX)
            while not done.wait(wait):
                with lock:
                    if not done.is_set():
                        interrupt(thread, ctypes.py_object(_Expired))
                wait = _REPEAT_SECONDS

        try:
            try:
                threading.Thread(target=watch, daemon=True).start()
                yield
            finally:
                with lock:
                    done.set()
        except _Expired:
            done.set()
            raise error from None
