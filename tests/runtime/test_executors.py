import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

from support.single_bus import normal_errors, plant_of
from vppmodels import Chp, InputError, Pv, compute_cost, compute_pfr
from vppmodels.errors import WorkerError
from vppmodels.runtime.executors import LocalWorkers
from vppmodels.runtime.tasks import run_tasks


def process_id(seconds):
    time.sleep(seconds)
    return os.getpid()


def die_at_two(number):
    if number == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return number


@pytest.mark.parametrize(
    "make",
    [
        lambda: LocalWorkers(3, patience=0),
        lambda: ProcessPoolExecutor(2),
        lambda: ThreadPoolExecutor(4),
    ],
    ids=["local", "processes", "threads"],
)
def test_results_are_the_same_on_any_executor(make):
    plant = plant_of(
        Chp(name="chp", p_min_mw=0, p_max_mw=1, cost_per_mw2h=3),
        Pv(name="pv", p_max_mw=2, profile="sun"),
        profiles={"sun": [0.0, 0.3, 0.9, 0.5]},
        uncertainty=normal_errors(0.9, sun=0.05),
    )
    with make() as executor:
        for study in (compute_pfr, compute_cost):
            shared, alone = study(plant, executor=executor).table, study(plant).table
            pd.testing.assert_frame_equal(shared, alone, check_exact=True)


def test_processes_start_only_once_the_work_has_proved_long():
    with LocalWorkers(2, patience=0.3) as workers:
        first, second, third = run_tasks(process_id, [0.0, 0.4, 0.0], workers, "")
    assert first == second == os.getpid() != third


def test_an_error_of_a_task_keeps_its_type_and_faults():
    def refuse(_):
        raise InputError("first", "second")

    with LocalWorkers(1, patience=0) as workers, pytest.raises(InputError) as caught:
        run_tasks(refuse, [0], workers, "")
    assert caught.value.faults == ("first", "second")


def test_a_killed_worker_is_explained_and_replaced():
    with LocalWorkers(2, patience=0) as workers:
        with pytest.raises(WorkerError, match="killed"):
            run_tasks(die_at_two, range(4), workers, "")
        assert run_tasks(die_at_two, [0, 1], workers, "") == [0, 1]


def test_an_interrupt_does_not_wait_for_running_tasks():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), LocalWorkers(2, patience=0) as workers:
        endless = workers.submit(time.sleep, 600)
        raise KeyboardInterrupt
    assert endless.exception(0) is not None
    assert set(multiprocessing.active_children()) <= before
