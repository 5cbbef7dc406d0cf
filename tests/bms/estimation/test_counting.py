import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms.estimation.estimator import Estimator
from bms.estimation.soc import CellSocs, Reach
from bms.simulation.truth import true_soc
from hal.front_end import BOTH_OPEN, Balancing
from tests.support import Rig, make_pack, measure


class Feed:
    """One 10 Ah cell. lg-mj1's curve is a straight line from 2.5 to 4.2 V."""

    def __init__(self, cell="lg-mj1", saved=None, **tables):
        saved = saved and CellSocs(np.array([saved]), np.zeros(1), np.ones(1))
        self.estimator = Estimator(make_pack(cell, 1, **tables), 0.7, saved)
        self.time_s = 0.0

    def hold(self, seconds, volts, current_a=0.0, step_s=10, **more):
        for step in range(round(seconds / step_s) + 1):
            self.time_s += step_s * bool(step)
            measurement = measure([volts], current_a, **more)
            self.estimator.count(self.time_s, measurement)
            self.estimator.correct(self.time_s, measurement)
        return self.estimator.soc()


def test_the_published_quick_soc():
    assert Feed().hold(0, 94.5 / 27).value == pytest.approx(0.588, abs=0.0005)


def test_it_counts_from_there():
    feed = Feed()
    feed.hold(20, 3.35)
    for step in range(18):
        soc = feed.hold(100, 3.325 - 0.019 * step, -4.0)
    assert soc.value == pytest.approx(0.3, abs=0.005)
    assert feed.estimator.counter.net_ah == pytest.approx(-2.0)


def test_a_generic_curve_that_stays_off_never_wears_a_count_down():
    """70 mV is 8 points by that curve, and it is seen for days."""
    feed = Feed("generic-nmc", soc={"current_offset_a": 0.0001})
    feed.hold(20, 4.2)
    for volts in np.linspace(4.1, 3.8, 27):
        feed.hold(200, volts, -2.0)
    first, last = (feed.hold(seconds, 3.935 - 0.07, step_s=120) for seconds in (7200, 3 * 86400))
    assert (first.value, last.value) == pytest.approx((0.7, 0.7), abs=0.02)
    assert last.low < 0.7 < last.high


def test_a_start_under_load_allows_for_the_drop_and_is_less_sure():
    rested, loaded = Feed().hold(0, 3.35), Feed().hold(0, 3.35 - 0.039, -10.0)
    # Diffusion is taken to hold 0.2 points back.
    assert loaded.value == pytest.approx(0.502, abs=0.002)
    assert loaded.high - loaded.low > 2 * (rested.high - rested.low)


def test_bleeding_is_counted_at_its_duty():
    feed = Feed(balancing={"bleed_ohm": 33.5})
    feed.hold(20, 3.35)
    bled = feed.hold(3600, 3.35, balancing=Balancing(frozenset({0})))
    assert bled.value == pytest.approx(0.5 - 0.007, abs=0.0005)


def test_a_voltage_that_rules_the_count_out_at_rest_replaces_it():
    feed = Feed("generic-nmc", soc={"rest_s": 1200})
    feed.hold(20, 4.2)
    assert feed.hold(7200, 3.74).value == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("cell", ["generic-lfp", "a123-26650"])
def test_a_saved_soc_that_the_plateau_cannot_check_stands(cell):
    soc = Feed(cell, saved=0.62).hold(7200, 3.30, step_s=60)
    assert soc.value == pytest.approx(0.62, abs=0.02)
    assert soc.low < 0.45


def test_a_saved_soc_that_the_voltage_rules_out_is_replaced_with_a_note():
    feed = Feed(saved=0.3)
    assert feed.hold(0, 4.03).value == pytest.approx(0.9)
    assert "rules out the saved SOC of 30.0 %" in feed.estimator.notes[0]


@pytest.mark.parametrize(
    ("cell", "end_v"), [("lg-mj1", 4.2), ("lg-mj1", 4.18), ("generic-lfp", 3.5)]
)
def test_a_completed_charge_gives_exactly_100_percent(cell, end_v):
    feed = Feed(cell)
    assert feed.hold(600, 3.3, 5.0).value < 0.9
    assert feed.hold(60, end_v, 0.4).value == 1.0


def test_full_is_where_this_packs_charger_ends():
    feed = Feed(charge={"cell_v": 3.86}, balancing={"method": "none"})
    assert feed.hold(0, 3.18).value == pytest.approx(0.5)


@pytest.mark.parametrize("charging_s", [0, 20])
def test_a_high_voltage_without_a_real_charge_is_not_full(charging_s):
    feed = Feed()
    feed.hold(10, 4.16)
    feed.hold(charging_s, 4.2, 1.0)
    assert feed.hold(600, 4.18).value < 0.995


def test_counting_alone_never_rounds_to_100_percent_nor_passes_empty():
    feed = Feed("generic-lfp", saved=0.9)
    feed.hold(0, 3.34)
    assert feed.hold(3600, 3.39, 2.0).value == 0.994
    feed = Feed(saved=0.02)
    assert feed.hold(1800, 2.5, -1.0).value == 0.0


@pytest.mark.parametrize(("learn", "net_ah"), [(True, 0.0), (False, 0.04)])
def test_an_offset_is_learnt_while_both_switches_are_open(learn, net_ah):
    feed = Feed(soc={"learn_offset": learn})
    feed.hold(10, 3.35, 0.04, step_s=1, switches=BOTH_OPEN)
    feed.hold(3590, 3.35, 0.04)
    assert feed.estimator.counter.net_ah == pytest.approx(net_ah, abs=0.002)


def test_real_current_is_not_learnt_as_an_offset():
    feed = Feed()
    feed.hold(3600, 3.35, -1.0, switches=BOTH_OPEN)
    assert feed.estimator.counter.net_ah == pytest.approx(-1.0)


@pytest.mark.parametrize(
    ("cells", "expected"), [([0, 0.3], 0), ([0.7, 1], 1), ([0.4, 0.6], 0.5), ([0.3, 0.3], 0.3)]
)
def test_the_pack_is_empty_with_its_weakest_cell_and_full_with_its_fullest(cells, expected):
    assert Reach.of(np.array(cells, float), 10.0, 10.0).soc() == pytest.approx(expected)


@settings(max_examples=10)
@given(
    cell=st.sampled_from(["generic-nmc", "generic-lfp"]),
    seed=st.integers(0, 1000),
    soc=st.integers(10, 90),
    offset_v=st.floats(-0.02, 0.02),
    gain=st.floats(0.985, 1.015),
    offset_a=st.floats(-0.012, 0.012),
    currents=st.lists(st.sampled_from([-15, -5, 0, 0, 3, 10]), min_size=3, max_size=6),
)
@pytest.mark.long
def test_the_truth_stays_inside_the_bounds(cell, seed, soc, offset_v, gain, offset_a, currents):
    plant = {"soc_percent": soc, "capacity_spread_percent": 2, "soc_spread_percent": 1}
    sensors = {"voltage_offset_v": offset_v, "current_gain": gain, "current_offset_a": offset_a}
    tables = {"cell": cell, "soc": {"rest_s": 1200}}
    rig = Rig("direct", tables, cycle_s=10, seed=seed, plant=plant, sensors=sensors)
    for current_a in currents:
        charger_v = 13 * rig.pack.charge.cell_v
        rig.connect(load_a=max(-current_a, 0), charger_a=max(current_a, 0), charger_v=charger_v)
        for snapshot in rig.cycles(1500):
            truth = true_soc(rig.plant.network, rig.pack)
            assert snapshot.soc.low - 0.001 <= truth <= snapshot.soc.high + 0.001


@pytest.mark.parametrize("bad", [0, 1])
def test_one_bad_sample_at_the_start_is_outvoted(bad):
    feed = Feed()
    for index in range(3):
        soc = feed.hold(0, 2.6 if index == bad else 3.86)
    assert soc.value == pytest.approx(0.8)


def test_a_gap_in_the_record_widens_the_bounds():
    feed = Feed()
    feed.hold(20, 3.86)
    feed.time_s += 1200
    assert feed.hold(0, 3.3).low < 0.47


def test_a_repeated_time_makes_no_gap_of_the_next_wait():
    counter = Feed().estimator.counter
    counter.start(0, measure([3.7], -1.0))
    for time_s in (600, 600, 1200):
        counter.count(time_s, measure([3.7], -1.0))
    assert counter.take().unseen == 0


@pytest.mark.parametrize(("current_a", "empty"), [(-0.2, True), (-19.0, False)])
def test_a_cell_at_its_empty_voltage_is_empty_unless_a_load_pulled_it_there(current_a, empty):
    feed = Feed()
    feed.hold(30, 2.84)
    assert (feed.hold(3, 2.49, current_a, step_s=1).value == 0) is empty
