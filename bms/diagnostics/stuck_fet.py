"""Stuck-on FET detection: current through a FET that is open.

A large one is plain to see. A trickle could as well be the sensor's offset or an undeclared
load, and needs proof: it stops when the contactor opens, or it goes on overcharging a cell.
"""

import math
from statistics import median

from bms.diagnostics.evidence import Leakage, Overcharge, Trickle
from bms.safety import signals as s
from bms.safety.signals import Reading, Readings
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import BOTH_CLOSED, Measurement

# Of the capacity. At the top of an LFP cell this is 15 mV.
_SUSPECT_SOC = 0.0005
# However far apart they are, it takes this many samples.
_SAMPLES = 5
# The contactor stays open for this long, and the first part is for it and the reading to settle.
_TEST_S, _SETTLE_S = 5.0, 1.5
_TESTS = 2
# With a cell this far under its limit, a test costs the owner nothing and needs less suspicion.
_FALLEN_V = 0.1
_RISEN_V, _RISEN_S = 0.025, 1.0
# For so long after a load, a cell's voltage rises by itself.
_RELAX_S = 600.0
# The host's draw swings with its work, by this share.
_HOST_SWING = 0.5
_RESISTOR_ERROR = 1.5
_NOTHING = Leakage()
_SOUND: Readings = {s.CHARGE_FET_CURRENT: s.CLEAR, s.DISCHARGE_FET_CURRENT: s.CLEAR}


class StuckFet:
    def __init__(self, pack: Pack, saved: Leakage = _NOTHING) -> None:
        self._on = pack.checks.switch_leak
        self._host_w = pack.host_draw_w * pack.host_through_shunt
        self._offset_a = pack.soc.current_offset_a
        across = pack.precharge if pack.gpio.contactor is None else None
        self._bypass_ohm = across.resistor_ohm if across else None
        self._fallen_v = pack.limits.cell_min_v - _FALLEN_V
        self._in, self._out = _Trickle(pack, saved.charge), _Trickle(pack, saved.discharge)
        self._overcharge = _Overcharge(pack, saved.overcharge)
        # Whether closed switches would change nothing.
        self._idle = False

    @property
    def evidence(self) -> Leakage:
        return Leakage(self._in.evidence, self._out.evidence, self._overcharge.evidence)

    @property
    def testing(self) -> bool:
        """While this holds, everything is to be open."""
        return not self._idle and (self._in.testing or self._out.testing)

    def clear(self) -> None:
        self._in.proof = self._out.proof = None
        self._overcharge.clear()

    def update(self, now_s: float, measurement: Measurement, precharging: bool) -> Readings:
        closed = measurement.switches
        if not self._on:
            return _SOUND
        if self._idle and closed == BOTH_CLOSED:
            self._overcharge.update(now_s, measurement)
            return _SOUND
        self._idle = False
        was_testing = self.testing
        in_a = 0.0 if closed.charge else measurement.current_a
        host_a = self._host_w / max(measurement.pack_v, 1.0)
        out_a = 0.0 if closed.discharge else -measurement.current_a - host_a
        if precharging and self._bypass_ohm:
            out_a -= _RESISTOR_ERROR * measurement.pack_v / self._bypass_ohm
        swing_a, offset_a = _HOST_SWING * host_a * (not closed.discharge), self._offset_a
        fallen = not closed.discharge and measurement.cell_v.min() < self._fallen_v
        self._in.update(now_s, in_a, closed.charge, 2 * offset_a)
        self._out.update(
            now_s, out_a, closed.discharge, offset_a / 2 if fallen else 2 * offset_a + swing_a
        )
        self._overcharge.update(now_s, measurement)
        readings = {
            s.CHARGE_FET_CURRENT: Reading(in_a),
            s.DISCHARGE_FET_CURRENT: Reading(out_a - swing_a),
        }
        if proof := self._in.proof or self._overcharge.proof:
            readings[s.CHARGE_FET_STUCK] = s.flag(proof)
        if self._out.proof:
            readings[s.DISCHARGE_FET_STUCK] = s.flag(self._out.proof)
        self._idle = (
            closed == BOTH_CLOSED and readings == _SOUND and not (was_testing or self.testing)
        )
        return readings


class _Trickle:
    def __init__(self, pack: Pack, saved: Trickle) -> None:
        self.proof = saved.proof
        self._can_test = pack.gpio.contactor is not None
        self._suspect_as = _SUSPECT_SOC * 3600 * pack.capacity_ah
        self._offset_a = pack.soc.current_offset_a
        self._positives, self._leaked_as = saved.positives, saved.leaked_as
        # What a test has shown to flow with everything open.
        self._standing_a = 0.0
        self._open = Timer()
        self._last_s = self._tested_s = math.inf
        self._before_a = 0.0
        self._meanwhile_a: list[float] = []

    @property
    def evidence(self) -> Trickle:
        return Trickle(self.proof, self._leaked_as, self._positives)

    @property
    def testing(self) -> bool:
        return self._tested_s < math.inf

    def update(self, now_s: float, current_a: float, closed: bool, tolerance_a: float) -> None:
        dt_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        current_a -= self._standing_a
        if self.testing:
            self._test(now_s - self._tested_s, current_a)
        # The first readings may be older than the opening of the switch.
        elif self._open.held(not closed, now_s, _SETTLE_S) and self._can_test and not self.proof:
            leaked_as = min((current_a - tolerance_a) * dt_s, self._suspect_as / _SAMPLES)
            self._leaked_as = max(self._leaked_as + leaked_as, 0.0)
            self._before_a += (current_a - self._before_a) / _SAMPLES
            if self._leaked_as > self._suspect_as and self._before_a > tolerance_a:
                self._tested_s = now_s
        elif closed:
            self._leaked_as = self._before_a = 0.0
            self._positives = 0

    def _test(self, elapsed_s: float, current_a: float) -> None:
        if elapsed_s >= _SETTLE_S:
            self._meanwhile_a.append(current_a)
        if elapsed_s < _TEST_S:
            return
        after_a = median(self._meanwhile_a)
        if self._before_a - after_a > max(self._before_a / 2, self._offset_a):
            self._positives += 1
        else:
            self._positives, self._standing_a = 0, self._standing_a + after_a
        if self._positives == _TESTS:
            cause = f"{self._before_a:.2g} A passed the open switch, and stopped with the contactor"
            self._positives, self.proof = 0, cause
        # The second test comes sooner.
        self._leaked_as = self._positives * self._suspect_as / 2
        self._tested_s, self._before_a, self._meanwhile_a = math.inf, 0.0, []


class _Overcharge:
    """It needs no contactor, and sees a trickle that is too small to measure."""

    def __init__(self, pack: Pack, saved: Overcharge) -> None:
        self.proof = saved.proof
        self._limit_v = pack.limits.cell_max_v
        highest_v, self._lowest_v = saved.rested_v or (self._limit_v, math.inf)
        self._opened_v, self._rested = max(highest_v, self._limit_v), bool(saved.rested_v)
        self._seen = False
        self._rest_a = pack.soc.rest_current_a
        self._open, self._risen, self._unloaded = Timer(), Timer(), Timer()

    @property
    def evidence(self) -> Overcharge:
        return Overcharge(self.proof, (self._opened_v, self._lowest_v) if self._rested else None)

    def clear(self) -> None:
        self.proof = None
        self._restart()

    def update(self, now_s: float, measurement: Measurement) -> None:
        relaxed = self._unloaded.held(measurement.current_a > -self._rest_a, now_s, _RELAX_S)
        if measurement.switches.charge:
            self._restart()
            return
        # Bleeding shifts the readings.
        if measurement.balancing:
            self._risen.reset()
            return
        lowest_v, highest_v = float(measurement.cell_v.min()), float(measurement.cell_v.max())
        # Once a rested voltage is known, no later load can make a cell rebound past it.
        self._rested |= self._open.held(True, now_s, _SETTLE_S) and relaxed
        # Only a rise in this run counts, since a cell may have been replaced before it.
        if not (self._rested and self._seen):
            self._opened_v, self._seen = max(self._opened_v, highest_v), True
        if highest_v <= self._opened_v:
            self._lowest_v = lowest_v
        # Behind a broken sense wire, another cell falls by as much.
        risen = highest_v > self._opened_v + _RISEN_V and lowest_v > self._lowest_v - _RISEN_V / 2
        if self._risen.held(risen and measurement.current_a > 0, now_s, _RISEN_S):
            self.proof = f"a cell rose on to {highest_v:.3f} V with the switch open"

    def _restart(self) -> None:
        self._open.reset()
        self._rested = False
        self._opened_v, self._lowest_v = self._limit_v, math.inf
