"""An I2C bus with one emulated chip on it: addressing, the register pointer and CRC."""

from sim_backend.bq769x2.chip import EmulatedChip
from sim_backend.bq769x2.mailbox import CODE
from sim_backend.bq769x2.subcommands import in_memory
from sim_backend.i2c import NoisyBus, nack, with_crcs

ADDRESS = 0x08

# Nine clocks at 400 kHz.
_BYTE_S = 22.5e-6


class EmulatedBus(NoisyBus[EmulatedChip]):
    # Another can be set in its OTP.
    address = ADDRESS

    def _transfer(self, address: int, write: bytes, read_count: int) -> bytes:
        if address != self.address or not self._chip.answers:
            raise nack()
        if write:
            self._pointer = write[0]
        if len(write) > 1:
            self._receive(write[1:])
        self._chip.hear(read_count * _BYTE_S)
        header = (address << 1, *write, address << 1 | 1) if write else (address << 1 | 1,)
        return self._send(header, read_count) if read_count else b""

    def _receive(self, wire: bytes) -> None:
        chip, data = self._chip, wire
        framed = with_crcs((self.address << 1, self._pointer), wire[::2])
        if chip.spec.crc:
            data = wire[::2]
            if wire != framed:
                chip.violate("write with a bad CRC, or none")
                raise nack()
        elif wire == framed and not self._may_be_plain(wire):
            chip.violate("write with CRCs to a part that has none")
        for value in data:
            if not chip.failures.writes_ignored:
                chip.write(self._pointer, value)
            self._pointer += 1

    def _may_be_plain(self, wire: bytes) -> bool:
        """One word, or a setting's address, can look like a byte and its CRC by chance."""
        return len(wire) == 2 or (self._pointer == CODE and in_memory(wire[1] << 8 | wire[0]))

    def _send(self, header: tuple[int, ...], count: int) -> bytes:
        crc = self._chip.spec.crc
        data = self._chip.read(self._pointer, (count + 1) // 2 if crc else count)
        self._pointer += len(data)
        return with_crcs(header, data)[:count] if crc else data
