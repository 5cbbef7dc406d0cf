"""Learns the current sensor's offset: while no current can flow, and from one full charge to the
next, between which the true currents must add up to nothing.
"""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from bms.settings.pack import Pack
from bms.timer import Timer

# The reading is a mean over the past, so it needs this long to forget the last real current.
_SETTLE_S = 2.0
# A start gives one reading before the switches close. The quietest of so many runs of later
# readings shows how noisy it was.
_RUNS, _RUN = 100, 24
# Whatever the file says, there may be this much, as a C-rate.
_LEAST_ALLOWED = 0.002
# Of the file's tolerance: the best that it is ever known, and how far it wanders in a day.
_BEST, _WANDER = 1 / 30, 1 / 50
# How alike two full charges are, as a share of the capacity.
_FULL_SD = 0.003
_SHORTEST_H = 6.0
_SURPRISE_SD = 3.0


class Offset(NamedTuple):
    current_a: float
    sd_a: float


class _Full(NamedTuple):
    """What the raw count would be at a full charge, as it was last estimated."""

    time_s: float
    count_ah: float
    variance: float
    # Its covariance with the offset.
    shared: float


class CurrentOffset:
    def __init__(self, pack: Pack, saved: Offset | None = None) -> None:
        self._tolerance_a = pack.soc.current_offset_a
        self._learns = pack.soc.learn_offset and self._tolerance_a > 0
        largest_a = max(self._tolerance_a, _LEAST_ALLOWED * pack.capacity_ah)
        self._most_a = 2.5 * largest_a
        self._full_variance = (_FULL_SD * pack.capacity_ah) ** 2
        self._wander_per_s = (_WANDER * self._tolerance_a) ** 2 / 86_400
        self._unknown = (largest_a / 2) ** 2
        self.offset_a, self._variance = 0.0, self._unknown
        if saved and self._learns:
            self._move(saved.current_a, (2 * saved.sd_a) ** 2)
        self._rounding_a = self._tolerance_a / 10 if pack.afe else self._tolerance_a * _BEST
        # Whether it has been seen to read no current as next to none.
        self.vouched = False
        self._isolated = Timer()
        self._first_a, self._first_sd_a, self._runs_left = 0.0, math.inf, 0
        self._run: list[float] = []
        self._full: _Full | None = None

    @property
    def known(self) -> Offset:
        return Offset(self.offset_a, math.sqrt(self._variance))

    @property
    def error_a(self) -> float:
        """The most by which a corrected reading may still be out."""
        return min(3 * math.sqrt(self._variance), self._tolerance_a)

    def start(self, measured_a: float, both_open: bool) -> None:
        self.vouched = abs(measured_a) <= self._most_a
        if both_open and self._could_be(measured_a):
            self._first_a, self._runs_left = measured_a, _RUNS

    def update(self, now_s: float, dt_s: float, measured_a: float, both_open: bool) -> None:
        if self._variance < self._unknown:
            self._variance += self._wander_per_s * dt_s
        if self._runs_left:
            self._weigh_first(measured_a)
        if self._isolated.held(both_open and self._could_be(measured_a), now_s, _SETTLE_S):
            self._observe(measured_a, self._tolerance_a / 3)

    def full(self, now_s: float, count_ah: float, unseen_ah: float) -> None:
        """`count_ah` is the uncorrected count, less what the fullest cell holds.

        `unseen_ah` is what the count may have missed since the last call.
        """
        last, noise = self._full, self._full_variance
        self._full = _Full(now_s, count_ah, noise, 0.0)
        if last is None or not self._learns:
            return
        hours, variance = (now_s - last.time_s) / 3600, self._variance
        if hours < _SHORTEST_H:
            self._full = last._replace(variance=last.variance + (unseen_ah / 2) ** 2)
            return
        miss_ah = count_ah - last.count_ah - self.offset_a * hours
        if not self._could_be(self.offset_a + miss_ah / hours):
            return
        own = last.variance + 2 * hours * last.shared + (unseen_ah / 2) ** 2
        if miss_ah**2 > _SURPRISE_SD**2 * (own + hours**2 * variance + noise):
            variance += (miss_ah / hours) ** 2 / 4
        own, shared = own + hours**2 * variance, last.shared + hours * variance
        total = own + noise
        self._move(self.offset_a + shared / total * miss_ah, variance - shared**2 / total)
        kept = noise / total
        self._full = _Full(now_s, count_ah - kept * miss_ah, own * kept, shared * kept)

    def _weigh_first(self, measured_a: float) -> None:
        self._run.append(measured_a)
        if len(self._run) < _RUN:
            return
        # The median passes over a load's steps.
        noise_a = 1.5 * median(abs(b - a) for a, b in pairwise(self._run))
        self._run, self._runs_left = [], self._runs_left - 1
        # However quiet, it was rounded to a count.
        if (sd_a := max(noise_a, self._rounding_a)) < self._first_sd_a / 3:
            self._first_sd_a = sd_a
            self._observe(self._first_a, sd_a)

    def _could_be(self, current_a: float) -> bool:
        """More is no offset, but current through a failed switch or a charge that went unseen."""
        return self._learns and abs(current_a) <= self._most_a

    def _observe(self, measured_a: float, sd_a: float) -> None:
        noise = sd_a**2 + (_BEST * self._tolerance_a) ** 2
        weight = self._variance / (self._variance + noise)
        self._move(self.offset_a + weight * (measured_a - self.offset_a), weight * noise)
        self._full = self._full and self._full._replace(shared=self._full.shared * (1 - weight))

    def _move(self, offset_a: float, variance: float) -> None:
        self.offset_a = float(min(max(offset_a, -self._most_a), self._most_a))
        self._variance = float(min(max(variance, (_BEST * self._tolerance_a) ** 2), self._unknown))
