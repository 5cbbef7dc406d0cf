"""Sums the charge that a charger forces in, far above the limit for the temperature."""

import math
from collections.abc import Collection

from bms.safety.signals import Reading
from bms.settings.pack import Pack

# A sample says nothing about more time than this, so that one alone trips nothing.
_SAMPLE_S = 10.0
# Where the limit is zero, the sum still drains at this rate.
_LEAST_C_RATE = 0.02


class ColdCharge:
    """The sum drains at the limit. So the retries let in about the limit's current on average."""

    def __init__(self, pack: Pack, saved_percent: float) -> None:
        # Of the capacity.
        self.percent = saved_percent
        self._derating = pack.derating
        self._percent_per_as = 100 / 3600 / pack.capacity_ah
        self._noise_a = 2 * pack.soc.rest_current_a
        self._least_a = _LEAST_C_RATE * pack.capacity_ah
        self._last_s, self._was_far = math.inf, False
        # The extreme temperatures, and the CCL and the current that is tolerated between them.
        self._ends_c, self._limits_a = (math.inf, math.inf), (0.0, 0.0)

    def update(self, now_s: float, current_a: float, temperatures_c: Collection[float]) -> Reading:
        dt_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        was_far, self._was_far = self._was_far, False
        if temperatures_c and (self.percent or current_a > self._noise_a):
            ends_c = min(temperatures_c), max(temperatures_c)
            if ends_c != self._ends_c:
                tolerated = map(self._derating.tolerated_a, ends_c)
                self._ends_c, self._limits_a = (
                    ends_c,
                    (self._derating.between(*ends_c), min(tolerated)),
                )
            limit_a, tolerated_a = self._limits_a
            if current_a > max(tolerated_a, self._noise_a):
                self._was_far, dt_s = True, dt_s if was_far else min(dt_s, _SAMPLE_S)
                self.percent += (current_a - limit_a) * dt_s * self._percent_per_as
            elif (spare_a := max(limit_a, self._least_a) - max(current_a, 0.0)) > 0:
                self.percent = max(self.percent - spare_a * dt_s * self._percent_per_as, 0.0)
        return Reading(self.percent)
