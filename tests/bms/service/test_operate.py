"""The commands that talk to a running BMS, against a real process."""

import math
import socket
import stat
import subprocess
from contextlib import contextmanager

import pytest

from bms.links import unix_socket
from bms.settings.pack_file import load_pack
from bms.storage.recovery import recall
from tests.support import BMS, wait_for

SCENARIO = """format = 1
[limits]
retries = 0
retry_delay_s = 1
[[step]]
do = "charge"
current_a = {amps}
duration_s = 8
until_fault = "charge_overcurrent"
"""
# For LFP, where the voltage can rule out very little.
PLATEAU = """format = 1
[plant]
soc_percent = 50
[[step]]
do = "rest"
duration_s = 4
"""
BUS_FAILS = PLATEAU + '[[step]]\ndo = "inject"\nfault = "dead_bus"\n'


@pytest.fixture
def folder(tmp_path):
    # Deeper than a socket's address can hold.
    return tmp_path / ("deep" * 30)


@pytest.fixture
def running(tmp_path, folder, bms):
    @contextmanager
    def start(amps=0, pack="example-13s", scenario=SCENARIO):
        (tmp_path / "scenario.toml").write_text(scenario.format(amps=amps))
        command = [*BMS, "run", pack, "--sim", tmp_path / "scenario.toml"]
        with subprocess.Popen(
            [*command, "--state-dir", folder], stdout=subprocess.DEVNULL
        ) as process:
            try:
                wait_for(lambda: process.poll() is None and status(bms, folder).get("soc"))
                yield process
            finally:
                process.kill()

    return start


def status(bms, folder):
    result = bms("status", "--json", "--state-dir", folder)
    return result.json if result.status == 0 else {}


def test_a_lock_outlives_kill_9_until_it_is_cleared(running, bms, folder):
    with running(amps=30):
        wait_for(lambda: "state: locked" in bms("events", "--state-dir", folder).out)
    assert "No BMS is running" in bms("status", "--state-dir", folder).err
    assert "charge_overcurrent (blocks charge, locked)" in bms("events", "--state-dir", folder).out
    with running():
        now = status(bms, folder)
        assert (now["state"], now["charge_switch"]) == ("locked", False)
        assert "Locked        charge_overcurrent" in bms("status", "--state-dir", folder).out
        assert "Unlocked charge_overcurrent" in bms("clear", "--state-dir", folder).out
        wait_for(lambda: status(bms, folder)["charge_switch"])


@pytest.mark.long
def test_a_set_soc_and_a_forgotten_cell_outlive_kill_9(running, bms, folder):
    def saved():
        return recall(folder / "state.db", load_pack("a123-15s"))[0].socs

    with running(pack="a123-15s", scenario=PLATEAU):
        result = bms("set-soc", 33, "--state-dir", folder)
        assert (result.status, "% to 33 %" in result.out) == (0, True)
        assert status(bms, folder)["soc"] == pytest.approx(33, abs=0.5)
        wait_for(lambda: saved().value.mean() == pytest.approx(0.33, abs=0.02), 10)
    with running(pack="a123-15s", scenario=PLATEAU):
        assert status(bms, folder)["soc"] == pytest.approx(33, abs=1)
        result = bms("forget-cell", 15, "--state-dir", folder)
        assert (result.status, "Cell 15 forgotten" in result.out) == (0, True)
        wait_for(lambda: saved().high[14] > saved().high[0] + 0.02, 10)
    assert saved().value[:14] == pytest.approx(0.33, abs=0.02)


@pytest.mark.long
def test_what_the_bms_cannot_do_is_refused(running, bms, folder):
    with running(scenario=BUS_FAILS):
        result = bms("forget-cell", 14, "--state-dir", folder)
        assert (result.status, "no cell 14. Give one from 1 to 13" in result.err) == (2, True)
        for value in (-1, 101, math.nan, math.inf, 10**100, True, "5", None, [5]):
            for name, key in (("set-soc", "percent"), ("forget-cell", "cell")):
                reply = unix_socket.ask(folder / "control.sock", {"command": name, key: value})
                assert reply["bad_input"]
        wait_for(lambda: status(bms, folder)["stale"])
        result = bms("forget-cell", 2, "--state-dir", folder)
        assert (result.status, result.out) == (1, "")
        assert "Cell 2 not forgotten: there is no valid measurement" in result.err


@pytest.mark.parametrize(
    "command",
    [f"set-soc {value}" for value in ("-5", "100.1", "nan", "full")]
    + [f"forget-cell {value}" for value in ("-1", "0", "1.5")],
)
def test_a_bad_number_is_bad_input_even_with_no_bms(bms, tmp_path, command):
    result = bms(*command.split(), "--state-dir", tmp_path)
    assert (result.status, "Invalid value" in result.err) == (2, True)


def test_off_on_and_ship(running, bms, folder):
    with running() as process:
        assert stat.S_IMODE((folder / "control.sock").stat().st_mode) == 0o660
        assert bms("off", "example-13s", "--state-dir", folder).status == 0
        assert status(bms, folder)["discharge_reasons"] == ["held_by_operator"]
        assert bms("on", "--state-dir", folder).out.count("closed") == 2
        assert "Stage         bulk (start)" in bms("status", "--state-dir", folder).out
        assert "ship mode" in bms("ship", "example-13s", "--state-dir", folder).out
        assert process.wait(30) == 0
    assert not (folder / "control.sock").exists()


@pytest.mark.long
def test_a_second_instance_and_bad_clients_disturb_nothing(running, bms, folder):
    with running():
        second = [*BMS, "run", "example-13s", "--sim", "demo", "--state-dir", folder]
        refused = subprocess.run(second, capture_output=True, text=True)
        assert (refused.returncode, "Another BMS" in refused.stderr) == (1, True)
        for junk in (b"", b"[]\n", b"\xff\n", b"[" * 1000, b'{"command": {}}\n'):
            with socket.socket(socket.AF_UNIX) as client:
                with unix_socket.address(folder / "control.sock") as name:
                    client.connect(name)
                client.sendall(junk)
                assert status(bms, folder)["state"] == "active"


def test_systemd_hears_ready_then_the_watchdog_then_stopping(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        with unix_socket.address(tmp_path / "notify") as name:
            systemd.bind(name)
        systemd.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        command = [*BMS, "run", "example-13s", "--sim", "demo"]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
            try:
                heard = [systemd.recv(100), systemd.recv(100)]
            finally:
                process.terminate()
            while systemd.recv(100) != b"STOPPING=1":
                pass
    assert heard == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1"]


@pytest.mark.parametrize(
    "command", ["status", "clear", "on", "events", "set-soc 5", "forget-cell 1"]
)
def test_with_nothing_there_it_says_where_it_looked(bms, tmp_path, command):
    result = bms(*command.split(), "--state-dir", tmp_path)
    assert (result.status, str(tmp_path) in result.err) == (1, True)
