"""Registers 0x3E to 0x61, through which subcommands and their data pass."""

from sim_backend.bq769x2.memory import BLOCK
from sim_backend.bq769x2.subcommands import Subcommands, in_memory

CODE, END = 0x3E, 0x62
_DATA, _CHECKSUM, _LENGTH = 0x40, 0x60, 0x61


def _checksum(code: int, data: bytes) -> int:
    return ~((code & 0xFF) + (code >> 8) + sum(data)) & 0xFF


class Mailbox:
    def __init__(self, subcommands: Subcommands, pause_s: float) -> None:
        """A checksum counts only if it comes `pause_s` after the data."""
        self.idle_s = 0.0
        self._pause_s = pause_s
        self._subcommands = subcommands
        self._low = self._code = 0
        self._echo = b"\xff\xff"
        # The data, the checksum and the length.
        self._buffer = bytearray(END - _DATA)
        self._busy = False

    def image(self) -> bytes:
        return self._echo + self._buffer

    def was_read(self, first: int, end: int) -> None:
        """An answer is ready after one poll, so that a host that does not poll is found out."""
        if self._busy:
            if first < _DATA:
                self._load()
        elif first <= _CHECKSUM and end > _LENGTH and self._echo[1] != 0xFF:
            self._advance()

    def write(self, register: int, value: int) -> None:
        if register == CODE:
            self._low = value
        elif register < _DATA:
            self._code = value << 8 | self._low
            self._echo = b"\xff\xff"
            self._buffer[:] = b"\xff" * len(self._buffer)
            self._busy = self._subcommands.start(self._code)
        else:
            self._busy = False
            self._buffer[register - _DATA] = value
            if register < _CHECKSUM:
                self.idle_s = 0.0
            if register == _LENGTH and 4 < value <= 4 + BLOCK and self.idle_s >= self._pause_s:
                data = bytes(self._buffer[: value - 4])
                if self._buffer[_CHECKSUM - _DATA] == _checksum(self._code, data):
                    self._subcommands.accept(self._code, data)

    def _advance(self) -> None:
        if in_memory(self._code):
            self._code += BLOCK
            self._load()

    def _load(self) -> None:
        data = self._subcommands.answer(self._code)
        self._busy = False
        self._echo = self._code.to_bytes(2, "little")
        tail = bytes([_checksum(self._code, data), len(data) + 4])
        self._buffer[:] = data.ljust(BLOCK, b"\0") + tail
