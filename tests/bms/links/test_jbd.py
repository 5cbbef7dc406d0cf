"""The frames are captures of real boards, from github.com/syssi/esphome-jbd-bms."""

from contextlib import ExitStack

import pytest
import serial
from bmstools.jbd import JBD, BMSError
from hypothesis import given
from hypothesis import strategies as st

from bms.links.jbd import readings
from bms.links.jbd.frames import Parser, Request, reply
from bms.links.jbd.link import Device
from bms.storage import lock_file
from tests.bms.links.support import HOSTILE, LinkedRig, cable, running
from tests.support import make_pack, wait_for

hexed = bytes.fromhex
BASIC = hexed("DD A5 03 00 FF FD 77")
ENTER, LEAVE = hexed("DD 5A 00 02 56 78 FF 30 77"), hexed("DD 5A 01 02 00 00 FF FD 77")
CHARGE_OFF, RELEASE = hexed("DD 5A E1 02 00 01 FF 1C 77"), hexed("DD 5A E1 02 00 00 FF 1D 77")
STATUS = {
    "pack_v": 15.6,
    "current_a": 0.0,
    "soc": 99.6,
    "cycles": 0.4,
    "balancing": [],
    "faults": [],
    "charge_switch": True,
    "discharge_switch": True,
    "cell_v": [3.909, 3.901, 3.895, 3.901],
    "temperature_c": [22.4, 22.3, 21.7],
}


def talk(pack=None, **settings):
    rig = LinkedRig({"jbd": {"port": "unused", **settings}}, pack).run(3)
    device = Device(rig.feed, 3)
    return rig, lambda frame: device.answer(*Parser().feed(frame))


def read(register):
    return bytes([0xDD, 0xA5, register, 0, 0xFF, -register & 0xFF, 0x77])


@pytest.mark.parametrize(
    ("changes", "capacity_ah", "held", "captured"),
    [
        ({}, 5, False, "DD03001D0618000001F201F400002C7C00000000000080640304030B8B0B8A0B84FA8D77"),
        (
            {"current_a": -2.87, "cycles": 42},
            5,
            False,
            "DD03001D0618FEE101F201F4002A2C7C00000000000080640304030B8B0B8A0B84F88477",
        ),
        (
            {"pack_v": 13.31, "soc": 268.25 / 2.8, "charge_switch": False}
            | {"temperature_c": [19.4, 19.4, 19.0]},
            280,
            True,
            "DD03001D0533000068C96D6000002C7C00000000100080600204030B6D0B6D0B69FAA877",
        ),
    ],
)
def test_basic_information_is_as_captured(monkeypatch, changes, capacity_ah, held, captured):
    # That board's production date and firmware.
    monkeypatch.setattr(readings, "DATE", 0x2C7C)
    monkeypatch.setattr(readings, "_VERSION", 0x80)
    status, pack = STATUS | changes, make_pack(capacity_ah=capacity_ah)
    data = readings.basic_information(status, status["temperature_c"], pack, held)
    assert reply(3, data) == hexed(captured)


def test_cells_and_counters_are_as_captured():
    assert reply(4, readings.cell_voltages(STATUS)) == hexed("DD0400080F450F3D0F370F3DFEC677")
    counts = {"cell_overvoltage": 122, "cell_undervoltage": 2, "start": 1}
    captured = "DDAA0018000000000000007A000200000000000000000000000000 01FF6B77"
    assert reply(0xAA, readings.counters(counts)) == hexed(captured)


def test_name_settings_and_errors_are_as_captured():
    layout = {"name": "JBD-SP04S034-L4S-200A-B-U", "cell": "generic-lfp", "series": 4}
    _, ask = talk({"pack": layout | {"capacity_ah": 280, "rated_current_a": 230}, "afe": None})
    name = "DD0500194A42442D53503034533033342D4C34532D323030412D422D55FA0877"
    assert ask(read(5)) == hexed(name)
    assert ask(hexed("DD5A060706000000000000FFED77")) == hexed("DD060000000077")
    assert ask(ENTER) == ask(ENTER) == hexed("DD000000000077")
    assert ask(read(0x29)) == hexed("DD290002A628FF3077")
    assert ask(read(0x10))[4:6] + ask(read(0x2F))[4:6] == hexed("6D60 0004")
    assert ask(read(0xE3)) == hexed("DDE38000FF8077")
    assert ask(hexed("DD5A12020DACFF3377"))[2] == 0x80
    assert ask(LEAVE) == hexed("DD010000000077")
    assert ask(read(0x24)) == hexed("DD248100FF7F77")


def test_flags_balancing_and_saturation():
    faults = [
        {"name": "short_circuit", "blocks": ["discharge"]},
        {"name": "thermistor_open", "blocks": ["charge", "discharge"]},
        {"name": "soc_low", "blocks": []},
    ]
    status = STATUS | {"faults": faults, "balancing": [1, 3, 17], "current_a": -900}
    data = readings.basic_information(status, [None], make_pack(capacity_ah=700), False)
    assert data[2:8] + data[12:18] + data[22:] == hexed("8001 FFFF FFFF 0005 0001 0C00 01 0000")


@pytest.mark.parametrize(
    ("cells_c", "sent_c"),
    [
        ([20], [20]),
        ([5, 20], [20, 5, 20]),
        ([None, 30, 20, 10], [30, None, 30, 20, 10]),
        ([None, None], [None, None, None]),
        ([20, 21, 22, 23, 40, 2], [40, 2, 40, 20, 21, 22, 23]),
    ],
)
def test_no_cell_sensor_takes_the_place_of_the_mosfets(cells_c, sent_c):
    assert readings.sensors(cells_c) == sent_c
    assert readings.sensor_count(len(cells_c)) == len(sent_c)


def test_a_release_ends_neither_a_fault_nor_another_hold():
    rig, ask = talk(allow_writes=True)
    assert ask(CHARGE_OFF) == hexed("DDE10000000077")
    assert rig.run(0.5).switches == (False, True)
    assert rig.set_temperature(-5).run(10).blocking == {"charge_undertemperature"}
    ask(RELEASE)
    assert rig.run(5).last.charge_reasons == ("charge_undertemperature",)
    assert ask(read(0xAA))[14:18] == hexed("0000 0001")
    rig.command("off").run(1)
    ask(RELEASE)
    assert rig.run(5).switches == (False, False)


def test_a_flood_of_commands_neither_fills_the_queue_nor_rattles_the_switch():
    rig, ask = talk(allow_writes=True)
    for cycle in range(80):
        for _ in range(50):
            ask(RELEASE)
            ask(CHARGE_OFF if cycle % 2 else RELEASE)
        rig.command("on").run(0.25)
    assert 0 < sum("jbd has released" in event.text for event in rig.events) <= 10


def test_stale_readings_get_no_answer():
    rig, ask = talk()
    assert ask(BASIC)
    rig.plant.sleep(3.5)
    assert ask(BASIC) == ask(read(4)) == b""


NOISE = st.lists(st.binary(max_size=300) | st.sampled_from([b"\xdd", b"\xdd\xa5", BASIC[:-1]]))


@given(NOISE, st.integers(1, 6))
def test_the_parser_finds_the_next_good_frame_after_any_bytes(noise, cut):
    parser, found = Parser(), []
    for chunk in [*noise, CHARGE_OFF[:cut], CHARGE_OFF[cut:], b""]:
        found += parser.feed(chunk)
        assert len(parser.pending) < 262
    assert (found[-1], parser.pending) == (Request(True, 0xE1, b"\0\1"), b"")


@given(st.integers(2, 8), st.integers(1, 255))
def test_a_damaged_frame_is_no_request(place, flip):
    frame, parser = bytearray(CHARGE_OFF), Parser()
    frame[place] ^= flip
    assert parser.feed(bytes(frame)) + parser.feed(b"") == []


@pytest.mark.parametrize("writes", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.long
def test_bmstools_reads_a_running_bms(tmp_path, writes):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    links = f'[links.jbd]\nport = "{ours}"\nallow_writes = {str(writes).lower()}'
    output = tmp_path / "output.txt"
    with ExitStack() as plugged, running(tmp_path, links) as bms:
        if not writes:
            wait_for(lambda: "link jbd failed: " in output.read_text())
        plugged.enter_context(cable(ours, theirs))
        with serial.Serial(str(theirs), timeout=0.25) as port:
            wait_for(lambda: port.write(b"\xdd\xa5\x03\xffnoise" + BASIC) and port.read(500))
            wait_for(lambda: not port.read(500))
        client = JBD(serial.Serial(str(theirs), 9600), timeout=10)
        basic, cells, device = client.readInfo()
        assert (basic["cell_cnt"], basic["full_cap"], basic["ntc_cnt"]) == (13, 12_000, 3)
        cell_mv = [1000 * volts for volts in bms.ask()["cell_v"]]
        assert basic["pack_mv"] == pytest.approx(sum(cell_mv), abs=20)
        assert list(cells.values()) == pytest.approx(cell_mv, abs=2)
        assert device["device_name"] == HOSTILE[:31]
        settings = client.readEeprom()
        wanted = {"covp": 4250, "cuvp": 2800, "chgot": 45, "dsgut": -20, "dsgoc": -12_000}
        wanted |= {"shunt_res": 1, "povp": 55_250, "covp_delay": 2, "cuvp_delay": 4}
        assert {key: settings[key] for key in wanted} == pytest.approx(wanted)
        assert [settings[f"ntc{n}"] for n in range(1, 5)] == [True, True, True, False]
        assert settings["mfg_name"] == "Cellwarden"
        if writes:
            client.chgDsgEnable(False, True)
            wait_for(lambda: bms.switches == (False, True))
            # Another thread saves the hold, and this BMS ends by SIGKILL.
            wait_for(lambda: "jbd" in lock_file.read(tmp_path).locks["holds"])
        else:
            with pytest.raises(BMSError):
                client.chgDsgEnable(False, True)
            assert bms.ask("on")["charge_switch"]
            wait_for(lambda: "link jbd is back" in output.read_text())
        client.s.close()
    if writes:
        # The hold outlives the restart and the link, until a person ends it.
        with running(tmp_path, "") as bms:
            assert bms.ask()["charge_reasons"] == ["held_by_jbd"]
            bms.ask("on")
            wait_for(lambda: bms.switches == (True, True))
