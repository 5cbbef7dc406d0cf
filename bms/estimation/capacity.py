"""Measures each cell's capacity: the charge counted between two SOCs that the voltage has given."""

from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation.health import Health, combine
from bms.estimation.soc import CellSocs, Flags
from bms.settings.pack import Pack
from hal.front_end import Floats

WELL_KNOWN_SD = 0.06
_LEAST_SD = 0.005
_SMALLEST_SWING = 0.3
# Against the nominal capacity. Anything outside is a wrong count, not a cell.
_POSSIBLE_CAPACITY = (0.1, 1.5)
# How much the capacity may have changed between two measurements of it.
_AGEING_SD = 0.005
_SOC, _SD, _AH, _DRIFT = range(4)


class Ends(NamedTuple):
    """Of the middle cell: how its SOC follows from its count, and how far out that may be."""

    soc_at_zero: float
    capacity_ah: float
    sd: float


class CapacityMeter:
    """It keeps each cell's best recent point in either half of the curve."""

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        # By half: the SOC, its deviation, the count, and what may have gone uncounted till then.
        self._points = np.full((2, 4, pack.cells), np.nan)
        self._drift = np.zeros(pack.cells)
        # The half that was renewed last, and the capacity and its deviation before that. A better
        # point in the same half is a better try at the same measurement.
        self._half = np.full(pack.cells, -1)
        self._before = np.zeros((2, pack.cells))
        self._best = np.full(pack.cells, np.inf)
        self._far, self._last_far = np.zeros(pack.cells), np.zeros(pack.cells)

    def forget(self, cell: int) -> None:
        self._points[:, :, cell], self._half[cell] = np.nan, -1
        self._far[cell] = self._last_far[cell] = 0.0

    def allow_for(self, unseen: Floats | float) -> None:
        self._drift += unseen

    def ends(self) -> Ends | None:
        low, high = self._points
        swing = high[_SOC] - low[_SOC]
        usable = swing > 2 * _SMALLEST_SWING
        if usable.sum() <= len(usable) / 2:
            return None
        capacity_ah = (high[_AH] - low[_AH]) / np.where(usable, swing, 1)
        sd = np.hypot(np.maximum(low[_SD], high[_SD]), (high[_DRIFT] - low[_DRIFT]) / 2)
        columns = high[_SOC] - high[_AH] / np.maximum(capacity_ah, 1e-9), capacity_ah, sd
        return Ends(*(median(column[usable].tolist()) for column in columns))

    def update(self, seen: CellSocs, counted_ah: Floats, health: Health) -> Health:
        sd = np.maximum(np.maximum(seen.high - seen.value, seen.value - seen.low) / 2, _LEAST_SD)
        half, cells = (seen.value > 0.5).astype(int), np.arange(len(sd))
        old = self._points[half, :, cells].T
        aged_sd = np.nan_to_num(np.hypot(old[_SD], (self._drift - old[_DRIFT]) / 2), nan=1.0)
        # After a visit to the other half, a point nearly as good is a new measurement.
        renew = (sd < WELL_KNOWN_SD) & (sd <= aged_sd * np.where(half == self._half, 1, 2))
        if not renew.any():
            return health
        new = np.array([seen.value, sd, counted_ah, self._drift])
        self._points[half[renew], :, cells[renew]] = new.T[renew]
        begins = renew & (half != self._half)
        self._half = np.where(renew, half, self._half)
        self._before = np.where(begins, [health.capacity_ah, health.capacity_sd_ah], self._before)
        self._best = np.where(begins, np.inf, self._best)
        self._last_far = np.where(begins, self._far, self._last_far)
        return self._measure(renew, health)

    def _measure(self, renewed: Flags, health: Health) -> Health:
        (low, high), nominal_ah = np.nan_to_num(self._points), self._pack.capacity_ah
        swing = np.nan_to_num(self._points[1, _SOC] - self._points[0, _SOC])
        paired = renewed & (swing >= _SMALLEST_SWING)
        swing = np.where(paired, swing, 1.0)
        measured_ah = (high[_AH] - low[_AH]) / swing
        gain_sd = self._pack.soc.current_error_percent / 200
        variance = (high[_SD] ** 2 + low[_SD] ** 2) * (measured_ah / swing) ** 2
        variance += ((high[_DRIFT] - low[_DRIFT]) / 2 * nominal_ah / swing) ** 2
        variance += (gain_sd * measured_ah) ** 2 + 1e-18
        lowest, highest = _POSSIBLE_CAPACITY
        use = paired & (lowest < measured_ah / nominal_ah) & (measured_ah / nominal_ah < highest)
        use &= variance <= self._best
        if not use.any():
            return health
        self._best = np.where(use, variance, self._best)
        before_ah, before_sd_ah = self._before
        before = before_sd_ah**2 + (_AGEING_SD * nominal_ah) ** 2
        miss_ah = measured_ah - before_ah
        far = np.sign(miss_ah) * (miss_ah**2 > 4 * (before + variance))
        self._far = np.where(use, far, self._far)
        # A large miss is believed if it comes twice, or if the capacity was only a guess.
        changed = (far * self._last_far > 0) | ((far != 0) & (before > 4 * variance))
        before = before + changed * miss_ah**2
        # However often it comes, a poor measurement must not wear down a good one.
        capacity_ah, _ = combine(
            before_ah, before, measured_ah, np.where(variance > 4 * before, 1e12, variance)
        )
        # Measurements share the curve's errors, so many are no surer than the best one.
        sd_ah = np.sqrt(np.minimum(before, variance))
        return replace(
            health,
            capacity_ah=np.where(use, capacity_ah, health.capacity_ah),
            capacity_sd_ah=np.where(use, sd_ah, health.capacity_sd_ah),
        )
