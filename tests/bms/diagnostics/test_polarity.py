"""In 10 Ah, a rest is under 0.1 A and a clear current is 0.5 A or more."""

import pytest

from bms.diagnostics.polarity import Polarity
from bms.safety.signals import CLEAR
from hal.front_end import Balancing
from tests.support import make_pack, measure

PACK = make_pack(series=1, soc={"current_offset_a": 0.01})
# Each sample is a time, a current and the cell's voltage.
REST = [(0, 0, 3.7), (1, 0, 3.7)]
EACH_WAY = pytest.mark.parametrize("sign", [1, -1])


def after(samples, polarity=None, **more):
    polarity = polarity or Polarity(PACK)
    for now_s, current_a, volts in samples:
        polarity.update(now_s, measure([volts], current_a, **more))
    return polarity


def is_reversed(samples, polarity=None):
    return after(samples, polarity).reading != CLEAR


def flow(current_a, volts, from_s=2, for_s=10):
    return [(now_s, current_a, volts) for now_s in (from_s, from_s + 1, from_s + for_s)]


def later_reversal():
    return [(100, 0, 3.7), (101, 0, 3.7), *flow(1, 3.6, 102)]


@pytest.mark.parametrize(
    ("current_a", "volts", "way"), [(1, 3.6, "fell as a charge"), (-1, 3.8, "rose as a discharge")]
)
def test_it_says_what_it_saw_and_what_to_do(current_a, volts, way):
    cure = "Swap the shunt's sense wires, or change [afe] shunt_reversed"
    reading = after(REST + flow(current_a, volts)).reading
    assert reading == (1, None, f"the cells {way} began. {cure}")


@EACH_WAY
@pytest.mark.parametrize(
    ("current_a", "against_v", "for_s", "found"),
    [(0.5, 0.0031, 10, True), (0.49, 0.1, 10, False), (1, 0.0029, 10, False), (1, 0.1, 9.9, False)],
)
def test_it_takes_c_20_and_3_mv_for_10_s(sign, current_a, against_v, for_s, found):
    assert is_reversed(REST + flow(sign * current_a, 3.7 - sign * against_v, 2, for_s)) is found


@pytest.mark.parametrize(("current_a", "found"), [(0.099, True), (0.1, False)])
def test_what_counts_as_a_rest(current_a, found):
    assert is_reversed([(0, current_a, 3.7), (1, current_a, 3.7), *flow(1, 3.6)]) is found


@pytest.mark.parametrize(("current_a", "found"), [(2, True), (1.99, False)])
def test_a_clear_current_is_at_least_twice_that_of_a_rest(current_a, found):
    polarity = Polarity(make_pack(series=1, soc={"rest_current_a": 1}))
    assert is_reversed(REST + flow(current_a, 3.6), polarity) is found


@pytest.mark.parametrize(("volts", "found"), [(3.6909, True), (3.6911, False)])
def test_three_times_the_drift_is_allowed_for(volts, found):
    # 1 mV a second, for 2 s. What is older than 10 s does not count.
    rest = [(-10, 0, 3.0), (0, 0, 3.701), (1, 0, 3.7)]
    assert is_reversed(rest + flow(1, volts, 3)) is found


@pytest.mark.parametrize(
    ("rest", "from_s", "found"), [(REST, 11, True), (REST, 11.1, False), (REST[1:], 2, True)]
)
def test_it_needs_a_rest_that_has_just_ended(rest, from_s, found):
    assert is_reversed(rest + flow(1, 3.6, from_s)) is found


def test_the_first_voltage_may_be_older_than_its_current():
    assert is_reversed([*REST, (2, 1, 3.7), *flow(1, 3.6)[1:]])


@EACH_WAY
@pytest.mark.parametrize(("along_v", "found"), [(0.0031, False), (0.0029, True)])
def test_a_shunt_that_has_proved_sound_is_not_judged_again(sign, along_v, found):
    assert is_reversed(REST + flow(sign, 3.7 + sign * along_v) + later_reversal()) is found


def test_a_rest_starts_it_afresh():
    pulse = [*REST, (2, 1, 3.6), (3, 1, 3.6)]
    assert not is_reversed([*pulse, (4, 0, 3.6), *flow(1, 3.6, 5)])
    assert is_reversed([*pulse, (4, 0, 3.7), (5, 0, 3.7), *flow(1, 3.6, 6)])


@pytest.mark.parametrize(("fall_v", "found"), [(0.019, False), (0.022, True)])
def test_after_one_sample_at_rest_the_cells_may_be_relaxing_from_the_heaviest_load(fall_v, found):
    # 20 A drop 0.18 V, of which 3 % return in a second. Three times that and 3 mV are 19.5 mV.
    assert is_reversed([(1, 0, 3.7), *flow(1, 3.7 - fall_v)]) is found


@pytest.mark.parametrize("between_a", [0.4, -0.4])
def test_the_current_must_stay_clear(between_a):
    assert not is_reversed([*REST, (2, -1, 3.7), (7, between_a, 3.75), (12, -1, 3.75)])


def test_the_current_must_keep_its_direction():
    assert not is_reversed([*REST, (2, 10, 3.8), (12, -1, 3.72)])


def test_the_current_may_take_a_moment_to_get_there():
    assert is_reversed([*REST, (2, 0.3, 3.7), *flow(1, 3.6, 3)])


@EACH_WAY
def test_one_odd_reading_at_the_end_of_the_rest_proves_nothing(sign):
    rest = [(now_s, 0, 3.7) for now_s in range(10)] + [(10, 0, 3.7 + sign * 0.03)]
    assert not is_reversed(rest + flow(sign, 3.7 + sign * 0.002, 11))


def test_a_bleed_that_ends_with_the_rest_proves_nothing():
    polarity = after(REST, balancing=Balancing(frozenset({0})))
    assert not is_reversed(flow(-1, 3.71), polarity)


def test_a_verdict_stands_until_it_is_forgotten():
    polarity = after(REST + flow(1, 3.6))
    assert is_reversed([(20, 0, 3.7), (21, 0, 3.7), *flow(1, 3.8, 22)], polarity)
    polarity.clear()
    assert polarity.reading == CLEAR
    assert is_reversed(later_reversal(), polarity)


def test_the_check_can_be_turned_off():
    polarity = Polarity(make_pack(series=1, checks={"shunt_sign": False}))
    assert not is_reversed(later_reversal(), polarity)


def test_an_old_rest_before_a_trickle_convicts_no_shunt():
    trickled = [(0, 0, 3.70), (2000, 0.3, 3.74), (3000, 0.05, 3.74)]
    assert not is_reversed(trickled + flow(-2, 3.71, 3001))


@pytest.mark.parametrize(("against_v", "found"), [(0.0031, True), (0.0029, False)])
def test_the_3_mv_are_for_each_cell(against_v, found):
    polarity = Polarity(make_pack(series=4, soc={"current_offset_a": 0.01}))
    for now_s, current_a, volts in REST + flow(1, 3.7 - against_v):
        polarity.update(now_s, measure([volts] * 4, current_a))
    assert (polarity.reading != CLEAR) is found


@pytest.mark.parametrize(("volts", "found"), [(3.6939, True), (3.6941, False)])
@pytest.mark.parametrize(
    "rest",
    [
        [(100.5, 3.7005), (101, 3.7)],
        [(91, 3.71), (99, 3.7), (100, 3.7), (101, 3.7)],
        [(90.9, 3.8), (96, 3.705), (100, 3.7), (101, 3.7)],
        [(81, 3.72), (101, 3.7)],
    ],
)
def test_the_drift_is_that_of_the_last_10_s_or_two_samples(rest, volts, found):
    # Each is 1 mV a second, for 1 s.
    rest = [(now_s, 0, rest_v) for now_s, rest_v in rest]
    assert is_reversed(rest + flow(1, volts, 102)) is found


def test_the_first_verdict_keeps_its_words():
    later = [(20, 0, 3.7), (21, 0, 3.7), *flow(-1, 3.8, 22)]
    assert "fell as a charge" in after(REST + flow(1, 3.6) + later).reading.detail


@EACH_WAY
def test_one_reading_at_rest_between_a_heavy_current_and_a_light_one_convicts_no_shunt(sign):
    # Its voltage is older than its current.
    heavy_v, light_v = 3.7 + sign * 0.09, 3.7 + sign * 0.02
    gap = [(0, sign * 10, heavy_v), (1, 0, heavy_v)]
    assert not is_reversed(gap + flow(sign * 0.6, light_v))


def test_after_a_start_the_current_may_take_a_moment_to_get_there_too():
    assert is_reversed([(1, 0, 3.7), (1.5, 0.3, 3.7), *flow(1, 3.6)])


def test_a_rest_after_a_current_counts_from_its_first_reading():
    assert is_reversed([(-1, 1, 3.6), *REST, *flow(1, 3.6)])


@pytest.mark.parametrize(("odd_s", "found"), [(8, True), (9, False)])
def test_it_is_the_rests_last_two_readings_that_must_agree(odd_s, found):
    rest = [(now_s, 0, 3.6 if now_s == odd_s else 3.7) for now_s in range(11)]
    assert is_reversed(rest + flow(1, 3.62, 11)) is found
