"""Gives the limits a memory, since each gap in a train of pulses starts a rule's debounce anew."""

import math

from bms.safety import signals as s
from bms.safety.signals import Reading, Readings
from bms.settings.pack import Pack
from bms.settings.window import DIODE_SHARE
from hal.front_end import BOTH_CLOSED, Measurement

# A sample says nothing about more time than this.
_SAMPLE_S = 1.0
# The RMS looks back over this many delays, so that one peak of twice the limit passes.
_RMS_DELAYS, _LEAST_RMS_S = 8, 10.0
# One sample alone may be corrupt, and counts as this many times the limit at most.
_LONE_PEAK = 2.5
# A voltage may be this far beyond its limit for so many delays out of so many.
_CLEARLY_V, _BEYOND_DELAYS, _WITHIN_DELAYS = 0.02, 3, 20
# A body diode's current is averaged over half the time in which a heat sink warms.
_DIODE_S = 60.0
# A BQ76952 closes the FET unseen, at most this long after a pulse has begun.
_CHIP_CLOSES_S = 0.25


class Pulses:
    def __init__(self, pack: Pack, rms_a: tuple[float, float] = (0.0, 0.0)) -> None:
        limits = pack.limits
        self._watch_currents(pack, rms_a)
        self._high = _Peaks(1, limits.cell_max_v, limits.cell_max_delay_s)
        self._low = _Peaks(-1, limits.cell_min_v, limits.cell_min_delay_s)
        self._diodes = _Diode(pack), _Diode(pack)
        self._last_s = math.inf

    def reload(self, pack: Pack) -> None:
        """The cells' voltage limits and the switches cannot change without a restart."""
        self._watch_currents(pack, self.evidence)

    def _watch_currents(self, pack: Pack, rms_a: tuple[float, float]) -> None:
        limits = pack.limits
        self._charge = _I2t(limits.charge_max_a, limits.charge_delay_s, rms_a[0])
        self._discharge = _I2t(limits.discharge_max_a, limits.discharge_delay_s, rms_a[1])

    @property
    def evidence(self) -> tuple[float, float]:
        """The peaks' memory ends whenever a switch opens, and so with a restart too."""
        return self._charge.rms_a, self._discharge.rms_a

    def update(
        self,
        now_s: float,
        measurement: Measurement,
        highest: Reading | None,
        lowest: Reading | None,
    ) -> Readings:
        """The flags that are set: each is, between pulses that as a whole are beyond a limit."""
        dt_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        closed, current_a = measurement.switches, measurement.current_a
        flags = {}
        into, out_of = self._diodes
        diode_in = diode_out = None
        if closed != BOTH_CLOSED or into.mean_a or out_of.mean_a:
            diode_in = into.update(dt_s, current_a, closed.discharge)
            diode_out = out_of.update(dt_s, -current_a, closed.charge)
        if flag := self._charge.update(dt_s, current_a) or diode_in:
            flags[s.CHARGE_I2T] = flag
        if flag := self._discharge.update(dt_s, -current_a) or diode_out:
            flags[s.DISCHARGE_I2T] = flag
        if flag := highest and self._high.update(dt_s, highest, closed.charge):
            flags[s.HIGH_PEAKS] = flag
        if flag := lowest and self._low.update(dt_s, lowest, closed.discharge):
            flags[s.LOW_DIPS] = flag
        return flags


class _I2t:
    """A steady current under the limit never gets there."""

    def __init__(self, limit_a: float, delay_s: float, rms_a: float) -> None:
        # The limit may have been lowered since the current was saved.
        self.rms_a, self._limit_a = min(rms_a, limit_a), limit_a
        self._over_s = max(_RMS_DELAYS * delay_s, _LEAST_RMS_S)
        self._last_a = 0.0

    def update(self, dt_s: float, current_a: float) -> Reading | None:
        gained = 0.0
        if current_a > 0:
            lone = self._last_a <= self._limit_a
            amps = min(current_a, _LONE_PEAK * self._limit_a) if lone else current_a
            gained = -math.expm1(-min(dt_s, _SAMPLE_S) / self._over_s) * amps**2
        self.rms_a = rms_a = math.sqrt(self.rms_a**2 * math.exp(-dt_s / self._over_s) + gained)
        self._last_a = current_a
        if rms_a <= self._limit_a or current_a > self._limit_a:
            return None
        return s.flag(f"pulses of {rms_a:.4g} A RMS, above {self._limit_a:.4g} A")


class _Diode:
    """Each pulse passes an open FET's body diode until the bypass has closed it again."""

    def __init__(self, pack: Pack) -> None:
        # With no bypass, the current limit is lowered.
        most_a = DIODE_SHARE * pack.rated_current_a
        self._bypass_a, self._by_host = pack.switches.diode_bypass_a or 0.0, pack.host_bypasses
        self._limit_a = most_a if pack.spares_diodes and self._bypass_a <= most_a else math.inf
        self.mean_a = self._last_a = 0.0

    def update(self, dt_s: float, current_a: float, closed: bool) -> Reading | None:
        self.mean_a *= math.exp(-dt_s / _DIODE_S)
        last_a, self._last_a = self._last_a, 0.0 if closed else current_a
        if current_a > 0 and not closed:
            through_s = _SAMPLE_S if self._by_host else _CHIP_CLOSES_S * (last_a <= self._bypass_a)
            self.mean_a += current_a * min(dt_s, through_s) / _DIODE_S
        if self.mean_a <= self._limit_a:
            return None
        return s.flag(f"a mean of {self.mean_a:.3g} A heats the open FET's body diode")


class _Peaks:
    def __init__(self, sign: int, limit_v: float, delay_s: float) -> None:
        self._sign, self._limit_v, self._delay_s = sign, limit_v, delay_s
        self._beyond_s = 0.0
        self._flag: Reading | None = None

    def update(self, dt_s: float, reading: Reading, closed: bool) -> Reading | None:
        """With its switch open there is nothing left to stop, and the memory starts afresh."""
        volts, cell, _ = reading
        beyond = self._sign * (volts - self._limit_v) > _CLEARLY_V
        if not closed:
            self._beyond_s, self._flag = 0.0, None
        elif beyond or self._beyond_s:
            self._beyond_s *= math.exp(-dt_s / (_WITHIN_DELAYS * self._delay_s))
            self._beyond_s += beyond * min(dt_s, _SAMPLE_S)
            if self._beyond_s < _BEYOND_DELAYS * self._delay_s / 2:
                self._flag = None
            elif beyond and self._beyond_s > _BEYOND_DELAYS * self._delay_s:
                pulses = f"pulses take cell {(cell or 0) + 1} to {volts:.4g} V"
                self._flag = Reading(1.0, cell, f"{pulses}, past {self._limit_v:.4g} V")
        return None if beyond else self._flag
