"""Bursts, pauses and probes. Which cells are chosen is in the tests of the two methods."""

import numpy as np
import pytest

from bms.control.balancing.balancer import Balancer
from bms.control.balancing.charge_gap import ChargeGap
from bms.safety import Fault, Protection
from bms.safety import signals as s
from bms.safety.rule import CHARGE, DISCHARGE, WARNING, Rule, above, below
from hal.front_end import NOT_BALANCING, Balancing, Transfer
from tests.support import make_pack, measure

LIMITS = {"max_c": 40, "max_current_a": 0.05}
PASSIVE = make_pack(series=3, balancing=LIMITS)
BY_VOLTAGE = make_pack(series=3, balancing={"by_charge": False})
ACTIVE = make_pack(series=3, balancing={"method": "neighbour"})
OFF = make_pack(series=3, balancing={"method": "none"})
UNEVEN, EVEN = [4.0, 4.0, 4.15], [3.7, 3.71, 3.7]
ALL = slice(0, None)
OVERVOLTAGE = Rule("cell_overvoltage", s.HIGHEST_CELL, above(4.25, 2), below(4.15, 5), CHARGE)


def bleeds(cell):
    return Balancing(frozenset({cell}))


def decided(balancer, cell_v=UNEVEN, times_s=(0, 1, 2), **seen):
    for now_s in times_s:
        balancer.decide(now_s, measure(cell_v, **seen))
    return balancer.outputs(times_s[-1], measure(cell_v, **seen))


def faults(*names, blocks=WARNING):
    return Protection([OVERVOLTAGE], [Fault(n, 0, blocks, "", locked=True) for n in names])


@pytest.mark.parametrize(
    ("times_s", "balancing"),
    [((0, 1, 1.9), NOT_BALANCING), ((0, 2), bleeds(2))],
)
def test_a_decision_comes_after_a_pause_of_two_seconds(times_s, balancing):
    assert decided(Balancer(PASSIVE), times_s=times_s) == balancing


def test_readings_that_balancing_has_shifted_are_no_pause():
    balancer = Balancer(PASSIVE)
    assert decided(balancer, balancing=bleeds(0)) == NOT_BALANCING
    assert decided(balancer, times_s=(3, 4)) == NOT_BALANCING
    assert decided(balancer, times_s=(5,)) == bleeds(2)


def test_a_cell_that_becomes_high_during_a_long_pause_is_bled_from_its_second_reading():
    balancer = Balancer(PASSIVE)
    decided(balancer, EVEN)
    assert [decided(balancer, times_s=(now_s,)) for now_s in (3, 4)] == [NOT_BALANCING, bleeds(2)]


@pytest.mark.parametrize("measurement", [measure(UNEVEN), None])
def test_each_burst_lasts_twenty_seconds_and_is_followed_by_a_pause(measurement):
    balancer = Balancer(PASSIVE)
    for from_s in (0, 23):
        assert decided(balancer, times_s=(from_s, from_s + 1)) == NOT_BALANCING
        assert decided(balancer, times_s=(from_s + 2,)) == bleeds(2)
        assert decided(balancer, times_s=(from_s + 10, from_s + 15)) == bleeds(2)
        ends = [balancer.outputs(from_s + after_s, measurement) for after_s in (21.9, 22)]
        assert ends == [bleeds(2), NOT_BALANCING]


@pytest.mark.parametrize(
    ("seen", "goes_on"),
    [
        ({"temperature_c": (20.0, 40.0)}, True),
        ({"temperature_c": (20.0, 40.1)}, False),
        ({"current_a": 0.05}, True),
        ({"current_a": 0.06}, False),
        ({"current_a": -0.06}, False),
        ({"cell_v": [4.0, 4.0, 2.9]}, False),
    ],
)
def test_heat_current_or_a_low_cell_ends_a_burst_at_once(seen, goes_on):
    balancer = Balancer(PASSIVE)
    assert decided(balancer) == bleeds(2)
    assert bool(balancer.outputs(3, measure(**{"cell_v": UNEVEN} | seen))) is goes_on


def test_a_hot_pack_starts_no_burst_that_a_missing_sample_could_let_run():
    balancer = Balancer(PASSIVE)
    for now_s in (0, 2):
        balancer.decide(now_s, measure(UNEVEN, temperature_c=(41.0,)))
    assert balancer.outputs(2.25, None) == NOT_BALANCING


def test_a_burst_ends_with_the_charge_that_would_take_a_cell_to_its_limit():
    pack = make_pack(series=3, balancing={"max_current_a": 2000})
    balancer, room_as = Balancer(pack), ChargeGap(pack).amp_seconds(4.15, 4.25)
    assert decided(balancer) == bleeds(2)
    charging = measure(UNEVEN, current_a=room_as / 10)
    states = [balancer.outputs(2 + after_s, charging) for after_s in (9.5, 9.75, 10.25)]
    assert states == [bleeds(2), bleeds(2), NOT_BALANCING]


def test_nothing_is_chosen_with_balancing_turned_off():
    assert decided(Balancer(OFF)) == NOT_BALANCING


@pytest.mark.parametrize(
    ("pack", "forgets", "balancing"),
    [
        (PASSIVE, False, bleeds(1)),
        (PASSIVE, True, NOT_BALANCING),
        (BY_VOLTAGE, False, NOT_BALANCING),
        (ACTIVE, True, NOT_BALANCING),
    ],
)
def test_a_proven_surplus_is_bled_unless_it_is_forgotten_or_not_wanted(pack, forgets, balancing):
    balancer = Balancer(pack)
    balancer.set_target(np.array([0, 0.5, 0]), np.zeros(3))
    if forgets:
        balancer.forget()
    assert decided(balancer, EVEN) == balancing


@pytest.mark.parametrize(
    ("pack", "protection", "permitted", "goes_on"),
    [
        (PASSIVE, faults(), True, True),
        (PASSIVE, faults(), False, False),
        (PASSIVE, faults("bleed_stuck"), True, False),
        (PASSIVE, faults("short_circuit", blocks=DISCHARGE), True, True),
        (ACTIVE, faults("short_circuit", blocks=DISCHARGE), True, False),
        (ACTIVE, faults("cell_overvoltage", "pack_overvoltage", blocks=CHARGE), True, True),
        (ACTIVE, faults("cell_spread"), True, True),
    ],
)
def test_what_forbids_balancing_ends_a_burst(pack, protection, permitted, goes_on):
    balancer = Balancer(pack)
    assert decided(balancer).drained == {2}
    balancer.heed(protection, permitted)
    assert bool(balancer.outputs(2.25, measure(UNEVEN))) is goes_on


def test_nothing_bleeds_while_an_over_voltage_is_being_decided():
    balancer, protection = Balancer(PASSIVE), faults()
    decided(balancer)
    protection.update(2, {s.HIGHEST_CELL: s.Reading(4.3, 2)}, frozenset())
    balancer.heed(protection, True)
    assert balancer.outputs(2.25, measure(UNEVEN)) == NOT_BALANCING
    assert balancer.outputs(2.5, measure(UNEVEN), ALL) == NOT_BALANCING


def test_charge_moves_to_the_lower_neighbour():
    assert decided(Balancer(ACTIVE)).transfers == {Transfer(2, 1)}


@pytest.mark.parametrize(
    ("pack", "probe", "seen", "balancing"),
    [
        (PASSIVE, ALL, {}, bleeds(1)),
        (PASSIVE, slice(2, 3), {}, bleeds(2)),
        (OFF, ALL, {}, bleeds(1)),
        (ACTIVE, ALL, {}, NOT_BALANCING),
        (PASSIVE, ALL, {"temperature_c": (20.0, 40.0)}, bleeds(1)),
        (PASSIVE, ALL, {"temperature_c": (20.0, 40.1)}, NOT_BALANCING),
        (PASSIVE, ALL, {"cell_v": [PASSIVE.cell.low_v] * 3}, NOT_BALANCING),
    ],
)
def test_a_probe_bleeds_the_highest_doubted_cell_unless_it_is_low_or_hot(
    pack, probe, seen, balancing
):
    assert Balancer(pack).outputs(0, measure(**{"cell_v": EVEN} | seen), probe) == balancing


def test_a_probe_keeps_its_cell_and_ends_with_the_doubt_or_the_measurements():
    balancer, even, uneven = Balancer(PASSIVE), measure(EVEN), measure(UNEVEN)
    cycles = [(even, ALL), (uneven, ALL), (None, ALL), (uneven, ALL), (uneven, None)]
    assert [balancer.outputs(now_s, *cycle) for now_s, cycle in enumerate(cycles)] == [
        bleeds(1), bleeds(1), NOT_BALANCING, bleeds(2), NOT_BALANCING,
    ]  # fmt: skip


@pytest.mark.parametrize(("probe", "balancing"), [(ALL, NOT_BALANCING), (slice(0, 1), bleeds(0))])
def test_a_probe_of_a_cell_that_is_bleeding_stops_that_instead(probe, balancing):
    balancer = Balancer(PASSIVE)
    decided(balancer)
    assert balancer.outputs(3, measure(UNEVEN), probe) == balancing
    assert balancer.outputs(4, measure(UNEVEN)) == bleeds(2)
