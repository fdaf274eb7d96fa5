"""Timing and memory, for the speed benchmarks."""

import os
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import psutil


class Timed(NamedTuple):
    result: Any
    wall_s: float
    cpu_s: float


class Ran(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def timed(call: Callable[[], Any]) -> Timed:
    wall, cpu = time.perf_counter(), time.process_time()
    result = call()
    return Timed(result, time.perf_counter() - wall, time.process_time() - cpu)


def run(command: Sequence[object], *, check: bool = True) -> Ran:
    """Run a command. Its memory is the peak sum over its processes, shared pages counted once."""
    started, before, peak = time.perf_counter(), os.times(), 0
    process = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        with suppress(psutil.TimeoutExpired):
            if (status := process.wait(1.0)) and check:
                raise subprocess.CalledProcessError(status, process.args)
            break
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Ran(time.perf_counter() - started, cpu, peak / 1e6)


def print_load() -> None:
    print(f"{os.cpu_count()} logical cores, load average {os.getloadavg()[0]:.1f}")
