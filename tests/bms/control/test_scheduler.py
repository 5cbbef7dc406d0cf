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


@pytest.mark.parametrize(("second_s", "ran"), [(0.979, [0]), (0.98, [0, 0.98])])
def test_a_cycle_may_be_twenty_milliseconds_early_for_a_slow_task(second_s, ran):
    assert times_run(1.0, [0, second_s, second_s]) == ran


def test_tasks_of_all_periods_run_in_the_tables_order():
    ran = []
    periods = {"a": 2.0, "b": EVERY_CYCLE, "c": 1.0}
    tasks = [Task(n, period_s, lambda _, n=n: ran.append(n)) for n, period_s in periods.items()]
    scheduler = Scheduler(tasks, None)
    for now_s in (0, 0.5, 1, 1.5, 2):
        scheduler.cycle(now_s)
        ran.append(" ")
    assert "".join(ran) == "abc b bc b abc "


@pytest.mark.parametrize(("now_s", "skipped", "due_s"), [(-1, 0, 0.1), (0.3, 3, 0.4)])
def test_a_deadline_never_moves_back_nor_falls_on_the_present(now_s, skipped, due_s):
    deadline = Deadline(0.1, 0.0)
    assert (deadline.advance(now_s), deadline.due_s) == pytest.approx((skipped, due_s))


def test_a_failure_is_reported_with_its_time():
    times = []
    Scheduler([Task("bad", 0, lambda now_s: 1 / 0)], lambda now_s, *_: times.append(now_s)).cycle(7)
    assert times == [7]


def test_an_early_cycle_after_a_stall_stands_for_the_one_that_is_due():
    assert times_run(1.0, [0, 1.99, 2.25, 3]) == [0, 1.99, 3]
