"""`bms fit` on logs of the simulator's cell, whose true values are known."""

from pathlib import Path

import numpy as np
import pytest

from bms.estimation.model import CellModel
from bms.lab.fit import campaign
from bms.lab.fit.response import predict
from bms.lab.reader.log import Log
from bms.settings.cell_file import load_cell
from bms.settings.scenario import Scenario, ScenarioFile
from bms.simulation.simulator import build_simulator
from tests.support import make_pack

HEADER = "Test Time / s,Voltage / V,Current / A,Surface Temperature T1 / degC,Net Capacity / Ah"
SLOW = [(-0.15, 60)] * 1200 + [(0, 60)] * 60 + [(0.15, 60)] * 1200
PULSES = ([(0, 1)] * 10 + [(-6, 1)] * 10 + [(0, 5)] * 30 + [(-1.5, 10)] * 55 + [(0, 30)] * 40) * 11
DRIVE = [(amps, 1) for amps in np.random.default_rng(0).normal(-1.8, 3, 1700).repeat(3)]


def read_test(path):
    return campaign.read_test(Log(path))


def write_log(path, steps, ambient_c=25, cell="generic-nmc"):
    pack = make_pack(cell, 1, load_cell(cell).cell.capacity_ah)
    plant = {"soc_percent": 100, "ambient_c": ambient_c, "cooling_w_per_k": 10}
    scenario = Scenario("test", Path(), ScenarioFile.model_validate({"plant": plant}), ())
    cells, rows, time_s, net_ah = build_simulator(scenario, pack, None).plant.cells, [], 0, 0
    for amps, dt_s in [(0, 0), *steps]:
        cells.take(cells.after(amps, dt_s))
        time_s, net_ah = time_s + dt_s, net_ah + amps * dt_s / 3600
        rows.append((time_s, cells.voltage_v[0], amps, cells.temperature_c[0], net_ah))
    np.savetxt(path, rows, "%.5f", ",", header=HEADER, comments="")
    return path


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    plan = {"a": (SLOW, 25), "b": (PULSES, 25), "c": (DRIVE, 25), "d": (PULSES, 5)}
    return [write_log(folder / f"{name}.csv", *test) for name, test in plan.items()]


def test_it_finds_the_cell_that_made_the_logs(bms, logs, tmp_path):
    result = bms("fit", *logs, "--out", tmp_path / "cell.toml", "--json").json
    assert [log["kind"] for log in result["logs"]] == ["slow", "pulse", "drive", "pulse"]
    assert max(log["rmse_mv"] for log in result["logs"]) < 12
    assert (result["capacity_ah"], result["empty_v"], result["full_v"]) == (
        3.0,
        pytest.approx(2.9, abs=0.051),
        4.2,
    )
    fitted, true = make_pack(str(tmp_path / "cell.toml")), make_pack()
    assert fitted.reference_ohm == pytest.approx(true.reference_ohm, rel=0.08)
    assert np.abs(CellModel(fitted.cell).ocv_v - CellModel(true.cell).ocv_v)[100:].max() < 0.015


@pytest.mark.long
def test_a_slow_test_alone_gives_a_physical_cell_that_is_trusted_less(bms, logs, tmp_path):
    result = bms("fit", logs[0], "--out", tmp_path / "cell.toml")
    assert "No pulses or drives" in result.out
    cell = load_cell(str(tmp_path / "cell.toml"))
    assert (
        0.5 < make_pack(str(tmp_path / "cell.toml")).reference_ohm / make_pack().reference_ohm < 2
    )
    warm, cold = CellModel(cell), CellModel(cell, -10)
    assert (warm.distrust, cold.distrust > 9, cold.terms.min() >= 0) == (3, True, True)
    replayed = bms(
        "replay", logs[2], "--cell", tmp_path / "cell.toml", "--method", "kalman", "--json"
    ).json
    assert replayed["soc_end"] == pytest.approx(100 + replayed["net_ah"] / 0.03, abs=2)


def test_a_shorter_campaign_shows_its_cost(bms, logs, tmp_path):
    out = ("--out", tmp_path / "cell.toml", "--json")
    whole = bms("fit", *logs, *out).json["logs"][3]
    short = bms("fit", *logs, *out, "--temperatures", "25", "--soc-points", "20,80").json["logs"][3]
    assert (short["used"], short["rmse_mv"] > whole["rmse_mv"]) == (False, True)
    model = load_cell(str(tmp_path / "cell.toml")).model
    assert (model.soc_percent, len(model.at)) == ([20, 80], 1)


def test_the_counter_is_trusted_across_gaps_but_not_when_it_is_reset(logs, tmp_path):
    table = np.loadtxt(logs[1], delimiter=",", skiprows=1)
    np.savetxt(
        tmp_path / "gaps.csv", table[table[:, 2] != -1.5], "%.5f", ",", header=HEADER, comments=""
    )
    assert read_test(tmp_path / "gaps.csv").charge_ah[-1] == pytest.approx(table[-1, 4])
    true_ah = table[-1, 4]
    table[:, 4] %= 0.5
    np.savetxt(tmp_path / "reset.csv", table, "%.5f", ",", header=HEADER, comments="")
    test = read_test(tmp_path / "reset.csv")
    assert (test.counted, test.charge_ah[-1]) == (False, pytest.approx(true_ah, rel=0.05))


@pytest.mark.parametrize("ambient_c", [-25, 4, 25])
def test_the_bms_and_the_simulator_read_a_fitted_cell_alike(tmp_path, ambient_c):
    smooth = [(-1.5 + 2 * np.sin(second / 40), 1) for second in range(3000)]
    test = read_test(write_log(tmp_path / "log.csv", smooth, ambient_c, "lg-hg2"))
    assert np.median(np.abs(predict(load_cell("lg-hg2"), test) - test.voltage_v)) < 0.003


@pytest.mark.parametrize(
    ("steps", "options", "words"),
    [
        ([(1, 1)] * 50, [], "does not begin by discharging"),
        ([(-1, 1)] * 5, [], "too few rows"),
        (SLOW, ["--temperatures", "-20"], "taken at about 25 °C"),
        (SLOW, ["--temperatures", "warm"], "numbers with commas"),
        (SLOW, ["--soc-points", "0,150"], "0 to 100"),
    ],
)
def test_bad_input_writes_nothing(bms, tmp_path, steps, options, words):
    result = bms(
        "fit", write_log(tmp_path / "log.csv", steps), "--out", tmp_path / "cell.toml", *options
    )
    assert (result.status, words in result.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.long
def test_the_shipped_hg2_is_what_the_command_makes_and_predicts_unseen_drives(
    bms, measured, tmp_path
):
    folder = measured / "cells" / "lg-hg2"
    bms("fit", *sorted(folder.glob("fit/*.csv")), "--out", tmp_path / "cell.toml")
    shipped, fresh = load_cell("lg-hg2"), load_cell(str(tmp_path / "cell.toml"))
    assert CellModel(fresh, 5).rows == pytest.approx(CellModel(shipped, 5).rows, abs=0.002)
    tests = map(read_test, folder.glob("score/*.csv"))
    assert (
        np.mean([np.sqrt(np.mean((predict(shipped, t) - t.voltage_v) ** 2)) for t in tests]) < 0.025
    )


def test_the_report_has_each_log_and_the_curves(bms, logs, tmp_path):
    bms("fit", *logs[:2], "--out", tmp_path / "cell.toml", "--report", tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert (page.count('"name":"Modelled"'), "OCV / V" in page, "b.csv" in page) == (2, True, True)


def test_a_slow_charge_that_ends_full_is_full_whatever_was_counted(bms, logs, tmp_path):
    whole = write_log(tmp_path / "slow.csv", SLOW + [(0, 60)] * 60)
    rows = np.loadtxt(whole, delimiter=",", skiprows=1)
    # The sensor misses an eighth of the charge.
    rows[rows[:, 2] > 0, 2] *= 0.875
    rows[:, 4] = np.cumsum(rows[:, 2] * np.diff(rows[:, 0], prepend=0)) / 3600
    np.savetxt(whole, rows, "%.5f", ",", header=HEADER, comments="")
    bms("fit", whole, logs[2], "--out", tmp_path / "cell.toml")
    fitted, true = CellModel(load_cell(str(tmp_path / "cell.toml"))), CellModel(make_pack().cell)
    assert np.abs(fitted.rested_v(1) - true.rested_v(1))[100:].max() < 0.025


def test_a_file_that_is_written_over_is_kept(bms, logs, tmp_path):
    out = tmp_path / "cell.toml"
    for number, text in enumerate(("# mine", "# mine again"), 1):
        out.write_text(text)
        assert f"cell.toml.{number}.bak" in bms("fit", logs[0], "--out", out).err
    assert [path.read_text() for path in sorted(tmp_path.glob("*.bak"))] == [
        "# mine",
        "# mine again",
    ]
