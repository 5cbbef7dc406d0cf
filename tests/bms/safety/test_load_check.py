import pytest

from bms.safety.load_check import LoadCheck
from hal.front_end import BOTH_OPEN, Switches
from tests.support import measure


def after(check, now_s, tripped=True, **seen):
    check.update(now_s, tripped, measure([3.7], **{"switches": BOTH_OPEN} | seen))
    return check.waiting, check.looking


def test_it_neither_waits_nor_looks_without_a_trip():
    check = LoadCheck(True, 0.1)
    assert (check.waiting, check.looking) == (False, False)
    assert after(check, 100, tripped=False) == (False, False)


@pytest.mark.parametrize("present", [True, False])
def test_the_first_look_comes_after_two_seconds_and_takes_one(present):
    check = LoadCheck(True, 0.1)
    states = [after(check, now_s, load_present=present) for now_s in (10, 11.9, 12, 12.9, 13)]
    assert states == [(True, False), (True, False), (True, True), (True, True), (present, False)]


@pytest.mark.parametrize("by_a_person", [True, False])
def test_a_charger_or_a_person_ends_a_look_and_the_wait(by_a_person):
    check = LoadCheck(True, 0.1)
    assert [after(check, now_s) for now_s in (10, 12)] == [(True, False), (True, True)]
    if by_a_person:
        check.waive()
    assert after(check, 12.25, current_a=0.0 if by_a_person else 0.11) == (False, False)


def test_a_look_with_the_charge_switch_still_closed_proves_nothing():
    check = LoadCheck(True, 0.1)
    seen = {"load_present": False, "switches": Switches(True, False)}
    assert [after(check, now_s, **seen) for now_s in (10, 12, 13)][-1] == (True, False)


@pytest.mark.parametrize(
    ("enabled", "tripped", "waited", "waits"),
    [
        (True, True, True, True),
        (False, True, True, False),
        (True, False, True, False),
        (True, True, False, False),
    ],
)
def test_a_restart_neither_ends_a_wait_nor_begins_one(enabled, tripped, waited, waits):
    check = LoadCheck(enabled, 0.1)
    check.restore(tripped, waited)
    assert check.waiting is waits
    states = [after(check, now_s, tripped) for now_s in (50, 51.9, 52)]
    assert states == [(waits, False), (waits, False), (waits, waits)]


def test_each_new_trip_has_its_first_look_after_two_seconds():
    check = LoadCheck(True, 0.1)
    after(check, 0, tripped=False)
    assert [after(check, now_s)[1] for now_s in (10, 11.9, 12)] == [False, False, True]
