"""The commands that open the board, with the emulator where the kernel's I2C device would be."""

import ctypes
import os

import numpy as np
import pytest

from bms.settings.pack_file import load_pack
from drivers import linux_i2c
from hal.errors import HardwareError
from hal.front_end import BOTH_OPEN
from sim_backend.bq769x0.bus import EmulatedBus
from sim_backend.bq769x0.chip import EmulatedChip
from sim_backend.bq769x0.spec import ChipSpec
from sim_backend.pins import Pins

PACK = """format = 1
[pack]
cell = "generic-nmc"
series = 13
capacity_ah = 12
[afe]
shunt_mohm = 1
"""


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    def fit(groups=3, series=13, **spec):
        chip = EmulatedChip(ChipSpec(groups, series, 0.001, **spec))
        chip.sense(Pins(np.full(series, 3.9), 0.0, (25.0,)), 3.0)
        bus, chip.writes = EmulatedBus(chip), []

        class Device:
            def __init__(self, number):
                self.fd = os.open(tmp_path / "i2c", os.O_RDWR | os.O_CREAT)

            def i2c_rdwr(self, request, reply=None):
                chip.writes += [bytes(request)] * (request.len > 1)
                data = bus.transfer(request.addr, bytes(request), reply.len if reply else 0)
                if reply:
                    ctypes.memmove(reply.buf, data, len(data))

            def close(self):
                os.close(self.fd)

        monkeypatch.setattr(linux_i2c, "SMBus", Device)
        (tmp_path / "pack.toml").write_text(PACK)
        return chip

    return fit


def left_on(chip):
    for register, value in [*enumerate([0, 0, 0, 0xAC, 0x97, 0x19], 6), (5, 0x43), (2, 0x01)]:
        chip.write(register, value)
    return chip


@pytest.mark.parametrize(
    ("groups", "series", "address", "crc"),
    [(3, 13, 0x08, True), (3, 9, 0x18, False), (2, 9, 0x18, True), (1, 4, 0x08, False)],
)
def test_probe_writes_nothing_and_prints_a_pack_file_to_complete(
    plug_in, bms, tmp_path, groups, series, address, crc
):
    chip = plug_in(groups, series, address=address, crc=crc)
    printed = bms("probe").out
    assert (chip.writes, "Input  1: 3.900 V" in printed) == ([], True)
    (tmp_path / "new.toml").write_text(printed)
    assert bms("check", tmp_path / "new.toml").status == 2
    for key, value in {
        'cell = ""': 'cell = "generic-nmc"',
        "capacity_ah =": "capacity_ah = 9",
        "shunt_mohm =": "shunt_mohm = 1",
    }.items():
        printed = printed.replace(f"# {key}", value)
    (tmp_path / "new.toml").write_text(printed)
    pack = load_pack(str(tmp_path / "new.toml"))
    found = (len(pack.afe.thermistors), pack.series, pack.afe.address, pack.afe.crc)
    assert found == (groups, series, address, crc)


def test_probe_says_what_to_do_about_silence(plug_in, bms):
    plug_in().power_down()
    result = bms("probe")
    assert (result.status, "boot button" in result.err) == (1, True)


def test_off_works_with_no_bms_running_and_in_spite_of_a_bad_limit(plug_in, bms, tmp_path):
    chip = left_on(plug_in())
    (tmp_path / "pack.toml").write_text(PACK + "[limits]\ncell_max_v = 4200")
    assert bms("off", tmp_path / "pack.toml").status == 0
    assert (chip.switches, chip.bleeding) == (BOTH_OPEN, set())


def test_ship_with_no_bms_running(plug_in, bms, tmp_path):
    chip = left_on(plug_in())
    assert (bms("ship", tmp_path / "pack.toml").status, chip.answers) == (0, False)


def test_one_bus_takes_one_instance(plug_in, bms, tmp_path):
    chip = left_on(plug_in())
    first, second = linux_i2c.LinuxI2C(1), linux_i2c.LinuxI2C(1)
    first.claim()
    assert "Another BMS" in bms("off", tmp_path / "pack.toml").err
    assert chip.writes == []
    with pytest.raises(HardwareError):
        second.claim()
    first.close()
    second.claim()
    second.close()
