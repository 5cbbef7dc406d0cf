"""The public bench, and its fixture."""

import json
import re
import subprocess
import sys
import threading
from typing import get_args, get_overloads, get_type_hints

import numpy as np
import pytest

from bms import testing_types
from bms.faults import InputError
from bms.settings import steps
from bms.testing import Bench, Status
from tests.support import ROOT

CAN_PACK = """format = 1
[pack]
cell = "generic-nmc"
series = 13
capacity_ah = 12
[links.can]
profile = "pylontech"
"""


@pytest.mark.parametrize("afe", ["direct", "emulated"])
@pytest.mark.parametrize("each_s", [0.25, 0.06, 0.6])
def test_a_charge_in_many_steps_equals_the_charge_in_one(afe, each_s):
    whole, parts = (Bench("example-13s", afe, plant={"soc_percent": 80}) for _ in range(2))
    whole.step(do="charge", current_a=6, duration_s=30)
    for _ in range(round(30 / each_s)):
        parts.step(do="charge", current_a=6, duration_s=each_s)
    assert parts.truth.time_s == pytest.approx(30)
    assert parts.truth.soc == pytest.approx(whole.truth.soc, abs=1e-6)
    assert parts.status["soc"] == pytest.approx(whole.status["soc"], abs=0.01)
    assert parts.status["loop"]["cycles"] == whole.status["loop"]["cycles"] == 121


def test_it_agrees_with_the_same_scenario_in_a_file(bms, tmp_path):
    (tmp_path / "s.toml").write_text(
        'format = 1\npack = "example-13s"\nseed = 4\n[plant]\nsoc_spread_percent = 3\n'
        '[[step]]\ndo = "discharge"\nc_rate = 1\nduration_s = 60\n'
    )
    from_file = bms("sim", tmp_path / "s.toml", "--json").json
    bench = Bench("example-13s", seed=4, plant={"soc_spread_percent": 3})
    bench.step(do="discharge", c_rate=1, duration_s=60)
    assert (bench.status["soc"], round(bench.truth.soc, 3)) == (
        from_file["soc_end"],
        from_file["truth"]["soc"],
    )


def test_it_starts_no_thread_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    threads = threading.enumerate()
    bench = Bench("web-15s", "direct")
    bench.step(do="discharge", current_a=np.int64(2), duration_s=60, expect={"net_ah": (-1, 0)})
    bench.reboot()
    assert (threading.enumerate(), list(tmp_path.iterdir())) == (threads, [])
    assert json.loads(json.dumps(bench.status)) == bench.status


def test_can_frames_begin_with_the_first_whole_measurement(tmp_path):
    (tmp_path / "pack.toml").write_text(CAN_PACK)
    bench = Bench(tmp_path / "pack.toml", plant={"cell_v": 3.8})
    assert bench.can_frames() == {}
    bench.step(do="rest", duration_s=5)
    assert int.from_bytes(bench.can_frames()[0x356][:2], "little") == pytest.approx(4940, abs=2)
    assert Bench("example-13s", "direct").can_frames() == {}


@pytest.mark.parametrize("afe", ["direct", "emulated"])
def test_a_reboot_keeps_locks_holds_and_totals(afe):
    bench = Bench("example-13s", afe, cycle_s=0.5)
    bench.step(do="charge", current_a=40, duration_s=200)
    bench.step(do="command", command="off")
    bench.step(do="rest", duration_s=1)
    before = bench.status
    bench.reboot()
    bench.step(do="charge", current_a=5, duration_s=10, expect={"net_ah": [0, 0]})
    status = bench.status
    assert status["charge_reasons"] == ["held_by_operator", "charge_overcurrent"]
    assert (status["state"], status["loop"]["cycles"]) == ("locked", 21)
    assert status["charged_ah"] == before["charged_ah"] > 0


def test_a_reboot_on_a_dead_bus_comes_back_with_the_bus():
    bench = Bench("example-13s")
    bench.step(do="inject", fault="dead_bus")
    bench.reboot()
    bench.step(do="rest", duration_s=5, until_fault="measurement_timeout")
    bench.step(do="repair")
    bench.step(do="rest", duration_s=20, expect={"state": "active"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"expect": {"faults": ["short_circuit"]}}, "short_circuit was expected"),
        ({"until_fault": "cell_undervoltage"}, "not reached in time"),
    ],
)
def test_a_step_that_fails_is_an_assertion(keys, message):
    with pytest.raises(AssertionError, match=rf"step 1 \(rest\): .*{message}"):
        Bench("example-13s", "direct").step(do="rest", duration_s=1, **keys)


def test_a_scenarios_own_steps_are_played_first():
    steps = [{"do": "discharge", "current_a": 6, "duration_s": 6}]
    assert Bench("example-13s", "direct", format=1, step=steps).truth.time_s == 6
    with pytest.raises(AssertionError, match="net_ah"):
        Bench("example-13s", "direct", step=steps, expect={"net_ah": [0, 1]})


@pytest.mark.parametrize(
    "arguments",
    [
        {"pack": "no-such-pack"},
        {"pack": None},
        {"pack": "lawn-tractor", "afe": "emulated"},
        {"afe": "real"},
        {"format": 2},
        {"cycle_s": 0},
        {"plnat": {}},
        {"plant": {"soc_percent": "80"}},
        {"cell": [{"number": 14}]},
        {"limits": {"cell_max_v": 9}},
        {"expect": {"faults": []}},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        Bench(**{"pack": "example-13s"} | arguments)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"do": "fly"},
        {"do": "rest"},
        {"do": "charge", "current_a": -1, "duration_s": 1},
        {"do": "charge", "current_a": float("nan"), "duration_s": 1},
        {"do": "rest", "duration_s": 1, "until_fault": "overvoltage"},
        {"do": "inject", "fault": "dead_cell", "cell": 14},
    ],
)
def test_a_bad_step_changes_nothing(keys):
    bench = Bench("example-13s", "direct")
    with pytest.raises(InputError, match=r"Bench: \[step 1\]"):
        bench.step(**keys)
    assert bench.truth.time_s == 0


def test_the_fixture_shows_the_timeline_of_a_failed_test_alone(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "import pytest\n"
        "@pytest.mark.parametrize('amps', [5, 40])\n"
        "def test_charge(bms_bench, amps):\n"
        "    bench = bms_bench('example-13s', afe='direct')\n"
        "    bench.step(do='charge', current_a=amps, duration_s=5)\n"
        "    assert bench.status['charge_switch']\n"
    )
    command = [sys.executable, "-m", "pytest", "-rA"]
    shown = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert (shown.count("BMS timeline"), "1 failed, 1 passed" in shown) == (1, True)
    assert "0:00:01    charge_overcurrent (blocks charge)" in shown


class PlainCell:
    """10 Ah, a straight OCV curve and one resistance."""

    def __init__(self, soc_percent, ohm):
        self.soc_percent, self.temperature_c, self._ohm = soc_percent, 25.0, ohm
        self.step(0.0, 1.0, 25.0)

    def step(self, current_a, seconds, ambient_c):
        assert seconds > 0
        self.soc_percent += current_a * seconds / 360
        self.voltage_v = 3.2 + self.soc_percent / 100 + current_a * self._ohm
        self.temperature_c = ambient_c


SMALL = {"pack": {"cell": "generic-nmc", "series": 3, "capacity_ah": 10}}


def test_a_pack_as_a_dict_with_its_rules():
    rule = {"name": "busy", "watch": "discharge_current_a", "above": 3, "blocks": ("discharge",)}
    bench = Bench(SMALL | {"rule": [rule]}, "direct", limits={"release_delay_s": 100})
    bench.step(do="discharge", current_a=5, duration_s=30)
    assert bench.status["discharge_reasons"] == ["busy"]
    assert "limits" not in SMALL


@pytest.mark.parametrize("ohm", [0.002, 0.01, 0.08])
@pytest.mark.parametrize("afe", ["direct", "emulated"])
@pytest.mark.long
def test_an_outside_model_in_closed_loop(afe, ohm):
    cells = [PlainCell(percent, ohm) for percent in (70, 70, 72)]
    bench = Bench(SMALL, afe, cell_models=cells, cycle_s=2, balancing={"method": "none"})
    bench.step(do="charge", current_a=3, voltage_v=12.0, duration_s=1500)
    assert bench.truth.cell_v == tuple(cell.voltage_v for cell in cells)
    assert bench.truth.pack_v == pytest.approx(12.0, abs=0.005)
    assert bench.status["cell_v"] == pytest.approx(bench.truth.cell_v, abs=0.003)
    bench.step(
        do="charge", current_a=3, voltage_v=14, duration_s=4000, until_fault="cell_overvoltage"
    )
    bench.step(do="rest", duration_s=4)
    assert cells[2].soc_percent == pytest.approx(105 - 300 * ohm, abs=0.5)


@pytest.mark.parametrize(
    "models", [[], [PlainCell(50, 0.01)] * 3, [object(), object(), object()], 3]
)
def test_unfit_models_are_refused(models):
    with pytest.raises(InputError, match="cell_models"):
        Bench(SMALL, cell_models=models)


def test_the_types_have_the_keys_that_steps_and_status_have():
    overloads = [get_type_hints(each) for each in get_overloads(Bench.step)]
    typed = {get_args(hints["do"])[0]: get_args(hints["keys"])[0] for hints in overloads}
    assert typed.keys() == steps.KINDS.keys()
    for kind, model in steps.KINDS.items():
        assert {"do", *typed[kind].__annotations__} == model.model_fields.keys()
        required = {name for name, field in model.model_fields.items() if field.is_required()}
        assert {"do", *typed[kind].__required_keys__} == required
    assert testing_types.Expect.__annotations__.keys() == steps.Expect.model_fields.keys()
    bench = Bench("lfp-16s")
    bench.step(do="rest", duration_s=5)
    assert bench.status.keys() == Status.__annotations__.keys()


@pytest.mark.long
def test_mypy_finds_a_misspelt_step_or_key(tmp_path):
    lines = [
        "from bms.testing import Bench",
        "bench = Bench('lfp-16s')",
        "bench.step(do='charge', current_a=2, duration_s=5, expect={'faults': []})",
        "amps: float = bench.status['limits']['charge']['current_a']",
        "bench.step(do='chrage', current_a=2, duration_s=5)",
        "bench.step(do='rest', current_a=2, duration_s=5)",
        "bench.step(do='inject', fault='open_wire')",
        "bench.status['charge_swich']",
    ]
    (tmp_path / "use.py").write_text("\n".join(lines))
    mypy = [sys.executable, "-m", "mypy", "--strict", tmp_path / "use.py"]
    out = subprocess.run(mypy, capture_output=True, text=True, cwd=ROOT).stdout
    assert set(re.findall(r"use.py:(\d+): error", out)) == set("5678")
