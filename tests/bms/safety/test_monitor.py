import math

import pytest

from bms.safety.monitor import FaultMonitor
from bms.safety.rule import CHARGE, WARNING, Recovery, Rule, Signal, above, below


def monitor(recovery=Recovery.AUTOMATIC, retries=0, blocks=CHARGE):
    """Trips above 10 after 2 s, and releases below 5 after 4 s."""
    rule = Rule("test", Signal("x", "V"), above(10, 2), below(5, 4), blocks, recovery, retries)
    return FaultMonitor(rule)


def feed(subject, *samples):
    return [subject.update(time_s, value) for time_s, value in samples]


def trip_and_release(subject, start_s):
    """Returns how long the release took, or None if it never came."""
    assert feed(subject, (start_s, 11), (start_s + 2, 11)) == [False, True]
    return next((n for n in range(1000) if not subject.update(start_s + 3 + n, 0)), None)


@pytest.mark.parametrize("step_s", [0.01, 0.1, 0.25, 2.0])
def test_the_delay_is_in_seconds_and_not_in_calls(step_s):
    subject, time_s = monitor(), 100.0
    while time_s < 110 and not subject.update(time_s, 11):
        time_s += step_s
    assert time_s == pytest.approx(102.0)


def test_the_levels_themselves_neither_trip_nor_release():
    assert feed(monitor(), (0, 10), (99, 10)) == [False, False]
    assert feed(monitor(), (0, 11), (2, 11), (3, 5), (99, 5)) == [False, True, True, True]


def test_one_sample_trips_nothing_however_far_apart_the_samples_are():
    assert feed(monitor(), (0, 0), (60, 99), (120, 0)) == [False] * 3


def test_two_short_excursions_do_not_add_up():
    assert not any(feed(monitor(), (0, 11), (1.9, 11), (2, 9), (2.1, 11), (4, 11)))


@pytest.mark.parametrize("unknown", [None, math.nan])
def test_unknown_values_hide_no_fault_and_release_none(unknown):
    subject = monitor()
    assert feed(subject, (0, 11), (1, unknown), (2, unknown), (2.25, 11)) == [False] * 3 + [True]
    assert feed(subject, (3, 0), (6, unknown), (7, 0), (10.9, 0), (11, 0)) == [True] * 4 + [False]


def test_it_is_pending_only_while_its_time_runs():
    subject, pending = monitor(), []
    for time_s, value in [(0, 9), (1, 11), (2, 9), (3, 11), (5, 11)]:
        subject.update(time_s, value)
        pending.append(subject.pending)
    assert pending == [False, True, False, True, False]


def test_a_hardware_trip_raises_at_once_and_holds_off_the_release():
    subject = monitor()
    assert subject.update(0, None, tripped=True)
    assert all(subject.update(time_s, 0, tripped=True) for time_s in range(1, 10))
    assert feed(subject, (10, 0), (14, 0)) == [True, False]


def test_an_automatic_fault_backs_off_but_never_locks():
    subject = monitor()
    waits = [trip_and_release(subject, 200 * n) for n in range(8)]
    assert waits == [4, 8, 16, 32, 64, 128, 128, 128]


@pytest.mark.parametrize(
    ("first_s", "waits_s"), [(500, [500, 1000, 1800, 1800]), (3000, [3000, 3000])]
)
def test_the_back_off_ends_at_half_an_hour_but_never_shortens_the_first_wait(first_s, waits_s):
    subject = FaultMonitor(Rule("test", Signal("x", "V"), above(10, 0), below(5, first_s), CHARGE))
    now_s = 0
    for wait_s in waits_s:
        samples = [(0, 11), (1, 0), (wait_s + 0.5, 0), (wait_s + 1, 0)]
        states = feed(subject, *((now_s + after_s, value) for after_s, value in samples))
        assert states == [True, True, True, False]
        now_s += wait_s + 2


def test_a_warning_does_not_back_off():
    subject = monitor(blocks=WARNING)
    assert [trip_and_release(subject, 20 * n) for n in range(3)] == [4, 4, 4]


def test_retries_back_off_and_then_lock():
    subject = monitor(Recovery.RETRY, retries=3)
    assert [trip_and_release(subject, 100 * n) for n in range(4)] == [4, 8, 16, None]
    assert subject.locked


@pytest.mark.parametrize(("quiet_s", "wait_s"), [(599, None), (600, 4)])
def test_ten_quiet_minutes_restore_the_retries(quiet_s, wait_s):
    subject = monitor(Recovery.RETRY, retries=1)
    assert trip_and_release(subject, 0) == 4
    assert trip_and_release(subject, 7 + quiet_s - 2) == wait_s


def test_unlocking_releases_only_once_the_cause_has_gone():
    subject = monitor(Recovery.MANUAL)
    assert trip_and_release(subject, 0) is None
    subject.update(2000, 11)
    subject.unlock(2000)
    assert feed(subject, (2001, 11), (2002, 0), (2006, 0)) == [True, True, False]


def test_it_starts_neither_active_nor_locked():
    assert (monitor().active, monitor().locked) == (False, False)


@pytest.mark.parametrize(
    ("recovery", "relocks"), [(Recovery.MANUAL, True), (Recovery.RETRY, False)]
)
def test_a_manual_fault_that_is_cleared_but_not_mended_locks_again(recovery, relocks):
    subject = monitor(recovery)
    feed(subject, (0, 11), (2, 11))
    for start_s in (10, 20):
        subject.unlock(start_s)
        feed(subject, (start_s, 11), (start_s + 1.9, 11))
        assert not subject.locked
        feed(subject, (start_s + 2, 11), (start_s + 3, 7))
        assert subject.locked is relocks


def test_it_is_idle_unless_it_is_pending_or_active():
    subject = monitor()
    idle = [subject.idle]
    for time_s, value in [(0, 9), (1, 11), (2, 9), (3, 11), (5, 11), (6, 0), (10, 0)]:
        subject.update(time_s, value)
        idle.append(subject.idle)
    assert idle == [True, True, False, True, False, False, False, True]


def test_a_lock_from_before_a_restart_is_active_at_once():
    subject = monitor()
    subject.restore(True, True, 0)
    assert (subject.active, subject.locked, subject.idle) == (True, True, False)


def test_a_consent_releases_at_once_and_is_watched_for_an_hour():
    subject = monitor(Recovery.CONSENT)
    feed(subject, (0, 11), (2, 11))
    subject.unlock(10)
    states = [(subject.update(time_s, 7), subject.idle) for time_s in (10, 3609, 3610)]
    assert states == [(False, False), (False, False), (False, True)]


def test_a_diagnosis_counts_as_the_trip_level_whatever_the_value():
    subject = monitor()
    states = [subject.update(time_s, 0, diagnosed=True) for time_s in (0, 1.9, 2, 3, 99)]
    assert states == [False, False, True, True, True]


@pytest.mark.parametrize(("quiet_s", "repeats"), [(599, 2), (600, None)])
def test_the_time_that_the_bms_was_off_does_not_count_as_quiet(quiet_s, repeats):
    subject = monitor()
    subject.restore(False, False, 2)
    assert (subject.repeats(5000), subject.update(5000, 0)) == (2, False)
    assert subject.repeats(5000 + quiet_s) == repeats


def test_an_active_fault_keeps_its_count_however_long_it_lasts():
    subject = monitor()
    assert subject.repeats(0) is None
    feed(subject, (0, 11), (2, 11))
    assert subject.repeats(5000) == 0


def test_unlocking_gives_the_retries_back():
    subject = monitor(Recovery.RETRY, retries=3)
    subject.restore(True, True, 3)
    subject.unlock(0)
    assert (subject.locked, subject.repeats(0)) == (False, 0)


def test_the_quiet_time_counts_from_the_release():
    subject = monitor()
    feed(subject, (0, 11), (2, 11), (3, 0))
    assert subject.quiet_s(5) == 0
    feed(subject, (7, 0))
    assert subject.quiet_s(107) == 100


def test_a_restored_quiet_time_goes_on_from_the_new_runs_first_cycle():
    subject = monitor()
    subject.restore(False, False, 2, 450.0)
    assert subject.quiet_s(5000) == 450
    feed(subject, (5000, 0), (5020, 0))
    assert subject.quiet_s(5030) == 480
