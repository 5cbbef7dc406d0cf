"""The gauge against the true cells, in the ways that owners' chargers and sensors go."""

import numpy as np
import pytest

from bms.control.commands import ForgetCell, SetSoc
from bms.estimation.estimator import Estimator
from bms.simulation.truth import true_soc
from hal.front_end import BOTH_OPEN
from sim_backend.sensor_errors import SensorErrors
from tests.campaign import seasons
from tests.support import Rig, make_pack, measure

NMC = {"series": 4, "afe": None}
LFP = NMC | {"cell": "generic-lfp"}


def truth(rig):
    return true_soc(rig.plant.network, rig.pack)


def notes(rig):
    return [event.text for event in rig.events if event.kind == "soc"]


@pytest.mark.parametrize("cell", ["generic-lfp", "a123-26650"])
def test_a_charger_that_stops_at_0_3c_near_the_top_completes_a_charge(cell):
    plant = {"soc_percent": 85, "cell": cell}
    rig = Rig("direct", LFP, cycle_s=5.0, plant=plant, sensors={"current_gain": 0.6})
    rig.connect(charger_a=3).run_until(lambda: rig.cells.voltage_v.max() > 3.58, 3600)
    rig.connect(load_a=2).run(5)
    assert rig.last.soc.value == pytest.approx(1, abs=0.002)
    assert truth(rig) > 0.99


def test_a_charge_that_ends_short_of_the_top_still_narrows_the_soc():
    rig = Rig("direct", LFP, cycle_s=5.0, plant={"soc_percent": 45}).run(10)
    rig.cells.soc[:] = 0.75
    rig.connect(charger_a=3).run_until(lambda: rig.cells.voltage_v.max() > 3.49, 3600)
    assert 0.85 < rig.last.soc.value < 0.995


def test_weak_sun_on_a_flat_curve_does_not_pass_for_full():
    tables = NMC | {"charge": {"cell_v": 4.1}}
    rig = Rig("direct", tables, cycle_s=10.0, plant={"soc_percent": 84})
    rig.connect(charger_a=0.2, charger_v=16.4).run_until(lambda: rig.last.soc.value > 0.995, 2e4)
    assert truth(rig) > 0.98


def ends_full(*spells):
    """Of one LFP cell. Each spell has its seconds, voltage and current."""
    estimator = Estimator(make_pack("a123-26650", 1, afe=None), 1.0)
    samples = [
        measure([volts], amps) for seconds, volts, amps in spells for _ in range(seconds // 10)
    ]
    for number, measurement in enumerate(samples):
        estimator.count(10 * number, measurement)
        estimator.correct(10 * number, measurement)
    return estimator.estimate(estimator.soc(), estimator.cells).full


@pytest.mark.parametrize(("first_a", "full"), [(0.11, False), (1.0, True)])
def test_just_above_the_plateau_only_a_current_that_has_tapered_completes_a_charge(first_a, full):
    assert ends_full((10, 3.35, 0), (600, 3.395, first_a), (1200, 3.395, 0.09)) == full


@pytest.mark.parametrize(("rest_s", "full"), [(10, True), (600, False)])
def test_a_voltage_that_rises_long_after_a_charge_does_not_complete_it(rest_s, full):
    assert ends_full((600, 3.38, 1), (rest_s, 3.38, 0), (600, 3.415, 0)) == full


def test_readings_that_are_low_leave_the_bounds_open_across_the_plateau():
    tables, sensors = LFP | {"cell": "a123-26650"}, {"voltage_offset_v": -0.033}
    rig = Rig("direct", tables, cycle_s=60.0, plant={"soc_percent": 50}, sensors=sensors)
    rig.run(120).connect(charger_a=0.7).run(5400)
    assert rig.last.soc.high > truth(rig)


def test_on_a_flat_curve_readings_that_are_low_still_give_full_in_the_end():
    tables, sensors = NMC | {"charge": {"cell_v": 4.1}}, {"voltage_offset_v": -0.018}
    rig = Rig("direct", tables, cycle_s=10.0, plant={"soc_percent": 84}, sensors=sensors)
    rig.connect(charger_a=3, charger_v=16.4).run_until(lambda: rig.last.soc.value == 1, 7200)
    assert truth(rig) > 0.995


@pytest.mark.long
def test_an_offset_that_sets_in_later_is_learnt_from_the_daily_charge_and_saved():
    rig = Rig("direct", LFP, cycle_s=60.0, plant={"soc_percent": 90}).run(1800)
    rig.front_end._errors = SensorErrors(current_offset_a=0.01)
    # Each full charge takes about a quarter off what is left.
    for _ in range(7):
        rig.connect(charger_a=1, charger_v=13.8).run(6 * 3600).connect(load_a=0.2).run(18 * 3600)
    assert rig.memory.offset.current_a == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize(("noise_a", "learnt_a"), [(0.0, 0.02), (0.5, 0.01)])
def test_the_one_reading_before_the_switches_close_counts_as_far_as_it_is_steady(noise_a, learnt_a):
    estimator = Estimator(make_pack(series=1, afe=None), 1.0)
    estimator.count(0, measure([3.7], 0.02, switches=BOTH_OPEN))
    for second, noise in enumerate(np.random.default_rng(1).standard_normal(50), 1):
        estimator.count(second, measurement := measure([3.75], 3 + noise_a * noise))
        estimator.correct(second, measurement)
    assert estimator.offset.current_a == pytest.approx(learnt_a, abs=0.001)


@pytest.mark.parametrize("through_shunt", [False, True])
@pytest.mark.long
def test_the_hosts_draw_is_counted_once(through_shunt):
    layout = {"cell": "generic-lfp", "series": 15, "capacity_ah": 100, "host_draw_w": 3}
    pack = make_pack(pack=layout | {"host_through_shunt": through_shunt})
    rig = Rig("direct", pack, cycle_s=600.0, plant={"soc_percent": 100}).run(10 * 86_400)
    assert truth(rig) < 0.87
    assert rig.last.soc.value == pytest.approx(truth(rig), abs=0.012)


@pytest.mark.parametrize("end_v", [2.6, 4.24])
def test_one_reading_that_drifts_off_moves_no_estimate(end_v):
    estimator = Estimator(make_pack(series=4), 1.0)
    drift = [*[3.8] * 1500, *np.linspace(3.8, end_v, 60), *[end_v] * 300, *[3.8] * 10]
    for second, volts in enumerate(drift):
        measurement = measure([3.8, 3.8, 3.8, volts], 0.12)
        estimator.count(second, measurement)
        estimator.correct(second, measurement)
    assert estimator.cells.value == pytest.approx(0.56, abs=0.02)


def test_a_correction_that_changes_nothing_is_no_event():
    rig = Rig("direct", cycle_s=60.0, plant={"soc_percent": 100}).run(86_400)
    rig.connect(charger_a=1, charger_v=13 * 4.2).run(3600)
    assert notes(rig) == []


@pytest.mark.parametrize("method", ["counting", "kalman"])
def test_the_owner_sets_the_soc_and_the_count_goes_on_from_there(method):
    rig = Rig("direct", LFP | {"soc": {"method": method}}, cycle_s=1.0).run(5)
    rig.loop.submit(SetSoc(58))
    assert rig.run(1).last.soc.value == pytest.approx(0.58, abs=0.001)
    assert rig.connect(load_a=5).run(360).last.soc.value == pytest.approx(0.53, abs=0.01)


@pytest.mark.parametrize("method", ["counting", "kalman"])
def test_a_replaced_cell_starts_afresh_and_the_others_keep_what_is_known(method):
    odd = [{"number": 2, "resistance_percent": 200}]
    rig = Rig("direct", NMC | {"soc": {"method": method}}, cycle_s=1.0, cell=odd).run(5)
    for _ in range(4):
        rig.connect(load_a=8).run(10).connect().run(10)
    before = rig.last.health
    assert before.resistance[1] > 1.5
    rig.cells.soc[1] = 0.8
    rig.run(300).loop.submit(ForgetCell(2))
    after = rig.run(2).last.health
    assert after.resistance == pytest.approx(np.ones(4), abs=0.05)
    assert after.resistance_sd[1] > 0.2 > 2 * after.resistance_sd[0]
    assert rig.memory.socs.value == pytest.approx([0.49, 0.8, 0.49, 0.49], abs=0.02)


@pytest.mark.parametrize(
    ("chemistry", "habit"),
    [
        pytest.param("lfp", "reads-high", marks=pytest.mark.long),
        ("lfp", "ignores-limit"),
        pytest.param("nmc", "stops-at-full", marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_three_summer_days_with_an_inverter(chemistry, habit):
    """A slice of `make seasons`. They are too few to level the cells."""
    life = seasons.live(chemistry, {"season": "summer"} | seasons.HABITS[habit], days=3)
    assert (life.failures, life.fulls > 1, life.ahead < 2.8) == (["ahead"], True, True)
