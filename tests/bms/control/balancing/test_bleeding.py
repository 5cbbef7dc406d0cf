from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms.control.balancing.balancer import Balancer
from tests.support import make_pack, measure

PACK = make_pack(series=2)


def decided(cell_v, balancer=None, start_s=0, **measured):
    balancer = balancer or Balancer(make_pack(series=len(cell_v)))
    for time_s in range(start_s, start_s + 3):
        balancer.decide(time_s, measure(cell_v, **measured))
    return balancer.outputs(start_s + 2, measure(cell_v, **measured)).bleeding


@given(st.lists(st.floats(3.9, 4.25), min_size=2, max_size=30))
def test_a_pattern_is_always_legal_and_within_the_heat_budget(cell_v):
    chosen = decided(cell_v)
    assert all(high - low > 1 for low, high in pairwise(sorted(chosen)))
    assert all(cell_v[cell] > max(4.0, min(cell_v) + 0.01) for cell in chosen)
    assert sum(cell_v[cell] ** 2 / 47 for cell in chosen) <= 2.0
    if max(cell_v) > max(4.0, min(cell_v) + 0.02):
        assert int(np.argmax(cell_v)) in chosen


@given(st.lists(st.floats(3.9, 4.25), min_size=2, max_size=30))
def test_with_exact_readings_a_spread_at_the_top_always_bleeds_the_highest(cell_v):
    balancer = Balancer(make_pack(series=len(cell_v), balancing={"reading_error_v": 0}))
    if max(cell_v) > max(4.0, min(cell_v) + 0.0101):
        assert int(np.argmax(cell_v)) in decided(cell_v, balancer)


def test_a_spread_that_the_readings_errors_could_make_is_not_bled():
    assert (decided([4.1, 4.112]), decided([4.1, 4.12])) == (set(), {1})


@pytest.mark.parametrize(
    "unfit", [{"current_a": -1.0}, {"current_a": 3.0}, {"temperature_c": (20.0, 46.0)}]
)
def test_nothing_bleeds_under_load_or_when_hot(unfit):
    assert decided([4.1, 4.2], **unfit) == set()
    balancer = Balancer(PACK)
    assert decided([4.1, 4.2], balancer) == {1}
    assert balancer.outputs(3, measure([4.1, 4.2], **unfit)).bleeding == set()


def test_a_cell_bleeds_on_to_half_the_spread():
    exact = make_pack(series=2, balancing={"reading_error_v": 0})
    assert decided([4.1, 4.107], Balancer(exact)) == set()
    balancer = Balancer(exact)
    for start_s, high_v, chosen in [(0, 4.112, {1}), (30, 4.107, {1}), (60, 4.104, set())]:
        balancer.outputs(start_s, None)
        assert decided([4.1, high_v], balancer, start_s) == chosen


def test_a_decision_expires_without_any_further_call_to_decide():
    balancer = Balancer(PACK)
    decided([4.1, 4.2], balancer)
    assert [balancer.outputs(time_s, None).bleeding for time_s in (21.9, 22)] == [{1}, set()]


def test_one_odd_reading_bleeds_nothing():
    balancer = Balancer(PACK)
    for time_s in range(9):
        balancer.decide(time_s, measure([4.1, 3.9 if time_s == 5 else 4.1]))
        assert balancer.outputs(time_s, None).bleeding == set()


@pytest.mark.parametrize(("volts", "chosen"), [(3.9, {0}), (3.8, set())])
def test_a_surplus_is_not_taken_from_a_cell_that_has_fallen_below_the_rest(volts, chosen):
    balancer = Balancer(make_pack(series=4))
    balancer.set_target(np.array([1.0, 0, 0, 0]), np.zeros(4))
    assert decided([volts, 3.9, 3.9, 3.9], balancer) == chosen


def test_on_a_steep_curve_a_burst_ends_where_the_cell_meets_the_lowest():
    # At the top of LFP, 15 mV is 0.05 % of 0.2 Ah: 0.36 As, or 4.6 s at 3.65 V through 47 Ω.
    balancer = Balancer(make_pack("generic-lfp", 2, 0.2))
    assert decided([3.5, 3.515], balancer) == {1}
    assert [bool(balancer.outputs(time_s, None)) for time_s in (6.6, 6.7)] == [True, False]
