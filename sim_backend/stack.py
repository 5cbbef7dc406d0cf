"""Several chips on one pack: how they share its cells, and a bus."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from hal.front_end import Switches, Transfer
from hal.i2c import I2CBus
from sim_backend.chips import Chip
from sim_backend.pins import Pins, Predischarge


class StackedChips:
    """Only the lowest has the shunt, and only its outputs reach the switches."""

    transfers: frozenset[Transfer] = frozenset()
    predischarge = Predischarge.OFF

    def __init__(self, chips: Sequence[Chip], cells: Sequence[int], sensors: Sequence[int]) -> None:
        self.bleed_duty = min(chip.bleed_duty for chip in chips)
        self._chips = chips
        self._cells, self._sensors = slices(cells), slices(sensors)

    @property
    def switches(self) -> Switches:
        return self._chips[0].switches

    @property
    def bleeding(self) -> frozenset[int]:
        each = zip(self._chips, self._cells, strict=True)
        return frozenset(own.start + cell for chip, own in each for cell in chip.bleeding)

    def reset(self) -> None:
        for chip in self._chips:
            chip.reset()

    def seconds_to_trip(self, current_a: float) -> float:
        return self._chips[0].seconds_to_trip(current_a)

    def sense(self, pins: Pins, dt_s: float) -> None:
        for chip, cells, sensors in zip(self._chips, self._cells, self._sensors, strict=True):
            lowest = cells.start == 0
            own = pins.cell_v[cells], pins.current_a * lowest, pins.temperature_c[sensors]
            chip.sense(Pins(*own, pins.loaded and lowest), dt_s)


def slices(counts: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]


class Tap(NamedTuple):
    chip: Chip
    bus: I2CBus
    address: int
    mux_address: int
    # None unless it is behind a TCA9548A.
    mux_channel: int | None


class SharedBus:
    def __init__(self, taps: Sequence[Tap]) -> None:
        self._taps = taps
        # The channels that each multiplexer connects, as a mask.
        self._connected = {tap.mux_address: 0 for tap in taps if tap.mux_channel is not None}

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        if address in self._connected:
            self._connected[address] = write[-1] if write else self._connected[address]
            return bytes([self._connected[address]] * read_count)
        heard = [
            tap
            for tap in self._taps
            if tap.address == address
            and (tap.mux_channel is None or self._connected[tap.mux_address] >> tap.mux_channel & 1)
        ]
        if len(heard) > 1:
            heard[0].chip.violations.append("two chips answered at once")
        if not heard:
            raise OSError(121, "Remote I/O error")
        return heard[0].bus.transfer(address, write, read_count)
