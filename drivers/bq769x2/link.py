"""Direct commands, subcommands and data memory over I2C: framing, checks and retries."""

import struct

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.registers import Setting, Subcommand
from drivers.link import TRIES, RetryingLink, answers_with_crc
from hal.errors import HardwareError, NoAnswerError
from hal.i2c import I2CBus

# A subcommand takes up to 2 ms, and a poll 0.12 ms on the fastest bus.
_POLLS = 40
_DATA_BYTES = {Subcommand.CB_ACTIVE_CELLS: 2, Subcommand.FET_CONTROL: 1}


class Link(RetryingLink):
    """Writes nothing until reading has confirmed the CRC option.

    To a plain part, a code with CRCs is another code.
    """

    @staticmethod
    def read_header(address: int, register: int) -> bytes:
        return bytes([address << 1, register, address << 1 | 1])

    def confirm(self) -> None:
        found = uses_crc(self._bus, self._address)
        if found is None:
            raise NoAnswerError(
                f"No answer at I2C address {self._address:#04x}. The chip may be shut down: press "
                "its wake button or set [gpio] boot. Or check the cells, SDA, SCL and ground."
            )
        if found != self._crc:
            raise HardwareError(
                f"The chip at {self._address:#04x} answers {'with' if found else 'without'} a "
                f"BQ76952's CRC. Set [afe] crc = {str(found).lower()}, or run `bms probe`."
            )
        self._confirmed = True

    def word(self, register: int) -> int:
        return int.from_bytes(self.read(register, 2), "little")

    def clear_alarms(self, bits: int) -> None:
        self._write(reg.ALARM_STATUS, struct.pack("<H", bits))

    def ask(self, code: Subcommand | Setting) -> bytes:
        """A subcommand's answer, or the 32 bytes from a setting on."""
        sent = _listed(code, 0)
        for _ in range(TRIES):
            self._write(reg.CODE, sent)
            if any(self.read(reg.CODE, 2) == sent for _ in range(_POLLS)):
                count = self.read(reg.LENGTH)[0] - 4
                data = self.read(reg.BUFFER, count) if 2 <= count <= 32 else b""
                if data and self.read(reg.CHECKSUM)[0] == _checksum(sent + data):
                    return data
            self.errors += 1
        raise HardwareError(
            f"The chip at {self._address:#04x} gives no sound answer to {code.name}. "
            "Check [afe] chip, and that nothing else uses the bus."
        )

    def send(self, code: Subcommand | Setting, data: bytes = b"") -> None:
        """The chip signals no error, so whoever sends has to look for the effect."""
        sent = _listed(code, len(data)) + data
        # Sent twice, a toggle would undo itself.
        self._write(reg.CODE, sent, 1 if code is Subcommand.FET_ENABLE else TRIES)
        if data:
            # TI's sample code leaves 1 to 2 ms before the checksum.
            self._wait()
            self._wait()
            self._write(reg.CHECKSUM, bytes([_checksum(sent), len(data) + 4]))
        if code not in (Subcommand.RESET, Subcommand.SHUTDOWN):
            # The chip needs 0.7 ms before the next.
            self._wait()

    def _wait(self) -> None:
        """On the fastest bus, this read takes 0.8 ms."""
        self._transfer(bytes([reg.CELL_1]), 32)

    def _write(self, register: int, data: bytes, tries: int = TRIES) -> None:
        if not self._confirmed:
            self.confirm()
        self._transfer(self._write_frame(register, data), 0, tries)


def uses_crc(bus: I2CBus, address: int) -> bool | None:
    """Tell the variant by reading alone. None if nothing answers."""
    header = Link.read_header(address, reg.BATTERY_STATUS)
    return answers_with_crc(bus, address, reg.BATTERY_STATUS, 4, header)


def _listed(code: Subcommand | Setting, data_bytes: int) -> bytes:
    """Every code passes here. A longer write would reach the setting behind."""
    if not isinstance(code, (Subcommand, Setting)):
        raise ValueError(f"{code:#06x} is not on the list of what may be sent")
    most = struct.calcsize(code.form) if isinstance(code, Setting) else _DATA_BYTES.get(code, 0)
    if data_bytes not in (0, most):
        raise ValueError(f"{code.name} takes {most} bytes, not {data_bytes}")
    return struct.pack("<H", code)


def _checksum(sent: bytes) -> int:
    return ~sum(sent) & 0xFF
