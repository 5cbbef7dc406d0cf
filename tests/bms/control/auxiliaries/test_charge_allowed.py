"""The cells are charged to 4.2 V, and the limit is 4.25 V."""

import pytest

from bms.control.auxiliaries.charge_allowed import ChargeAllowed
from bms.safety import Protection
from bms.safety import signals as s
from bms.safety.signals import Reading
from tests.bms.safety.support import rules_of
from tests.support import make_pack

PACK = make_pack(charge={"cell_v": 4.2})
RULES = rules_of(PACK)


def allowed(line, now_s=0.0, readings=None, permitted=True, hurried=False):
    protection = Protection(RULES)
    protection.update(now_s, readings or {}, frozenset())
    return line.update(now_s, readings or {}, protection, permitted, hurried)


@pytest.mark.parametrize("permitted", [True, False])
def test_it_follows_the_permission_to_charge_at_once(permitted):
    line = ChargeAllowed(PACK)
    assert allowed(line, 0, permitted=not permitted) is not permitted
    assert allowed(line, 0.25, permitted=permitted) is permitted


@pytest.mark.parametrize(
    ("trip_v", "highest_v"),
    [(None, 4.25 - 0.015), (4.24, 4.24 - 0.015), (4.21, (4.2 + 4.21) / 2)],
)
def test_it_falls_15_mv_before_the_trip_but_only_past_halfway_from_full(trip_v, highest_v):
    line = ChargeAllowed(PACK)
    if trip_v:
        line.programmed(trip_v)
    assert allowed(line, 0, {s.HIGHEST_CELL: Reading(highest_v)})
    assert not allowed(line, 1, {s.HIGHEST_CELL: Reading(highest_v + 0.001)})


@pytest.mark.parametrize(
    ("readings", "stays"),
    [
        ({s.COLDEST: Reading(-1)}, False),
        ({s.CHARGE_CURRENT: Reading(21)}, False),
        ({s.LOWEST_CELL: Reading(2.7)}, True),
        ({s.OVERRUN: s.SET}, True),
    ],
)
def test_it_falls_with_the_first_notice_of_what_would_block_charging(readings, stays):
    assert allowed(ChargeAllowed(PACK), 0, readings) is stays


def test_it_returns_30_s_after_that_has_passed():
    line = ChargeAllowed(PACK)
    for now_s in (100, 110):
        allowed(line, now_s, {s.HIGHEST_CELL: Reading(4.24)})
    assert [allowed(line, now_s) for now_s in (139.75, 140)] == [False, True]


def test_a_charger_far_above_the_limit_is_stopped_for_30_s_too():
    line = ChargeAllowed(PACK)
    assert [allowed(line, now_s, hurried=now_s == 0) for now_s in (0, 29, 30)] == [
        False,
        False,
        True,
    ]


def test_it_falls_after_half_a_second_without_a_measurement_and_not_for_one_corrupt_sample():
    line, blind = ChargeAllowed(PACK), {s.NO_MEASUREMENT: s.SET}
    assert [allowed(line, now_s, blind) for now_s in (0, 0.25, 0.5)] == [True, True, False]
