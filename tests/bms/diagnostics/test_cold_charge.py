"""The cells take 3 A at 10 °C, 5.8 A at 25 °C and nothing below 0 °C. 1 % of 10 Ah is 360 As."""

import pytest

from bms.diagnostics.cold_charge import ColdCharge
from tests.support import make_pack

PACK = make_pack(soc={"rest_current_a": 0.125})


def summed_as(*samples, celsius=(10.0,), saved_as=0.0, pack=PACK):
    """Each sample is a time and a current."""
    excess = ColdCharge(pack, saved_as / 360)
    readings = [excess.update(now_s, current_a, celsius) for now_s, current_a in samples]
    assert readings[-1].value == excess.percent
    return pytest.approx(360 * excess.percent)


def steady(current_a, for_s=100):
    return (1000, current_a), (1000 + for_s, current_a)


@pytest.mark.parametrize(
    ("celsius", "current_a", "above_a"),
    [
        ((10.0,), 6.0, 0),
        ((10.0,), 6.1, 3.1),
        ((25.0,), 23.1, 0),
        ((25.0,), 23.3, 17.5),
        # The sensor that permits the least counts.
        ((25.0, 10.0, 15.0), 7.0, 4),
        ((25.0, 61.0, 15.0), 7.0, 7),
    ],
)
def test_past_twice_the_limit_or_four_times_when_warm_all_above_it_counts(
    celsius, current_a, above_a
):
    assert summed_as(*steady(current_a), celsius=celsius) == 100 * above_a


@pytest.mark.parametrize("saved_as", [0, 36])
@pytest.mark.parametrize(("current_a", "added_as"), [(0.25, 0), (0.26, 26)])
def test_up_to_twice_the_current_of_a_rest_is_noise(current_a, added_as, saved_as):
    assert summed_as(*steady(current_a), celsius=(-5.0,), saved_as=saved_as) == saved_as + added_as


@pytest.mark.parametrize(
    ("current_a", "left_as"), [(0, 60), (-20, 60), (1, 160), (2.5, 310), (3, 360), (5, 360)]
)
def test_the_sum_drains_by_what_the_current_leaves_of_the_limit(current_a, left_as):
    assert summed_as(*steady(current_a), saved_as=360) == left_as


def test_where_the_limit_is_zero_it_still_drains_at_a_fiftieth_of_1c():
    assert summed_as(*steady(0.0), celsius=(-5.0,), saved_as=360) == 340


def test_a_long_rest_earns_no_credit():
    assert summed_as((0, 0.0), (999, 0.0), *steady(9.0), saved_as=360) == 6 * 101


def test_one_sample_alone_counts_for_ten_seconds_at_the_most():
    assert summed_as((0, 0.0), (3600, 9.0)) == 60
    assert summed_as((0, 9.0), (1, 5.0), (3600, 9.0)) == 60


@pytest.mark.parametrize("current_a", [0.0, 9.0])
def test_neither_the_first_sample_nor_one_without_a_temperature_changes_it(current_a):
    assert summed_as((1000, current_a), saved_as=90) == 90
    assert summed_as(*steady(current_a), celsius=(), saved_as=90) == 90


def test_an_owners_own_current_is_the_limit_of_warm_cells_alone():
    own = make_pack(charge={"current_a": 9})
    assert summed_as(*steady(30.0), celsius=(21.0,), pack=own) == 0
    assert summed_as(*steady(9.0), pack=own) == 600
