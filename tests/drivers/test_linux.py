"""The thin layers over smbus2 and gpiod, with the kernel's side replaced."""

import ctypes
from types import SimpleNamespace

import pytest

from drivers import linux_i2c
from hal.errors import HardwareError


class Kernel:
    def __init__(self, number):
        self.calls = []

    def i2c_rdwr(self, *messages):
        self.calls.append([(message.addr, message.flags, message.len) for message in messages])
        if len(messages) == 2:
            ctypes.memmove(messages[1].buf, bytes(range(messages[1].len)), messages[1].len)


def test_a_long_read_is_one_write_message_and_one_read_message(monkeypatch):
    kernel = Kernel(1)
    monkeypatch.setattr(linux_i2c, "SMBus", lambda number: kernel)
    bus = linux_i2c.LinuxI2C(1)
    assert bus.transfer(0x08, b"\x00", 104) == bytes(range(104))
    assert bus.transfer(0x08, b"\x0b\x19\x7a") == b""
    assert kernel.calls == [[(8, 0, 1), (8, 1, 104)], [(8, 0, 3)]]


@pytest.mark.parametrize(
    ("error", "cure"),
    [(FileNotFoundError(), "raspi-config"), (PermissionError(), "usermod -aG i2c")],
)
def test_a_bus_that_cannot_be_opened_says_what_to_do(monkeypatch, error, cure):
    def refuse(number):
        raise error

    monkeypatch.setattr(linux_i2c, "SMBus", refuse)
    with pytest.raises(HardwareError, match=f"/dev/i2c-7.*{cure}"):
        linux_i2c.LinuxI2C(7)


def test_the_boot_line_floats_when_it_is_released(monkeypatch):
    gpiod = pytest.importorskip("gpiod", reason="gpiod exists on Linux only")
    from drivers.gpio import BootLine

    seen = []

    def request(chip, consumer, config):
        seen.append(config[17])
        return SimpleNamespace(reconfigure_lines=lambda config: seen.append(config[17]))

    monkeypatch.setattr(gpiod, "request_lines", request)
    line = BootLine("chip", 17)
    line.set(True)
    line.set(False)
    assert [settings.direction.name for settings in seen] == ["INPUT", "OUTPUT", "INPUT"]
    assert (seen[1].output_value.name, seen[2].bias.name) == ("ACTIVE", "DISABLED")


def test_a_machine_without_a_header_says_so(tmp_path):
    pytest.importorskip("gpiod", reason="gpiod exists on Linux only")
    from drivers.gpio import find_header

    with pytest.raises(HardwareError, match=r"\[gpio\] chip"):
        find_header(tmp_path)
