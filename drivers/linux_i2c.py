"""An I2C bus through Linux's i2c-dev."""

import fcntl
from contextlib import suppress

from smbus2 import SMBus, i2c_msg

from hal.errors import HardwareError

_I2C_TIMEOUT = 0x0702
# In units of 10 ms. The default of a second would let a stuck bus stall the control loop.
_TIMEOUT = 10


class LinuxI2C:
    def __init__(self, number: int) -> None:
        self._device = device = f"/dev/i2c-{number}"
        try:
            self._bus = SMBus(number)
        except FileNotFoundError:
            raise HardwareError(
                f"{device} does not exist. On a Pi, enable I2C with "
                "`sudo raspi-config nonint do_i2c 0`, and check [afe] i2c_bus. "
                "With no board, add `--sim everyday`."
            ) from None
        except PermissionError:
            raise HardwareError(
                f"No permission to open {device}. "
                "Run `sudo usermod -aG i2c $USER`, then log in again."
            ) from None
        except OSError as error:
            raise HardwareError(
                f"Cannot use {device}: {error.strerror}. Check [afe] i2c_bus."
            ) from None

    def claim(self) -> None:
        """Keeps other instances off this bus until it is closed, or this process dies."""
        descriptor = self._bus.fd
        assert descriptor is not None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise HardwareError(
                f"Another BMS is using {self._device}. Stop it, or reach it with --state-dir."
            ) from None
        with suppress(OSError):
            fcntl.ioctl(descriptor, _I2C_TIMEOUT, _TIMEOUT)

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        # SMBus block calls stop at 32 bytes, so use plain messages. A Pi allows one read, last.
        request = i2c_msg.write(address, write)
        if not read_count:
            self._bus.i2c_rdwr(request)
            return b""
        reply = i2c_msg.read(address, read_count)
        self._bus.i2c_rdwr(request, reply)
        return bytes(reply)

    def close(self) -> None:
        self._bus.close()
