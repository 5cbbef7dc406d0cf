import math

import pytest

from bms.control.sensing import Observation, Observer, Probe
from bms.control.sensing import signals as s
from bms.control.sensing.signals import Reading
from hal.errors import CounterStalledError, NoAnswerError, SecondMasterError, SettingsLostError
from hal.front_end import Balancing, Trip
from hal.lines import Input
from tests.support import make_pack, measure

PACK = make_pack(series=3)
CELLS = [3.7] * 3
ALWAYS = {
    s.SAFETY_TASK_FAILED, s.TASK_FAILED, s.OVERRUN, s.CLOCK_JUMPED, s.LINE_FAILED, s.RETIRED,
    s.STORAGE_FAILED, s.LINK_FAILED, s.BLEED_STUCK, s.BLEED_IDLE, s.REVERSED,
}  # fmt: skip
FRONT_END = {
    s.SETTINGS_LOST, s.COUNTER_STALLED, s.FRONT_END_FAULT, s.OVERRIDDEN, s.ALERT_MISSING, s.MEDDLED,
    s.FRONT_END_HOT, s.HOST_WAS_SILENT,
}  # fmt: skip


def new(pack=PACK):
    return Observer(pack, 1.0)


def see(observer, now_s, cell_v=CELLS, *args, **more):
    return observer.observe(now_s, Observation(measure(cell_v, *args, **more)), False).readings


def test_a_good_measurement_is_trusted_and_clears_every_flag():
    sample = new().observe(5, Observation(measure(CELLS, 2.0)), False)
    assert (sample.trusted, sample.corrupt) == (True, None)
    assert sample.readings[s.CHARGE_CURRENT] == Reading(2)
    clear = ALWAYS | FRONT_END | {s.BLIND, s.FROZEN, s.BUS_ERRORS, s.RISE, s.MISWIRED}
    assert {signal: sample.readings[signal] for signal in clear} == dict.fromkeys(clear, s.CLEAR)


def test_a_corrupt_measurement_is_as_good_as_none():
    sample = new().observe(5, Observation(measure(CELLS, math.nan)), False)
    assert (sample.trusted, sample.corrupt) == (False, "the current is not a number")
    assert sample.readings[s.BLIND] == Reading(1, detail="the current is not a number")
    assert sample.readings.keys() == ALWAYS | FRONT_END | {s.BLIND, s.CORRUPT, s.BUS_ERRORS}


@pytest.mark.parametrize(
    ("failure", "settling", "flags"),
    [
        (None, True, {}),
        (None, False, {s.BLIND: "the front end gives no measurement"}),
        (NoAnswerError("silent"), True, {s.BLIND: "silent"}),
        (NoAnswerError("silent"), False, {s.BLIND: "silent"}),
        (CounterStalledError("stalled"), False, {s.COUNTER_STALLED: "stalled"}),
        (SettingsLostError("reset"), False, {s.SETTINGS_LOST: "reset"}),
        (SecondMasterError("rewritten"), False, {s.MEDDLED: "rewritten"}),
    ],
)
def test_without_a_measurement_it_says_why_and_leaves_the_rest_unknown(failure, settling, flags):
    sample = new().observe(5, Observation(None, failure), settling)
    raised = {signal: Reading(1, detail=detail) for signal, detail in flags.items()}
    assert sample == (dict.fromkeys(ALWAYS, s.CLEAR) | raised, None, False)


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
    readings = see(new(), 5, **seen)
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
    sample = new().observe(5, Observation(None, inputs=inputs), False)
    assert sample.readings.get(s.INTERLOCK_OPEN) == reading


def test_bus_errors_add_up_and_fade_over_a_minute():
    observer = new()
    counts = [
        see(observer, now_s, bus_errors=errors)[s.BUS_ERRORS].value
        for now_s, errors in [(10, 0), (20, 4), (80, 0), (140, 3)]
    ]
    assert counts == pytest.approx([0, 4, 4 / math.e, 4 / math.e**2 + 3])


def test_a_report_counts_for_one_cycle():
    observer = new()
    observer.report(s.OVERRUN, "late")
    assert [see(observer, now_s)[s.OVERRUN] for now_s in (1, 2)] == [(1, None, "late"), s.CLEAR]


def test_a_lasting_report_counts_until_it_is_withdrawn():
    observer = new()
    observer.report(s.STORAGE_FAILED, "full", lasting=True)
    assert [see(observer, now_s)[s.STORAGE_FAILED] for now_s in (1, 2)] == [(1, None, "full")] * 2
    observer.report(s.STORAGE_FAILED, None, lasting=True)
    assert see(observer, 3)[s.STORAGE_FAILED] == s.CLEAR


def test_a_broken_thermistor_does_not_spoil_the_rise_of_the_others():
    observer = new()
    see(observer, 10, temperature_c=(20.0, 20.0))
    assert see(observer, 14, temperature_c=(math.inf, 22.0))[s.RISE] == Reading(0.5, 1)


def test_pulses_show_in_the_gap_after_them():
    observer = new()
    for now_s in range(9):
        see(observer, now_s, [4.3] * 3, 40.0)
    gap = see(observer, 9, [4.2] * 3)
    assert gap[s.HIGHEST_CELL].value == 4.3
    # 8 s of 40 A and 1 s of none, over 10 s.
    assert gap[s.CHARGE_CURRENT].value == pytest.approx(28.24, abs=0.01)


@pytest.mark.parametrize(
    ("pack", "frozen", "probe"),
    [
        (PACK, s.SET, Probe.BLEED),
        (make_pack(series=3, checks={"frozen_readings": False}), s.CLEAR, Probe.NONE),
    ],
)
def test_readings_that_ignore_the_current_are_frozen_unless_that_check_is_off(pack, frozen, probe):
    observer = new(pack)
    for now_s in (10, 110):
        assert see(observer, now_s, CELLS, 10.0)[s.FROZEN] == s.CLEAR
    assert observer.probe is probe
    assert see(observer, 111)[s.FROZEN] == frozen


def test_a_verdict_of_frozen_is_handed_to_the_next_observer_and_can_be_forgotten():
    first = new()
    see(first, 10)
    see(first, 11, CELLS, 10.0)
    second = Observer(PACK, 1.0, first.frozen_on)
    assert see(second, 0)[s.FROZEN] == s.SET
    second.forget()
    assert (see(second, 1)[s.FROZEN], second.frozen_on) == (s.CLEAR, None)


def test_the_verdict_of_a_slow_check_stands_until_it_is_forgotten():
    observer, bled = new(), {"balancing": Balancing(frozenset({1}))}
    # Twice, the second cell is bled for three hours and does not fall.
    for now_s, seen in [
        (0, {}), (600, {}), (11_400, bled), (11_401, {}), (11_402, {}),
        (22_202, bled), (22_203, {}), (22_204, {}),
    ]:  # fmt: skip
        observer.diagnose(now_s, measure(CELLS, **seen))
    assert [see(observer, now_s)[s.BLEED_IDLE] for now_s in (22_205, 22_206)] == [Reading(1, 1)] * 2
    observer.forget()
    assert see(observer, 22_207)[s.BLEED_IDLE] == s.CLEAR


def test_a_low_cell_that_reads_the_same_for_days_counts_as_under_its_limit():
    observer, low = new(), [3.7, 2.85, 3.7]
    for now_s in (0, 86_400):
        assert see(observer, now_s, low)[s.LOWEST_CELL] == Reading(2.85, 1)
    volts, cell, cause = see(observer, 2 * 86_400, low)[s.LOWEST_CELL]
    assert (2.7999 < volts < 2.8, cell) == (True, 1)
    assert cause == "the lowest cell has read 2.850 V for days, and may have run down"


@pytest.mark.parametrize(("key", "signal"), [("miswired", s.MISWIRED), ("meddled", s.MEDDLED)])
def test_what_the_front_end_says_of_its_board(key, signal):
    assert see(new(), 5, **{key: "why"})[signal] == Reading(1, detail="why")


def test_a_person_ends_the_verdicts_of_a_reversed_shunt_and_of_a_jump():
    observer = new()
    see(observer, 0)
    see(observer, 1)
    signals = (s.REVERSED, s.THERMISTOR_OPEN)
    for now_s in (2, 12):
        readings = see(observer, now_s, [3.6] * 3, 1.0, (5.0,))
    assert [readings[signal].value for signal in signals] == [1, 1]
    observer.forget()
    readings = see(observer, 13, [3.6] * 3, 1.0, (5.0,))
    assert [readings[signal] for signal in signals] == [s.CLEAR] * 2


def test_temperatures_may_jump_when_frozen_readings_move_again():
    observer = new()
    see(observer, 10)
    for now_s in (11, 12):
        assert see(observer, now_s, CELLS, 10.0)[s.FROZEN] == s.SET
    assert see(observer, 13, [3.8] * 3, 10.0, (5.0,))[s.THERMISTOR_OPEN] == s.CLEAR


def test_a_trip_in_a_stack_names_its_module():
    readings = see(new(), 5, trips=frozenset({Trip.OVERRIDE}), tripped_in="module 2")
    assert readings[s.OVERRIDDEN] == (1, None, f"in module 2, {s.OVERRIDDEN.label}")
