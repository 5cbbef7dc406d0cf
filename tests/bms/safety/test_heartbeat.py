import pytest

from bms.safety import BOTH, Fault, Protection, Rule
from bms.safety import signals as s
from bms.safety.heartbeat import Heartbeat
from bms.safety.rule import is_clear, is_set


def levels(heartbeat, cycles, late_s=0.0, tested=True, protection=None):
    seen = []
    for _ in range(cycles):
        heartbeat.update(late_s, tested, protection or Protection([]))
        seen.append(heartbeat.high)
    return seen


def test_it_starts_low_and_changes_level_every_cycle():
    heartbeat = Heartbeat()
    assert (heartbeat.high, heartbeat.lapsed) == (False, False)
    assert levels(heartbeat, 3) == [True, False, True]


def test_it_has_no_edge_before_the_self_test():
    assert levels(Heartbeat(), 2, tested=False) == [False, False]


@pytest.mark.parametrize(("stops", "seen"), [(True, [True, True]), (False, [False, True])])
def test_only_a_fault_that_is_marked_for_it_stops_the_edges(stops, seen):
    rule = Rule("any", s.WELDED, is_set(0), is_clear(0), BOTH, stops_heartbeat=stops)
    heartbeat = Heartbeat()
    levels(heartbeat, 1)
    assert levels(heartbeat, 2, protection=Protection([rule], [Fault("any", 0, BOTH, "")])) == seen


@pytest.mark.parametrize(("late_s", "lapsed"), [(1.25, False), (1.26, True)])
def test_a_stall_of_over_one_and_a_half_seconds_skips_one_edge(late_s, lapsed):
    heartbeat = Heartbeat()
    assert (levels(heartbeat, 1, late_s), heartbeat.lapsed) == ([not lapsed], lapsed)
    assert (levels(heartbeat, 1), heartbeat.lapsed) == ([lapsed], False)
