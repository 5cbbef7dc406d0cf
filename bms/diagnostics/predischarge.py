"""Watches the load's voltage while the front end's own resistor charges it.

The front end closes the discharge FET at its time-out, whatever that voltage. So a load that is
not near enough by then gets a pause and a further burst, and one that cannot get there a fault.
"""

import math

from bms.safety.signals import Reading, flag
from bms.settings.gpio import PREDISCHARGE_S, Precharge
from hal.front_end import Measurement

# How old the load's reading may be, and how far out.
_AGE_S, _ERROR_V = 0.2, 0.5
# A pause must have reached the front end by this time, and it must have closed by the second.
_PAUSE_BY_S, _CLOSED_BY_S = PREDISCHARGE_S - 0.15, PREDISCHARGE_S + 1.0
# A burst that was cut short counts towards the next one's time, unless this long has passed.
_COOLING_S = 60.0
# A load under this share of the pack's voltage has not risen.
_DOWN = 0.05
# One that closes its gap at under this share of its mean rate has stopped rising.
_STOPPED = 0.25


class Predischarge:
    def __init__(self, settings: Precharge) -> None:
        # Whether the discharge FET is to be held open, so that the time-out starts anew.
        self.pause = False
        self._settings = settings
        # Gaps are shares of the pack's voltage.
        self._near, self._gap = settings.gap_percent / 100, 1.0
        # The most for which the resistor has been on, in this burst and in this try.
        self._burst_s = self._try_s = 0.0
        self._last_s, self._ran_s = math.inf, -math.inf

    def update(self, now_s: float, measurement: Measurement) -> Reading:
        """Returns whether the try has failed, and why."""
        cycle_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        before, self._gap = self._gap, 1 - (measurement.load_share or 0.0)
        self.pause, problem = False, None
        if measurement.predischarged_s is None:
            self._burst_s = 0.0
            if measurement.switches.discharge or now_s - self._ran_s > _COOLING_S:
                self._try_s = 0.0
            return flag(None)
        self._burst_s += cycle_s
        self._try_s += cycle_s
        self._ran_s = now_s
        if measurement.predischarged_s > _CLOSED_BY_S:
            problem = "the front end has not ended its pre-discharge. Check the board"
        elif self._gap > self._near:
            more_s = self._least_to_go_s(measurement.predischarged_s, measurement.pack_v)
            if self._try_s + more_s > self._settings.timeout_s:
                problem = self._cause(measurement, before, cycle_s)
            self.pause = self._burst_s + cycle_s > _PAUSE_BY_S
        if problem:
            self._try_s = 0.0
        return flag(problem)

    def _least_to_go_s(self, on_s: float, pack_v: float) -> float:
        """For a bare capacitor that was empty when this burst began. No load is faster."""
        gap = max(self._gap - _ERROR_V / max(pack_v, 1.0), self._near)
        return max(on_s - _AGE_S, 0.0) * (math.log(self._near) / math.log(gap) - 1)

    def _cause(self, measurement: Measurement, before: float, cycle_s: float) -> str:
        gap, near, pack_v = self._gap, self._near, measurement.pack_v
        ohm, timeout_s = self._settings.resistor_ohm, self._settings.timeout_s
        level = f"{(1 - gap) * pack_v:.1f} V of {pack_v:.1f} V"
        if 1 - gap < _DOWN:
            return (
                f"the load stayed at {level} while {abs(measurement.current_a):.1f} A flowed. "
                "Look for a short circuit or, if no current flowed, for an open resistor"
            )
        if gap > before * gap ** (_STOPPED * cycle_s / self._try_s):
            return (
                f"the load stopped rising at {level}, since it draws {gap * pack_v / ohm:.2f} A. "
                "Keep it off until the pack has connected, or fit a precharge resistor under "
                f"{ohm * near / (1 - near) * (1 - gap) / gap:.3g} Ω"
            )
        return (
            f"the load rose only to {level} in {self._try_s:.1f} s, too slowly for [precharge] "
            f"timeout_s = {timeout_s:g}. Keep the load off until the pack has connected, as even "
            "its idle draw slows that. With [pack] load_capacitance_f, `bms check` gives a "
            "resistor and a time that suit it"
        )
