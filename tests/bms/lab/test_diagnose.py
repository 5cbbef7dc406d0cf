"""`bms diagnose` on simulated drives, whose faults are known, and on a measured module."""

from pathlib import Path

import numpy as np
import pytest

from bms.lab.profiles import from_speeds
from bms.settings.files import SHIPPED
from bms.settings.scenario import Scenario, ScenarioFile
from bms.settings.steps import Drive
from bms.simulation.simulator import build_simulator
from tests.support import make_pack

WLTC = from_speeds(
    SHIPPED / "profiles" / "wltc-class3b.csv", Drive(do="drive", amps_per_m_s=0.45, amps_per_m_s2=8)
)
HEALTHY = {
    "capacity_spread_percent": 1.3,
    "resistance_spread_percent": 3,
    "soc_spread_percent": 0.5,
}


def wltc(second):
    return WLTC.at(second % 1800)


@pytest.fixture
def diagnose(bms, tmp_path):
    def drive(odd=(), cell="lg-hg2", seconds=3600, seed=0, soc=95, load=wltc, options=("--json",)):
        content = {"seed": seed, "plant": HEALTHY | {"soc_percent": soc}, "cell": list(odd)}
        scenario = Scenario("test", Path(), ScenarioFile.model_validate(content), ())
        cells, rng = (
            build_simulator(scenario, make_pack(cell, 12), None).plant.cells,
            np.random.default_rng(seed),
        )
        offsets_v, rows = rng.normal(0, 0.002, 12), []
        for second in range(seconds):
            cells.take(cells.after(load(second), 1.0))
            rows.append(
                [second, load(second), *(cells.voltage_v + offsets_v + rng.normal(0, 0.001, 12))]
            )
        header = "Time / s,Current / A," + ",".join(f"Cell {n + 1} / V" for n in range(12))
        np.savetxt(tmp_path / "log.csv", rows, "%.3f", ",", header=header, comments="")
        result = bms("diagnose", tmp_path / "log.csv", *options)
        return result.json if options else result.out

    return drive


def findings(result):
    return {cell["cell"]: cell["findings"] for cell in result["by_cell"] if cell["findings"]}


@pytest.mark.parametrize("cell", ["lg-hg2", "generic-nmc"])
@pytest.mark.parametrize("seed", [1, 2])
def test_resistance_capacity_and_balance_are_told_apart(diagnose, cell, seed):
    odd = [
        {"number": 3, "resistance_percent": 120},
        {"number": 7, "capacity_percent": 92},
        {"number": 10, "soc_percent": 89},
    ]
    result = diagnose(odd, cell, seed=seed)
    assert findings(result) == {3: ["high_resistance"], 7: ["low_capacity"], 10: ["out_of_balance"]}
    assert (result["by_resistance"][0], result["by_capacity"][0], result["cannot_tell"]) == (
        3,
        7,
        [],
    )
    assert result["by_cell"][2]["resistance_deviation_percent"] == pytest.approx(20, abs=3)
    assert result["by_cell"][6]["capacity_deviation_percent"] == pytest.approx(-8, abs=2)
    assert result["by_cell"][9]["surplus_ah"] == pytest.approx(-0.6, abs=0.15)


@pytest.mark.parametrize(("cell", "seed"), [("lg-hg2", 3), ("generic-nmc", 4), ("a123-26650", 5)])
def test_a_healthy_pack_has_no_suspect(diagnose, cell, seed):
    assert diagnose(cell=cell, seed=seed)["suspects"] == []


def test_what_balancing_would_give_back(diagnose):
    odd = [{"number": 10, "soc_percent": 85, "capacity_percent": 100}]
    assert diagnose(odd)["balancing_gain_ah"] == pytest.approx(1.0, abs=0.25)
    assert "Look at cell 10." in diagnose(odd, options=())


@pytest.mark.parametrize(
    ("drive", "cannot"),
    [
        ({"cell": "a123-26650", "soc": 80, "seconds": 1800}, ["Capacity and balance"]),
        ({"seconds": 200}, ["Capacity and balance"]),
        ({"seconds": 600, "load": lambda second: 0.0}, ["Resistance", "Capacity and balance"]),
    ],
)
def test_it_says_when_the_log_cannot_tell(diagnose, drive, cannot):
    result = diagnose([{"number": 7, "capacity_percent": 92}], **drive)
    assert ([limit.split(":")[0] for limit in result["cannot_tell"]], result["suspects"]) == (
        cannot,
        [],
    )


@pytest.mark.parametrize("log", ["packs/leaf-6s-discharge.csv", "exports/bitrode-6s-module.csv"])
def test_the_leaf_module(bms, measured, log):
    assert bms("diagnose", measured / log, "--json").json["suspects"] == [1, 4]
