"""What the emulated I2C buses have in common: noise, Linux's errors and the CRC."""

import errno
import os
import random
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Generic, Protocol, TypeVar

from sim_backend.failures import Failures

# What Linux gives for a NACK, a timeout, a bus error and lost arbitration.
_ERRNOS = (121, errno.ETIMEDOUT, errno.EIO, errno.EAGAIN, errno.ENXIO)


def _divide(byte: int) -> int:
    """The remainder of one byte by x^8 + x^2 + x + 1."""
    for _ in range(8):
        byte = (byte << 1 ^ (0x07 if byte & 0x80 else 0)) & 0xFF
    return byte


_REMAINDERS = bytes(_divide(byte) for byte in range(256))


def crc8(*message: int) -> int:
    crc = 0
    for byte in message:
        crc = _REMAINDERS[crc ^ byte]
    return crc


# Most frames are the same in every cycle.
@lru_cache(maxsize=256)
def with_crcs(header: tuple[int, ...], data: bytes) -> bytes:
    """Each byte and its CRC. The first CRC covers the header too."""
    wire = bytearray(2 * len(data))
    wire[::2] = data
    wire[1::2] = data.translate(_REMAINDERS)
    wire[1] = crc8(*header, data[0])
    return bytes(wire)


def nack() -> OSError:
    """Linux on a Pi reports every NACK alike."""
    return OSError(121, "Remote I/O error")


class _Spec(Protocol):
    @property
    def crc(self) -> bool: ...


class _Chip(Protocol):
    failures: Failures

    @property
    def spec(self) -> _Spec: ...


ChipT = TypeVar("ChipT", bound=_Chip)


class NoisyBus(ABC, Generic[ChipT]):
    def __init__(self, chip: ChipT, seed: int = 0) -> None:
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

    @abstractmethod
    def _transfer(self, address: int, write: bytes, read_count: int) -> bytes:
        """A transfer that no noise disturbs."""
