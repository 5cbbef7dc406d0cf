"""With a second between samples, a jump is more than 7 K. Above 45 °C is too hot to charge."""

import math

import pytest

from bms.diagnostics.thermistor_jump import ThermistorJump
from bms.safety import signals as s
from tests.bms.safety.support import Judge
from tests.support import make_pack, measure

PACK = make_pack()


class Sensors:
    def __init__(self, *samples, pack=PACK):
        self.judge, self.now_s = Judge(pack), 100.0
        self.see(*samples)

    def see(self, *samples, step_s=1.0):
        for sample in samples:
            self.now_s += step_s
            celsius = sample if isinstance(sample, tuple) else (sample,)
            self.readings = self.judge(self.now_s, measure([3.7], 0.0, celsius)).readings
        return self

    @property
    def broken(self):
        return self.readings.get(s.THERMISTOR_OPEN) != s.CLEAR


def test_a_jump_is_named_and_the_last_good_value_stands():
    readings = Sensors((20, 25), (20, 25), (20, 8)).readings
    assert readings[s.THERMISTOR_OPEN] == (1, 1, "thermistor 2 jumped from 25 to 8 °C")
    assert (readings[s.COLDEST].value, readings[s.HOTTEST].value) == (20, 25)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("step_s", "most_c"), [(0.25, 6.25), (10, 16)])
def test_a_jump_is_more_than_6_k_and_1_k_for_each_second(sign, step_s, most_c):
    assert not Sensors(20, 20).see(20 + sign * most_c, step_s=step_s).broken
    assert Sensors(20, 20).see(20 + sign * (most_c + 0.01), step_s=step_s).broken


@pytest.mark.parametrize(
    ("before_c", "now_c", "broken"),
    [(25, 45, True), (25, 45.1, False), (45, 25, True), (45.1, 25, False), (-55, 0, True)],
)
def test_a_jump_into_or_out_of_the_heat_is_believed(before_c, now_c, broken):
    assert Sensors(before_c, before_c, now_c).broken is broken


@pytest.mark.parametrize("broken_c", [-55.1, -math.inf, math.inf, math.nan])
def test_a_mended_thermistor_has_not_jumped(broken_c):
    assert not Sensors(25, 25, broken_c, 10).broken


@pytest.mark.parametrize(("other_c", "broken"), [(20.1, True), (20, False)])
def test_it_is_no_jump_if_another_moves_half_as_far(other_c, broken):
    assert Sensors((25, 25), (25, 25), (15, other_c)).broken is broken


def test_only_the_check_of_a_lone_thermistor_can_be_turned_off():
    pack = make_pack(checks={"thermistor_jump": False})
    assert not Sensors(25, 25, 8, pack=pack).broken
    assert Sensors((25, 25), (25, 25), (25, 8), pack=pack).broken


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("later_c", "broken"),
    [([14], True), ([13.99], False), ([15, 10, 5, 3], True), ([15, 10, 5, 2.99], False)],
)
def test_it_is_back_once_it_jumps_back_or_comes_within_3_k(sign, later_c, broken):
    assert Sensors(*(20 + sign * off_c for off_c in (0, 0, 20, *later_c))).broken is broken


def test_an_input_that_is_plainly_open_is_not_said_to_have_jumped():
    assert Sensors(25, 25, -math.inf).readings[s.THERMISTOR_OPEN] == (1, 0, "")


def test_an_input_that_floats_away_in_two_steps_is_not_back():
    assert Sensors(25, 25, 15, 5).broken


@pytest.mark.parametrize("later_c", [45.1, 70])
def test_a_jump_hides_no_heat(later_c):
    sensors = Sensors(25, 25, 44)
    assert sensors.see(45).broken
    assert sensors.see(later_c).readings[s.HOTTEST].value == later_c


@pytest.mark.parametrize("samples", [(10, 25), (25, 25, 32, 24.9)])
def test_the_return_from_one_odd_reading_is_no_jump(samples):
    assert not Sensors(*samples).broken


@pytest.mark.parametrize(("now_c", "broken"), [(22, False), (21.99, True)])
def test_a_return_is_to_within_3_k(now_c, broken):
    assert Sensors(25, 25, 32, now_c).broken is broken


def test_a_loose_contact_is_caught_each_time():
    assert Sensors(25, 25, 8, 25, 8).broken


@pytest.mark.parametrize(("after_s", "broken"), [(5, False), (5.25, True)])
def test_for_5_s_after_the_pack_is_handled_anything_may_jump(after_s, broken):
    sensors = Sensors(25, 25, 8)
    sensors.judge.diagnostics.moved()
    assert not sensors.see(8, 8).broken
    assert sensors.see(30, step_s=after_s - 2).broken is broken


def test_a_jump_that_is_expected_ends_no_verdict():
    sensors = Sensors((25, 25), (25, 25), (25, 8))
    sensors.judge.diagnostics._jump.expect_jump()
    readings = sensors.see((10, 8)).readings
    assert (readings[s.THERMISTOR_OPEN].place, readings[s.COLDEST].value) == (1, 10)


@pytest.mark.parametrize(("celsius", "good"), [(150.0, {0: 150.0}), (150.1, {})])
def test_a_reading_of_up_to_150_degrees_is_good(celsius, good):
    jump = ThermistorJump(PACK)
    jump.update(0, (celsius,))
    assert jump.good == good


def test_a_front_end_that_drops_a_thermistor_is_an_error_and_not_passed_over():
    sensors = Sensors((25.0, 25.0))
    with pytest.raises(ValueError, match="shorter"):
        sensors.see((25.0,))


@pytest.mark.parametrize("loose_c", [-math.inf, -55.1, 150.1, math.inf, math.nan])
@pytest.mark.parametrize("broken_c", [8, 42])
def test_one_that_has_jumped_is_not_back_for_reading_open_or_shorted(broken_c, loose_c):
    assert Sensors(25, 25, broken_c, loose_c, broken_c).broken


@pytest.mark.parametrize(("now_c", "good"), [(150.0, 150), (-55.0, 25)])
def test_one_that_has_jumped_is_followed_to_the_ends_of_its_range(now_c, good):
    jump = ThermistorJump(PACK)
    for now_s, celsius in enumerate((25.0, 25.0, 8.0, now_c)):
        jump.update(now_s, (celsius,))
    assert jump.good == {0: good}
    assert [each.broken_c for each in jump.evidence] == [now_c] * (now_c < 0)


def test_a_second_thermistor_that_opens_keeps_its_last_good_value():
    readings = Sensors((20, 25), (20, 25), (20, 8), (-math.inf, 8)).readings
    assert (readings[s.COLDEST].value, readings[s.HOTTEST].value) == (20, 25)
