"""One cell that differs from its neighbours, in the ordinary life of a solar home."""

import pytest

from bms.control.commands import ForgetCell
from bms.links.cell_findings import cell_health_text
from bms.links.web.headline import summary
from bms.links.web.metrics import metrics
from bms.testing import Bench
from tests.campaign.health import DEFECTS, live

PACK = """format = 1
[pack]
cell = "generic-lfp"
series = 4
capacity_ah = 100
[afe]
chip = "bq76920"
shunt_mohm = 0.5
thermistors = [1]
"""
LIVE = {"stale": False, "inverter": {}}
LIVE["loop"] = dict.fromkeys(
    ("cycle_time_s", "longest_cycle_s", "cycles", "late_cycles", "overruns"), 0
)


@pytest.fixture
def pack(tmp_path):
    (tmp_path / "pack.toml").write_text(PACK)
    return tmp_path / "pack.toml"


def use(bench):
    for _ in range(4):
        bench.step(do="discharge", current_a=20, duration_s=60)
        bench.step(do="rest", duration_s=60)
    return bench.status


def test_a_poor_joint_is_named_everywhere_until_its_cell_is_forgotten(pack):
    bench = Bench(pack, "direct", cycle_s=2, cell=[{"number": 3, "joint_mohm": 3}])
    assert (
        cell_health_text(bench.status) == "not measured yet: resistance, capacity, self-discharge"
    )
    status = use(bench) | LIVE
    assert status["cell_findings"] == [{"cell": 3, "cause": "resistance"}]
    assert cell_health_text(status) == "cell 3 has far more resistance than the others"
    assert summary(status)[:2] == (
        "warning",
        f"The pack is working, but {cell_health_text(status)}.",
    )
    assert b'cellwarden_cell_finding{cause="resistance",cell="3"' in metrics(status)
    bench.reboot()
    bench.step(do="rest", duration_s=10)
    assert bench.status["cell_findings"] == status["cell_findings"]
    bench._bench.loop.submit(ForgetCell(3))
    bench.step(do="rest", duration_s=4)
    assert bench.status["cell_findings"] == []
    assert "resistance" not in bench.status["cells_measured"]


@pytest.mark.parametrize("current_a", [-40, 40])
def test_a_poor_joint_does_not_take_over_the_soc(pack, current_a):
    def last_soc(resistance_percent):
        odd = [{"number": 3, "resistance_percent": resistance_percent}]
        bench = Bench(pack, "direct", cycle_s=5, plant={"soc_percent": 35}, cell=odd)
        bench.step(do="rest", duration_s=20)
        bench.step(do="charge" if current_a > 0 else "discharge", current_a=40, duration_s=900)
        return bench.status["soc"]

    assert last_soc(600) == pytest.approx(last_soc(100), abs=1)


def test_level_cells_are_called_so_only_in_what_has_been_measured(pack):
    bench = Bench(pack, "direct", cycle_s=2, plant={"resistance_spread_percent": 8})
    assert cell_health_text(use(bench)) == "not measured yet: capacity, self-discharge"


@pytest.mark.long
@pytest.mark.parametrize(("chemistry", "cause"), [("nmc", "capacity"), ("lfp", "self_discharge")])
def test_twelve_summer_days_name_the_cell(chemistry, cause):
    assert live(chemistry, 0, DEFECTS[cause]) == [{"cell": 3, "cause": cause}]


def test_a_load_does_not_pull_a_rested_lfp_reading_along_the_plateau(pack):
    bench = Bench(pack, "direct", cycle_s=5, plant={"soc_percent": 35})
    bench.step(do="rest", duration_s=20)
    bench.step(do="discharge", current_a=40, duration_s=300)
    assert bench.status["soc"] == pytest.approx(bench.truth.soc, abs=1)
