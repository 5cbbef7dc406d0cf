"""Capacity, resistance and the gauge, against the simulator's true values."""

import numpy as np
import pytest

from bms.links.status import status_json
from bms.simulation.truth import true_soc
from tests.support import Rig, make_pack


def follow_limits(rig, direction):
    rig.connect().run(2 * rig.cycle_s)
    while (limit_a := getattr(rig.last.limits, direction).current_a) > 0.3:
        rig.connect(**{"charger_a" if direction == "charge" else "load_a": min(limit_a, 5)}).run(
            rig.cycle_s
        )
    rig.connect().run(1200)


@pytest.mark.parametrize("cell", [pytest.param("lg-hg2", marks=pytest.mark.long), "a123-26650"])
@pytest.mark.long
def test_a_weak_cell_is_measured_in_a_few_cycles(cell):
    tables = {"cell": cell, "series": 3, "afe": None}
    odd = [{"number": 2, "capacity_percent": 85, "soc_percent": 100}]
    sensors = {"voltage_offset_v": 0.004, "current_gain": 1.005}
    rig = Rig("direct", tables, cycle_s=10.0, plant={"soc_percent": 100}, cell=odd, sensors=sensors)
    rig.run(1000)
    for _ in range(2):
        follow_limits(rig, "discharge")
        follow_limits(rig, "charge")
    health, gauge = rig.last.health, rig.last.gauge
    assert gauge.soh == pytest.approx(0.85, abs=0.02)
    assert gauge.soh_sd < 0.02
    assert (np.abs(health.capacity_ah - rig.cells.capacity_ah) < 3 * health.capacity_sd_ah).all()
    assert rig.raised == []


def test_shallow_cycles_on_the_lfp_plateau_leave_a_wide_margin():
    rig = Rig("direct", {"cell": "a123-26650"}, cycle_s=20.0, plant={"soc_percent": 75})
    for circuit in ({}, {"load_a": 5}, {}, {"charger_a": 5}, {}):
        rig.connect(**circuit).run(2600)
    assert rig.last.gauge.soh == pytest.approx(1.0, abs=0.02)
    assert rig.last.gauge.soh_sd > 0.04


@pytest.mark.parametrize("kind", ["direct", "emulated"])
@pytest.mark.parametrize("ambient_c", [0, 25])
def test_resistance_is_measured_on_load_steps_whatever_the_temperature(kind, ambient_c):
    plant, odd = (
        {"ambient_c": ambient_c, "soc_percent": 70},
        [{"number": 12, "resistance_percent": 130}],
    )
    rig = Rig(
        kind, {"cell": "lg-hg2"}, plant=plant, cell=odd, sensors={"voltage_noise_v": 0.001}
    ).run(6)
    for _ in range(6):
        rig.connect(load_a=12).run(7.5).connect().run(7.25)
    health = rig.last.health
    assert health.resistance == pytest.approx(rig.cells.resistance_scale, rel=0.05)
    assert health.resistance_sd.max() < 0.06


def test_the_reference_resistance_of_a_simple_cell():
    # 10 + 100 / 2^8 mΩ, and pairs of 1 mΩ after 10 s.
    cell_ohm = 0.01039 + 0.001 * (2 - np.exp(-1) - np.exp(-0.1))
    assert make_pack("lg-mj1", capacity_ah=6.8).reference_ohm == pytest.approx(
        cell_ohm / 2, rel=0.001
    )


@pytest.mark.parametrize("ambient_c", [-15, 25])
def test_time_and_energy_to_empty_come_true(ambient_c):
    plant = {"soc_percent": 60, "ambient_c": ambient_c, "cooling_w_per_k": 1000}
    rig = Rig("direct", {"cell": "lg-hg2"}, cycle_s=5.0, plant=plant)
    gauge, before = rig.run(10).connect(load_a=5).run(400).last.gauge, rig.last.totals
    took_s = rig.run_until(lambda: "cell_undervoltage" in rig.blocking, 6000)
    assert gauge.to_empty_s == pytest.approx(took_s, rel=0.1)
    assert gauge.energy_wh == pytest.approx(
        rig.last.totals.discharged_wh - before.discharged_wh, rel=0.1
    )
    assert (gauge.to_full_s, gauge.unavailable > 0.1) == (None, ambient_c < 0)


def test_time_to_full():
    rig = (
        Rig("direct", cycle_s=5.0, plant={"soc_percent": 40}).run(10).connect(charger_a=2).run(900)
    )
    assert (rig.last.gauge.to_full_s, rig.last.gauge.to_empty_s) == (
        pytest.approx(9900, rel=0.01),
        None,
    )


@pytest.mark.parametrize("by_charge", [False, True])
@pytest.mark.long
def test_a_surplus_that_a_full_charge_has_shown_is_bled_on_the_lfp_plateau(by_charge):
    tables = {"cell": "a123-26650", "series": 4, "afe": None, "soc": {"voltage_error_v": 0.003}}
    tables["balancing"] = {"by_charge": by_charge, "bleed_ohm": 33}
    odd = [{"number": 3, "soc_percent": 14}]
    rig = Rig("direct", tables, cycle_s=10.0, plant={"soc_percent": 3}, cell=odd).run(1000)
    follow_limits(rig, "charge")
    at_the_top = rig.connect(load_a=5).run(1500).plant.bled_ah.copy()
    bled_ah = rig.connect().run(20_000).plant.bled_ah - at_the_top
    # The true surplus is 1.1 Ah.
    assert (bled_ah[[0, 1, 3]].sum(), 0.1 < bled_ah[2] < 1.1) == (0, by_charge)


@pytest.mark.parametrize("error_v", [-0.4, 0.03])
def test_one_bad_sample_on_an_edge_moves_no_resistance(error_v):
    rig = Rig("direct", cycle_s=1.0, plant={"soc_percent": 85}).run(6).connect(load_a=4).run(1)
    rig.plant.sleep(1.0)
    pins = rig.plant.device._measured
    rig.plant.device._measured = pins._replace(cell_v=pins.cell_v + error_v * np.eye(13)[0])
    rig.loop.cycle(rig.plant.now_s())
    assert rig.run(5).last.health.resistance == pytest.approx(np.ones(13), abs=0.1)


def test_a_cell_that_has_failed_badly_is_believed():
    tables = {"cell": "lg-hg2", "series": 1, "afe": None}
    odd = [{"number": 1, "capacity_percent": 28}]
    rig = Rig("direct", tables, cycle_s=20.0, plant={"soc_percent": 90}, cell=odd).run(1000)
    for circuit in [{"load_a": 2}, {"charger_a": 2}] * 2:
        rig.connect(**circuit).run(3000).connect().run(1000)
    assert rig.last.gauge.soh == pytest.approx(0.28, abs=0.03)


def test_the_time_left_follows_a_change_of_load_within_seconds_or_is_unknown():
    rig = Rig("direct", plant={"soc_percent": 50}).run(20)
    for circuit in ({"load_a": 0.3}, {"load_a": 9}, {"charger_a": 2}, {"load_a": 4}):
        for snapshot in rig.connect(**circuit).cycles(9):
            status = status_json(snapshot, rig.pack)
            if status["to_empty_s"] is not None:
                hours = status["energy_wh"] / -status["power_w"]
                assert status["to_empty_s"] / 3600 == pytest.approx(hours, rel=0.25)
            assert status["to_full_s"] is None or status["current_a"] > 0
        assert status["to_empty_s" if "load_a" in circuit else "to_full_s"]


def test_the_two_methods_differ_in_the_soc_and_not_in_the_limits():
    def last(method):
        rig = Rig("direct", {"cell": "lg-hg2", "soc": {"method": method}}, cycle_s=10.0, **errors)
        rig.run(20).connect(load_a=4).run(3600)
        return rig.last, true_soc(rig.plant.network, rig.pack)

    errors = {"plant": {"soc_percent": 100}, "sensors": {"current_gain": 1.15}}
    (counted, truth), (filtered, _) = last("counting"), last("kalman")
    assert counted.soc.value == pytest.approx(truth - 0.06, abs=0.01)
    assert filtered.soc.value == pytest.approx(truth, abs=0.02)
    assert counted.limits.discharge.current_a == filtered.limits.discharge.current_a == 10
