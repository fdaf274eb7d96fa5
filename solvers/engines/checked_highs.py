"""HiGHS, with the status of every call read, and with Ctrl-C kept apart from its own errors."""

import signal
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

import highspy

from vppmodels.solvers.errors import SolverError

_ERROR = highspy.HighsStatus.kError
_CHANGES = ("add", "change", "delete", "pass", "setSolution")


class CheckedHighs(highspy.Highs):
    """Raises `SolverError` where HiGHS returns an error and goes on without the change."""

    def setOptionValue(self, name: str, value: Any) -> Any:
        status = super().setOptionValue(name, value)
        if status == _ERROR and isinstance(value, int) and not isinstance(value, bool):
            status = super().setOptionValue(name, float(value))
        if status == _ERROR:
            raise SolverError(f"highs has no option {name!r} that takes the value {value!r}")
        return status

    def run(self) -> Any:
        """Solve. The outcome is in `getModelStatus`, for errors too."""
        status = self._run() if self.cbMipInterrupt.callbacks else super().run()
        if status == _ERROR and self.getModelStatus() == highspy.HighsModelStatus.kNotset:
            # Other code in this process has fixed HiGHS to another number of threads.
            highspy.Highs.resetThreadScheduler(True)
            status = self._run() if self.cbMipInterrupt.callbacks else super().run()
        return status

    def _run(self) -> Any:
        """HiGHS takes an exception in a callback for its own error, so Ctrl-C must wait for it."""
        handler, signals = signal.getsignal(signal.SIGINT), list[Any]()
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            return super().run()

        def stop(event: Any) -> None:
            if signals:
                event.interrupt()

        events = (self.cbMipInterrupt, self.cbSimplexInterrupt, self.cbIpmInterrupt)
        watched = [event for event in events if event.callbacks]
        signal.signal(signal.SIGINT, lambda *arguments: signals.append(arguments))
        try:
            for event in watched:
                event.subscribe(stop)
            return super().run()
        finally:
            signal.signal(signal.SIGINT, handler)
            for event in watched:
                event.unsubscribe(stop)
            if signals:
                handler(*signals[0])


def _checked(name: str) -> Callable[..., Any]:
    method = getattr(highspy.Highs, name)

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        status = method(*arguments, **keywords)
        if type(status) is highspy.HighsStatus and status == _ERROR:
            raise SolverError(
                f"highs refused a part of the model (in {name}): a coefficient is NaN or at least "
                "1e15 in size, or a bound is NaN or beyond 1e20 on the wrong side; scale the "
                "model, or use a smaller big-M"
            )
        return status

    return call


for _name in dir(highspy.Highs):
    if _name.startswith(_CHANGES):
        setattr(CheckedHighs, _name, _checked(_name))
