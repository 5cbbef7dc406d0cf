import math

import pytest

from bms.safety import signals as s
from bms.safety.readings import Observation, Reader
from bms.safety.signals import Reading
from hal.errors import CounterStalledError, NoAnswerError, SecondMasterError, SettingsLostError
from hal.front_end import Trip
from hal.lines import Input
from tests.support import measure

ALWAYS = {
    s.SAFETY_TASK_FAILED, s.TASK_FAILED, s.OVERRUN, s.CLOCK_JUMPED, s.LINE_FAILED, s.RETIRED,
    s.STORAGE_FAILED, s.LINK_FAILED,
}  # fmt: skip
FRONT_END = {
    s.SETTINGS_LOST, s.COUNTER_STALLED, s.FRONT_END_FAULT, s.OVERRIDDEN, s.ALERT_MISSING,
    s.SECOND_MASTER, s.FRONT_END_HOT, s.HOST_WAS_SILENT,
}  # fmt: skip


def see(reader, *args, derived=None, **more):
    return reader.read(Observation(measure([3.7] * 3, *args, **more)), derived or {}, False)


def test_a_good_measurement_clears_every_flag():
    readings = see(Reader(), 2.0)
    assert readings[s.CHARGE_CURRENT] == Reading(2)
    clear = ALWAYS | FRONT_END | {s.NO_MEASUREMENT, s.CORRUPT, s.MISWIRED}
    assert {signal: readings[signal] for signal in clear} == dict.fromkeys(clear, s.CLEAR)


def test_a_corrupt_measurement_is_as_good_as_none():
    readings = see(Reader(), math.nan)
    assert readings[s.NO_MEASUREMENT] == Reading(1, detail="the current is not a number")
    assert readings.keys() == ALWAYS | FRONT_END | {s.NO_MEASUREMENT, s.CORRUPT}


def test_no_diagnostic_can_stand_in_for_a_reading():
    assert see(Reader(), derived={s.SOC: Reading(50)})[s.SOC] == Reading(50)
    with pytest.raises(ValueError, match=r"^a diagnostic may not stand in for a reading$"):
        see(Reader(), derived={s.SOC: Reading(50), s.LOWEST_CELL: Reading(2.0)})


def test_no_report_can_stand_in_for_a_reading():
    reader = Reader()
    reader.report({s.LOWEST_CELL: Reading(2.0)}, lasting=True)
    assert see(reader)[s.LOWEST_CELL] == Reading(3.7, 0)


@pytest.mark.parametrize(
    ("failure", "settling", "flags"),
    [
        (None, True, {}),
        (None, False, {s.NO_MEASUREMENT: "the front end gives no measurement"}),
        (NoAnswerError("silent"), True, {s.NO_MEASUREMENT: "silent"}),
        (NoAnswerError("silent"), False, {s.NO_MEASUREMENT: "silent"}),
        (CounterStalledError("stalled"), False, {s.COUNTER_STALLED: "stalled"}),
        (SettingsLostError("reset"), False, {s.SETTINGS_LOST: "reset"}),
        (SecondMasterError("rewritten"), False, {s.SECOND_MASTER: "rewritten"}),
    ],
)
def test_without_a_measurement_it_says_why_and_leaves_the_rest_unknown(failure, settling, flags):
    readings = Reader().read(Observation(None, failure), {}, settling)
    raised = {signal: Reading(1, detail=detail) for signal, detail in flags.items()}
    assert readings == dict.fromkeys(ALWAYS, s.CLEAR) | raised


@pytest.mark.parametrize(
    ("seen", "raised"),
    [
        ({"trips": frozenset({Trip.INTERNAL})}, s.FRONT_END_FAULT),
        ({"trips": frozenset({Trip.OVERRIDE})}, s.OVERRIDDEN),
        ({"alert_missing": True}, s.ALERT_MISSING),
        ({"trips": frozenset({Trip.OVERVOLTAGE})}, None),
    ],
)
def test_what_the_front_end_says_of_itself(seen, raised):
    readings = see(Reader(), **seen)
    for signal in FRONT_END:
        assert readings[signal] == (s.SET if signal is raised else s.CLEAR)


@pytest.mark.parametrize(
    ("inputs", "reading"),
    [
        ({Input.INTERLOCK: True}, s.CLEAR),
        ({Input.INTERLOCK: False}, s.SET),
        ({Input.LOAD_LIVE: False}, None),
    ],
)
def test_the_interlock_is_judged_even_without_a_measurement(inputs, reading):
    readings = Reader().read(Observation(None, inputs=inputs), {}, False)
    assert readings.get(s.INTERLOCK_OPEN) == reading


def test_a_report_counts_for_one_cycle():
    reader = Reader()
    reader.report({s.OVERRUN: s.SET}, lasting=False)
    assert [see(reader)[s.OVERRUN] for _ in range(2)] == [s.SET, s.CLEAR]


def test_a_lasting_report_counts_until_it_is_withdrawn():
    reader = Reader()
    reader.report({s.STORAGE_FAILED: s.SET}, lasting=True)
    assert [see(reader)[s.STORAGE_FAILED] for _ in range(2)] == [s.SET] * 2
    reader.report({s.STORAGE_FAILED: s.CLEAR}, lasting=True)
    assert see(reader)[s.STORAGE_FAILED] == s.CLEAR


@pytest.mark.parametrize(
    ("key", "signal"), [("miswired", s.MISWIRED), ("second_master", s.SECOND_MASTER)]
)
def test_what_the_front_end_says_of_its_board(key, signal):
    assert see(Reader(), **{key: "why"})[signal] == Reading(1, detail="why")


def test_a_trip_in_a_stack_names_its_module():
    readings = see(Reader(), trips=frozenset({Trip.OVERRIDE}), tripped_in="module 2")
    assert readings[s.OVERRIDDEN] == (1, None, f"in module 2, {s.OVERRIDDEN.label}")
