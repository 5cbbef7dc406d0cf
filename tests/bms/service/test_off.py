"""Turning off, and what a run does so that turning off works."""

import errno
import os
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from bms.cli.entry import plain_off
from bms.links import unix_socket
from bms.loop import ControlLoop
from bms.service import off, run, service
from bms.storage import database, wiring
from drivers import linux_i2c
from drivers.bq769x0.driver import Bq769x0
from hal.errors import SoftShutdownError
from hal.front_end import BOTH_OPEN
from sim_backend.bq769x0.chip import EmulatedChip
from tests.bms.service.support import PACK, left_on

gpiod = pytest.importorskip("gpiod", reason="gpiod exists on Linux only")

WIRED = PACK + '[gpio]\nchip = "/none/gpiochip"\ncontactor = 17\nheartbeat = 22\nspare_1 = 23\n'
STATUS = {"simulated": False, "i2c_bus": 1, "faults": [], "balancing": []}
STATUS |= {"charge_switch": False, "discharge_switch": False}


@pytest.fixture
def board(plug_in, bms, tmp_path, monkeypatch):
    """`taken` gains each pin that is requested, with whether it is inverted and the FETs open."""
    chip, pack, folder = plug_in(), tmp_path / "pack.toml", tmp_path / "state"
    pack.write_text(WIRED)
    board = SimpleNamespace(chip=chip, pack=pack, folder=folder, taken=[], busy=set())

    def request(device, consumer, config):
        ((pin, settings),) = config.items()
        if pin in board.busy:
            raise OSError(errno.EBUSY, "busy")
        board.taken.append((pin, settings.active_low, chip.switches == BOTH_OPEN))
        return SimpleNamespace(set_value=lambda pin, value: None, release=lambda: None)

    def crash():
        assert board.run().status == 0
        left_on(chip)
        board.taken.clear()

    monkeypatch.setattr(gpiod, "request_lines", request)
    monkeypatch.setattr(run, "catch_signals", list)
    board.run = lambda *more: bms("run", pack, "--state-dir", folder, "--duration", 0.001, *more)
    board.off = lambda: bms("off", pack, "--state-dir", folder)
    board.ship = lambda: bms("ship", pack, "--state-dir", folder)
    board.crash = crash
    board.pins = lambda: [pin for pin, *_ in board.taken]
    board.is_off = lambda: (chip.switches, chip.bleeding) == (BOTH_OPEN, set())
    return board


@pytest.fixture
def answering(monkeypatch):
    """Stands in for a running BMS, and returns the commands that it gets."""

    def start(status, reply):
        heard = []

        def ask(path, request, timeout_s):
            heard.append(request["command"])
            return STATUS | (status if request["command"] == "status" else reply)

        monkeypatch.setattr(unix_socket, "ask", ask)
        return heard

    return start


def alarmed(result):
    return result.status == 1 and off.MAY_BE_LIVE in result.err


def full(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("text", [WIRED, WIRED + "[limits]\ncell_max_v = 4,2", "format = 1", None])
def test_off_needs_no_pack_file_and_leaves_the_heartbeat_to_the_last(board, text):
    board.crash()
    for group in (1, 3):
        board.chip.write(group, 0x01)
    board.pack.write_text(text) if text else board.pack.unlink()
    assert (board.off().status, board.is_off()) == (0, True)
    assert board.taken == [(17, False, True), (23, False, True), (22, False, True)]


def test_with_no_bms_running_off_writes_nothing_and_promises_no_hold(board):
    board.crash()

    def contents():
        return {file: file.is_dir() or file.read_bytes() for file in board.folder.rglob("*")}

    before = contents()
    assert "No hold is saved" in board.off().out
    assert contents() == before


def test_a_hold_that_is_not_saved_fails_on_a_board_too(board, answering):
    board.crash()
    answering({}, {"unsaved": "the disk is full"})
    result = board.off()
    assert (result.status, "could not be saved: the disk is full" in result.err) == (1, True)


def test_an_edited_pin_is_released_too_but_never_with_another_polarity(board):
    board.crash()
    board.pack.write_text(WIRED.replace("23", "24") + 'active_low = ["contactor"]')
    assert board.off().status == 0
    assert board.taken == [(pin, False, True) for pin in (17, 23, 24, 22)]


def test_an_edited_address_neither_hides_the_chip_nor_replaces_the_record(board):
    board.crash()
    board.pack.write_text(WIRED.replace("[afe]", "[afe]\naddress = 0x18"))
    assert board.run().status == 1
    assert (alarmed(board.off()), board.is_off()) == (True, True)


def test_a_chip_of_a_stack_that_fails_keeps_no_other_on(board):
    board.crash()
    saved = wiring.read(board.folder)
    others = (wiring.Chip("bq76940", 1, 0x18, True), wiring.Chip("unknown", 1, 0x09, True))
    wiring.save(board.folder, replace(saved, chips=others + saved.chips))
    assert (alarmed(board.off()), board.is_off()) == (True, True)


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', '{"format": 1, "chips": [{}]}'])
def test_without_a_usable_record_the_pack_file_serves(board, text):
    board.crash()
    (board.folder / "wiring.json").write_text(text)
    assert (board.off().status, board.is_off()) == (0, True)
    board.pack.unlink()
    assert alarmed(board.off())


@pytest.mark.parametrize("failure", [{"bus_error_rate": 1}, {"writes_ignored": True}])
def test_a_chip_that_stays_on_opens_the_contactor_and_feeds_no_watchdog(board, failure):
    board.crash()
    for name, value in failure.items():
        setattr(board.chip.failures, name, value)
    assert (alarmed(board.off()), board.pins()) == (True, [17, 23])
    assert (board.run().status, board.pins()) == (1, [17, 23] * 2)


def test_a_line_that_fails_keeps_no_other_on(board):
    board.crash()
    board.busy.add(17)
    assert (alarmed(board.off()), board.is_off(), board.pins()) == (True, True, [23])


def test_a_hung_bms_is_overruled(board, monkeypatch):
    board.crash()
    monkeypatch.setattr(off, "_STATUS_S", 0.01)
    with socket.socket(socket.AF_UNIX) as hung, closing(linux_i2c.LinuxI2C(1)) as bus:
        with unix_socket.address(board.folder / "control.sock") as name:
            hung.bind(name)
        hung.listen()
        bus.claim()
        result = board.off()
    assert (alarmed(result), "close the switches again" in result.err) == (True, True)
    assert board.is_off()


@pytest.mark.parametrize(
    ("reply", "status"), [({"error": "stuck"}, 0), ({"charge_switch": True}, 1)]
)
def test_a_bms_that_fails_is_not_the_end(board, answering, reply, status):
    board.crash()
    answering({}, reply)
    assert (board.off().status, board.is_off()) == (status, True)


def test_a_bms_that_obeys_keeps_its_hardware(board, answering):
    board.crash()
    board.chip.writes.clear()
    board.pack.write_text(WIRED + "# edited")
    heard = answering({}, {})
    assert "until `bms on`" in board.off().out
    assert (heard, board.chip.writes, board.taken) == (["status", "off"], [], [])


def test_a_simulation_saves_no_wiring_and_takes_no_order_for_a_real_pack(board, answering):
    assert board.run("--sim", "live").status == 0
    assert wiring.read(board.folder) is None
    board.crash()
    heard = answering({"simulated": True}, {"simulated": True})
    assert (board.off().status, board.is_off(), heard) == (0, True, ["status"])


def test_a_ship_that_a_simulation_refuses_reaches_no_board(board, answering):
    answering({"simulated": True}, {"error": "no ship mode"})
    assert (board.ship().status, board.chip.writes) == (1, [])


@pytest.mark.parametrize("running", [False, True])
def test_a_soft_shutdown_is_told_and_counts_as_shipped(board, monkeypatch, running):
    told, ship = [], Bq769x0.ship

    def softly(driver, **how):
        ship(driver, **how)
        raise SoftShutdownError("only softly")

    monkeypatch.setattr(Bq769x0, "ship", softly)
    monkeypatch.setattr(service.Service, "ship_requested", property(bool, lambda *_: None), False)
    monkeypatch.setattr(service.Service, "shipped", lambda _, problem: told.append(problem))
    board.folder.mkdir()
    if running:
        assert (board.run().status, told) == (0, ["only softly"])
    else:
        result = board.ship()
        assert (result.status, "only softly" in result.err, alarmed(result)) == (1, True, False)
    assert "after `bms ship`" in board.off().out


@pytest.mark.parametrize("running", [False, True])
def test_silence_is_no_failure_from_a_ship_until_the_next_run(board, monkeypatch, running):
    with monkeypatch.context() as patch:
        patch.setattr(service.Service, "ship_requested", property(bool, lambda *_: None), False)
        board.folder.mkdir()
        assert (board.run() if running else board.ship()).status == 0
    assert (board.chip.answers, board.run().status) == (False, 1)
    result = board.off()
    assert (result.status, "after `bms ship`" in result.out) == (0, True)
    monkeypatch.setattr(EmulatedChip, "answers", True)
    left_on(board.chip)
    assert (board.off().status, board.is_off()) == (0, True)
    board.crash()
    board.chip.failures.bus_error_rate = 1
    assert alarmed(board.off())


def test_a_run_opens_everything_before_the_heartbeat_and_saves_before_a_cycle(board, monkeypatch):
    left_on(board.chip)
    saved = []

    def cycle(loop, *times_s, real=ControlLoop.cycle):
        saved.append(wiring.read(board.folder))
        real(loop, *times_s)

    monkeypatch.setattr(ControlLoop, "cycle", cycle)
    board.run()
    assert board.taken == [(17, False, True), (23, False, True), (22, False, True)]
    assert saved[0].chips == (wiring.Chip("bq76940", 1, 0x08, True),)


def test_a_run_releases_the_pins_that_it_is_about_to_forget(board):
    board.crash()
    board.pack.write_text(WIRED.replace("17", "18"))
    assert (board.run().status, sorted(board.pins())) == (0, [17, 18, 22, 23])
    assert wiring.read(board.folder).gpio.pins["contactor"] == 18


@pytest.mark.parametrize("name", ["state", "state.db", "wiring.json", "control.sock"])
def test_a_run_that_cannot_have_its_files_leaves_everything_open(board, monkeypatch, name):
    board.crash()
    if name.startswith("state"):
        # File modes mean nothing to root.
        monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != name)
    else:
        (board.folder / name).unlink(missing_ok=True)
        (board.folder / name).mkdir()
    monkeypatch.setattr(ControlLoop, "cycle", lambda *_: pytest.fail("it ran"))
    result = board.run()
    assert (result.status, board.is_off(), 17 in board.pins()) == (1, True, True)
    assert f"{name} cannot be written" in result.err
    assert "--state-dir" in result.err
    assert ("sudo -u cellwarden bms run" in result.err) == name.startswith("state")


def test_a_full_disk_stops_a_start_only_if_the_wiring_has_changed(board, monkeypatch):
    board.crash()
    monkeypatch.setattr(wiring, "_write", full)
    monkeypatch.setattr(database.Writer, "write", full)
    board.pack.write_text(WIRED + "# edited")
    result = board.run()
    assert (result.status, "could not be saved" in result.err) == (0, True)
    board.pack.write_text(WIRED.replace("17", "18"))
    result = board.run()
    assert (result.status, "Free some space" in result.err) == (1, True)


LIGHT = """
import os, runpy, sys, types
import gpiod, smbus2

class Bus:
    def __init__(self, number):
        self.fd = os.open(sys.argv[2], os.O_RDONLY)
    def i2c_rdwr(self, *messages): ...
    def close(self): ...

def request(*arguments, **options):
    print("heavy:", sorted({"numpy", "pydantic", "rich", "typer"} & set(sys.modules)))
    return types.SimpleNamespace(release=lambda: None)

smbus2.SMBus, gpiod.request_lines = Bus, request
runpy.run_module("bms", run_name="__main__")
"""


@pytest.mark.parametrize(("edit", "light_lines"), [("", 3), ("4,2", 2)])
def test_off_imports_nothing_heavy_before_the_switches_are_open(board, edit, light_lines):
    board.crash()
    # The stand-in's registers all read 0, as those of a part without CRC.
    saved = wiring.read(board.folder)
    wiring.save(board.folder, replace(saved, chips=(replace(saved.chips[0], crc=False),)))
    board.pack.write_text(WIRED + edit)
    command = [sys.executable, "-c", LIGHT, "off", board.pack, "--state-dir", board.folder]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines()[:light_lines] == ["heavy: []"] * light_lines


@pytest.mark.parametrize(
    "words", ["p --state-dir d", "--state-dir d p", "p --state-dir=d", "--state-dir=d p"]
)
def test_every_plain_spelling_takes_the_light_path(words):
    assert plain_off(["off", *words.split()]) == ("p", Path("d"))


@pytest.mark.parametrize(
    "words", ["", "on p", "off", "off -h", "off p --help", "off p q", "off p --state-dir"]
)
def test_anything_else_is_left_to_typer(words):
    assert plain_off(words.split()) is None
