import math

import pytest

from bms.safety import signals as s
from hal.front_end import Trip
from tests.bms.safety.support import Judge
from tests.support import make_pack, measure


def judge(*measurements):
    judged = Judge(make_pack(series=4))
    return [judged(now_s, each) for now_s, each in enumerate(measurements)]


GOOD = measure([3.7, 3.9, 3.6, 3.8], -2.0)
GOOD_ONE = measure([3.9])


def test_a_good_sample_gives_its_extremes_and_where_they_are():
    (sample,) = judge(measure(GOOD.cell_v, -2.0, (20.0, 30.0)))
    assert (sample.trusted, sample.corrupt) == (True, None)
    extremes = (s.HIGHEST_CELL, s.LOWEST_CELL, s.HOTTEST, s.COLDEST)
    assert [sample.readings[signal][:2] for signal in extremes] == [
        (3.9, 1), (3.6, 2), (30.0, 1), (20.0, 0),
    ]  # fmt: skip
    sums = (s.PACK_VOLTAGE, s.CHARGE_CURRENT, s.DISCHARGE_CURRENT)
    assert [sample.readings[signal].value for signal in sums] == pytest.approx([15, -2, 2])


@pytest.mark.parametrize(
    ("measurement", "cause"),
    [
        (measure([3.7, 65.39, 3.7, 3.7]), "cell 2 reads 65.39 V"),
        (measure([3.7, 3.7, 3.7, -1.1]), "cell 4 reads -1.1 V"),
        (measure([math.nan, 3.7, 3.7, 3.7]), "cell 1 reads nan V"),
        (measure([0.048, 0.048, 0.048, 3.7]), "3 cells read no voltage"),
        (measure([3.7] * 4, math.inf), "current"),
        (measure([3.7] * 4, trips=frozenset({Trip.INTERNAL})), "internal fault"),
    ],
)
def test_a_corrupt_sample_says_nothing_else(measurement, cause):
    (sample,) = judge(measurement)
    assert cause in sample.corrupt
    assert (sample.trusted, [signal for signal in sample.readings if signal.unit]) == (
        False,
        [s.BUS_ERRORS],
    )


def test_a_dead_cell_is_neither_corrupt_nor_an_under_voltage():
    (sample,) = judge(measure([3.7, 0.05, 4.3, 3.7]))
    assert (sample.corrupt, sample.trusted) == (None, False)
    assert sample.readings[s.LOWEST_READING][:2] == (0.05, 1)
    assert sample.readings[s.HIGHEST_CELL].value == 4.3
    assert s.LOWEST_CELL not in sample.readings


@pytest.mark.parametrize(
    ("broken_c", "signal"),
    [
        (-math.inf, s.THERMISTOR_OPEN),
        (-60.0, s.THERMISTOR_OPEN),
        (math.nan, s.THERMISTOR_OPEN),
        (math.inf, s.THERMISTOR_SHORTED),
    ],
)
def test_a_broken_thermistor_is_neither_cold_nor_hot(broken_c, signal):
    (sample,) = judge(measure([3.7] * 4, temperature_c=(20.0, broken_c)))
    assert sample.readings[signal][:2] == (1, 1)
    assert sample.readings[s.COLDEST].value == sample.readings[s.HOTTEST].value == 20


@pytest.mark.parametrize(
    "jump", [measure([3.7, 2.9, 3.6, 3.8], -2.0), measure(GOOD.cell_v, -655.0)]
)
def test_a_jump_is_trusted_only_when_it_is_seen_twice(jump):
    trusted = [sample.trusted for sample in judge(GOOD, jump, GOOD, jump, jump)]
    assert trusted == [True, False, True, False, True]


def test_a_load_step_explains_a_voltage_step():
    assert judge(GOOD, measure([3.0] * 4, -19.0))[1].trusted


def test_a_loose_thermistor_hides_no_heat():
    hot, loose = (measure([3.7] * 4, temperature_c=(25.0, c)) for c in (90.0, -math.inf))
    assert judge(hot, loose)[1].readings[s.HOTTEST][:2] == (90, 1)


@pytest.mark.parametrize(("volts", "trusted"), [(3.7, False), (3.4, True)])
def test_a_huge_current_needs_a_voltage_to_match(volts, trusted):
    assert judge(measure([3.7] * 4), measure([volts] * 4, -80.0))[1].trusted is trusted


@pytest.mark.parametrize(
    ("cell_v", "below"),
    [
        ([3.7, 3.4, 4.0, 3.7], 1),
        ([4.0, 3.4, 3.7, 3.7], 0),
        ([3.7, 3.7, 0.0, 7.4], 2),
        ([3.7, 3.7, 0.05, 6.02], 2),  # the chip's converter ends there
        ([3.7, 3.7, 2.6, 5.6], 2),
        ([3.7, 3.3, 4.24, 3.7], 1),
        ([3.0, 3.7, 4.4], None),  # not neighbours
        ([3.75, 3.5, 4.0, 3.75], None),  # not far enough apart
        ([3.7, 3.3, 4.26, 3.7], None),  # the sum is off
        ([3.7, 3.7, 2.8, 5.6], None),
        ([3.7, 3.7, 2.0, 4.2], None),
        ([3.7, 3.7, 0.0, 11.0], None),
        ([0.4, 0.4, 0.1, 0.7], None),
        ([5.6, 5.6, 5.3, 5.9], None),
        ([3.3, 4.1], None),
    ],
)
def test_an_open_wire(cell_v, below):
    _, sample = judge(measure([3.7] * len(cell_v)), measure(cell_v))
    assert sample.readings.get(s.OPEN_WIRE, s.CLEAR).place == below
    if below is not None:
        assert (sample.trusted, sample.corrupt, sample.readings[s.OPEN_WIRE].value) == (
            False,
            None,
            1,
        )
        assert sample.readings.keys().isdisjoint({s.HIGHEST_CELL, s.LOWEST_CELL, s.LOWEST_READING})


def test_the_open_wire_check_can_be_turned_off():
    judged = Judge(make_pack(checks={"open_wire": False}))
    judged(0, measure([3.7] * 4))
    sample = judged(1, measure([3.7, 3.4, 4.0, 3.7]))
    assert sample.readings[s.SPREAD].value == pytest.approx(0.6)


def test_an_internal_fault_says_why_its_sample_is_void():
    (sample,) = judge(measure([3.7] * 4, trips=frozenset({Trip.INTERNAL})))
    assert sample.corrupt == "the front end's readings are invalid during an internal fault"


@pytest.mark.parametrize(
    ("cell_v", "corrupt", "trusted"),
    [
        ([3.7, 3.7, 5.5, 3.7], False, True),
        ([-1.0, 3.7, 3.7, 3.7], False, False),
        ([0.5, 0.5, 0.5, 0.5], False, True),
        ([0.4, 0.5, 0.5, 0.5], False, False),
        ([0.4, 3.7, 0.4, 3.7], False, False),
        ([0.4, 3.7, 0.4], True, False),
        ([0.0], False, False),
    ],
)
def test_the_edges_of_the_possible(cell_v, corrupt, trusted):
    (sample,) = judge(measure(cell_v))
    assert (bool(sample.corrupt), sample.trusted) == (corrupt, trusted)
    assert sample.readings[s.CORRUPT] == s.flag(sample.corrupt)


@pytest.mark.parametrize("celsius", [-55.0, 150.0])
def test_the_ends_of_the_temperature_range_are_temperatures(celsius):
    (sample,) = judge(measure([3.7], temperature_c=(celsius,)))
    assert sample.readings[s.HOTTEST].value == celsius


def test_no_thermistor_gives_no_temperature():
    assert s.HOTTEST not in judge(measure([3.7], temperature_c=()))[0].readings


@pytest.mark.parametrize(
    ("volts", "current_a", "trusted"),
    [
        (3.01, 0, True),
        (3.0, 0, False),
        (3.0, 3, False),
        (3.0, 3.1, True),
        (3.5, 40, True),
        (3.5, 41, False),
        (3.52, 41, True),
        (4.0, 299, True),
        (4.0, 300, False),
    ],
)
def test_what_counts_as_a_jump_in_a_10_ah_pack(volts, current_a, trusted):
    assert judge(measure([3.5], 1.0), measure([volts], 1.0 + current_a))[1].trusted is trusted


@pytest.mark.parametrize(("current_a", "trusted"), [(-299.0, True), (-300.0, False)])
def test_a_first_sample_with_an_absurd_current(current_a, trusted):
    first, second = judge(measure([3.7], current_a), GOOD_ONE)
    assert (first.trusted, second.trusted) == (trusted, trusted)
