import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms.control.balancing import Balancer
from tests.support import make_pack, measure

ACTIVE = {"method": "neighbour"}


def balancer_for(series, strings=1, **settings):
    return Balancer(make_pack(series=series, strings=strings, balancing=ACTIVE | settings))


def decided(cell_v, balancer=None, start_s=0, **measured):
    balancer = balancer or balancer_for(len(cell_v))
    for time_s in range(start_s, start_s + 3):
        balancer.decide(time_s, measure(cell_v, **measured))
    return balancer.outputs(start_s + 2, measure(cell_v, **measured)).transfers


@given(st.lists(st.floats(2.7, 4.3), min_size=2, max_size=30))
def test_charge_only_flows_down_to_a_neighbour_with_room_and_within_the_heat_budget(cell_v):
    transfers = decided(cell_v)
    for donor, receiver in transfers:
        assert abs(donor - receiver) == 1
        assert cell_v[donor] > max(cell_v[receiver], 2.9)
        assert 2.8 < cell_v[receiver] < 4.23
    assert len(transfers) * 0.18 * 0.68 * 4.25 <= 2.0


@given(st.lists(st.floats(4.0, 4.2), min_size=2, max_size=30))
def test_a_spread_at_the_top_always_starts_a_transfer(cell_v):
    assert bool(decided(cell_v)) == (max(cell_v) - min(cell_v) > 0.01)


@pytest.mark.parametrize(
    ("cell_v", "transfers"),
    [
        ([4.1, 4.15, 4.1], {(1, 0), (1, 2)}),
        # The middle cell has its share, and passes the rest on.
        ([4.15, 4.125, 4.1], {(0, 1), (1, 2)}),
        ([3.3, 3.2, 3.3], {(0, 1), (2, 1)}),
        ([3.7, 3.8, 3.7], set()),
        ([3.3, 2.7, 3.3], set()),
    ],
)
def test_it_balances_at_both_ends_of_the_curve_but_feeds_no_collapsed_cell(cell_v, transfers):
    assert decided(cell_v) == transfers


@pytest.mark.parametrize(
    "unfit",
    [
        {"current_a": -2.1},
        {"current_a": 2.1},
        {"temperature_c": (20.0, 46.0)},
        {"temperature_c": (20.0, -1.0)},
        {"temperature_c": (float("nan"),)},
    ],
)
def test_nothing_moves_under_a_heavy_current_or_where_a_cell_may_not_be_charged(unfit):
    assert decided([4.1, 4.2], **unfit) == set()
    balancer = balancer_for(2)
    assert decided([4.1, 4.2], balancer) == {(1, 0)}
    assert not balancer.outputs(3, measure([4.1, 4.2], **unfit))


@pytest.mark.parametrize("later_v", [[4.235, 4.2], [4.1, 2.89]])
def test_a_burst_ends_when_a_cell_nears_its_limit(later_v):
    balancer = balancer_for(2)
    assert decided([4.1, 4.2], balancer)
    assert not balancer.outputs(3, measure(later_v))


def test_parallel_strings_take_turns_and_none_gives_to_another():
    balancer, cell_v, turns = balancer_for(2, strings=3), [4.1, 4.2, 4.15, 4.15, 4.2, 4.1], []
    for start_s in range(0, 120, 30):
        balancer.outputs(start_s, None)
        turns.append(decided(cell_v, balancer, start_s))
    assert turns == [{(1, 0)}, {(4, 5)}] * 2


def test_a_burst_is_cut_to_a_quarter_of_the_spread():
    # 4.09 to 4.12 V is 5 % of 10 Ah, and a quarter of that takes 90 s at 5 A.
    balancer = balancer_for(2, transfer_a=5, max_power_w=10, burst_s=600)
    assert decided([4.09, 4.12], balancer)
    assert [bool(balancer.outputs(time_s, None)) for time_s in (91.9, 92.1)] == [True, False]


def test_one_odd_reading_moves_nothing():
    balancer = balancer_for(2)
    for time_s in range(9):
        balancer.decide(time_s, measure([4.1, 3.9 if time_s == 5 else 4.1]))
        assert not balancer.outputs(time_s, None)


def test_readings_that_never_change_end_it_after_two_percent():
    balancer, on_s = balancer_for(2), 0
    for time_s in range(3000):
        plan = balancer.outputs(time_s, measure([4.1, 4.2]))
        balancer.decide(time_s, measure(np.array([4.1, 4.2]), balancing=plan))
        on_s += bool(plan)
    assert on_s * 0.68 / 3600 == pytest.approx(0.2, abs=0.005)
