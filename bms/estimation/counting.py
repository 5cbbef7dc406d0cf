"""Quick-OCV plus coulomb counting: the method `counting`, and the fallback when the rest fails."""

import math
from dataclasses import astuple

import numpy as np

from bms.estimation.ocv import band_of, span_of
from bms.estimation.power import Estimate
from bms.estimation.soc import CellSocs, Soc, within
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# Under load, a cell may lie this many times its drop of 10 s from its OCV.
_POLARISATION = 3.0
# Its resistance doubles for each of these below 25 °C.
_DOUBLING_K = 15.0
# A charge is complete once a cell has been this near its voltage, at the tail current, this long.
_NEAR_FULL_V, _FULL_S = 0.02, 60.0
_SURE = 0.03


class Counting:
    """`cells` are where counting begins, if the first voltage allows them."""

    def __init__(self, pack: Pack, cells: CellSocs | None, capacity_ah: Floats) -> None:
        self.cells: CellSocs | None = None
        self.net_ah = 0.0
        self._pack, self._saved, self._capacity_ah = pack, cells, capacity_ah
        self._band, self._span = band_of(pack), span_of(pack)
        self._error = (pack.soc.current_error_percent + 2 * pack.soc.capacity_error_percent) / 100
        self._rested, self._topped = Timer(), Timer()
        self._full = self._near_full = False
        self._cell_v = np.zeros(pack.cells)
        self._last_s, self._off_s = 0.0, math.inf

    def count(self, now_s: float, measurement: Measurement) -> None:
        if measurement.off_s > self._off_s:
            self.lose_track(min(measurement.off_s - self._off_s, now_s - self._last_s))
        pack, hours = self._pack, (now_s - self._last_s) / 3600
        self._last_s, self._off_s, self._cell_v = now_s, measurement.off_s, measurement.cell_v
        if self.cells is None:
            self.cells = self._saved
            self._read_ocv(measurement, max(abs(measurement.current_a), pack.rated_current_a / 2))
            return
        self.net_ah += measurement.current_a * hours
        host_a = pack.host_draw_w / measurement.pack_v * (not pack.host_through_shunt)
        moved_ah = (measurement.current_a - host_a) * hours
        unsure_a = pack.soc.current_offset_a
        if measurement.balancing:
            balancing = pack.balancing
            bleed_a = pack.absorption_v / balancing.bleed_ohm
            unsure_a += pack.strings * (balancing.transfer_a if balancing.active else bleed_a)
        self._move(moved_ah, self._error * abs(moved_ah) + unsure_a * hours)

    def lose_track(self, seconds: float) -> None:
        self._last_s += seconds
        limits = self._pack.limits
        self._move(0.0, max(limits.charge_max_a, limits.discharge_max_a) * seconds / 3600)

    def correct(self, now_s: float, measurement: Measurement) -> None:
        pack, current_a, rest_a = self._pack, measurement.current_a, self._pack.soc.rest_current_a
        resting = abs(current_a) < rest_a and not measurement.balancing
        if self._rested.held(resting, now_s, pack.soc.rest_s):
            self._rested.reset()
            self._read_ocv(measurement, rest_a)
        self._near_full = bool(measurement.cell_v.max() >= pack.charge.cell_v - _NEAR_FULL_V)
        topped = self._near_full and -rest_a < current_a <= pack.charge.tail_current_a
        self._full = self._topped.held(topped, now_s, _FULL_S)
        if self._full:
            self.fill(measurement)

    def fill(self, measurement: Measurement) -> None:
        """The highest cell is full. The others gain the same charge, if their voltages allow it."""
        assert self.cells
        cells, cell = self.cells, int(measurement.cell_v.argmax())
        seen = self._quick_ocv(measurement, abs(measurement.current_a))
        full, capacity_ah = max(self._span.full, seen.low[cell]), self._capacity_ah
        value = cells.value + (full - cells.value[cell]) * capacity_ah[cell] / capacity_ah
        value, low, high = _agreed(CellSocs(value, cells.low, np.maximum(cells.high, value)), seen)
        value[cell], high[cell] = full, max(high[cell], full)
        self.cells = CellSocs(np.minimum(value, full), np.minimum(low, full), high)

    def set_soc(self, soc: float) -> None:
        """The same charge is added to every cell."""
        assert self.cells
        value = self._span.cells_at(soc, self.cells.value, self._capacity_ah)
        self.cells = CellSocs(value, within(value - _SURE), within(value + _SURE))

    def limit(self, cell: int, soc: float) -> None:
        """This cell holds no more than this. The others share the count's error."""
        assert self.cells
        if (excess := self.cells.value[cell] - soc) > 0:
            value = within(self.cells.value - excess)
            self.cells = CellSocs(value, np.minimum(self.cells.low, value), self.cells.high)

    def forget(self, cell: int, measurement: Measurement) -> None:
        assert self.cells
        seen = self._quick_ocv(measurement, abs(measurement.current_a))
        only = np.arange(self._pack.cells) == cell
        self.cells = CellSocs(*np.where(only, astuple(seen), astuple(self.cells)))

    def soc(self) -> Soc:
        assert self.cells
        each = (self.cells.value, self.cells.low, self.cells.high)
        return Soc(*(self._span.reach(soc, self._capacity_ah).soc() for soc in each))

    def estimate(self, soc: Soc, cells: CellSocs) -> Estimate:
        return Estimate(soc, self._cell_v, self._full, self._near_full)

    def _move(self, moved_ah: float, error_ah: float) -> None:
        assert self.cells
        moved, error, cells = moved_ah / self._capacity_ah, error_ah / self._capacity_ah, self.cells
        # A count that ran past full would show 100 % far into the next discharge.
        room_ah = max(self._span.reach(cells.value, self._capacity_ah).room_ah, 0.0)
        value = cells.value + min(moved_ah, room_ah) / self._capacity_ah
        each = (value, np.minimum(cells.low + moved - error, value), cells.high + moved + error)
        self.cells = CellSocs(*map(within, each))

    def _read_ocv(self, measurement: Measurement, recent_a: float) -> None:
        seen = self._quick_ocv(measurement, recent_a)
        self.cells = CellSocs(*_agreed(self.cells or seen, seen))

    def _quick_ocv(self, measurement: Measurement, recent_a: float) -> CellSocs:
        pack, cell_v = self._pack, measurement.cell_v
        coldest_c = min(filter(math.isfinite, measurement.temperature_c), default=25.0)
        ohm = pack.reference_ohm * 2 ** (min(max(25 - coldest_c, 0), 60) / _DOUBLING_K)
        ocv_v, error_v = cell_v - ohm * measurement.current_a, _POLARISATION * ohm * recent_a
        value = self._band.likeliest(ocv_v, pack.soc.voltage_error_v)
        return CellSocs(value, self._band.low(ocv_v - error_v), self._band.high(ocv_v + error_v))


def _agreed(counted: CellSocs, seen: CellSocs) -> Floats:
    """The count stands where it agrees with the voltage, and is replaced where it cannot."""
    low, high = np.maximum(seen.low, counted.low), np.minimum(seen.high, counted.high)
    both = np.minimum(np.maximum(counted.value, low), high), low, high
    return np.where(low <= high, both, astuple(seen))
