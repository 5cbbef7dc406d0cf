"""`bms run` as a real process, in real time."""

import os
import pty
import signal
import subprocess
import time

import pytest

from bms.storage import database
from tests.bms.service.support import PACK
from tests.support import BMS, read_rows

SCENARIO = """format = 1
[plant]
soc_percent = 85
[[cell]]
number = 2
soc_percent = 95
[[step]]
do = "rest"
duration_s = 1
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    return [*BMS, "run", "example-13s", "--sim", tmp_path / "scenario.toml"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_opens_both_switches_and_stops_balancing(command, tmp_path, number):
    out = tmp_path / "run.csv"
    with subprocess.Popen([*command, "--out", out], stdout=subprocess.PIPE, text=True) as process:
        try:
            while not (out.exists() and any(row["Balancing"] for row in read_rows(out))):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            process.send_signal(signal.SIGTSTP)
            process.send_signal(number)
        printed = process.communicate(timeout=30)[0]
    keys = ("State", "Charge Switch", "Discharge Switch", "Balancing")
    before, last = ([row[key] for key in keys] for row in read_rows(out)[-2:])
    assert (before, last) == (["active", "1", "1", "2"], ["shutdown", "0", "0", ""])
    assert list(read_rows(out)[-1].items())[-1] == ("Charge Stage", "bulk")
    assert (process.returncode, "state: active" in printed, "\x1b" in printed) == (0, True, False)


@pytest.mark.long
def test_a_terminal_gets_the_live_view(command):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        try:
            while b"balancing" not in shown:
                assert len(shown) < 300_000
                shown += os.read(ours, 4096)
        finally:
            process.terminate()
        while b"Stopped" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    for text in (b"ACTIVE", b" 13 4.05", b"No faults", b"bulk (start)"):
        assert text in shown


def test_it_stops_after_the_duration(command):
    result = subprocess.run([*command, "--duration", "0.5"], capture_output=True, text=True)
    assert result.returncode == 0
    assert "Both switches are open" in result.stdout


def test_without_an_i2c_device_it_says_what_to_do(tmp_path):
    pack = 'format = 1\n[pack]\ncell = "generic-nmc"\nseries = 13\nparallel = 4\n'
    (tmp_path / "pack.toml").write_text(pack + "[afe]\ni2c_bus = 250\nshunt_mohm = 1")
    result = subprocess.run([*BMS, "run", tmp_path / "pack.toml"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("/dev/i2c-250 does not exist.")


def test_it_loads_none_of_the_offline_tools(command):
    traced = [command[0], "-X", "importtime", *command[1:], "--duration", "0.1"]
    loaded = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    assert "bms.loop" in loaded
    assert [name for name in ("bms.lab", "scipy", "plotly") if name in loaded] == []


def test_a_kill_neither_lowers_nor_raises_the_totals_and_keeps_the_history(tmp_path, bms):
    load = SCENARIO.replace('"rest"\nduration_s = 1', '"discharge"\ncurrent_a = 9\nduration_s = 99')
    (tmp_path / "scenario.toml").write_text(load)
    # It fits no chip, so there are no temperatures to wait for.
    (tmp_path / "pack.toml").write_text(PACK.partition("[afe]")[0].replace("13", "20"))
    command = [*BMS, "run", tmp_path / "pack.toml", "--sim", tmp_path / "scenario.toml"]
    folder = ("--state-dir", tmp_path / "state")

    def wait_for(key):
        while (result := bms("status", *folder, "--json")).status or not result.json[key]:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
        return result.json

    with subprocess.Popen([*command, *folder], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for("current_a")
            # A command saves the state.
            bms("clear", *folder)
            later_s = wait_for("discharged_wh")["time_s"] + 0.5
            while (shown := wait_for("current_a"))["time_s"] < later_s:
                time.sleep(0.1)
        finally:
            process.kill()
    saved = database.read_state(tmp_path / "state" / "state.db")["totals"]
    assert shown["discharged_wh"] == round(saved["discharged_wh"], 4)
    assert bms("history", *folder, "--json").json["points"][0]["current_min_a"] < -8
