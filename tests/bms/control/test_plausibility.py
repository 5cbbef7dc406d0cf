import math

import pytest

from bms.control import signals as s
from bms.control.plausibility import Plausibility
from hal.front_end import Trip
from tests.support import make_pack, measure


def judge(*measurements):
    plausibility = Plausibility(make_pack(series=4))
    return [plausibility.judge(measurement) for measurement in measurements]


GOOD = measure([3.7, 3.9, 3.6, 3.8], -2.0, (20.0, 30.0))


def test_a_good_sample_gives_its_extremes_and_where_they_are():
    (sample,) = judge(GOOD)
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
    assert (sample.trusted, list(sample.readings)) == (False, [s.CORRUPT])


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
