"""10 Ah, from 2.8 V when empty to 3.6 V. A rest is under 0.125 A, and noise under 0.0625 A."""

import pytest

from bms.control.auxiliaries.heater_reserve import HeaterReserve
from tests.support import make_pack


def textbook(**tables):
    soc = {"rest_current_a": 0.125, "current_offset_a": 0.03125}
    return make_pack("textbook", 15, soc=soc, **tables)


PACK = textbook()
AT_5_PERCENT_V = PACK.cell.rested_v(5)


class Cold:
    """A pack that wants heat all the time. `other_a` flows whatever the heater does."""

    def __init__(self, percent=20.0, lowest_v=3.2, other_a=0.0, pack=PACK):
        self.reserve, self.now_s, self.heating = HeaterReserve(pack), 1000.0, False
        self.percent, self.lowest_v, self.other_a = percent, lowest_v, other_a
        assert self.reserve.looking is False
        assert self.after(0)

    def after(self, seconds, gives_a=1.0):
        """`gives_a` is what the heater takes through the shunt while it is on."""
        self.now_s += seconds
        current_a = self.other_a - gives_a * self.heating
        self.heating = self.reserve.permits(
            self.now_s, self.heating, current_a, self.lowest_v, self.percent
        )
        return self.heating

    def finds_a_charger(self, gives_a=1.0):
        assert [self.heating, self.after(0.25, gives_a), self.after(1, gives_a)] == [True] * 3
        return self.after(0.25, gives_a)

    def looks_again_after(self, seconds, within_s=0.25):
        return [self.after(seconds - within_s), self.after(2 * within_s)] == [False, True]

    def knowing_its_heater(self, heater_a=2.0):
        assert not self.finds_a_charger(heater_a)
        assert self.after(4 * 3600)
        return self


@pytest.mark.parametrize(
    ("tables", "percent"),
    [
        ({}, 30),
        ({"links": {"can": {"profile": "pylontech"}}}, 10),
        ({"thermal": {"heater_reserve_percent": 50}}, 50),
        ({"links": {"can": {"profile": "pylontech"}}, "thermal": {"heater_reserve_percent": 0}}, 0),
    ],
)
def test_the_reserve_is_kept_until_the_pack_is_two_points_above_it(tables, percent):
    reserve, looking = HeaterReserve(textbook(**tables)), []
    for now_s, above in enumerate([0, -0.1, 1.9, 2, 0]):
        reserve.permits(now_s, False, 0.0, 3.2, percent + above)
        looking.append(reserve.looking)
    assert looking == [False, True, True, False, False]


def test_above_the_reserve_the_pack_feeds_the_heater_without_a_break():
    cold = Cold(percent=30)
    assert all(cold.after(seconds) for seconds in (0.25, 1.25, 900, 0.25, 86_400))


@pytest.mark.parametrize(("below_v", "heats"), [(0, True), (0.001, False)])
def test_a_cell_at_the_voltage_of_5_percent_overrules_the_gauge(below_v, heats):
    assert Cold(percent=80, lowest_v=AT_5_PERCENT_V - below_v).finds_a_charger() is heats


@pytest.mark.parametrize("percent", [20, 5])
@pytest.mark.parametrize("load_a", [0, 8])
@pytest.mark.parametrize(("gives_a", "found"), [(0, True), (0.06, True), (0.0625, False)])
def test_a_heater_that_costs_the_pack_nothing_has_a_charger(gives_a, found, load_a, percent):
    assert Cold(percent, other_a=-load_a).finds_a_charger(gives_a) is found


def test_a_charger_earns_a_quarter_of_an_hour_and_then_a_look_that_begins_with_the_heater_off():
    cold = Cold()
    assert cold.finds_a_charger(0.0)
    assert (cold.after(899.75, 0.0), cold.reserve.looking) == (True, False)
    assert [cold.after(seconds, 0.0) for seconds in (0.25, 0.25, 1, 0.25)] == [False] * 3 + [True]
    assert not cold.finds_a_charger(1.0)


@pytest.mark.parametrize(("gives_a", "found"), [(1.59, True), (1.6, False)])
def test_a_charger_that_gives_a_fifth_of_the_heaters_current_is_worth_the_reserve(gives_a, found):
    assert Cold().knowing_its_heater().finds_a_charger(gives_a) is found


@pytest.mark.parametrize(
    ("percent", "lowest_v", "found"),
    [(10, AT_5_PERCENT_V, True), (9.9, 3.2, False), (20, AT_5_PERCENT_V - 0.001, False)],
)
def test_under_10_percent_the_pack_gives_the_heater_nothing(percent, lowest_v, found):
    assert Cold(percent, lowest_v).knowing_its_heater().finds_a_charger(0.5) is found


def test_a_standing_load_is_no_part_of_the_heaters_current():
    assert Cold(other_a=-8.0).knowing_its_heater().finds_a_charger(1.5)
    assert not Cold(other_a=-8.0).knowing_its_heater().finds_a_charger(1.7)


def test_a_load_that_came_on_with_the_heater_once_is_no_part_of_it_either():
    cold = Cold()
    cold.other_a = -3.0
    assert not cold.knowing_its_heater(0.5).finds_a_charger(0.5)


def test_a_charger_that_helps_time_and_again_does_not_shrink_the_heater():
    cold = Cold().knowing_its_heater()
    for _ in range(3):
        assert cold.finds_a_charger(1.0)
        assert [cold.after(900), cold.after(1.5)] == [False, True]


@pytest.mark.parametrize(
    ("percent", "heater_a", "gap_s"),
    [(20, 0.5, 900), (20, 2, 2880), (20, 20, 14_400), (5, 0.5, 3600), (5, 3, 14_400)],
)
def test_looks_cost_a_quarter_percent_a_day_and_a_quarter_of_that_when_empty(
    percent, heater_a, gap_s
):
    # 25 mAh a day pay for 2 A for 1.5 s every 48 minutes.
    cold = Cold(percent)
    assert not cold.finds_a_charger(heater_a)
    assert not cold.after(1.5)
    assert cold.looks_again_after(gap_s - 1.5)


def test_the_next_look_comes_on_the_quarter_hour_itself():
    cold = Cold()
    assert (cold.finds_a_charger(0.5), cold.after(900)) == (False, True)


@pytest.mark.parametrize(("current_a", "looks"), [(0.125, False), (0.126, True)])
def test_a_charge_brings_the_next_look_forward_to_a_quarter_hour_after_the_last(current_a, looks):
    cold = Cold(percent=5)
    assert not cold.finds_a_charger(3.0)
    cold.other_a = current_a
    assert [cold.after(seconds) for seconds in (1.5, 898.25, 0.25)] == [False, False, looks]


@pytest.mark.parametrize(("percent", "heats"), [(10, [1, 1, 0, 0, 1]), (5, [0, 0, 0, 1, 1])])
def test_the_heater_outlasts_a_charge_by_a_quarter_hour_unless_the_pack_is_empty(percent, heats):
    cold = Cold(percent).knowing_its_heater(1.0)
    cold.other_a = 1.25
    assert all(cold.after(seconds) for seconds in (0.25, 1.25, 900, 3600))
    cold.other_a = 0.0
    assert [cold.after(seconds) for seconds in (0.25, 899.5, 0.25, 0.25, 1.25)] == heats


@pytest.mark.parametrize("other_a", [0.125, 0.0, -2.0])
@pytest.mark.parametrize(("gives_a", "heats"), [(0.1875, True), (0.19, False)])
def test_an_empty_pack_that_begins_to_feed_the_heater_ends_it(other_a, gives_a, heats):
    cold = Cold(percent=5, other_a=other_a)
    assert cold.finds_a_charger(0.0)
    assert cold.after(60, gives_a + max(other_a, 0)) is heats


@pytest.mark.parametrize(
    ("percent", "charger_a", "heats"),
    [(20, 0.39, False), (20, 0.41, True), (5, 1.93, False), (5, 1.94, True)],
)
def test_a_charge_counts_only_if_it_gives_the_heater_its_share(percent, charger_a, heats):
    assert Cold(percent, other_a=charger_a).finds_a_charger(2.0) is heats


def test_a_weak_charger_lets_no_heater_run_an_empty_pack_down_or_chatter():
    cold = Cold(percent=4, other_a=0.2)
    assert not cold.finds_a_charger(2.0)
    assert [cold.after(seconds) for seconds in (0.25, 1.25, 898.25, 0.25)] == [0, 0, 0, 1]
    # In the next look, the current's reading lags behind the heater.
    assert [cold.after(0.25, 0.0), cold.after(1.25, 2.0)] == [True, False]
    assert not any(cold.after(seconds) for seconds in (0.25, 1.25, 890))
