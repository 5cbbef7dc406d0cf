import os
import socket
import time
import urllib.request
from pathlib import Path

import pytest

from bms.service import reload
from bms.settings.files import SHIPPED
from bms.settings.pack_file import build_pack
from bms.settings.restart import needs_restart
from tests.live import running
from tests.support import wait_for

RULE = '[[rule]]\nname = "busy"\nwatch = "discharge_current_a"\nabove = 5\n'
LOAD = '[[step]]\ndo = "discharge"\ncurrent_a = 8\nduration_s = 100000\nfollow_limits = true\n'


@pytest.fixture
def pack(tmp_path):
    def copy(name):
        text = (SHIPPED / "packs" / f"{name}.toml").read_text()
        (tmp_path / "pack.toml").write_text(text.partition("[links.")[0])
        return tmp_path / "pack.toml"

    return copy


def append(path, text):
    path.write_text(path.read_text() + text)


@pytest.mark.parametrize("name", ["lfp-16s", "contactor-13s", "stack-27s"])
def test_a_reload_under_load_opens_no_switch(monkeypatch, tmp_path, bms, pack, name):
    path = pack(name)
    with running(monkeypatch, tmp_path, path, LOAD) as live:
        live.until(70)
        first = len(live.snapshots) - 1
        append(path, f"[charge]\ncurrent_a = 5\nceiling_percent = 80\n{RULE}")
        done = bms("reload", "--state-dir", tmp_path / "state")
        assert (done.status, "[charge]" in done.out) == (0, True)
        live.wait(10)
        before, *later = live.snapshots[first:]
        status = bms("status", "--json", "--state-dir", tmp_path / "state").json
    assert all(all(s.switches) and s.measurement.current_a < -7.9 for s in later)
    assert (
        min(s.limits.discharge.current_a for s in later) > 0.95 * before.limits.discharge.current_a
    )
    assert later[-1].soc.value == pytest.approx(before.soc.value, abs=0.02)
    assert later[-1].net_ah < before.net_ah < 0
    assert "busy" in [fault["name"] for fault in status["faults"]]
    assert status["charging"]["ceiling_percent"] == 80
    assert 0 < status["limits"]["charge"]["current_a"] <= 5


@pytest.mark.parametrize(
    ("change", "status", "key"),
    [
        ("[limits]\ncell_max_v = 4.2\ncell_max_release_v = 4.1\n", 1, "[limits] cell_max_v"),
        ("[charge]\ncurrent_a = 'five'\n", 2, "[charge] current_a"),
        ("[charge\n", 2, "not valid TOML"),
        ("[links.web]\nallow_writes = true\n", 2, "token"),
    ],
)
def test_a_file_that_cannot_be_taken_changes_nothing(
    monkeypatch, tmp_path, bms, pack, change, status, key
):
    path = pack("contactor-13s")
    with running(monkeypatch, tmp_path, path) as live:
        live.until(8)
        append(path, RULE + change)
        done = bms("reload", "--state-dir", tmp_path / "state")
        live.wait(5)
    assert (done.status, key in done.err) == (status, True)
    assert not {"busy", "settings reloaded"} & {event.text for event in live.events}


def test_a_lock_and_a_hold_outlive_a_reload(monkeypatch, tmp_path, bms, pack):
    path, state = pack("contactor-13s"), ("--state-dir", tmp_path / "state")
    steps = '[limits]\nretries = 0\n[[step]]\ndo = "charge"\ncurrent_a = 40\nduration_s = 15\n'
    with running(monkeypatch, tmp_path, path, steps) as live:
        live.until(20)
        bms("off", path, *state)
        before = bms("status", "--json", *state).json
        append(path, "[charge]\ncurrent_a = 30\n")
        assert "NOT SAFE" in bms("reload", *state).err
        live.wait(30)
        after = bms("status", "--json", *state).json
    assert after["charge_reasons"] == ["held_by_operator", "charge_overcurrent"]
    assert [f for f in after["faults"] if f["blocks"]] == [
        f for f in before["faults"] if f["locked"]
    ]


def test_a_link_comes_and_goes(monkeypatch, tmp_path, bms, pack):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def answers():
        try:
            urllib.request.urlopen(f"http://127.0.0.1:{port}/").close()
        except OSError:
            return False
        return True

    with running(monkeypatch, tmp_path, pack("contactor-13s")) as live:
        live.until(5)
        append(pack("contactor-13s"), f"[links.web]\nport = {port}\n")
        assert bms("reload", "--state-dir", tmp_path / "state").status == 0
        wait_for(answers)
        pack("contactor-13s")
        assert bms("reload", "--state-dir", tmp_path / "state").status == 0
        assert not answers()


@pytest.mark.parametrize(
    ("chip", "change", "keys"),
    [
        ("bq76940", {"limits": {"charge_min_c": 5, "charge_max_a": 15}}, []),
        ("bq76952", {"limits": {"charge_min_c": 5}}, ["[limits] charge_min_c"]),
        ("bq76952", {"limits": {"charge_max_a": 15}}, ["[limits] charge_max_a"]),
        ("bq76952", {"limits": {"soc_low_percent": 5, "cell_min_release_v": 3.2}}, []),
        ("bq76952", {"charge": {"current_a": 3}, "balancing": {"spread_v": 0.02}}, []),
        (
            "bq76952",
            {"charge": {"current_a": 30}},
            ["[limits] charge_max_a, which follows [charge] current_a"],
        ),
        ("bq76940", {"limits": {"discharge_max_a": 15}}, ["[limits] discharge_max_a"]),
        ("bq76940", {"pack": {"capacity_ah": 11}}, ["[pack] capacity_ah"]),
        ("bq76940", {"pack": {"cell": "lg-hg2"}}, ["[pack] cell"]),
        ("bq76940", {"pack": {"name": "Shed"}}, []),
        ("bq76940", {"afe": {"shunt_mohm": 1.5}}, ["[afe] shunt_mohm"]),
        ("bq76940", {"gpio": {"fan": 13}}, ["[gpio] fan"]),
    ],
)
def test_what_needs_a_restart(chip, change, keys):
    old = {"pack": {"cell": "generic-nmc", "series": 13, "capacity_ah": 10}}
    old["afe"] = {"chip": chip, "shunt_mohm": 2.0}
    new = {name: old.get(name, {}) | change.get(name, {}) for name in old | change}
    assert needs_restart(build_pack(old, "old"), build_pack(new, "new")) == keys


def test_an_upgrade_needs_a_restart(tmp_path, monkeypatch):
    started_s = time.time()
    assert not reload._upgraded(started_s)
    (tmp_path / "new.py").touch()
    os.utime(tmp_path / "new.py", (time.time(),) * 2)
    monkeypatch.setattr(reload, "__file__", str(Path(tmp_path / "new.py")))
    assert reload._upgraded(started_s)
