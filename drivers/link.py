"""What both families of chips do alike on I2C: a CRC after each byte, and retries."""

from abc import ABC, abstractmethod

from crcmod.predefined import mkPredefinedCrcFun

from hal.errors import HardwareError, NoAnswerError
from hal.i2c import I2CBus

TRIES = 4

_crc8 = mkPredefinedCrcFun("crc-8")
_CRC_OF_BYTE = bytes(_crc8(bytes([byte])) for byte in range(256))


class RetryingLink(ABC):
    def __init__(self, bus: I2CBus, address: int, crc: bool) -> None:
        # Every failed try, whether or not a later one succeeded.
        self.errors = 0
        self._bus, self._address, self._crc = bus, address, crc
        self._confirmed = False

    @staticmethod
    @abstractmethod
    def read_header(address: int, register: int) -> bytes:
        """What the first CRC of a read covers, before its data byte."""

    def read(self, register: int, count: int = 1) -> bytes:
        if not self._crc:
            return self._transfer(bytes([register]), count)
        # Every try sends the pointer again: a failed read has moved it.
        for _ in range(TRIES):
            wire = self._transfer(bytes([register]), 2 * count)
            if _crcs_hold(self.read_header(self._address, register), wire):
                return wire[::2]
            self.errors += 1
        raise HardwareError(
            f"Reads from {self._address:#04x} keep failing their CRC. Check the I2C wiring."
        )

    def _write_frame(self, register: int, data: bytes) -> bytes:
        if self._crc:
            crcs = bytearray(data.translate(_CRC_OF_BYTE))
            crcs[0] = _crc8(bytes([self._address << 1, register, data[0]]))
            wire = bytearray(2 * len(data))
            wire[::2], wire[1::2] = data, crcs
            data = bytes(wire)
        return bytes([register]) + data

    def _transfer(self, frame: bytes, read_count: int, tries: int = TRIES) -> bytes:
        for _ in range(tries):
            try:
                return self._bus.transfer(self._address, frame, read_count)
            except OSError as error:
                self.errors += 1
                cause = error.strerror or str(error)
        raise NoAnswerError(
            f"The chip at {self._address:#04x} stopped answering ({cause}). "
            "Check its supply and the I2C wiring."
        )


def answers_with_crc(
    bus: I2CBus, address: int, register: int, count: int, header: bytes
) -> bool | None:
    """None if nothing answers. Noise can spoil a CRC but hardly forge `count`: one read decides."""
    verdict = None
    for _ in range(TRIES):
        try:
            wire = bus.transfer(address, bytes([register]), 2 * count)
        except OSError:
            continue
        if _crcs_hold(header, wire):
            return True
        verdict = False
    return verdict


def _crcs_hold(header: bytes, wire: bytes) -> bool:
    """Each data byte has its own CRC, and the first also covers the header."""
    first: int = _crc8(header + wire[:1])
    return wire[1] == first and wire[2::2].translate(_CRC_OF_BYTE) == wire[3::2]
