"""Whether the voltages may be believed. A cell's charge cannot change unless current flows, so one
voltage that says otherwise comes from a failing sensor.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bms.estimation.soc import CellSocs
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

_EVERY_S = 60.0
_LOOKS_KEPT = 3
# It looks at once if a voltage moves by this while the current stays within this C-rate.
_MOVED_V, _SAME_C_RATE = 0.04, 0.05
# Short of a long rest, a real cell holds this much that no model of it shows.
_UNRESTED_V = 0.02
# A worn cell moves this many times further than the count says.
_WORN = 4.0
# For the whole capacity, at the end of an LFP curve.
_STEEPEST_V = 50.0
# What lasts this long is real: a cell was changed, or charged through its sense wires.
_LASTING_S = 3600.0
# From a measurement, and the drop that recent currents have left in it.
QuickOcv = Callable[[Measurement, Floats], CellSocs]


@dataclass(frozen=True)
class _Look:
    time_s: float
    measurement: Measurement
    recent_v: Floats
    passed: float
    ocv: QuickOcv

    @cached_property
    def seen(self) -> CellSocs:
        return self.ocv(self.measurement, abs(self.recent_v) + _UNRESTED_V)


class VoltagePlausibility:
    def __init__(self, pack: Pack, ocv: QuickOcv) -> None:
        self._believed = True
        self._ocv = ocv
        self._same_a = _SAME_C_RATE * pack.capacity_ah
        self._looks: deque[_Look] = deque(maxlen=_LOOKS_KEPT)
        # The share of the capacity that has passed, either way.
        self._passed = 0.0
        # The last sample that was believed, when, and what had passed by then.
        self._last: tuple[Measurement, float, float] | None = None

    def holds(self, now_s: float, measurement: Measurement, moved: float, recent_v: Floats) -> bool:
        """`recent_v` is what the currents of late have left in the voltages."""
        self._passed += abs(moved)
        if not measurement.balancing:
            if self._last and now_s < self._last[1] + _LASTING_S:
                last, _, passed = self._last
                if self.leaps(last, measurement, self._passed - passed):
                    return False
            self._last = measurement, now_s, self._passed
        looks = self._looks
        due = not looks or now_s >= looks[-1].time_s + _EVERY_S
        if measurement.balancing or not (due or not self._believed or self._has_moved(measurement)):
            return self._believed
        look = _Look(now_s, measurement, recent_v, self._passed, self._ocv)
        if looks and now_s > looks[-1].time_s + _LASTING_S and not self._believed:
            looks.clear()
        self._believed = not looks or self._follows(looks[0], look)
        if self._believed and due:
            looks.append(look)
        return self._believed

    def forget(self) -> None:
        self._looks.clear()
        self._believed, self._last = True, None

    def leaps(self, then: Measurement, now: Measurement, passed: float = 0.0) -> bool:
        """Whether one cell has left the rest faster than even a knee of its curve allows."""
        moved_v = now.cell_v - then.cell_v
        spread_v = moved_v.item(moved_v.argmax()) - moved_v.item(moved_v.argmin())
        return self._same_current(then, now) and spread_v > _MOVED_V + _STEEPEST_V * _WORN * passed

    def _has_moved(self, measurement: Measurement) -> bool:
        last = self._looks[-1].measurement
        return self._same_current(measurement, last) and measurement.apart_v(last) > _MOVED_V

    def _same_current(self, first: Measurement, second: Measurement) -> bool:
        return abs(first.current_a - second.current_a) <= self._same_a

    def _follows(self, then: _Look, now: _Look) -> bool:
        # Readings this close have bounds that overlap, which nearly always spares working them out.
        both = then.measurement, now.measurement
        if self._same_current(*both) and Measurement.apart_v(*both) < _UNRESTED_V:
            return True
        seen = now.seen
        apart = np.maximum(seen.low - then.seen.high, then.seen.low - seen.high)
        if apart.max() <= _WORN * (self._passed - then.passed):
            return True
        # A wire moves one cell or two. If all have moved the same way, it is the count that failed.
        moved = seen.value - then.seen.value
        return bool((moved * moved[apart.argmax()]).min() > moved[apart.argmax()] ** 2 / 2)
