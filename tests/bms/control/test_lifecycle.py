import copy
from itertools import product

import pytest

from bms.control.lifecycle import Facts, Lifecycle, State

READY = Facts(configured=True, tested=True)
ON = READY._replace(connecting=True, connected=True)
WAY_TO = {
    State.BOOT: Facts(),
    State.SELF_TEST: Facts(configured=True),
    State.STANDBY: READY,
    State.PRECHARGE: READY._replace(connecting=True),
    State.ACTIVE: ON,
    State.FAULT: ON._replace(blocked=True),
    State.LOCKED: READY._replace(blocked=True, locked=True),
    State.SHUTDOWN: ON._replace(stopped=True),
}


@pytest.mark.parametrize("first", [state for state in State if state is not State.SHUTDOWN])
@pytest.mark.parametrize("second", State)
def test_from_each_state_to_each_other(first, second):
    lifecycle = Lifecycle()
    assert lifecycle.update(WAY_TO[first]) is first
    assert lifecycle.update(WAY_TO[second]) is second


def test_nothing_leaves_shutdown():
    lifecycle = Lifecycle()
    lifecycle.update(WAY_TO[State.SHUTDOWN])
    for facts in product([False, True], repeat=len(Facts._fields)):
        assert lifecycle.update(Facts(*facts)) is State.SHUTDOWN


@pytest.mark.parametrize("first", State)
def test_any_facts_settle_and_only_healthy_ones_are_active(first):
    for values in product([False, True], repeat=len(Facts._fields)):
        lifecycle, facts = Lifecycle(), Facts(*values)
        lifecycle.update(WAY_TO[first])
        active = lifecycle.update(facts) is State.ACTIVE
        assert active == (facts == ON and first is not State.SHUTDOWN)


def test_there_is_no_way_into_a_state_but_the_table():
    assert not hasattr(Lifecycle(), "to_ACTIVE")


def test_a_copy_goes_on_from_the_same_state():
    life = Lifecycle()
    life.update(Facts(configured=True, tested=True))
    twin = copy.copy(life)
    assert twin.update(Facts(configured=True, tested=True, blocked=True)) is State.FAULT
    assert life.state is State.STANDBY
