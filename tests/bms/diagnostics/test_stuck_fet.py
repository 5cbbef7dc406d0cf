from dataclasses import replace

import pytest

from bms.diagnostics.stuck_fet import StuckFet
from bms.safety import signals as s
from bms.safety.signals import Reading
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, Balancing, Switches
from tests.support import make_pack, measure

# A trickle counts by what it has over 0.125 A, and is suspect after 18 As.
PACK = make_pack(series=2, gpio={"contactor": 9}, soc={"current_offset_a": 0.0625})
NO_CONTACTOR = make_pack(series=2)
NO_CHARGE, NO_DISCHARGE = Switches(False, True), Switches(True, False)
EACH_WAY = pytest.mark.parametrize("sign", [1, -1])


class Open:
    """One switch has just opened: that for charging, or with a `sign` of −1 the other."""

    def __init__(self, sign=1, pack=PACK, cell_v=(4.0, 4.0)):
        self.leaks, self.now_s, self.sign, self.cell_v = StuckFet(pack), 100.0, sign, cell_v
        self.after(0, 0.0)

    def after(self, seconds, current_a, cell_v=None, **more):
        """Returns the proof, if there is one, and else the current through the open FET."""
        self.now_s += seconds
        seen = {"switches": NO_CHARGE if self.sign > 0 else NO_DISCHARGE} | more
        measurement = measure(cell_v or self.cell_v, self.sign * current_a, **seen)
        readings = self.leaks.update(self.now_s, measurement, False)
        if self.sign > 0:
            return readings.get(s.CHARGE_FET_STUCK, readings[s.CHARGE_FET_CURRENT])
        return readings.get(s.DISCHARGE_FET_STUCK, readings[s.DISCHARGE_FET_CURRENT])

    def samples_to_a_test(self, current_a, step_s=2.0, **more):
        for count in range(1, 61):
            self.after(step_s, current_a, **more)
            if self.leaks.testing:
                return count
        return None

    def test(self, current_a):
        """The contactor is open for the whole of a test."""
        self.after(2, current_a, switches=BOTH_OPEN)
        return self.after(3, current_a, switches=BOTH_OPEN)

    def stops_once(self):
        assert self.samples_to_a_test(1.0, 600) == 6
        assert self.test(0.0) == Reading(0)
        return self


@pytest.mark.parametrize(
    ("switches", "current_a", "leaks_a"),
    [
        (BOTH_CLOSED, 3.0, [0, 0]),
        (BOTH_CLOSED, -3.0, [0, 0]),
        (NO_CHARGE, -3.0, [-3, 0]),
        (BOTH_OPEN, 3.0, [3, -3]),
    ],
)
def test_each_open_switch_leaks_what_flows_against_it(switches, current_a, leaks_a):
    readings = StuckFet(PACK).update(0, measure([4.0, 4.0], current_a, switches=switches), False)
    assert [
        readings[s.CHARGE_FET_CURRENT].value,
        readings[s.DISCHARGE_FET_CURRENT].value,
    ] == leaks_a


@pytest.mark.parametrize(
    ("through_shunt", "cell_v", "leak_a"),
    [(True, (4.0, 4.0), 6.25), (False, (4.0, 4.0), 7), (True, (0.0, 0.0), 1)],
)
def test_one_and_a_half_times_the_hosts_draw_is_no_leak(through_shunt, cell_v, leak_a):
    pack = replace(PACK, host_draw_w=4.0, host_through_shunt=through_shunt)
    assert Open(-1, pack, cell_v).after(1, 7.0) == Reading(leak_a)


@EACH_WAY
@pytest.mark.parametrize(
    ("current_a", "step_s", "samples"),
    [
        (0.625, 2, 19),  # 1 As each
        (0.625, 1.5, 25),
        (0.62505, 2, 18),
        (0.625, 1.25, 30),  # the first comes too soon after the opening
        (0.625, 600, 6),  # none counts for over a fifth
        (0.125, 600, None),
        (-5.0, 2, None),
    ],
)
def test_a_trickle_is_put_to_the_test_after_a_twentieth_of_a_percent(
    current_a, step_s, samples, sign
):
    assert Open(sign).samples_to_a_test(current_a, step_s) == samples


def test_a_test_waits_until_the_smoothed_current_is_clear_of_the_offset_too():
    # 0.14 A × (1 − 0.8ⁿ) passes 0.125 A with the eleventh sample.
    assert Open().samples_to_a_test(0.14, 600) == 11


def test_there_is_no_test_without_a_contactor():
    assert Open(pack=NO_CONTACTOR).samples_to_a_test(0.625) is None


def test_current_the_permitted_way_earns_no_credit():
    trickle = Open()
    trickle.after(600, -1.0)
    assert trickle.samples_to_a_test(0.625) == 19


@EACH_WAY
def test_closing_the_switch_starts_the_count_again(sign):
    trickle = Open(sign)
    for _ in range(18):
        trickle.after(2, 0.625)
    trickle.after(2, 0.625, switches=BOTH_CLOSED)
    assert trickle.samples_to_a_test(0.625) == 20


@EACH_WAY
def test_a_trickle_that_twice_stops_with_the_contactor_is_proven_until_a_person_clears_it(sign):
    trickle = Open(sign).stops_once()
    # The second test needs half the charge. 1 A × (1 − 0.8³) is 0.49 A.
    proof = s.flag("0.49 A passed the open switch, and stopped with the contactor")
    assert trickle.samples_to_a_test(1.0, 600) == 3
    assert trickle.test(0.0) == proof
    assert trickle.samples_to_a_test(1.0, 600) is None
    assert trickle.after(1, 0.0, switches=BOTH_CLOSED) == proof
    trickle.leaks.clear()
    assert trickle.after(1, 0.0) == Reading(0)


def test_a_proof_that_is_cleared_at_once_takes_two_whole_tests_again():
    trickle = Open().stops_once()
    trickle.samples_to_a_test(1.0, 600)
    assert trickle.test(0.0).detail != ""
    trickle.leaks.clear()
    assert trickle.stops_once().samples_to_a_test(0.625) == 10


def test_the_two_tests_must_come_in_a_row():
    trickle = Open().stops_once()
    trickle.samples_to_a_test(1.0, 600)
    assert trickle.test(0.5) == Reading(0.5)
    assert trickle.samples_to_a_test(1.5, 600) == 6
    assert trickle.test(0.5) == Reading(0.5)


def test_the_two_tests_must_come_in_one_opening_of_the_switch():
    trickle = Open().stops_once()
    trickle.after(1, 0.0, switches=BOTH_CLOSED)
    trickle.after(1, 0.0)
    assert trickle.stops_once().samples_to_a_test(0.625) == 10


@pytest.mark.parametrize(("current_a", "samples"), [(0.875, None), (1.375, 19)])
def test_the_hosts_draw_and_its_swing_are_no_trickle(current_a, samples):
    # 4 W at 8 V are 0.5 A, which may swing by 0.25 A.
    trickle = Open(-1, replace(PACK, host_draw_w=4.0, host_through_shunt=True))
    assert trickle.samples_to_a_test(current_a) == samples
    assert trickle.after(1, current_a, switches=BOTH_CLOSED) == Reading(0)


@pytest.mark.parametrize(
    ("sign", "lowest_v", "samples"), [(-1, 2.49, 19), (-1, 2.5, 23), (1, 2.49, 23)]
)
def test_with_a_cell_100_millivolts_under_its_limit_half_the_offset_is_suspect(
    sign, lowest_v, samples
):
    pack = replace(PACK, limits=PACK.limits.model_copy(update={"cell_min_v": 2.6}))
    assert Open(sign, pack, (lowest_v, 3.0)).samples_to_a_test(0.53125) == samples


@pytest.mark.parametrize(("meanwhile_a", "samples"), [(0.011, 3), (0.012, 6)])
def test_a_trickle_has_to_fall_by_more_than_the_offset(meanwhile_a, samples):
    # Before, it was 0.1 A × (1 − 0.8⁶), or 0.0738 A. If it has stopped, the next test is sooner.
    trickle = Open(-1, cell_v=(2.5, 3.0))
    trickle.samples_to_a_test(0.1, 600)
    trickle.test(meanwhile_a)
    assert trickle.samples_to_a_test(0.1, 600) == samples


def test_a_test_lasts_five_seconds():
    trickle = Open()
    trickle.samples_to_a_test(0.625)
    for seconds, testing in [(4.75, True), (0.25, False)]:
        trickle.after(seconds, 0.0)
        assert trickle.leaks.testing is testing


@pytest.mark.parametrize(("settled_a", "proven"), [(0.55, True), (0.56, False)])
def test_the_mean_after_one_and_a_half_seconds_must_be_under_half(settled_a, proven):
    # Before, it was 0.625 A × (1 − 0.8¹⁰), or 0.558 A.
    trickle = Open().stops_once()
    trickle.samples_to_a_test(0.625)
    trickle.after(1.25, 9.0)
    trickle.after(0.25, settled_a)
    assert (trickle.after(3.5, 0.0).detail != "") is proven


@EACH_WAY
def test_what_flows_with_everything_open_is_allowed_for_from_then_on(sign):
    trickle = Open(sign)
    for current_a in (0.625, 1.25):
        assert trickle.samples_to_a_test(current_a) == 19
        assert trickle.test(current_a) == Reading(current_a)
    assert trickle.samples_to_a_test(1.25, 600) is None


def overcharged(cells, cell_v, current_a=0.01):
    cells.after(2, current_a, cell_v)
    return cells.after(1, current_a, cell_v).detail != ""


def full(highest_v=4.2):
    """The charge switch opens after ten minutes of charging."""
    cells = Open(pack=NO_CONTACTOR, cell_v=(4.0, highest_v))
    cells.after(600, 1.0, switches=BOTH_CLOSED)
    cells.after(1, 0.0)
    return cells


@pytest.mark.parametrize(
    ("opened_v", "cell_v", "proven"),
    [
        (4.2, (4.0, 4.274), False),  # from the limit of 4.25 V
        (4.2, (4.0, 4.276), True),
        (4.3, (4.0, 4.324), False),  # or from where the switch opened
        (4.3, (4.0, 4.326), True),
        (4.2, (3.988, 4.3), True),
        (4.2, (3.987, 4.3), False),  # another cell falls, as behind a broken wire
    ],
)
def test_a_cell_that_rises_on_by_25_millivolts_proves_a_leak(opened_v, cell_v, proven):
    assert overcharged(full(opened_v), cell_v) is proven


@pytest.mark.parametrize("current_a", [0.0, -0.01])
def test_a_rise_with_no_current_going_in_proves_nothing(current_a):
    assert not overcharged(full(), (4.0, 4.3), current_a)


@pytest.mark.parametrize(("after_s", "proven"), [(1.25, False), (1.5, True)])
def test_the_first_readings_may_be_older_than_the_opening(after_s, proven):
    cells = full()
    cells.after(after_s, 0.01, (4.0, 4.3))
    assert overcharged(cells, (4.0, 4.3)) is proven


def test_the_lowest_cell_may_sink_while_the_highest_has_not_risen():
    cells = full()
    cells.after(60, 0.0, (3.9, 4.25))
    assert overcharged(cells, (3.9, 4.3))


def test_the_rise_has_to_last_a_second_with_no_bleeding():
    cells, high = full(), (4.0, 4.3)
    cells.after(2, 0.01, high)
    assert cells.after(1, 0.01, high, balancing=Balancing(frozenset({1}))) == Reading(0.01)
    assert [cells.after(seconds, 0.01, high) for seconds in (1, 0.75, 0.25)] == [
        Reading(0.01),
        Reading(0.01),
        s.flag("a cell rose on to 4.300 V with the switch open"),
    ]


def test_each_opening_has_its_own_starting_voltage():
    cells = full(4.35)
    cells.after(60, 1.0, (4.0, 4.2), switches=BOTH_CLOSED)
    assert not overcharged(cells, (4.0, 4.28))
    assert overcharged(cells, (4.0, 4.31))


def test_once_a_person_has_cleared_it_only_a_further_rise_counts():
    cells = full()
    assert overcharged(cells, (4.0, 4.3))
    assert overcharged(cells, (4.0, 4.2))
    cells.leaks.clear()
    assert not overcharged(cells, (4.0, 4.3))
    assert overcharged(cells, (4.0, 4.33))


@pytest.mark.parametrize(
    ("load_a", "since_s", "proven"), [(0.1, 599, False), (0.1, 600, True), (0.099, 1, True)]
)
def test_for_ten_minutes_after_a_load_a_cell_may_rise_by_itself(load_a, since_s, proven):
    cells = full()
    cells.after(60, -load_a)
    cells.after(1, 0.0)
    cells.after(since_s, 0.01, (4.0, 4.3))
    assert overcharged(cells, (4.0, 4.3)) is proven


def test_one_wild_sample_in_a_test_hides_no_trickle():
    cells = Open().stops_once()
    assert cells.samples_to_a_test(1.0, 600)
    cells.after(2, 5.0, switches=BOTH_OPEN)
    assert cells.test(0.0).detail != ""


def test_a_load_after_the_cell_has_rested_excuses_no_rise():
    cells = full()
    cells.after(2, 0.0)
    cells.after(60, -1.0)
    assert overcharged(cells, (4.0, 4.3))


@pytest.mark.parametrize(
    ("gpio", "precharging", "leak_a"),
    [({}, True, 0.25), ({}, False, 1.0), ({"contactor": 9}, True, 1.0)],
)
def test_a_resistor_across_the_fet_may_pass_half_as_much_again(gpio, precharging, leak_a):
    # 8 V through 16 Ω is 0.5 A.
    tables = {"precharge": {"resistor_ohm": 16}, "soc": {"current_offset_a": 0.001}}
    leaks = StuckFet(make_pack(series=2, gpio=gpio | {"precharge": 10}, **tables))
    readings = leaks.update(0, measure([4.0, 4.0], -1.0, switches=NO_DISCHARGE), precharging)
    assert readings[s.DISCHARGE_FET_CURRENT] == Reading(leak_a)


def test_with_the_check_off_nothing_leaks():
    leaks = StuckFet(make_pack(checks={"switch_leak": False}))
    readings = leaks.update(0, measure([4.0], 3.0, switches=BOTH_OPEN), False)
    assert readings == {s.CHARGE_FET_CURRENT: Reading(0), s.DISCHARGE_FET_CURRENT: Reading(0)}
