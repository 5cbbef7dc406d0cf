"""Register access over I2C: framing, CRC and retries."""

from crcmod.predefined import mkPredefinedCrcFun

from drivers.bq769x0 import registers as reg
from hal.errors import HardwareError, NoAnswerError
from hal.i2c import I2CBus

ADDRESSES = (0x08, 0x18)
TRIES = 4

_crc8 = mkPredefinedCrcFun("crc-8")
_CRC_OF_BYTE = bytes(_crc8(bytes([byte])) for byte in range(256))


class Link:
    """Writes nothing until reading has confirmed the address and the CRC option.

    A CRC byte sent to a plain part lands in the next register, where it can close a switch.
    """

    def __init__(self, bus: I2CBus, address: int, crc: bool) -> None:
        # Every failed try, whether or not a later one succeeded.
        self.errors = 0
        self._bus = bus
        self._address = address
        self._crc = crc
        self._confirmed = False

    def confirm(self) -> None:
        """The variant is fixed at the factory, so a later failure never holds back a write."""
        found = uses_crc(self._bus, self._address)
        if found is None:
            raise NoAnswerError(self._silence())
        if found != self._crc:
            raise HardwareError(
                f"The chip at {self._address:#04x} answers {'with' if found else 'without'} a "
                f"valid CRC. Set [afe] crc = {str(found).lower()}, or look for noise on the bus."
            )
        self._confirmed = True

    def read(self, register: int, count: int = 1) -> bytes:
        if not self._crc:
            return self._transfer(bytes([register]), count)
        # Every try sends the pointer again: a failed read has moved it.
        for _ in range(TRIES):
            wire = self._transfer(bytes([register]), 2 * count)
            if _crcs_hold(self._address, wire):
                return wire[::2]
            self.errors += 1
        raise HardwareError(
            f"Reads from {self._address:#04x} keep failing their CRC. Check the I2C wiring."
        )

    def write(self, register: int, value: int) -> None:
        if not self._confirmed:
            self.confirm()
        frame = bytes([register, value])
        if self._crc:
            frame += bytes([_crc8(bytes([self._address << 1]) + frame)])
        self._transfer(frame, 0)

    def _transfer(self, frame: bytes, read_count: int) -> bytes:
        for _ in range(TRIES):
            try:
                return self._bus.transfer(self._address, frame, read_count)
            except OSError as error:
                self.errors += 1
                cause = error.strerror or str(error)
        raise NoAnswerError(
            f"The chip at {self._address:#04x} stopped answering ({cause}). "
            "Check its supply and the I2C wiring."
        )

    def _silence(self) -> str:
        for other in () if self._confirmed else ADDRESSES:
            if other != self._address and uses_crc(self._bus, other) is not None:
                return (
                    f"No answer at {self._address:#04x}, but something answers at {other:#04x}. "
                    f"If that is the chip, set [afe] address = {other:#04x}."
                )
        return (
            f"No answer at I2C address {self._address:#04x}. The chip may be in ship mode: press "
            "its boot button or set [gpio] boot. Otherwise check the cells, SDA, SCL and ground."
        )


def uses_crc(bus: I2CBus, address: int) -> bool | None:
    """Tell the variant by reading alone. None if nothing answers.

    Noise can spoil a CRC but hardly forge three, so one good read decides.
    """
    verdict = None
    for _ in range(TRIES):
        try:
            wire = bus.transfer(address, bytes([reg.OV_TRIP]), 6)
        except OSError:
            continue
        if _crcs_hold(address, wire):
            return True
        verdict = False
    return verdict


def _crcs_hold(address: int, wire: bytes) -> bool:
    """Each data byte has its own CRC, and the first also covers the read address."""
    first: int = _crc8(bytes([address << 1 | 1, wire[0]]))
    return wire[1] == first and wire[2::2].translate(_CRC_OF_BYTE) == wire[3::2]
