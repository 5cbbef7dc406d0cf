"""The commands that talk to a running BMS, against a real process."""

import socket
import stat
import subprocess
from contextlib import contextmanager

import pytest

from bms.links import unix_socket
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


@pytest.fixture
def folder(tmp_path):
    # Deeper than a socket's address can hold.
    return tmp_path / ("deep" * 30)


@pytest.fixture
def running(tmp_path, folder, bms):
    @contextmanager
    def start(amps=0):
        (tmp_path / "scenario.toml").write_text(SCENARIO.format(amps=amps))
        command = [*BMS, "run", "example-13s", "--sim", tmp_path / "scenario.toml"]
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


def test_off_on_and_ship(running, bms, folder):
    with running() as process:
        assert stat.S_IMODE((folder / "control.sock").stat().st_mode) == 0o660
        assert bms("off", "example-13s", "--state-dir", folder).status == 0
        assert status(bms, folder)["discharge_reasons"] == ["held_by_operator"]
        assert bms("on", "--state-dir", folder).out.count("closed") == 2
        assert "ship mode" in bms("ship", "example-13s", "--state-dir", folder).out
        assert process.wait(30) == 0
    assert not (folder / "control.sock").exists()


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


@pytest.mark.parametrize("command", ["status", "clear", "on", "events"])
def test_with_nothing_there_it_says_where_it_looked(bms, tmp_path, command):
    result = bms(command, "--state-dir", tmp_path)
    assert (result.status, str(tmp_path) in result.err) == (1, True)
