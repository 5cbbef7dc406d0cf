"""The chip's protections: how each trips, and how it recovers."""

import math
from dataclasses import dataclass

from sim_backend.bq769x2.measurements import Measurements
from sim_backend.bq769x2.memory import Memory
from sim_backend.bq769x2.spec import ChipSpec
from sim_backend.comparator import Comparator
from sim_backend.pins import Pins

# Safety A, B and C as one word, with A lowest.
CUV, COV, OCC, OCD1, OCD2, SCD = 0x04, 0x08, 0x10, 0x20, 0x40, 0x80
UTC, UTD, UTINT, OTC, OTD, OTINT, OTF = 0x100, 0x200, 0x400, 0x1000, 0x2000, 0x4000, 0x8000
HWD, OCDL, SCDL, OCD3 = 0x020000, 0x200000, 0x400000, 0x800000
SAFETY_A = 0xFF

_OCD = OCD1 | OCD2 | OCD3
_COMPARATORS = {CUV: "cuv", COV: "cov", OCC: "occ", OCD1: "ocd1", OCD2: "ocd2"}
_HOT = {OTC: "otc", OTD: "otd", OTINT: "otint", OTF: "otf"}
_COLD = {UTC: "utc", UTD: "utd", UTINT: "utint"}
_TEMPERATURES = _HOT | _COLD
_SCD_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_STEP_V = 0.0506
_CELL_TOLERANCE_V = 0.015


def _overcurrent_mv(code: int, place: float) -> float:
    nominal_mv = 2 * code
    if nominal_mv < 20:
        return nominal_mv + place * (2.65 if place > 0 else 2.0)
    if nominal_mv > 100 and place < 0:
        return nominal_mv + place * 7.0
    return nominal_mv + place * (4.0 if nominal_mv <= 56 else 5.0)


@dataclass
class _Latch:
    """Counts trips, and forgets one in each period."""

    causes: int
    limit: int = 0
    period_s: float = 10.0
    count: int = 0
    since_s: float = 0.0

    def age(self, dt_s: float) -> None:
        periods, self.since_s = divmod(self.since_s + dt_s, self.period_s)
        self.count = max(self.count - int(periods), 0)


class Protections:
    def __init__(self, spec: ChipSpec, measurements: Measurements) -> None:
        self._spec = spec
        self._measured = measurements
        self.clear()

    def clear(self) -> None:
        self.alerts = self.faults = 0
        self._asked_to_recover = 0
        self._timers = {bit: Comparator() for bit in (*_COMPARATORS, SCD, OCD3, *_TEMPERATURES)}
        self._recoveries = {bit: Comparator() for bit in self._timers}
        self._latches = {OCDL: _Latch(_OCD), SCDL: _Latch(SCD)}

    def program(self, memory: Memory) -> None:
        spec, off = self._spec, self._spec.tolerances
        self._enabled = memory.faults("enabled")
        for bit in (CUV, COV, OCC):
            if not memory[f"{_COMPARATORS[bit]}_delay"]:
                self._enabled &= ~bit
        self.faults &= self._enabled
        self.opens_chg, self.opens_dsg = memory.faults("opens_chg"), memory.faults("opens_dsg")
        mode = memory["cell_mode"] or 0xFFFF
        self._watched = [cell for cell, index in enumerate(spec.inputs) if mode >> index & 1]
        self._watches_a_short = mode.bit_count() > len(self._watched)
        self._cuv_v = memory["cuv"] * _STEP_V + off.undervoltage * _CELL_TOLERANCE_V
        self._cov_v = memory["cov"] * _STEP_V + off.overvoltage * _CELL_TOLERANCE_V
        self._cuv_release_v = self._cuv_v + memory["cuv_hysteresis"] * _STEP_V
        self._cov_release_v = self._cov_v - memory["cov_hysteresis"] * _STEP_V
        self._occ_mv = _overcurrent_mv(memory["occ"], off.charge_overcurrent)
        self._ocd1_mv = _overcurrent_mv(memory["ocd1"], off.overcurrent)
        self._ocd2_mv = _overcurrent_mv(memory["ocd2"], off.overcurrent)
        scd = memory["scd"] & 15
        self._scd_mv = _SCD_MV[scd] * (1 + off.short_circuit * (0.15 if scd else 0.35))
        self._ocd3_ma = memory["ocd3"] * self._measured.user_ma
        self._occ_release_ma, self._ocd_release_ma = memory["occ_release"], memory["ocd_release"]
        self._occ_release_v = memory["occ_pack_delta"] * 0.01
        self._trip_c = {bit: memory[name] for bit, name in _TEMPERATURES.items()}
        self._release_c = {bit: memory[f"{name}_release"] for bit, name in _TEMPERATURES.items()}
        self._delay_s = {
            **{bit: 3.3e-3 * (memory[f"{name}_delay"] + 2) for bit, name in _COMPARATORS.items()},
            **{bit: memory[f"{name}_delay"] for bit, name in _TEMPERATURES.items()},
            SCD: 15e-6 * max(memory["scd_delay"] - 1, 0),
            OCD3: memory["ocd3_delay"],
        }
        self._recovery_s = dict.fromkeys(self._timers, memory["recovery"])
        self._recovery_s[SCD] = memory["scd_recovery"]
        self._watchdog_s = memory["watchdog"] or math.inf
        for bit, name in ((OCDL, "ocdl"), (SCDL, "scdl")):
            latch = self._latches[bit]
            latch.limit = max(memory[f"{name}_limit"], spec.quirks.latch_limit_zero_acts_as_one)
            latch.period_s = max(memory[f"{name}_decay"], 1)

    def recover(self, latch: int) -> None:
        self._asked_to_recover |= latch

    def seconds_to_trip(self, current_a: float, next_second_s: float) -> float:
        beyond, left_s = self._beyond_shunt(current_a) & self._enabled & ~self.faults, math.inf
        if beyond:
            left_s = min(self._left_s(bit) for bit in (OCC, OCD1, OCD2, SCD) if beyond & bit)
        watched = self._enabled & ~self.faults & OCD3
        if watched and self._measured.current_ma(current_a) <= self._ocd3_ma:
            whole_s = max(math.ceil(self._left_s(OCD3) - next_second_s - 1e-9), 0)
            left_s = min(left_s, next_second_s + whole_s)
        return left_s

    def compare(self, pins: Pins, dt_s: float, on_the_second: bool) -> None:
        """The comparators trip at any time. The firmware does the rest once a second."""
        all_v = pins.cell_v.tolist()
        cell_v = [all_v[cell] for cell in self._watched] + [0.0] * self._watches_a_short
        low_v, high_v = min(cell_v), max(cell_v)
        if self.faults:
            self._follow_recovery(self._released(low_v, high_v), dt_s, on_the_second)
        beyond = (
            self._beyond_shunt(pins.current_a)
            | CUV * (low_v <= self._cuv_v)
            | COV * (high_v >= self._cov_v)
            | OCD3 * (self._measured.cc1_ma <= self._ocd3_ma)
            | self._beyond_temperatures()
        )
        beyond &= self._enabled & ~self.faults
        tripped = self._follow_delays(beyond, dt_s, on_the_second) if beyond | self.alerts else 0
        self.faults |= tripped
        self.alerts = beyond & ~tripped
        if self._enabled & (OCDL | SCDL):
            self._follow_latches(tripped, dt_s, on_the_second)

    def watch_host(self, silent_s: float, on_the_second: bool) -> None:
        if silent_s >= self._watchdog_s:
            self.faults |= HWD & self._enabled
        elif on_the_second:
            self.faults &= ~HWD

    def _left_s(self, bit: int) -> float:
        return self._timers[bit].seconds_left(True, self._delay_s[bit])

    def _beyond_shunt(self, current_a: float) -> int:
        mv = current_a * self._spec.shunt_ohm * 1e3
        if mv >= 0:
            return OCC * (mv > self._occ_mv)
        mv = -mv
        return OCD1 * (mv > self._ocd1_mv) | OCD2 * (mv > self._ocd2_mv) | SCD * (mv > self._scd_mv)

    def _temperatures_at(self, levels_c: dict[int, int], sign: int) -> int:
        """Those at their level or past it: outwards for a sign of 1, inwards for -1."""
        cells_c, fets_c, die_c = self._measured.cells_c, self._measured.fets_c, self._spec.die_c
        watched_c = {OTINT: die_c, UTINT: die_c}
        if cells_c:
            watched_c[OTC] = watched_c[OTD] = max(cells_c)
            watched_c[UTC] = watched_c[UTD] = min(cells_c)
        if fets_c:
            watched_c[OTF] = max(fets_c)
        found = 0
        for bit, celsius in watched_c.items():
            if (celsius - levels_c[bit]) * (sign if bit in _HOT else -sign) >= 0:
                found |= bit
        return found

    def _beyond_temperatures(self) -> int:
        return self._temperatures_at(self._trip_c, 1) if self._enabled & 0xFF00 else 0

    def _released(self, low_v: float, high_v: float) -> int:
        measured = self._measured
        charger_gone = measured.pack_v <= measured.stack_v - self._occ_release_v
        return (
            SCD
            | CUV * (low_v > self._cuv_release_v)
            | COV * (high_v < self._cov_release_v)
            | OCC * (measured.cc1_ma <= self._occ_release_ma or charger_gone)
            | _OCD * (measured.cc1_ma >= self._ocd_release_ma)
            | self._temperatures_at(self._release_c, -1)
        )

    def _follow_delays(self, beyond: int, dt_s: float, on_the_second: bool) -> int:
        tripped = 0
        for bit, timer in self._timers.items():
            due = timer.feed(bool(beyond & bit), dt_s, self._delay_s[bit])
            if due and (on_the_second or bit & SAFETY_A):
                tripped |= bit
                timer.restart()
                self._recoveries[bit].restart()
        return tripped

    def _follow_recovery(self, released: int, dt_s: float, on_the_second: bool) -> None:
        for bit, timer in self._recoveries.items():
            if self.faults & bit:
                due = timer.feed(bool(released & bit), dt_s, self._recovery_s[bit])
                if due and on_the_second:
                    self.faults &= ~bit

    def _follow_latches(self, tripped: int, dt_s: float, on_the_second: bool) -> None:
        asked = self._asked_to_recover if on_the_second else 0
        self._asked_to_recover &= ~asked
        for bit, latch in self._latches.items():
            if not self._enabled & bit:
                continue
            if latch.count:
                latch.age(dt_s)
            if asked & self.faults & bit and (bit == OCDL or latch.count < latch.limit):
                self.faults &= ~bit
                latch.count = 0
            if tripped & latch.causes:
                latch.count, latch.since_s = latch.count + 1, 0.0
            if latch.count >= latch.limit:
                self.faults |= bit
            if latch.count:
                self.alerts |= bit & ~self.faults
