import pytest

from bms.control.auxiliaries.thermal import Climate, Unanswered
from tests.support import make_pack

# Charging is blocked below 0 °C, and released above 5 °C.
PACK = make_pack()
LOW = {"heater_on_c": -10, "heater_off_c": -5, "fan_off_c": 5}
CHILLY = {"name": "chilly", "watch": "lowest_temperature_c", "below": 12, "release": 16}


def heater(pack, *coldest_c, blocked=False, hottest_c=None):
    climate, states = Climate(pack), []
    for now_s, celsius in enumerate(coldest_c):
        climate.update(now_s, celsius, hottest_c or celsius, blocked, climate.heater)
        states.append(climate.heater)
    return states


class Cold:
    """A pack at −10 °C, whose reading flickers by a count unless it is `still`."""

    def __init__(self, still=False):
        self.climate, self.now_s, self.celsius = Climate(PACK), 1000.0, -10.0
        self.flicker_c = 0.0 if still else 0.0001
        assert self.after(0)

    def after(self, seconds, rise_c=0.0, heating=None):
        self.now_s += seconds
        self.flicker_c = -self.flicker_c
        self.celsius += rise_c + self.flicker_c
        heating = self.climate.heater if heating is None else heating
        self.climate.update(self.now_s, self.celsius, self.celsius, True, heating)
        return self.climate.heater

    def restart(self):
        self.climate, self.now_s = Climate(PACK, self.climate.unanswered), 0.0
        return self.after(0)

    def heats_for(self, seconds):
        return [self.after(seconds - 0.5), self.after(0.5)] == [True, False]

    def rests_for(self, seconds):
        # The cycle in which a rest ends is still part of it.
        steps_s = (seconds / 2, seconds / 2 - 0.5, 0.5, 0.25)
        return [self.after(step_s) for step_s in steps_s] == [False, False, False, True]


def test_both_start_off():
    climate = Climate(PACK)
    assert (climate.heater, climate.fan) == (False, False)


def test_the_fan_follows_the_hottest_sensor_with_hysteresis():
    climate, states = Climate(PACK), []
    for now_s, hottest_c in enumerate([35, 35.1, 30.1, 30, 35]):
        climate.update(now_s, 20, hottest_c, False, False)
        states.append(climate.fan)
    assert states == [False, True, True, False, False]


@pytest.mark.parametrize(
    ("tables", "blocked", "on_c", "off_c"),
    [
        ({}, False, 5, 10),
        ({"thermal": {"heater_on_c": 2, "heater_off_c": 3}}, False, 2, 3),
        # At least 2 K above the higher of the two limits, and then at least 2 K wide.
        ({"thermal": LOW}, False, 2, 4),
        ({"thermal": LOW, "limits": {"discharge_min_c": 3}}, False, 5, 7),
        # While cold blocks the pack, at least 1 K above the release.
        ({}, True, 6, 10),
        ({"thermal": LOW}, True, 6, 8),
        # An owner's rule is such a limit too, unless it only warns.
        ({"rule": [CHILLY | {"blocks": ["charge"]}]}, False, 14, 16),
        ({"rule": [CHILLY | {"blocks": ["charge"]}]}, True, 17, 19),
        ({"rule": [CHILLY]}, True, 6, 10),
    ],
)
def test_the_heaters_band_keeps_clear_of_the_limits(tables, blocked, on_c, off_c):
    celsius = (on_c, on_c - 0.1, off_c - 0.1, off_c, on_c)
    assert heater(make_pack(**tables), *celsius, blocked=blocked) == [
        False, True, True, False, False,
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("tables", "warm_c"),
    [
        ({}, 30),  # where the fan stops
        ({"thermal": LOW}, 14),  # but at least 6 K above the heater's band
        ({"thermal": LOW, "limits": {"charge_max_c": 12}}, 10),  # if 2 K under the limits
        ({"thermal": LOW, "limits": {"discharge_max_c": 13}}, 11),
    ],
)
def test_a_pack_that_is_warm_elsewhere_is_not_heated(tables, warm_c):
    pack = make_pack(**tables)
    assert heater(pack, -5, hottest_c=warm_c - 0.1) == [True]
    assert heater(pack, -5, hottest_c=warm_c) == [False]


def test_a_reading_that_stands_still_for_two_minutes_ends_the_heating_until_it_moves():
    cold = Cold(still=True)
    assert cold.heats_for(120)
    assert [cold.after(10_000), cold.after(1, 0.01)] == [False, True]
    assert cold.heats_for(120)


@pytest.mark.parametrize(("still", "heats_s"), [(True, 120), (False, 300)])
def test_only_the_time_with_the_heater_on_counts(still, heats_s):
    cold = Cold(still)
    assert cold.after(10_000, heating=False)
    assert cold.heats_for(heats_s)


def test_a_sensor_that_ignores_the_heater_gets_a_tenth_of_the_heat():
    cold = Cold()
    for _ in range(3):
        assert cold.heats_for(300)
        assert cold.rests_for(2700)


def test_a_rest_counts_only_while_the_heater_is_really_off():
    cold = Cold()
    assert cold.heats_for(300)
    assert not cold.after(5000, heating=True)
    assert cold.rests_for(2700)


@pytest.mark.parametrize(("rise_c", "answers"), [(0.31, False), (0.32, True), (-0.32, True)])
def test_an_answer_is_a_fifth_of_a_kelvin_once_smoothed(rise_c, answers):
    # After 20 s, 63 % of a step has come through.
    cold = Cold()
    cold.after(280)
    assert cold.after(20, rise_c) is answers


@pytest.mark.parametrize(
    ("answers_s", "patience_s"), [([50], 300), ([200], 1000), ([200, 900], 3600)]
)
def test_the_heater_waits_five_times_as_long_as_the_last_answer_took(answers_s, patience_s):
    cold = Cold()
    for seconds in answers_s:
        assert cold.after(seconds, 1.0)
    assert cold.heats_for(patience_s)
    assert cold.rests_for(2700)
    assert cold.heats_for(300)


def test_a_sensor_that_falls_during_the_rest_is_sound_and_ends_it():
    cold = Cold()
    assert cold.heats_for(300)
    assert [cold.after(1000), cold.after(200, -1.0)] == [False, True]
    assert cold.heats_for(1500)
    assert cold.rests_for(2700)


@pytest.mark.parametrize("saved", [None, Unanswered(-10, -9.9, 400, 300, 900, 60)])
def test_a_run_that_sees_no_temperature_hands_on_what_it_was_given(saved):
    assert Climate(PACK, saved).unanswered == saved


def test_the_heaters_unanswered_time_is_kept_with_the_readings():
    climate = Climate(PACK)
    for now_s, celsius in [(100, -10.0), (150, -9.9), (180, -9.9)]:
        climate.update(now_s, celsius, celsius, True, True)
    assert climate.unanswered == Unanswered(-10, -9.9, 80, 0, 300, 30)


@pytest.mark.parametrize(("still", "left_s"), [(True, 20), (False, 200)])
def test_a_restart_gives_the_heater_no_time_back(still, left_s):
    cold = Cold(still)
    cold.after(100)
    assert cold.restart()
    assert cold.heats_for(left_s)


def test_a_restart_during_a_rest_starts_the_rest_again_and_one_after_it_does_not():
    cold = Cold()
    assert cold.heats_for(300)
    assert [cold.after(2000), cold.restart()] == [False, False]
    assert cold.rests_for(2700)
    assert cold.restart()
    assert cold.heats_for(300)


def test_a_restart_keeps_the_patience_that_an_answer_has_earned():
    cold = Cold()
    assert [cold.after(200, 1.0), cold.restart()] == [True, True]
    assert cold.heats_for(1000)


def test_just_a_fifth_of_a_kelvin_is_an_answer():
    climate = Climate(PACK)
    for now_s, celsius in [(0, 0.0), (1000, 0.2)]:
        climate.update(now_s, celsius, celsius, True, True)
    assert (climate.heater, climate.unanswered.heated_s) == (True, 0)


def test_for_a_fast_charger_it_heats_from_20_to_22_degrees():
    climate, states = Climate(PACK), []
    for now_s, celsius in enumerate([20, 19.9, 21.9, 22, 20]):
        climate.update(now_s, celsius, celsius, False, False, hurried=True)
        states.append(climate.heater)
    assert states == [False, True, True, False, False]


@pytest.mark.parametrize(("after_s", "heats"), [(1799.75, True), (1800, False)])
def test_it_goes_on_for_half_an_hour_after_the_fast_charger_was_last_seen(after_s, heats):
    climate = Climate(PACK)
    for now_s, hurried in [(0, True), (100, True), (100 + after_s, False)]:
        climate.update(now_s, 15, 15, False, False, hurried)
    assert climate.heater is heats


def test_a_fast_charger_lowers_no_band_and_heats_no_pack_that_is_warm_elsewhere():
    high = Climate(make_pack(thermal={"heater_on_c": 24, "heater_off_c": 26}))
    high.update(0, 23, 23, False, False, hurried=True)
    uneven = Climate(PACK)
    uneven.update(0, 15, 30, False, False, hurried=True)
    assert (high.heater, uneven.heater) == (True, False)
