import pytest

from bms.diagnostics.temperature_rise import TemperatureRise
from bms.safety.signals import Reading


def rises(*samples):
    """Each sample is a time and then the temperatures."""
    rise = TemperatureRise()
    return [rise.update(time_s, dict(enumerate(celsius))) for time_s, *celsius in samples]


@pytest.mark.parametrize("start_s", [0, 100])
@pytest.mark.parametrize(("after_s", "rise"), [(3.25, Reading(0)), (3.5, Reading(2, 0))])
def test_a_window_ends_on_the_first_new_value_after_three_and_a_half_seconds(
    start_s, after_s, rise
):
    assert rises((start_s, 20), (start_s + after_s, 27)) == [Reading(0), rise]


@pytest.mark.parametrize(("end_s", "rise"), [(105.75, 0), (106, 0.5)])
def test_without_a_new_value_it_ends_after_six_seconds(end_s, rise):
    assert rises((100, 20), (101, 23), (end_s, 23))[-1].value == rise


def test_a_step_shows_in_one_window_and_a_runaway_in_each():
    step = rises((0, 20), (4, 28), (8, 28), (10, 28))
    runaway = rises((0, 20), (4, 28), (6, 32), (8, 40))
    assert [reading.value for reading in step] == [0, 2, 2, 0]
    assert [reading.value for reading in runaway] == [0, 2, 2, 3]


def test_it_names_the_thermistor_that_rises_fastest_and_not_the_hottest():
    assert rises((0, 50, 20, 30), (4, 51, 22, 10))[-1] == Reading(0.5, 1)


def test_cooling_is_a_negative_rise():
    assert rises((0, 20), (4, 19))[-1] == Reading(-0.25, 0)


def test_a_thermistor_that_comes_late_counts_from_its_first_whole_window():
    assert rises((0,), (1, 20), (5, 21, 60), (9, 22, 64)) == [
        Reading(0), Reading(0), Reading(0.25, 0), Reading(1, 1),
    ]  # fmt: skip
