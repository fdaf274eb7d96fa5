"""The command is stopped from outside while its workers are busy."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from support.small_vpps import contents, exit_status, write_vpp

STOPS = {
    "ctrl-c": (lambda run, _: os.killpg(run.pid, signal.SIGINT), 130, "Interrupted"),
    "worker killed": (lambda _, worker: os.kill(worker, signal.SIGKILL), 4, "worker was lost"),
    "command killed": (lambda run, _: run.kill(), -signal.SIGKILL, ""),
}


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(("stop", "status", "message"), STOPS.values(), ids=STOPS)
def test_earlier_results_stay_whole_and_no_process_stays(tmp_path, stop, status, message):
    out, marks = tmp_path / "out", tmp_path / "marks"
    marks.mkdir()
    assert exit_status("cost", write_vpp(tmp_path / "vpp"), "--out", out) == 0
    earlier = contents(out)

    case = write_vpp(tmp_path / "vpp", load=(1, 1, 1), kind="stalling", more=f"marks = '{marks}'")
    command = [sys.executable, "-m", "vppmodels", "evaluate", case, "--out", out, "--workers", "2"]
    with subprocess.Popen(
        [*command, "--kinds", Path(__file__).with_name("hazards.py")],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job would pass on that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            wait_for(lambda: len(list(marks.iterdir())) == 2)
            children = psutil.Process(run.pid).children(recursive=True)
            stop(run, int(next(marks.iterdir()).name))
            _, said = run.communicate(timeout=60)
            wait_for(lambda: not any(map(is_alive, children)))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == status
    assert message in said
    assert "Traceback" not in said
    assert contents(out) == earlier
