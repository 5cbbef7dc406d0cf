"""What a cell or a sensor can have wrong with it. The expected values are Ohm's and Joule's."""

import pytest

from bms.testing import Bench


def bench(**tables):
    return Bench("example-13s", "direct", **{"cycle_s": 2} | tables)


def test_a_joint_drops_its_share_and_can_change_during_a_run():
    poor = bench(cell=[{"number": 3, "joint_mohm": 5}])
    for mohm in (5, 20):
        poor.step(do="cell", number=3, joint_mohm=mohm)
        poor.step(do="discharge", current_a=10, duration_s=4)
        assert poor.truth.cell_v[0] - poor.truth.cell_v[2] == pytest.approx(mohm / 100, abs=0.002)


def test_a_leak_drains_its_cell_alone():
    leaky = bench(cell=[{"number": 3, "leak_a": 1.2}])
    leaky.step(do="rest", duration_s=600)
    soc = leaky._bench.plant.cells.soc
    assert soc[0] - soc[2] == pytest.approx(0.2 / 12, rel=0.02)


def test_a_cell_that_heats_itself_settles_by_its_cooling_and_a_fast_one_trips():
    plant = {"cooling_w_per_k": 13, "heat_capacity_j_per_k": 1300}
    warm = bench(cell=[{"number": 7, "heat_w": 8}], plant=plant)
    warm.step(do="rest", duration_s=800)
    assert warm.truth.temperature_c[6] == pytest.approx(33, abs=0.05)
    warm.step(do="cell", number=7, heat_w=150)
    warm.step(do="rest", until_fault="temperature_rise", duration_s=40)


def test_the_current_offset_drifts():
    drifting = bench(sensors={"current_drift_a_per_day": 2.4})
    drifting.step(do="rest", duration_s=360)
    assert drifting.status["current_a"] == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize(("way", "more"), [("charge", {"voltage_v": 200}), ("discharge", {})])
def test_an_abused_cell_stays_plausible(way, more):
    abused = bench(cycle_s=60, cell=[{"number": 2, "capacity_percent": 50}])
    abused.step(do="inject", fault=f"{way}_switch_shorted")
    abused.step(do=way, current_a=12, duration_s=36_000, **more)
    soc = abused._bench.plant.cells.soc
    assert -0.06 < soc.min() <= soc.max() < 1.65
    assert max(map(abs, abused.truth.cell_v)) < 6
    assert max(abused.truth.temperature_c) <= 800
