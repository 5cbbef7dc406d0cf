"""Heater and fan, each with hysteresis."""

import math
from dataclasses import dataclass

from bms.settings.charge_limit import WARM_C
from bms.settings.pack import Pack

# The heater keeps this far above the limits, and its band is at least this wide.
_CLEAR_C = 2.0
# A change that is no noise, once the reading has been smoothed.
_ANSWER_C, _SMOOTH_S = 0.2, 20.0
# How long the heater may run unanswered: a multiple of what the last answer took, within these.
_PATIENCE, _PATIENCE_S = 5, (300.0, 3600.0)
_REST_S = 2700.0
# It goes on warming the cells for a fast charger for this long after that was last seen.
_HURRIED_S = 1800.0
# A reading that does not move by one count ends the heating sooner, and until it does.
_STILL_S = 120.0
# A cell that has shorted may be far hotter than any sensor shows, and gets this long to cool.
_COOLING_S = 3600.0


@dataclass(frozen=True)
class Unanswered:
    """How long a sensor has ignored the heater, to carry over a restart."""

    # Its reading when it last answered, and its latest.
    answered_c: float
    last_c: float
    # The heater's time since that answer, of that the part before its last rest, and the most.
    heated_s: float = 0.0
    rested_at_s: float = 0.0
    patience_s: float = _PATIENCE_S[0]
    # Its time on a reading that has not moved at all.
    still_s: float = 0.0
    # What is left of the wait for a shorted cell.
    cooling_s: float = 0.0


class Climate:
    """The heater is there so that the pack may work, whatever its own settings say."""

    def __init__(self, pack: Pack, saved: Unanswered | None = None) -> None:
        self.heater = self.fan = False
        self._settings = settings = pack.thermal
        limits = pack.limits
        built_in_c = max(limits.charge_min_c, limits.discharge_min_c)
        own = [rule for rule in pack.rules if rule.blocks_in_the_cold]
        limit_c = max([built_in_c, *(rule.level for rule in own)])
        release_c = max(
            [built_in_c + limits.temperature_hysteresis_c, *(r.release_level for r in own)]
        )
        # On below the first and off above the second: as a rule, and while cold blocks the pack.
        self._bands_c = [
            _band(settings.heater_on_c, settings.heater_off_c, floor_c)
            for floor_c in (limit_c + _CLEAR_C, release_c + _CLEAR_C / 2)
        ]
        hottest_c = min(pack.limits.charge_max_c, pack.limits.discharge_max_c) - _CLEAR_C
        self._warm_c = max(settings.fan_off_c, min(self._bands_c[1][1] + 3 * _CLEAR_C, hottest_c))
        self._cold, self._hurried_s = False, -math.inf
        self._answers = _Answers(saved)

    @property
    def unanswered(self) -> Unanswered | None:
        return self._answers.evidence

    def update(
        self,
        now_s: float,
        coldest_c: float,
        hottest_c: float,
        blocked: bool,
        heating: bool,
        hurried: bool = False,
        shorted: bool = False,
    ) -> None:
        """`blocked` is by cold. `heating` is whether the heater has been on since the last call.

        `hurried` says that a charger gives more than the cells take until they are warmer.
        """
        settings = self._settings
        self.fan = hottest_c > (settings.fan_off_c if self.fan else settings.fan_on_c)
        # One cold sensor is no reason to heat a pack that is warm elsewhere.
        if hurried:
            self._hurried_s = now_s
        wanted_c = self._bands_c[blocked][self._cold]
        if now_s < self._hurried_s + _HURRIED_S:
            wanted_c = max(wanted_c, WARM_C + _CLEAR_C * self._cold)
        self._cold = coldest_c < wanted_c and hottest_c < self._warm_c
        self.heater = self._answers.update(now_s, coldest_c, heating, shorted) and self._cold


def _band(on_c: float, off_c: float, floor_c: float) -> tuple[float, float]:
    return (on_c, off_c) if on_c >= floor_c else (floor_c, max(off_c, floor_c + _CLEAR_C))


class _Answers:
    """A sensor that ignores the heater may be broken, or the heater may have done all it can.

    So the heater rests. A sound sensor then falls, and a broken one gets a tenth of the heat.
    """

    def __init__(self, saved: Unanswered | None) -> None:
        self._saved = saved
        self._last_s = math.inf

    @property
    def evidence(self) -> Unanswered | None:
        if self._last_s == math.inf:
            return self._saved
        times_s = self._heated_s, self._rested_at_s, self._patience_s, self._still_s
        return Unanswered(self._answered_c, self._last_c, *times_s, self._cooling_s)

    def _start(self, now_s: float, celsius: float) -> None:
        saved = self._saved or Unanswered(celsius, celsius)
        self._answered_c, self._last_c = saved.answered_c, saved.last_c
        self._heated_s, self._rested_at_s = saved.heated_s, saved.rested_at_s
        self._patience_s, self._still_s = saved.patience_s, saved.still_s
        self._smooth_c, self._last_s, self._resting_s = celsius, now_s, 0.0
        self._cooling_s = saved.cooling_s

    def update(self, now_s: float, celsius: float, heating: bool, shorted: bool) -> bool:
        """Returns whether the heater may run."""
        if self._last_s == math.inf:
            self._start(now_s, celsius)
        dt_s, self._last_s = now_s - self._last_s, now_s
        self._cooling_s = _COOLING_S if shorted else max(self._cooling_s - dt_s, 0.0)
        self._smooth_c += (self._smooth_c - celsius) * math.expm1(-dt_s / _SMOOTH_S)
        self._heated_s += dt_s * heating
        self._still_s = self._still_s + dt_s * heating if celsius == self._last_c else 0.0
        self._last_c = celsius
        if abs(self._smooth_c - self._answered_c) >= _ANSWER_C:
            self._patience_s = min(max(_PATIENCE * self._heated_s, _PATIENCE_S[0]), _PATIENCE_S[1])
            self._answered_c = self._smooth_c
            self._heated_s = self._rested_at_s = self._resting_s = 0.0
        if self._heated_s - self._rested_at_s < self._patience_s:
            return self._still_s < _STILL_S and not self._cooling_s
        self._resting_s += dt_s * (not heating)
        if self._resting_s >= _REST_S:
            self._rested_at_s, self._resting_s = self._heated_s, 0.0
            self._patience_s = _PATIENCE_S[0]
        return False
