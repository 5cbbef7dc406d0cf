"""Ten cells of 10 Ah, from 2.8 V when empty to 3.6 V. A host of 2 W takes 62.5 mA from them."""

from dataclasses import replace

import numpy as np
import pytest

from bms.control.parking import Parking, Way
from bms.estimation.soc import CellSocs, Soc
from bms.safety import Protection
from bms.safety import signals as s
from bms.safety.rule import Recovery, Rule, above, below
from hal.front_end import BOTH_CLOSED, BOTH_OPEN
from tests.support import make_pack, measure

NOISE_A, HOST_A, DAY_S = 1 / 64, 1 / 16, 86_400
IDLE, EMPTY = "the pack is low and unused", "the pack is empty, and no charge has come"


def textbook(host_w=2.0, through_shunt=False, **tables):
    pack = make_pack("textbook", 10, soc={"current_offset_a": NOISE_A / 2}, **tables)
    return replace(pack, likely_host_w=host_w, host_through_shunt=through_shunt)


PACK = textbook()
# A reading may be 40 mV out either way.
LOW_V, EMPTY_V = PACK.cell.rested_v(20) - 0.04, PACK.cell.rested_v(3)


class Parked:
    def __init__(self, pack=PACK):
        self.parking, self.now_s = Parking(pack), 1000.0

    def after(self, seconds, lowest_v, current_a=0.0, percent=None):
        self.now_s += seconds
        soc = None if percent is None else Soc(percent / 100, 0.0, 1.0)
        self.parking.update(self.now_s, measure([3.3] * 9 + [lowest_v], current_a), soc)
        return self.parking.warning, self.parking.due


def warning(*seen, pack=PACK, **more):
    """After a day of the same."""
    parked = Parked(pack)
    return [parked.after(seconds, *seen, **more) for seconds in (0, 5, DAY_S)][-1][0]


def test_it_starts_with_no_wish_to_leave():
    parking = Parking(PACK)
    assert (parking.warning, parking.due) == (None, False)


@pytest.mark.parametrize(
    ("lowest_v", "percent", "said"),
    [
        (2.96, 20, None),
        (2.96, 19.9, IDLE),
        (2.96, 3, IDLE),
        (2.96, 2.99, EMPTY),
        # The gauge may have missed the host's draw, or be unknown.
        (LOW_V, 60, None),
        (LOW_V - 0.001, 60, IDLE),
        (LOW_V, None, None),
        (EMPTY_V, None, IDLE),
        (EMPTY_V - 0.001, 60, EMPTY),
        # It may also be wrong the other way.
        (LOW_V + 0.079, 0, EMPTY),
        (LOW_V + 0.08, 0, None),
    ],
)
def test_a_pack_is_low_under_20_percent_and_empty_under_3(lowest_v, percent, said):
    assert warning(lowest_v, percent=percent) == said


def test_a_pack_is_empty_where_its_owners_limit_ends_the_discharge():
    pack = textbook(limits={"cell_min_v": 3.1, "cell_min_release_v": 3.3})
    assert [warning(lowest_v, pack=pack) for lowest_v in (3.1, 3.09)] == [None, EMPTY]


@pytest.mark.parametrize("through_shunt", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("less_a", "said"), [(0, None), (0.001, IDLE)])
def test_half_of_the_hosts_current_beyond_the_noise_is_use(less_a, said, sign, through_shunt):
    shunt_a = sign * (NOISE_A + HOST_A / 2 - less_a) - HOST_A * through_shunt
    assert warning(2.9, shunt_a, pack=textbook(through_shunt=through_shunt)) == said


@pytest.mark.parametrize("lowest_v", [2.8, 2.4])
@pytest.mark.parametrize(
    ("current_a", "said"),
    [(-5, EMPTY), (NOISE_A + HOST_A - 0.001, EMPTY), (NOISE_A + HOST_A, None)],
)
def test_only_a_charge_that_feeds_the_host_keeps_an_empty_pack_on(current_a, said, lowest_v):
    assert warning(lowest_v, current_a) == said


@pytest.mark.parametrize(
    ("host_w", "lowest_v", "said", "wait_s", "warns_s"),
    [
        # The host takes 3 % in 4.8 hours, and 0.5 % in 48 minutes.
        (2, 2.9, IDLE, 17_280, 600),
        (2, 2.5, EMPTY, 2880, 600),
        (20, 2.9, IDLE, 1728, 288),
        (0, 2.9, IDLE, DAY_S, 600),
        (0, 2.8, EMPTY, DAY_S, 600),
        # Under the cell's own limit.
        (20, 2.499, EMPTY, 10, 10),
    ],
)
def test_it_waits_and_then_warns_before_it_leaves(host_w, lowest_v, said, wait_s, warns_s):
    parked = Parked(textbook(host_w))
    steps_s = (0, wait_s - 0.25, 0.25, warns_s - 0.25, 0.25)
    assert [parked.after(seconds, lowest_v) for seconds in steps_s] == [
        (None, False), (None, False), (said, False), (said, False), (said, True),
    ]  # fmt: skip


@pytest.mark.parametrize("lowest_v", [2.9, 2.8, 2.4])
def test_a_charger_ends_the_warning_and_the_wait_starts_again(lowest_v):
    parked = Parked()
    assert [parked.after(seconds, lowest_v) for seconds in (0, DAY_S)][-1][0]
    assert [parked.after(5, lowest_v, 1.0) for _ in range(2)][-1] == (None, False)
    assert [parked.after(5, lowest_v) for _ in range(2)] == [(None, False)] * 2


def test_a_missing_measurement_neither_ends_the_warning_nor_turns_the_host_off():
    parked = Parked()
    for seconds in (0, 60):
        parked.after(seconds, 2.4)
    parked.parking.update(parked.now_s + 60, None, None)
    assert (parked.parking.warning, parked.parking.due) == (EMPTY, False)
    assert parked.after(65, 2.4) == (EMPTY, True)


@pytest.mark.parametrize(("for_s", "said"), [(2.75, IDLE), (3, None)])
def test_a_load_as_short_as_the_heaters_look_for_a_charger_is_no_use(for_s, said):
    parked = Parked()
    for seconds, current_a in [(0, 0.0), (10_000, -1.0), (for_s, -1.0), (5, 0.0)]:
        parked.after(seconds, 2.9, current_a)
    assert parked.after(7280, 2.9)[0] == said


@pytest.mark.parametrize(
    ("cell_v", "said"), [([3.3] * 9 + [0.0], None), ([2.7] * 9 + [6.0], EMPTY)]
)
def test_behind_a_broken_wire_the_middle_cell_speaks_for_the_pack(cell_v, said):
    parking = Parking(PACK)
    for now_s in (0, DAY_S):
        parking.update(now_s, measure(cell_v), None, whole=False)
    assert parking.warning == said


@pytest.mark.parametrize(
    ("supply", "heating", "way", "below_v", "leaves"),
    [
        ("external", True, Way.BARRED, 0.09, False),
        ("external", True, Way.BARRED, 0.11, True),
        ("external", True, Way.OPEN, 0.09, True),
        ("external", False, Way.BARRED, 0.09, True),
        ("pack", True, Way.BARRED, 0.09, True),
        ("pack", False, Way.OPENING, 0.09, False),
        ("pack", False, Way.OPENING, 0.11, True),
    ],
)
def test_a_spent_pack_stays_on_while_the_way_is_made_for_a_charger(
    supply, heating, way, below_v, leaves
):
    parking = Parking(textbook(thermal={"heater_supply": supply}))
    for now_s in (0, 1, 200, 400):
        seen = measure([PACK.cell.limits.cell_min_v - below_v] * 10, temperature_c=(-5.0,))
        parking.update(now_s, seen, None, heating=heating, way=way)
    assert parking.due == leaves


# The cells begin at -10 °C, and a charger gets in at 5 °C. Harm begins at 2.2 V.
@pytest.mark.parametrize(
    ("rise_c", "first_v", "fall_v", "leaves_s"),
    [
        (25, 2.3, 0.02, None),
        (10, 2.3, 0, 430),
        (0, 2.3, 0, 80),
        (25, 2.3, 0.1, 80),
        (25, 2.19, 0, 80),
    ],
)
def test_a_ruined_pack_stays_on_for_a_heater_that_is_getting_there(
    rise_c, first_v, fall_v, leaves_s
):
    parking, left_s = Parking(textbook(thermal={"heater_supply": "external"})), None
    for now_s in range(0, 900, 5):
        celsius = -10 - rise_c * np.expm1(-now_s / 900)
        seen = measure([first_v - fall_v * now_s / 900] * 10, temperature_c=(celsius,))
        parking.update(now_s, seen, None, heating=True, way=Way.BARRED)
        left_s = left_s or (now_s if parking.due else None)
    assert left_s == (leaves_s and pytest.approx(leaves_s, rel=0.2))


def test_a_heater_in_a_pack_that_is_warm_enough_keeps_no_ruined_pack_on():
    pack = textbook(thermal={"heater_supply": "external"})
    parking, min_v = Parking(pack), pack.cell.limits.cell_min_v
    for now_s in range(0, 2000, 5):
        seen = measure([min_v - now_s / 10_000] * 10, temperature_c=(9.0,))
        parking.update(now_s, seen, None, heating=True, way=Way.BARRED)
    assert parking.due


@pytest.mark.parametrize(("host_w", "wait_s"), [(100, 10), (2, 57.6), (0.1, 120)])
def test_a_spent_pack_waits_for_a_charger_as_long_as_the_host_takes_a_ten_thousandth(
    host_w, wait_s
):
    parked = Parked(textbook(host_w))
    assert [parked.after(s, 2.0)[0] for s in (0, wait_s - 0.1, 0.2)] == [None, None, EMPTY]


def test_an_outside_heater_counts_only_when_it_is_said_to_run():
    parked = Parked(textbook(thermal={"heater_supply": "external"}))
    assert [parked.after(seconds, 2.4) for seconds in (0, 200, 10)][-1] == (EMPTY, True)


@pytest.mark.parametrize(
    ("lowest_v", "current_a", "heating", "way", "said"),
    [
        (2.4, -1.0, False, Way.BARRED, EMPTY),
        (2.8, 0.0, False, Way.BARRED, EMPTY),
        (2.8, -1.0, False, Way.BARRED, None),
        (2.96, 0.0, False, Way.BARRED, None),
        (2.8, 0.0, True, Way.BARRED, None),
        (2.8, 0.0, False, Way.OPEN, None),
        (2.8, 0.0, False, Way.HELD, None),
    ],
)
def test_it_does_not_wait_for_a_charger_that_is_kept_out(lowest_v, current_a, heating, way, said):
    parking = Parking(PACK)
    for now_s in (0, 5, 10):
        parking.update(now_s, measure([lowest_v] * 10, current_a), None, True, heating, way)
    assert parking.warning == said


@pytest.mark.parametrize(
    ("way", "heating", "load_a", "leaves"),
    [
        (Way.BARRED, False, 0.0, True),
        (Way.HELD, False, 0.0, True),
        (Way.OPEN, False, 0.0, False),
        (Way.OPENING, False, 0.0, False),
        (Way.BARRED, True, 0.0, False),
        (Way.BARRED, False, 1.0, False),
    ],
)
def test_a_low_pack_that_was_woken_in_vain_leaves_after_two_minutes(way, heating, load_a, leaves):
    parking, due = Parking(PACK), []
    for now_s, current_a in [(-5, -load_a), (-1, -load_a), (0, 0), (114, 0), (120, 0), (130, 0)]:
        parking.update(now_s, measure([LOW_V - 0.001] * 10, current_a), None, True, heating, way)
        due.append(parking.due)
    assert due == [False] * 5 + [leaves]


def test_a_spent_pack_that_waits_for_a_person_warns_for_all_of_that_wait():
    parking, said = Parking(textbook(0.1)), []
    for now_s in (0, 9, 10, 129, 130):
        parking.update(now_s, measure([2.4] * 10), None, way=Way.HELD)
        said.append((parking.warning, parking.due))
    assert said == [(None, False)] * 2 + [(EMPTY, False)] * 2 + [(EMPTY, True)]


# The host takes a tenth of the pack in 16 hours. Each SOC here lies halfway to the lower bound.
@pytest.mark.parametrize(
    ("saved", "seen", "hours"),
    [(None, None, 48), (0.3, None, 16), (0.3, 0.9, 112), (0.1, None, 0.016)],
)
def test_with_no_measurement_it_leaves_when_the_pack_must_be_down_to_a_fifth(saved, seen, hours):
    socs = np.array([0.9, saved or 0])
    parking = Parking(PACK, saved and CellSocs(socs + 0.0625, socs - 0.0625, np.array([1, 0.99])))
    parking.update(0, measure([3.3] * 10), seen and Soc(seen + 0.0625, seen - 0.0625, 1.0))
    said = []
    for now_s in (0, 3600 * hours - 1, 3600 * hours + 1, 3600 * hours + 10, 3600 * hours + 11):
        parking.update(now_s, None, None)
        said.append((parking.warning, parking.due))
    blind = "nothing is measured, and the pack must be low by now"
    assert said == [(None, False)] * 2 + [(blind, False)] * 2 + [(blind, True)]


@pytest.mark.parametrize(("current_a", "hours"), [(-15 * HOST_A, 3), (1.0, 48)])
def test_with_no_measurement_the_last_load_is_taken_to_go_on(current_a, hours):
    parking = Parking(PACK)
    parking.update(0, measure([3.3] * 10, current_a), Soc(0.75, 0.25, 1.0))
    warned = []
    for now_s in (0, 3600 * hours - 1, 3600 * hours + 1):
        parking.update(now_s, None, None)
        warned.append(bool(parking.warning))
    assert warned == [False, False, True]


@pytest.mark.parametrize(
    ("gpio", "switches", "warns"),
    [
        ({}, BOTH_CLOSED, True),
        # After a restart, nobody knows how the switches stand.
        ({}, None, True),
        ({}, BOTH_OPEN, False),
        ({"contactor": 22}, BOTH_CLOSED, False),
        ({"heartbeat": 22}, BOTH_CLOSED, False),
    ],
)
def test_a_switch_that_nothing_can_open_is_taken_to_pass_the_rated_current(gpio, switches, warns):
    parking = Parking(textbook(gpio=gpio), CellSocs(*np.full((3, 2), 0.7)))
    if switches:
        parking.update(0, measure([3.3] * 10, switches=switches), None)
    warned = []
    for now_s in (0, 1780, 1800):
        parking.update(now_s, None, None, reachable=False)
        warned.append(bool(parking.warning))
    assert warned == [False, False, warns]


def test_a_host_that_was_blind_before_its_start_does_not_wait_again():
    parking = Parking(PACK, CellSocs(np.full(2, 0.8), np.full(2, 0.05), np.full(2, 1.05)))
    for now_s in (0, 60):
        parking.update(now_s, None, None)
    assert parking.warning


def test_the_way_opens_only_while_each_fault_merely_needs_time():
    cold = Rule("cold", s.COLDEST, below(0, 0), above(5, 30), ("charge",))
    ignored = Rule("charge_limit_ignored", s.CHARGE_CURRENT, above(9, 0), below(1, 0), ("charge",))
    lock = Rule("lock", s.HOTTEST, above(90, 0), below(80, 0), ("charge",), Recovery.MANUAL)
    protection, ways = Protection([cold, ignored, lock]), []
    for values in [(20, 0, 20), (20, 10, 20), (-5, 10, 20), (20, 10, 20), (20, 10, 95)]:
        signals = s.COLDEST, s.CHARGE_CURRENT, s.HOTTEST
        protection.update(0, dict(zip(signals, map(s.Reading, values), strict=True)), frozenset())
        ways.append(Way.of(protection, protection.blocking("charge")))
    assert ways == [Way.OPEN, Way.OPENING, Way.BARRED, Way.OPENING, Way.HELD]
    assert Way.of(Protection([]), ["held_by_operator"]) is Way.HELD
