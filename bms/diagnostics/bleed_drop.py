"""Finds a bleed that has stuck on by the drop in its sense wires, which can hide an over-voltage.

A bleed lowers its cell's reading in one step, and lifts each neighbour's by half as much. The cells
of a string carry one current, so nothing in them does that. A sound bleed steps back when it ends.
"""

import math

import numpy as np

from bms.safety import signals as s
from bms.safety.signals import Reading, Readings
from bms.settings.pack import Pack
from hal.front_end import Measurement

# A smaller step hides nothing that matters, and a slower one may be the cell's own.
_LEAST_V, _QUICK_S = 0.02, 15.0
# A larger change in the current could mask one.
_STEADY_C_RATE = 0.1
# A step may be spread over the conversions of this long, so the readings must come to rest.
_SETTLE_S, _SETTLED_V = 1.5, 0.015
# So often a cell that is taken for stuck is bled on purpose, which acquits a sound one.
_PROBE_S = 600.0


class BleedDrop:
    def __init__(self, pack: Pack, bleed_duty: float, stuck: tuple[tuple[int, float], ...]) -> None:
        self._pack, self._duty, self._low_v = pack, bleed_duty, pack.cell.low_v
        self._on = pack.checks.bleeding and not pack.balancing.active and pack.series > 1
        # By cell: the drop of each that has stuck, and of a resistor that is on all the time.
        self.stuck = {cell: v for cell, v in stuck if self._on and cell in range(pack.cells)}
        self._drop_v = dict(self.stuck)
        # The cells that stepped down as a burst began, and have not been seen to step back.
        self._low: set[int] = set()
        self._last: tuple[float, Measurement] | None = None
        self._settled: tuple[float, Measurement] | None = None
        self._probed_s = dict.fromkeys(range(pack.cells), -math.inf)
        self.probe: slice | None = None

    def readings(self, measurement: Measurement, tripped: bool) -> Readings:
        """Once it has `tripped`, an over-voltage lasts to its release level."""
        limits = self._pack.limits
        for cell, drop_v in self.stuck.items():
            volts = measurement.cell_v.item(cell) + drop_v
            if volts > (limits.cell_max_release_v if tripped else limits.cell_max_v):
                why = f"cell {cell + 1} at {volts:.4g} V, of which a stuck bleed hides {drop_v:.2f}"
                return {s.HIDDEN_HIGH: Reading(1.0, cell, why)}
        return {}

    def clear(self) -> None:
        self.stuck.clear()

    def update(self, now_s: float, seen: Measurement) -> None:
        if not self._on:
            return
        (last_s, last), self._last = self._last or (-math.inf, seen), (now_s, seen)
        if now_s - last_s > _SETTLE_S or (
            last.balancing == seen.balancing and seen.apart_v(last) < _SETTLED_V
        ):
            (before_s, before), self._settled = self._settled or self._last, self._last
            if seen.balancing != before.balancing or seen.apart_v(before) > _LEAST_V:
                self._compare(before, seen, now_s - before_s <= _QUICK_S)
            self._probed_s |= dict.fromkeys(seen.balancing.bleeding, now_s)
        due = [cell for cell in self.stuck if now_s > self._probed_s[cell] + _PROBE_S]
        self.probe = slice(due[0], due[0] + 1) if due else None

    def _compare(self, before: Measurement, after: Measurement, quick: bool) -> None:
        risen_v, bleeding = after.cell_v - before.cell_v, after.balancing.bleeding
        switched, series = bleeding ^ before.balancing.bleeding, self._pack.series
        steady = abs(after.current_a - before.current_a) < _STEADY_C_RATE * self._pack.capacity_ah
        for cell in switched or np.flatnonzero(abs(risen_v) > _LEAST_V).tolist():
            beside = [n for n in (cell - 1, cell + 1) if n // series == cell // series]
            own_v, beside_v = risen_v.item(cell), risen_v[beside].tolist()
            step_v, duty = (own_v - min(beside_v, key=abs)) / 1.5, self._duty if switched else 1.0
            # A neighbour that lies between two bleeding cells moves as far as they do.
            shaped = abs(own_v) > _LEAST_V and all(0.25 < -v / own_v < 1.25 for v in beside_v)
            # Near empty, one cell may collapse while its neighbours recover from a load.
            live = after.cell_v[cell] > self._low_v
            if quick and shaped and live and switched.isdisjoint(beside):
                self._drop_v[cell] = max(self._drop_v.get(cell, 0.0), abs(step_v) / duty)
                if not switched:
                    self._judge(cell, step_v > 0)
            if switched and cell in self._drop_v:
                half_v = duty * self._drop_v[cell] / 2
                if cell in bleeding and step_v < -half_v:
                    self._low.add(cell)
                elif cell in self._low - bleeding and (step_v > half_v or (quick and steady)):
                    self._judge(cell, step_v > half_v)

    def _judge(self, cell: int, came_back: bool) -> None:
        self._low.discard(cell)
        self.stuck[cell] = self._drop_v[cell]
        if came_back:
            del self.stuck[cell]
