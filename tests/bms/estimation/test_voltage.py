"""What the voltage adds, on simulated packs, and on drives that no file was fitted to."""

import numpy as np
import pytest

from bms.control.memory import Memory
from bms.estimation.soc import CellSocs
from bms.simulation.truth import true_soc
from tests.support import Rig, read_rows


def fitted_rig(cell="lg-hg2", series=4, cycle_s=2.0, **scenario):
    tables = {"cell": cell, "series": series, "afe": None}
    return Rig("direct", tables, cycle_s=cycle_s, **scenario)


def drive(rig, seconds):
    """Yields the SOC and the truth while a load comes and goes."""
    for minute in range(seconds // 60):
        for snapshot in rig.connect(load_a=(8, 0, 3, 12, 1)[minute % 5]).cycles(60):
            yield snapshot.soc, true_soc(rig.plant.network, rig.pack)


def saved(soc, series=4):
    return Memory(CellSocs(np.full(series, soc), np.zeros(series), np.ones(series)))


@pytest.mark.parametrize(
    "offset_a",
    [-0.5, pytest.param(0.0, marks=pytest.mark.long), pytest.param(0.7, marks=pytest.mark.long)],
)
def test_a_current_offset_is_learnt(offset_a):
    rig = fitted_rig(plant={"soc_percent": 100}, sensors={"current_offset_a": offset_a})
    *_, (soc, truth) = drive(rig, 4800)
    # Counting would be out by 7 to 9 points.
    assert soc.value == pytest.approx(truth, abs=0.012)
    assert soc.low <= truth <= soc.high


def test_a_start_under_load_is_unsure_and_then_converges_without_a_jump():
    rig = fitted_rig(cycle_s=1.0, plant={"soc_percent": 90, "soc_spread_percent": 1})
    rested = rig.run(1).last.soc
    rig.connect(load_a=15).run(600).plant.device.configure = lambda wanted: wanted
    rig.start()
    socs, truths = zip(*drive(rig, 1500), strict=True)
    assert socs[0].high - socs[0].low > rested.high - rested.low
    assert np.abs(np.diff([soc.value for soc in socs])).max() < 0.003
    assert all(soc.low <= truth <= soc.high for soc, truth in zip(socs, truths, strict=True))
    assert socs[-1].value == pytest.approx(truths[-1], abs=0.01)


def test_a_saved_soc_that_the_voltage_rules_out_is_replaced():
    rig = fitted_rig(plant={"soc_percent": 100})
    rig.start(saved(0.8))
    assert rig.run(2).last.soc.value > 0.99
    assert any("rules out" in event.text for event in rig.events)


def test_a_saved_soc_stays_open_to_doubt_after_a_start_under_load():
    rig = fitted_rig(cycle_s=1.0, plant={"soc_percent": 92})
    rig.run(1).connect(load_a=15).run(60).plant.device.configure = lambda wanted: wanted
    rig.start(saved(0.7))
    socs, truths = zip(*drive(rig, 900), strict=True)
    assert all(soc.low <= truth <= soc.high for soc, truth in zip(socs, truths, strict=True))
    assert socs[-1].value == pytest.approx(truths[-1], abs=0.015)


def test_it_finds_its_way_back_from_far_off():
    rig = fitted_rig(plant={"soc_percent": 100}).run(10)
    rig.cells.soc[:] = 0.7
    *_, (soc, truth) = drive(rig, 2700)
    assert soc.value == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("cell", ["lg-hg2", "a123-26650", "generic-nmc"])
def test_a_completed_charge_is_exactly_full(cell):
    rig = fitted_rig(cell, cycle_s=5.0, plant={"soc_percent": 70, "soc_spread_percent": 0.1})
    rig.connect(charger_a=5, charger_v=4 * (rig.pack.charge.cell_v - 0.005))
    assert rig.run(6000).last.soc.value == 1.0


def test_a_fitted_cell_is_trusted_more_than_a_generic_one():
    def width(cell):
        *_, (soc, _) = drive(fitted_rig(cell, plant={"soc_percent": 70}), 600)
        return soc.high - soc.low

    assert width("generic-nmc") > 2 * width("lg-hg2")


@pytest.mark.parametrize(
    ("cell", "log", "first_soc", "most_rmse"),
    [
        pytest.param("lg-hg2", "mixed1_25C", 1.0, 0.6, marks=pytest.mark.long),
        ("lg-hg2", "hwfet_minus10C", 0.7, 4.0),
        pytest.param("a123-26650", "udds_25C", 1.0, 4.0, marks=pytest.mark.long),
    ],
)
def test_a_measured_drive(bms, measured, tmp_path, cell, log, first_soc, most_rmse):
    folder = measured / "cells" / cell
    table = np.loadtxt(folder / "score" / f"{log}.csv", delimiter=",", skiprows=1)
    truth = 100 + 100 * table[:, 4] / float((folder / "capacity_ah.txt").read_text())
    first = int(np.argmax(truth <= 100 * first_soc))
    header = "Test Time / s,Voltage / V,Current / A,Surface Temperature T1 / degC"
    np.savetxt(tmp_path / "log.csv", table[first:, :4], "%.4f", ",", header=header, comments="")
    bms(
        "replay",
        tmp_path / "log.csv",
        "--cell",
        cell,
        "--out",
        tmp_path / "run.csv",
    )
    soc = np.array([float(row["SOC / %"]) for row in read_rows(tmp_path / "run.csv")])
    assert np.sqrt(np.mean((soc - truth[first:]) ** 2)) < most_rmse


def test_on_a_curve_with_a_flat_top_a_full_cell_is_inside_the_bounds(tmp_path):
    (cell := tmp_path / "flat.toml").write_text(
        'format = 1\n[cell]\nbase = "generic-nmc"\nsource = "test"\ncapacity_ah = 3\n[ocv]\n'
        "soc_percent = [0, 5, 50, 88, 100]\nvoltage_v = [3.0, 3.4, 3.7, 4.185, 4.19]\n"
    )
    rig = fitted_rig(str(cell), plant={"soc_percent": 100}, sensors={"voltage_offset_v": -0.01})
    soc = rig.run(10).last.soc
    assert soc.high > 0.99


def test_dips_of_a_second_to_the_cut_off_do_not_add_up_to_an_empty_cell():
    rig = Rig("direct", cycle_s=0.5, plant={"soc_percent": 2}).run(200)
    for _ in range(30):
        rig.connect(load_a=12).run(1).connect().run(3)
    # An empty cell would have brought it under 3 %.
    assert rig.last.soc.high > 0.035
