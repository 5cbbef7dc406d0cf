import pytest

from bms.safety import signals as s
from bms.safety.faults import Fault, Protection
from bms.safety.rule import CHARGE, DISCHARGE, WARNING, Recovery, Rule, above, below
from bms.safety.signals import Reading
from hal.front_end import Trip
from tests.bms.safety.support import rules_of
from tests.support import make_pack

RULES = rules_of(make_pack(limits={"retries": 0}))
NO_TRIPS = frozenset()


def after(seconds, readings, trips=NO_TRIPS, protection=None, start_s=100.0):
    protection = protection or Protection(RULES)
    for time_s in (start_s, start_s + seconds):
        protection.update(time_s, readings, frozenset(trips))
    return protection


@pytest.mark.parametrize(
    ("readings", "trips", "fault"),
    [
        (
            {s.HIGHEST_CELL: Reading(4.31234, 0)},
            [],
            Fault(
                "cell_overvoltage", 103, ("charge",), "cell 1 at 4.312 V, above 4.25 V for 2 s", 1
            ),
        ),
        (
            {s.LOWEST_CELL: Reading(2.81, 4)},
            [Trip.UNDERVOLTAGE],
            Fault(
                "cell_undervoltage",
                100,
                ("discharge",),
                "the front end tripped on under-voltage, cell 5 at 2.81 V",
                5,
            ),
        ),
        (
            {},
            [Trip.OVERVOLTAGE],
            Fault("cell_overvoltage", 100, ("charge",), "the front end tripped on over-voltage"),
        ),
        (
            {s.DISCHARGE_CURRENT: Reading(0.0)},
            [Trip.SHORT_CIRCUIT],
            Fault(
                "short_circuit",
                100,
                ("discharge",),
                "the front end tripped on short circuit",
                None,
                True,
            ),
        ),
        (
            {s.CHARGE_CURRENT: Reading(21.0)},
            [],
            Fault(
                "charge_overcurrent",
                103,
                ("charge",),
                "charge current at 21 A, above 20 A for 1 s",
                None,
                True,
            ),
        ),
        (
            {s.THERMISTOR_OPEN: Reading(1, 2)},
            [],
            Fault(
                "thermistor_open",
                103,
                ("charge", "discharge"),
                "a thermistor is open, or has jumped: thermistor 3",
            ),
        ),
        (
            {s.CHARGE_FET_CURRENT: Reading(0.0), s.CHARGE_FET_STUCK: s.flag("proven")},
            [],
            Fault("charge_switch_failed", 103, ("charge", "discharge"), "proven", None, True),
        ),
        ({s.OVERRUN: s.SET}, [], Fault("overrun", 100, (), "a cycle was missed")),
        ({s.OVERRUN: s.flag("by far")}, [], Fault("overrun", 100, (), "by far")),
    ],
)
def test_a_fault_says_what_where_and_why(readings, trips, fault):
    protection = after(3, readings, trips)
    assert protection.faults == (fault,)
    assert (fault.name in protection.active, "soc_low" in protection.active) == (True, False)
    assert (protection.locked, protection.stops_everything) == (
        fault.locked,
        len(fault.blocks) == 2,
    )
    for direction in ("charge", "discharge"):
        assert protection.blocking(direction) == (fault.name,) * (direction in fault.blocks)


def test_a_running_trip_time_is_pending_in_its_own_direction():
    protection = after(1, {s.COLDEST: Reading(-5, 0)})
    assert protection.pending("charge") == ("charge_undertemperature",)
    assert (protection.pending("discharge"), protection.faults) == ((), ())


def test_one_fault_releases_and_the_other_stays():
    protection = after(3, {s.COLDEST: Reading(-25, 0)})
    assert not protection.stops_everything
    after(5, {s.COLDEST: Reading(-10, 0)}, protection=protection, start_s=110)
    assert [fault.name for fault in protection.faults] == ["charge_undertemperature"]


def test_unlocking_leaves_the_back_off_of_other_faults_alone():
    protection, cold, mild = Protection(RULES), {s.COLDEST: Reading(-5)}, {s.COLDEST: Reading(9)}
    for start_s, readings in [(0, cold), (10, mild), (20, cold)]:
        after(5, readings, protection=protection, start_s=start_s)
    protection.unlock(25)
    assert after(5, mild, protection=protection, start_s=30).faults


@pytest.mark.parametrize("name", ["charge_overcurrent", "from_other_settings"])
def test_a_restored_lock_holds_until_it_is_cleared(name):
    protection = Protection(RULES, [Fault(name, 999.0, ("charge",), "before", None, True)])
    calm = {s.CHARGE_CURRENT: Reading(0.0), s.RETIRED: s.CLEAR}
    after(60, calm, protection=protection)
    assert protection.faults == (Fault(name, 0.0, ("charge",), "before", None, True),)
    protection.unlock(160)
    assert (protection.locked, protection.faults[0].locked) == (False, False)
    assert after(0, calm, protection=protection, start_s=160).faults == ()


def test_consent_to_charge_lasts_an_hour_or_until_the_cell_is_back():
    deep, back = {s.LOWEST_CELL: Reading(1.5, 0)}, {s.LOWEST_CELL: Reading(2.9, 0)}
    for between, start_s, locks in [
        ({}, 3689, False),
        (deep, 3699, False),
        (deep, 3710, True),
        (back, 300, True),
    ]:
        protection = after(10, deep)
        protection.unlock(110)
        assert after(10, between, protection=protection, start_s=111).blocking("charge") == ()
        assert after(10, deep, protection=protection, start_s=start_s).locked is locks


@pytest.mark.parametrize(("seconds", "pending"), [(2.75, True), (3, False)])
def test_a_fault_is_pending_by_name_until_it_is_raised(seconds, pending):
    protection = after(seconds, {s.COLDEST: Reading(-5, 0)})
    assert protection.is_pending("charge_undertemperature") is pending
    assert not protection.is_pending("discharge_undertemperature")


def test_an_owners_rule_may_block_both_directions_and_yet_not_stop_everything():
    rule = {"name": "warm", "watch": "highest_temperature_c", "above": 30}
    protection = Protection(rules_of(make_pack(rule=[rule | {"blocks": ["charge", "discharge"]}])))
    after(2, {s.HOTTEST: Reading(31, 1)}, protection=protection)
    cause = "thermistor 2 at 31 °C, above 30 °C for 2 s"
    assert protection.faults == (Fault("warm", 102, ("charge", "discharge"), cause),)
    assert (protection.blocks, protection.stops_everything) == (True, False)
    assert after(0, {s.OVERRIDDEN: s.SET}, protection=protection, start_s=103).stops_everything


def test_a_reading_back_inside_the_limit_ends_the_trip_time():
    protection = after(2, {s.COLDEST: Reading(-5, 0)})
    after(0, {s.COLDEST: Reading(1, 0)}, protection=protection, start_s=102.5)
    assert not protection.is_pending("charge_undertemperature")
    assert after(2, {s.COLDEST: Reading(-5, 0)}, protection=protection, start_s=103).faults == ()


def test_a_lock_whose_rule_is_gone_releases_in_the_first_cycle_after_it_is_cleared():
    protection = Protection(RULES, [Fault("gone", 9.0, ("charge",), "before", None, True)])
    protection.unlock(0)
    assert after(0, {s.RETIRED: s.CLEAR}, protection=protection).faults == ()


def test_a_trip_in_a_stack_names_its_module():
    protection = Protection(RULES)
    protection.update(1, {}, frozenset({Trip.OVERVOLTAGE}), "module 2")
    assert protection.faults[0].cause == "module 2 tripped on over-voltage"


def test_a_diagnostics_flag_counts_as_the_trip_level_and_gives_the_cause():
    dips = {s.LOWEST_CELL: Reading(3.5, 0), s.STILL_NEAR_EMPTY: Reading(1, 4, "it stands still")}
    assert after(3.9, dips).faults == ()
    assert after(4, dips).faults == (
        Fault("cell_undervoltage", 104, DISCHARGE, "it stands still", 5),
    )


def test_a_diagnostics_flag_holds_off_the_release_until_it_is_clear():
    protection = after(2, {s.HIGH_PEAKS: s.SET})
    low = {s.HIGHEST_CELL: Reading(4.0, 0)}
    assert after(60, low | {s.HIGH_PEAKS: s.SET}, protection=protection, start_s=110).blocks
    assert not after(5, low | {s.HIGH_PEAKS: s.CLEAR}, protection=protection, start_s=180).blocks


def test_a_quiet_reading_of_one_rule_hides_no_later_rule():
    readings = {s.HIGHEST_CELL: Reading(4.0, 0), s.OVERRUN: s.SET}
    assert after(0, readings).active == {"overrun"}


# Each trips above 10 at once, and releases below 5 after 4 s.
RETRIED = Rule("retried", s.CHARGE_CURRENT, above(10, 0), below(5, 4), CHARGE, Recovery.RETRY, 2)
WARNS = Rule("warns", s.CHARGE_CURRENT, above(10, 0), below(5, 4), WARNING)
OWN = Rule("own", s.CHARGE_CURRENT, above(10, 0), below(5, 4), WARNING, own=True)
HIGH, LOW = {s.CHARGE_CURRENT: Reading(11)}, {s.CHARGE_CURRENT: Reading(0)}
BEFORE = Fault("retried", 77.0, CHARGE, "before")


def test_blocking_faults_and_an_owners_warnings_are_remembered_and_other_warnings_are_not():
    protection = Protection([RETRIED, WARNS, OWN])
    assert protection.remembered(0) == ((), {})
    faults, repeats = after(0, HIGH, protection=protection).remembered(100)
    assert [fault.name for fault in faults] == ["retried", "own"]
    assert repeats == {"retried": 0, "own": 0}


@pytest.mark.parametrize(("now_s", "repeats"), [(713.9, {"retried": 0}), (714, {})])
def test_a_released_faults_count_is_remembered_for_ten_minutes(now_s, repeats):
    protection = after(0, HIGH, protection=Protection([RETRIED]))
    assert after(4, LOW, protection=protection, start_s=110).remembered(now_s) == ((), repeats)


@pytest.mark.parametrize(("repeats", "wait_s"), [({}, 4), ({"retried": 1}, 8)])
def test_a_restored_fault_blocks_at_once_and_keeps_its_back_off(repeats, wait_s):
    protection = Protection([RETRIED], [BEFORE], repeats)
    assert (protection.blocking("charge"), protection.locked) == (("retried",), False)
    assert after(wait_s - 0.1, LOW, protection=protection).blocks
    assert not after(0, LOW, protection=protection, start_s=100 + wait_s).blocks


@pytest.mark.parametrize(
    ("repeats", "locks"), [({"retried": 0}, False), ({"retried": 1}, True), ({"gone": 1}, False)]
)
def test_a_restart_gives_no_retry_back(repeats, locks):
    protection = Protection([RETRIED], [], repeats)
    assert after(0, {s.CHARGE_CURRENT: Reading(7)}, protection=protection).faults == ()
    assert after(0, HIGH, protection=protection, start_s=101).locked is locks


def test_a_restored_fault_blocks_what_its_rule_now_says():
    protection = Protection([RETRIED], [Fault("retried", 77.0, DISCHARGE, "before", 3)])
    assert protection.faults == (Fault("retried", 0.0, CHARGE, "before", 3),)


def test_a_fault_that_is_no_lock_ends_with_its_rule():
    assert Protection([WARNS], [BEFORE]).faults == ()


def test_unlocking_names_the_faults_that_were_locked():
    protection = Protection([RETRIED], [BEFORE, Fault("gone", 9.0, CHARGE, "", None, True)])
    assert [protection.unlock(0), protection.unlock(1)] == [["gone"], []]
    assert protection.blocking("charge") == ("retried", "gone")


def test_a_switch_that_will_not_close_is_no_reason_to_stop_trying():
    protection = after(1, {s.OUTPUTS_IGNORED: s.SET, s.MISWIRED: s.CLEAR, s.FROZEN: s.SET})
    assert protection.is_pending("outputs_ignored")
    assert protection.pending("charge") == protection.pending("discharge") == ("frozen_readings",)


@pytest.mark.parametrize(("quiet_s", "left_s"), [({}, 600), ({"retried": 450.0}, 150)])
def test_the_ten_quiet_minutes_add_up_over_a_restart(quiet_s, left_s):
    for after_s, locks in [(left_s - 0.5, True), (left_s, False)]:
        protection = after(0, LOW, protection=Protection([RETRIED], [], {"retried": 1}, quiet_s))
        assert protection.quiet_s(110, ["retried"]) == {"retried": 610 - left_s}
        assert after(0, HIGH, protection=protection, start_s=100 + after_s).locked is locks


def causes(readings, trips=NO_TRIPS, names=("the lid", "the base")):
    protection = Protection(RULES)
    protection.thermistor_names = names
    return {fault.name: fault.cause for fault in after(3, readings, trips, protection).faults}


@pytest.mark.parametrize(
    ("place", "subject"),
    [(0, "the lid"), (1, "the base"), (2, "thermistor 3"), (None, "lowest temperature")],
)
def test_a_thermistor_goes_by_its_name_if_it_has_one(place, subject):
    assert causes({s.COLDEST: Reading(-5, place)}) == {
        "charge_undertemperature": f"{subject} at -5 °C, below 0 °C for 3 s"
    }


def test_no_cell_takes_a_thermistors_name():
    assert causes({s.HIGHEST_CELL: Reading(4.3, 0)})["cell_overvoltage"].startswith("cell 1 at")


MILD = {s.COLDEST: Reading(20, 0), s.HOTTEST: Reading(21, 0)}
OPEN, SHORTED = {s.THERMISTOR_OPEN: Reading(1, 1)}, {s.THERMISTOR_SHORTED: Reading(1, 1)}


@pytest.mark.parametrize(
    ("trip", "broken", "name", "seen"),
    [
        (Trip.CHARGE_COLD, OPEN, "under", f"{s.THERMISTOR_OPEN.label}: the base"),
        (Trip.CHARGE_HOT, SHORTED, "over", f"{s.THERMISTOR_SHORTED.label}: the base"),
        (Trip.CHARGE_COLD, SHORTED, "under", "the lid at 20 °C"),
        (Trip.CHARGE_HOT, OPEN, "over", "the lid at 21 °C"),
    ],
)
def test_a_chip_that_trips_on_a_broken_thermistor_blames_no_sound_one(trip, broken, name, seen):
    cause = causes(MILD | broken, [trip])[f"charge_{name}temperature"]
    assert cause == f"the front end tripped on {trip}, {seen}"


def test_a_broken_thermistor_is_not_blamed_for_real_cold_or_for_another_trip():
    found = causes({s.COLDEST: Reading(-5, 0)} | OPEN)
    assert found["charge_undertemperature"] == "the lid at -5 °C, below 0 °C for 3 s"
    found = causes({s.HIGHEST_CELL: Reading(4.2, 2)} | SHORTED, [Trip.OVERVOLTAGE])
    assert found["cell_overvoltage"] == "the front end tripped on over-voltage, cell 3 at 4.2 V"
