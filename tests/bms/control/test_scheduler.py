import pytest

from bms.control.scheduler import EVERY_CYCLE, Deadline, Scheduler, Task


def times_run(period_s, cycles):
    ran = []
    scheduler = Scheduler([Task("task", period_s, ran.append)], None)
    for now_s in cycles:
        scheduler.cycle(now_s)
    return ran


def test_a_slow_task_keeps_its_grid_through_jitter():
    cycles = [n * 0.25 + (0.003, -0.002, 0.001)[n % 3] for n in range(4001)]
    assert times_run(1.0, cycles) == pytest.approx(list(range(1001)), abs=0.01)


def test_a_stall_is_skipped_and_not_caught_up():
    assert times_run(1.0, [0, 0.25, 5.5, 5.75, 6, 6.25]) == [0, 5.5, 6]


def test_an_every_cycle_task_runs_even_when_time_stands_still():
    assert times_run(EVERY_CYCLE, [0, 0, 60]) == [0, 0, 60]


def test_a_deadline_counts_what_it_skips():
    deadline = Deadline(0.25, 0.0)
    assert (deadline.advance(0.1), deadline.due_s) == (0, 0.25)
    assert (deadline.advance(1.1), deadline.due_s) == (3, 1.25)


def test_a_task_that_raises_stops_no_other():
    ran, failed = [], []
    tasks = [Task("bad", 0, lambda now_s: 1 / 0), Task("good", 0, ran.append)]
    Scheduler(tasks, lambda now_s, task, error: failed.append((task.name, type(error)))).cycle(7)
    assert (ran, failed) == ([7], [("bad", ZeroDivisionError)])
