"""Learns this pack's own curve and resistance, so that a generic cell file becomes a fitted one.

The middle cell's voltage is noted against the count. Once a cycle has been near both ends, the
count gives each note its SOC, and the notes are weighed against the cell file's model.
"""

from statistics import median

import numpy as np

from bms.estimation.capacity import Ends
from bms.estimation.model import SOC_GRID, CellModel
from bms.settings.pack import Pack
from hal.front_end import Floats

KNOTS = np.linspace(0, 1, 21)
# For each knot, sums over the cycles: of 1, the modelled drop, its square, the voltage's miss, that
# times the drop, and the deviation of the SOC.
SUMS = 6
_BIN = 0.02
_MILD_C = (10.0, 40.0)
_WORST_SD = 0.04
# What is left of the earlier cycles after another.
_KEPT = 0.75
# Of one cycle's miss, of what is left however many there are, and of the resistance's scale.
_CYCLE_SD_V, _BEST_SD_V, _SCALE_SD = 0.012, 0.004, 0.4
_SCALES = (0.4, 2.5)
# A cycle that lies this far outside the file's own error counts only if the next is much the same.
_WILD_V = 0.03
_MOST_SHIFT_V = 0.5


class OwnCurve:
    def __init__(self, pack: Pack, model: CellModel, saved: Floats | None) -> None:
        self.sums = np.zeros((SUMS, len(KNOTS))) if saved is None else saved
        self._file, self._curve_v = model, CellModel(pack.cell).ocv_v
        self._bin_ah = _BIN * pack.capacity_ah
        # By the count's bin, weighted sums of: 1, count, drop, drop², volts, and volts × drop.
        self._notes: dict[int, list[float]] = {}
        self._last_ah, self._last_miss_v = 0.0, np.full(len(KNOTS), np.inf)

    def note(self, counted_ah: float, cell_v: Floats, drop_v: Floats) -> None:
        """`cell_v` is without the hysteresis. A note weighs as the charge since the last."""
        weight, self._last_ah = min(abs(counted_ah - self._last_ah), self._bin_ah), counted_ah
        mild = _MILD_C[0] <= self._file.temperature_c <= _MILD_C[1]
        if not mild or not weight or len(self._notes) > 3 / _BIN:
            return
        volts, drop = median((cell_v - drop_v).tolist()), median(drop_v.tolist())
        sums = self._notes.setdefault(round(counted_ah / self._bin_ah), [0.0] * 6)
        for n, value in enumerate((1, counted_ah, drop, drop * drop, volts, volts * drop)):
            sums[n] += weight * value

    def learn(self, ends: Ends | None) -> bool:
        """Call it at each completed charge. Returns whether the cycle has taught anything."""
        notes, self._notes = self._notes, {}
        if not ends or ends.sd > _WORST_SD or len(notes) < 0.5 / _BIN:
            return False
        weight, *sums = np.array([notes[n] for n in sorted(notes)]).T
        counted_ah, drop_v, squares, volts, products = sums / weight
        soc = ends.soc_at_zero + counted_ah / ends.capacity_ah
        curve_v = np.interp(soc, SOC_GRID, self._curve_v)
        means = drop_v, squares, volts - curve_v, products - curve_v * drop_v
        ones = np.ones(len(KNOTS))
        cycle = np.array([ones, *(np.interp(KNOTS, soc, row) for row in means), ends.sd * ones])
        # The ends of the curve are what the capacity is measured by, so they stay.
        covered = (abs(KNOTS[:, None] - soc).min(axis=1) < _BIN) & (KNOTS % 1 > 0)
        above_v, below_v = (np.interp(KNOTS, SOC_GRID, side) for side in self._file.bias_v)
        room_v, miss_v = _WILD_V + np.sqrt(cycle[2]) / 2, np.where(covered, cycle[3], np.inf)
        wild = (miss_v > above_v + room_v) | (miss_v < -below_v - room_v)
        again = abs(cycle[3] - self._last_miss_v) < room_v
        self._last_miss_v = miss_v
        if (covered & wild & ~again).any() or not np.isfinite(cycle).all():
            return False
        self.sums = np.where(covered, _KEPT * self.sums + cycle, self.sums)
        return True

    def model(self) -> CellModel:
        file, (cycles, drops, squares, misses, products, soc_sds) = self._file, self.sums
        if not cycles.any():
            return file
        above_v, below_v = (np.interp(KNOTS, SOC_GRID, side) for side in file.bias_v)
        # Least squares for a shift and a share of the drop, each held back by what the file says.
        spread_v = np.maximum((above_v + below_v) / 4, abs(misses) / np.maximum(cycles, 1))
        a = cycles + (_CYCLE_SD_V / np.maximum(spread_v, 1e-4)) ** 2
        b = np.maximum(squares, drops**2 / a) + (_CYCLE_SD_V / _SCALE_SD) ** 2
        determinant = a * b - drops**2
        shift_v = np.clip(
            (b * misses - drops * products) / determinant, -_MOST_SHIFT_V, _MOST_SHIFT_V
        )
        scale = np.clip(1 + (a * products - drops * misses) / determinant, *_SCALES)
        slope = np.gradient(np.interp(KNOTS, SOC_GRID, self._curve_v) + shift_v, KNOTS)
        variance = _CYCLE_SD_V**2 * b / determinant + _BEST_SD_V**2
        error_v = 2 * np.sqrt(variance + (slope * soc_sds / np.maximum(cycles, 1e-9)) ** 2)
        shift_v, scale, error_v, known = (
            np.interp(SOC_GRID, KNOTS, row) for row in (shift_v, scale, error_v, cycles > 0)
        )
        bias_v = [
            np.minimum(np.maximum(side, _WILD_V), np.where(known == 1, error_v, np.inf))
            for side in (file.bias_v[0] - shift_v, file.bias_v[1] + shift_v)
        ]
        return file.amended(shift_v, scale, bias_v)
