"""An I2C bus with one emulated chip on it: addressing, the register pointer and CRC."""

import errno
import os
import random

from sim_backend.bq769x0.chip import EmulatedChip

# What Linux gives for a NACK, a timeout, a bus error and lost arbitration.
_ERRNOS = (121, errno.ETIMEDOUT, errno.EIO, errno.EAGAIN, errno.ENXIO)


def _divide(byte: int) -> int:
    """The remainder of one byte by x^8 + x^2 + x + 1."""
    for _ in range(8):
        byte = (byte << 1 ^ (0x07 if byte & 0x80 else 0)) & 0xFF
    return byte


_REMAINDERS = bytes(_divide(byte) for byte in range(256))


def _crc(*message: int) -> int:
    crc = 0
    for byte in message:
        crc = _REMAINDERS[crc ^ byte]
    return crc


def _nack() -> OSError:
    """Linux on a Pi reports every NACK alike."""
    return OSError(121, "Remote I/O error")


class EmulatedBus:
    def __init__(self, chip: EmulatedChip, seed: int = 0) -> None:
        self._chip = chip
        self._random = random.Random(seed)
        self._pointer = 0

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        rate = self._chip.failures.bus_error_rate
        if not rate or self._random.random() >= rate:
            return self._transfer(address, write, read_count)
        # On a bus that half works, the chip may have heard what the host thinks it has not.
        if rate < 1 and self._random.random() < 0.5:
            wire = bytearray(self._transfer(address, write, read_count))
            if wire and self._chip.spec.crc:
                wire[self._random.randrange(len(wire))] ^= 1 << self._random.randrange(8)
                return bytes(wire)
        number = self._random.choice(_ERRNOS)
        raise OSError(number, os.strerror(number))

    def _transfer(self, address: int, write: bytes, read_count: int) -> bytes:
        if address != self._chip.spec.address or not self._chip.answers:
            raise _nack()
        if write:
            self._pointer = write[0]
        if len(write) > 1:
            self._receive(write[1:])
        return self._send(read_count) if read_count else b""

    def _receive(self, wire: bytes) -> None:
        spec = self._chip.spec
        data, acknowledged = self._checked(wire) if spec.crc else (wire, True)
        for value in data:
            if not self._chip.failures.writes_ignored:
                self._chip.write(self._pointer, value)
            self._pointer += 1
        if not acknowledged or (not self._chip.answers and spec.quirks.last_ship_write_is_nacked):
            raise _nack()

    def _checked(self, wire: bytes) -> tuple[bytes, bool]:
        """The data bytes that count, and whether the frame is acknowledged."""
        spec = self._chip.spec
        covered = [spec.address << 1, self._pointer]
        for place in range(0, len(wire) - 1, 2):
            if _crc(*covered, wire[place]) != wire[place + 1]:
                self._chip.violate("write with a bad CRC")
                return (b"" if spec.quirks.bad_crc_drops_whole_block else wire[:place:2]), False
            covered = []
        if len(wire) % 2:
            self._chip.violate("write without a CRC")
            return wire[:-1:2], not spec.quirks.write_without_crc_is_nacked
        return wire[::2], True

    def _send(self, count: int) -> bytes:
        spec = self._chip.spec
        data = self._chip.read(self._pointer, (count + 1) // 2 if spec.crc else count)
        self._pointer += len(data)
        if not spec.crc:
            return data
        wire = bytearray(2 * len(data))
        wire[::2] = data
        wire[1::2] = data.translate(_REMAINDERS)
        wire[1] = _crc(spec.address << 1 | 1, data[0])
        return bytes(wire[:count])
