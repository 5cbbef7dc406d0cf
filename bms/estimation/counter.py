"""Coulomb counting, and the moments at which the current sensor shows its own offset.

A cell of one of several strings is taken to carry an even share of the current. Its amp-hours
are multiplied by the number of strings, so that they compare with the pack's.
"""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation.soc import Offset
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import BOTH_OPEN, Floats, Measurement

# Samples further apart than this may have missed a step in the current.
_DENSE_S = 2.0
# In a longer wait, if it is also so many times the two before, anything may have happened.
GAP_S, GAP_TIMES = 120.0, 5
# The reading is a mean over the past, so it needs this long to forget the last real current.
_SETTLE_S = 2.0
# A start gives one reading before the switches close. The quietest of some runs of later readings
# shows how noisy it was, or the first run within this share of the sensor's tolerance.
_RUNS, _RUN, _QUIET = 100, 24, 0.125
# Whatever the pack file says, an offset may be this C-rate. It is never known better than this
# share of the file's tolerance.
_LIKELY_OFFSET, _BEST = 0.005, 1 / 30
# More than this C-rate through open switches is no offset, but a switch that has failed.
_STUCK = 0.02


class Counted(NamedTuple):
    """What has moved over some samples, as shares of the nominal capacity."""

    dt_s: float
    # By the sensor, with its offset still in.
    moved: float
    bled: Floats
    # What may have flowed unseen.
    unseen: float

    def then(self, later: "Counted") -> "Counted":
        dt_s, moved, bled, unseen = later
        return Counted(self.dt_s + dt_s, self.moved + moved, self.bled + bled, self.unseen + unseen)


class Counter:
    def __init__(self, pack: Pack, bleed_duty: float) -> None:
        # Through the shunt, less `offset_a`.
        self.net_ah = self.offset_a = 0.0
        self.bled_ah = self._taken_bled_ah = self._none_bled = np.zeros(pack.cells)
        self._pack = pack
        self._bleed_a_per_v = bleed_duty / pack.balancing.bleed_ohm
        self._most_a = max(pack.limits.charge_max_a, pack.limits.discharge_max_a)
        self._last_s = self._last_a = self._off_s = 0.0
        self._last_dt_s, self._earlier_dt_s = math.inf, 0.0
        self._seconds = self._moved_ah = self._unseen_ah = 0.0
        self._likely_a = max(2.5 * pack.soc.current_offset_a, _LIKELY_OFFSET * pack.capacity_ah)
        self._stuck_a = max(_STUCK * pack.capacity_ah, self._likely_a)
        self._isolated = Timer()
        self._first_run: list[float] = []
        self._noises_a: list[float] = []
        self._zeros: list[float] = []
        self._zero: Offset | None = None

    def start(self, now_s: float, measurement: Measurement) -> None:
        self._last_s, self._last_a, self._off_s = now_s, measurement.current_a, measurement.off_s
        outside_a, tolerance_a = self._outside_a(measurement), self._pack.soc.current_offset_a
        if self._is_open(measurement) and abs(outside_a) <= self._likely_a:
            self._first_run, self._zero = [outside_a], Offset(outside_a, tolerance_a)
        elif 0 <= outside_a <= self._likely_a:
            # A small discharge may be a standby load, but nothing charges so slowly.
            self._zero = Offset(outside_a, tolerance_a)

    def count(self, now_s: float, measurement: Measurement) -> None:
        if measurement.off_s > self._off_s:
            # The wait alone cannot tell this from a simulation's long cycle, which is counted.
            self.skip(min(measurement.off_s - self._off_s, now_s - self._last_s), self.offset_a)
            self._off_s = measurement.off_s
        pack, dt_s, current_a = self._pack, now_s - self._last_s, measurement.current_a
        hours, mean_a = dt_s / 3600, (self._last_a + current_a) / 2
        if self._first_run:
            self._weigh_first(self._outside_a(measurement))
        isolated = self._is_open(measurement) and abs(self._outside_a(measurement)) <= self._stuck_a
        if self._isolated.held(isolated, now_s, _SETTLE_S):
            outside_a = self._outside_a(measurement)
            if abs(outside_a) <= self._likely_a or pack.gpio.contactor is not None:
                self._zeros.append(outside_a)
            else:
                # A large offset, or a switch that leaks.
                mean_a += self.offset_a - outside_a
                self._unseen_ah += abs(outside_a) * hours
        self.net_ah += (mean_a - self.offset_a) * hours
        unmetered_a = 0.0 if pack.host_through_shunt else self._host_a(measurement)
        self._moved_ah += (mean_a - unmetered_a) * hours
        if dt_s > GAP_S and dt_s > GAP_TIMES * max(self._last_dt_s, self._earlier_dt_s):
            self._unseen_ah += self._most_a * hours
        elif dt_s > _DENSE_S:
            self._unseen_ah += abs(current_a - self._last_a) / 2 * hours
        if measurement.balancing:
            self.bled_ah = self.bled_ah + self._drain_a(measurement) * (hours * pack.strings)
        if dt_s:
            # The very first wait is compared with nothing.
            self._earlier_dt_s = self._last_dt_s if self._last_dt_s < math.inf else 0.0
            self._last_dt_s = dt_s
        self._last_s, self._last_a = now_s, current_a
        self._seconds += dt_s

    def skip(self, seconds: float, offset_a: float) -> None:
        """Nothing was measured for this long, so the sensor's offset is all that is counted."""
        self._last_s += seconds
        self._seconds += seconds
        self._moved_ah += offset_a * seconds / 3600
        self._unseen_ah += self._most_a * seconds / 3600

    def take(self) -> Counted:
        """What has moved since the last call."""
        capacity_ah, bled = self._pack.capacity_ah, self._none_bled
        if self.bled_ah is not self._taken_bled_ah:
            bled = (self.bled_ah - self._taken_bled_ah) / capacity_ah
        moved, unseen = self._moved_ah / capacity_ah, self._unseen_ah / capacity_ah
        counted = Counted(self._seconds, moved, bled, unseen)
        self._seconds = self._moved_ah = self._unseen_ah = 0.0
        self._taken_bled_ah = self.bled_ah
        return counted

    def take_zero(self) -> Offset | None:
        """What the sensor has read with no current, if there is news of that."""
        zero, self._zero, zeros = self._zero, None, self._zeros
        if zeros and (len(zeros) >= _RUN or self._last_dt_s > _DENSE_S or not self._first_run):
            tolerance_a, self._zeros = self._pack.soc.current_offset_a, []
            zero = Offset(median(zeros), tolerance_a / 3 / math.sqrt(len(zeros)))
        return zero and zero._replace(sd_a=max(zero.sd_a, 1e-9))

    def _weigh_first(self, outside_a: float) -> None:
        run = self._first_run
        run.append(outside_a)
        if len(run) <= _RUN:
            return
        # The median passes over a load's steps. However quiet, the reading was rounded.
        tolerance_a = self._pack.soc.current_offset_a
        noise_a = 1.5 * median(abs(later - earlier) for earlier, later in pairwise(run))
        self._noises_a.append(max(noise_a, tolerance_a * (0.1 if self._pack.afe else _BEST)))
        del run[1:]
        if len(self._noises_a) >= _RUNS or noise_a <= _QUIET * tolerance_a:
            self._first_run, self._zero = [], Offset(run[0], min(self._noises_a))

    def _is_open(self, measurement: Measurement) -> bool:
        return measurement.switches == BOTH_OPEN and self._pack.soc.learn_offset

    def _outside_a(self, measurement: Measurement) -> float:
        metered_a = self._host_a(measurement) if self._pack.host_through_shunt else 0.0
        return measurement.current_a + metered_a

    def _host_a(self, measurement: Measurement) -> float:
        pack = self._pack
        return pack.host_draw_w and pack.host_draw_w / max(measurement.pack_v, pack.series)

    def _drain_a(self, measurement: Measurement) -> Floats:
        """What balancing takes from each cell. A receiver's is negative."""
        settings, drain_a = self._pack.balancing, np.zeros(self._pack.cells)
        for cell in measurement.balancing.bleeding:
            drain_a[cell] = measurement.cell_v[cell] * self._bleed_a_per_v
        for donor, receiver in measurement.balancing.transfers:
            drain_a[donor] += settings.transfer_a
            drain_a[receiver] -= settings.transfer_a * settings.transfer_efficiency
        return drain_a
