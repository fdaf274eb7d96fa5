"""A time limit shared by several steps."""

import math
import time


class Clock:
    """Counts down from `seconds`; None never runs out."""

    def __init__(self, seconds: float | None) -> None:
        self._end = time.perf_counter() + (math.inf if seconds is None else seconds)

    @property
    def left(self) -> float:
        """The seconds that remain; zero once they are used up."""
        return max(self._end - time.perf_counter(), 0.0)

    def limit(self, part: float = 1.0) -> float | None:
        """A part of what remains, as a solver's time limit."""
        return None if math.isinf(self.left) else part * self.left
