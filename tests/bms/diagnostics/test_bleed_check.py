from dataclasses import replace

import numpy as np
import pytest

from bms.diagnostics.bleed_check import BleedCheck
from bms.safety import signals as s
from bms.safety.signals import Reading
from bms.settings.cell import Ocv
from hal.front_end import Balancing
from tests.support import make_pack, measure

# The curve is a line of 8 mV for each 1 %. At 3.2 V a resistor takes 0.1 A, or 1 % an hour.
TABLES = {"cell": "textbook", "series": 5, "balancing": {"bleed_ohm": 32}}
PACK = make_pack(**TABLES)
THIRD = Reading(1, 2)


class Rest:
    def __init__(self, cell_v=(3.2,) * 5, pack=PACK, duty=1.0, settle_s=600):
        self.check, self.now_s, self.cell_v = BleedCheck(pack, duty), 1000.0, np.array(cell_v)
        self.after(0)
        self.after(settle_s)

    def after(self, seconds, current_a=0.0, bleeding=(), noise_v=0.0):
        self.now_s += seconds
        balancing = Balancing(frozenset(bleeding))
        self.check.update(
            self.now_s, measure(self.cell_v + noise_v, current_a, balancing=balancing)
        )

    def stretch(self, fall_mv, all_mv=0, bled_s=0, seconds=7200, current_a=0.0, noise_mv=0, cell=2):
        """One cell falls further than all do. In two hours a resistor takes 16 mV."""
        if bled_s:
            self.after(bled_s / 2, current_a, [cell])
            self.after(bled_s / 2, current_a, [cell])
        self.cell_v = self.cell_v - all_mv / 1000
        self.cell_v[cell] -= fall_mv / 1000
        self.after(0, noise_v=np.array([0, 0, 0, 0, noise_mv / 1000]))
        self.after(seconds - bled_s, current_a)
        return self

    def twice(self, *args, **kwargs):
        return self.stretch(*args, **kwargs).stretch(*args, **kwargs)

    @property
    def stuck(self):
        return self.check.readings[s.BLEED_STUCK]

    @property
    def idle(self):
        return self.check.readings[s.BLEED_INEFFECTIVE]


def verdict(found):
    return THIRD if found else s.CLEAR


def test_a_verdict_needs_two_stretches_in_a_row_and_stands_until_the_next():
    rest = Rest()
    found = [rest.stretch(fall_mv).stuck for fall_mv in (16, 0, 16, 16, 16, 0)]
    assert found == [s.CLEAR, s.CLEAR, s.CLEAR, THIRD, THIRD, s.CLEAR]
    assert rest.idle == s.CLEAR


def test_two_different_cells_make_no_verdict():
    assert Rest().stretch(16, cell=1).stretch(16, cell=2).stuck == s.CLEAR


@pytest.mark.parametrize(
    ("stretch", "found"),
    [
        ({"fall_mv": 7.9}, False),
        ({"fall_mv": 8.1}, True),
        # Half of a common fall of 8 mV is allowed on top.
        ({"fall_mv": 11.8, "all_mv": 8}, False),
        ({"fall_mv": 12.1, "all_mv": 8}, True),
        # And so is half of the 1 % that a standing current moves.
        ({"fall_mv": 11.9, "current_a": -0.05}, False),
        ({"fall_mv": 12.1, "current_a": -0.05}, True),
        ({"fall_mv": 11.9, "current_a": 0.05}, False),
    ],
)
def test_a_stuck_resistor_takes_over_half_of_what_it_would_if_always_on(stretch, found):
    assert Rest().twice(**stretch).stuck == verdict(found)


@pytest.mark.parametrize(("own_mv", "found"), [(2.9, False), (3.1, True)])
def test_a_cell_that_only_fails_to_rise_with_the_others_is_not_stuck(own_mv, found):
    assert Rest().twice(12 + own_mv, all_mv=-12).stuck == verdict(found)


@pytest.mark.parametrize(("bled_s", "found"), [(700, True), (740, False)])
def test_a_cell_that_is_bled_for_a_tenth_of_the_time_may_fall(bled_s, found):
    assert Rest().twice(16, bled_s=bled_s).stuck == verdict(found)


@pytest.mark.parametrize(("noise_mv", "found"), [(3.3, True), (3.4, False), (-3.4, False)])
def test_the_fall_must_exceed_six_millivolts_and_three_times_the_noise(noise_mv, found):
    assert Rest().twice(16, noise_mv=noise_mv).stuck == verdict(found)
    assert Rest().twice(0, bled_s=3600, noise_mv=noise_mv).idle == verdict(found)


def test_a_cell_that_cannot_be_judged_neither_hides_a_stuck_one_nor_lifts_the_verdict():
    rest = Rest((3.2, 2.8, 3.2, 3.2, 3.2))
    assert rest.twice(16).stuck == THIRD
    assert rest.twice(0).stuck == THIRD


@pytest.mark.parametrize(
    ("stretch", "found"),
    [
        # An hour of bleeding should take 8 mV.
        ({"fall_mv": 1.95, "bled_s": 3600}, True),
        ({"fall_mv": 2.05, "bled_s": 3600}, False),
        # Half of a common fall of 2 mV counts in its favour.
        ({"fall_mv": 0.9, "bled_s": 3600, "all_mv": 2}, True),
        ({"fall_mv": 1.1, "bled_s": 3600, "all_mv": 2}, False),
        # It has to be bled for a quarter of the time.
        ({"fall_mv": 0, "bled_s": 1810}, True),
        ({"fall_mv": 0, "bled_s": 1790}, False),
    ],
)
def test_an_idle_resistor_takes_under_a_quarter_of_what_it_should(stretch, found):
    rest = Rest().twice(**stretch)
    assert (rest.idle, rest.stuck) == (verdict(found), s.CLEAR)


@pytest.mark.parametrize(("fall_mv", "found"), [(1.45, True), (1.55, False)])
def test_less_is_expected_of_a_chip_that_bleeds_part_of_the_time(fall_mv, found):
    assert Rest(duty=0.75).twice(fall_mv, bled_s=3600).idle == verdict(found)


@pytest.mark.parametrize(("cell_v", "found"), [(3.59, True), (3.65, False)])
def test_a_cell_above_its_curve_is_not_taken_for_idle(cell_v, found):
    assert Rest((3.2, 3.2, cell_v, 3.2, 3.2)).twice(0, bled_s=3600).idle == verdict(found)


def test_an_idle_verdict_stands_until_a_cell_is_tried_twice_in_a_row():
    rest = Rest()
    stretches = [(0, 3600), (0, 3600), (0, 0), (8, 3600), (0, 3600)]
    found = [rest.stretch(fall_mv, bled_s=bled_s).idle for fall_mv, bled_s in stretches]
    assert found == [s.CLEAR, THIRD, THIRD, THIRD, s.CLEAR]


@pytest.mark.parametrize(("seconds", "found"), [(5399, False), (5401, True)])
def test_a_stretch_lasts_until_a_resistor_would_have_taken_one_and_a_half_percent(seconds, found):
    rest = Rest((3.2, 3.5, 3.2, 3.2, 3.2)).stretch(16)
    assert rest.stretch(16, seconds=seconds).stuck == verdict(found)


@pytest.mark.parametrize(("settle_s", "found"), [(599, False), (600, True)])
def test_the_first_ten_minutes_of_a_rest_do_not_count(settle_s, found):
    assert Rest(settle_s=settle_s).twice(16).stuck == verdict(found)


def test_a_stretch_ends_only_a_second_after_the_bleeding_has_paused():
    rest, found = Rest().stretch(0, bled_s=3600), []
    for seconds, bleeding in [(7200, [2]), (5, []), (0.75, []), (0.25, [])]:
        rest.after(seconds, bleeding=bleeding)
        found.append(rest.idle)
    assert found == [s.CLEAR, s.CLEAR, s.CLEAR, THIRD]


@pytest.mark.parametrize(("current_a", "found"), [(0.099, True), (0.1, False), (-0.1, False)])
def test_a_current_between_two_stretches_starts_the_count_again(current_a, found):
    rest = Rest().stretch(16)
    for seconds, amps in [(1, current_a), (1, 0.0), (600, 0.0)]:
        rest.after(seconds, amps)
    assert rest.stretch(16).stuck == verdict(found)
    assert rest.stretch(16).stuck == THIRD


def test_a_verdict_outlasts_the_rest():
    rest = Rest().twice(16)
    rest.after(1, 5.0)
    assert rest.stuck == THIRD


def test_clearing_drops_the_verdict_and_its_evidence():
    rest = Rest().twice(16)
    rest.check.clear()
    rest.after(1)
    assert [rest.stuck, rest.stretch(16).stuck, rest.stretch(16).stuck] == [s.CLEAR, s.CLEAR, THIRD]


@pytest.mark.parametrize(
    "pack",
    [
        make_pack(**TABLES, checks={"bleeding": False}),
        make_pack(**TABLES | {"balancing": {"bleed_ohm": 32, "method": "neighbour"}}),
        replace(PACK, series=1, strings=5),
    ],
)
def test_it_says_nothing_if_turned_off_or_where_charge_moves_between_cells(pack):
    assert Rest(pack=pack).twice(16).stuck == s.CLEAR


@pytest.mark.parametrize(("back_a", "found"), [(0.05, True), (0.0, False)])
def test_a_standing_current_counts_by_its_sum_over_the_stretch(back_a, found):
    # Half an hour of 0.05 A is 0.25 %, half of which would allow 1 mV more.
    rest = Rest()
    for _ in range(2):
        rest.after(1800, -0.05)
        rest.after(1800, back_a)
        rest.stretch(8.5, seconds=3600)
    assert rest.stuck == verdict(found)


def test_a_reading_under_bleeding_is_not_taken_for_noise():
    # The last reading of the burst lies 50 mV low, and the pause is timed from the next.
    rest = Rest()
    for _ in range(2):
        rest.after(7200, bleeding=[2], noise_v=-0.05)
        rest.after(1)
        rest.after(1)
    assert rest.idle == THIRD


@pytest.mark.parametrize(("cell_v", "judged"), [(3.21, True), (3.27, False)])
def test_a_bled_cell_that_may_lie_on_the_plateau_is_not_blamed(cell_v, judged):
    """At 3.27 V the curve still falls, but a reading 30 mV low puts the cell where it is flat."""
    pack = make_pack(cell="generic-lfp", series=5, balancing={"bleed_ohm": 32})
    rest = Rest((cell_v,) * 5, pack).twice(0, bled_s=20_000, seconds=21_600)
    assert rest.idle == verdict(judged)


def test_a_cell_on_the_plateau_does_not_excuse_one_below_it():
    pack = make_pack(cell="generic-lfp", series=5, balancing={"bleed_ohm": 32})
    rest = Rest((3.21, 3.27, 3.21, 3.21, 3.21), pack).twice(0, bled_s=20_000, seconds=21_600)
    assert rest.idle == THIRD


@pytest.mark.parametrize(("own_mv", "found"), [(2.9, False), (3.1, True)])
def test_a_fall_of_all_readings_is_not_blamed_on_the_cell_on_the_flattest_part(own_mv, found):
    # The others lie where 1 % is 80 mV, so 16 mV mean a tenth as much to them.
    curve = Ocv(soc_percent=[0, 90, 100], voltage_v=[2.8, 3.52, 4.32])
    pack = replace(PACK, cell=PACK.cell.model_copy(update={"ocv": curve}))
    assert Rest((3.7, 3.7, 3.2, 3.7, 3.7), pack).twice(own_mv, all_mv=16).stuck == verdict(found)
