"""Passive balancing: which cells to bleed."""

import math
from statistics import median

import numpy as np

from bms.control.balancing.charge_gap import ChargeGap
from bms.settings.pack import Pack
from hal.front_end import NOT_BALANCING, Balancing, Floats, Measurement

_LEAST_OWED = 0.001
# What one look at the top of charge may leave owed.
_MOST_OWED = 0.025
# Up to this current, the tail of a charge shows what is owed and a base load lets it be bled.
_LIGHT_C_RATE = 0.05
_LONG_BURST = 12
_MOST_BLIND_SOC = 0.02


class Bleeding:
    def __init__(self, pack: Pack) -> None:
        self._settings = pack.balancing
        self._rest_a = pack.soc.rest_current_a
        self._most_cells = int(
            pack.balancing.max_power_w * pack.balancing.bleed_ohm / pack.limits.cell_max_v**2
        )
        self._bleed_a = pack.limits.cell_max_v / pack.balancing.bleed_ohm
        self._gap, self._top_gap = ChargeGap(pack), ChargeGap(pack, charged=True)
        self._low_v = pack.cell.low_v
        self._least_owed_ah = _LEAST_OWED * pack.capacity_ah
        self._until_ah = self._owed_ah = self._bled_ah = np.zeros(pack.cells)
        self._most_owed_ah = _MOST_OWED * pack.capacity_ah
        self._strings, self._error_v = pack.strings, pack.soc.voltage_error_v
        self._light_a = max(_LIGHT_C_RATE * pack.capacity_ah, self._rest_a)
        self._most_a, self._current_a = math.inf, 0.0
        # A bleed hides an over-voltage, so it ends with the charge that would bring one.
        self._top_v, self._room_as = pack.limits.cell_max_v, 0.0
        # The cells that were too high at the last decision.
        self._high: frozenset[int] = frozenset()
        # How long it has bled on readings that have not changed at all.
        self._decided_on = b""
        self._blind_s = 0.0
        blind_as = _MOST_BLIND_SOC * 3600 * pack.capacity_ah / pack.strings
        self._most_blind_s = blind_as / self._bleed_a

    def follow(self, ran: Balancing, dt_s: float, measurement: Measurement | None) -> None:
        if ran.bleeding:
            self._blind_s += dt_s
            if measurement and measurement.switches.charge:
                self._room_as -= measurement.current_a * dt_s

    def set_target(self, surplus_ah: Floats, bled_ah: Floats) -> None:
        """A surplus stays owed until it is bled, long after the SOCs' bounds have widened again."""
        self._until_ah = np.maximum(self._until_ah, bled_ah + surplus_ah)
        self._owed_ah, self._bled_ah = self._until_ah - bled_ah, bled_ah

    def clear_target(self) -> None:
        self._until_ah = self._owed_ah = np.zeros(len(self._owed_ah))

    def plan(
        self, measurement: Measurement, previous_v: Floats, cycle_s: float
    ) -> tuple[Balancing, float]:
        cell_v, self._current_a = measurement.cell_v, measurement.current_a
        if cell_v.tobytes() != self._decided_on:
            self._decided_on, self._blind_s = cell_v.tobytes(), 0.0
        if self._blind_s >= self._most_blind_s:
            # Readings that have frozen would have a cell bled until it is empty.
            return NOT_BALANCING, 0.0
        # A cell must stand out in two readings, so that one bad sample bleeds nothing.
        discharging = measurement.current_a < -self._rest_a
        self._high = frozenset() if discharging else self._too_high(cell_v)
        if self._high:
            self._high &= self._too_high(previous_v)
        if self._high and abs(measurement.current_a) <= self._light_a:
            self._note_debts(np.minimum(cell_v, previous_v), max(cell_v.min(), previous_v.min()))
        chosen = self._choose(self._high | self._owing(cell_v), cell_v)
        if chosen:
            self._room_as = max(self._gap.amp_seconds(cell_v.max(), self._top_v), 0.0)
        seconds = self._settings.burst_s
        if high := chosen & self._high:
            # Where the curve is steep, a whole burst would take a cell below the lowest, for ever.
            ends_v = cell_v.min(), min(cell_v[cell] for cell in high)
            gap_as = min(
                self._gap.amp_seconds(*ends_v), self._gap.safe_as(*ends_v, self._current_a)
            )
            seconds = min(seconds, gap_as / self._bleed_a)
        elif chosen and measurement.current_a <= self._rest_a:
            # A pause lasts three cycles however long they are, and nothing here needs watching.
            owed_s = 3600 * min(self._owed_ah[cell] for cell in chosen) / self._strings
            seconds = max(seconds, min(_LONG_BURST * cycle_s, owed_s / self._bleed_a))
        self._most_a = self._light_a if seconds > self._settings.burst_s else math.inf
        return Balancing(chosen) if chosen else NOT_BALANCING, seconds

    def permits(self, plan: Balancing, measurement: Measurement) -> bool:
        # A bleeding cell reads low by the drop in its sense wires.
        floor_v = self._low_v - 0.05
        return (
            measurement.current_a >= -(self._rest_a if plan and self._high else self._light_a)
            and (not plan or (self._room_as >= 0 and measurement.current_a <= self._most_a))
            and all(measurement.cell_v[cell] > floor_v for cell in plan.bleeding)
        )

    def _too_high(self, cell_v: Floats) -> frozenset[int]:
        settings, volts = self._settings, cell_v.tolist()
        lowest_v, start_v, spread_v = min(volts), settings.start_v, settings.spread_v
        return frozenset(
            cell
            for cell, value in enumerate(volts)
            if value > start_v
            and value - lowest_v > spread_v / (2 if cell in self._high else 1)
            and self._gap.safe_as(lowest_v, value, self._current_a) > 0
        )

    def _note_debts(self, cell_v: Floats, lowest_v: float) -> None:
        """A large cell takes days to bleed, and is at the top for an hour of each."""
        self._until_ah = self._until_ah.copy()
        # Readings err against the rest, so the lowest cell is truly no higher than their median.
        least_v = min(lowest_v, median(cell_v.tolist()) - self._settings.reading_error_v)
        for cell in self._high:
            gap_as = self._top_gap.amp_seconds(lowest_v, cell_v[cell])
            gap_as = min(gap_as, self._top_gap.safe_as(least_v, cell_v[cell], self._current_a))
            owed_ah = min(gap_as * self._strings / 3600, self._most_owed_ah)
            self._until_ah[cell] = max(self._until_ah[cell], self._bled_ah[cell] + owed_ah)

    def _owing(self, cell_v: Floats) -> set[int]:
        settings, owing = self._settings, self._owed_ah > self._least_owed_ah
        if not owing.any():
            return set()
        # A cell that has since fallen below the others owes nothing, whatever it once held.
        owing &= cell_v > max(self._low_v, median(cell_v.tolist()) - self._error_v / 2)
        # At the top of charge the voltage knows better.
        owing &= (cell_v <= settings.start_v) | (cell_v - cell_v.min() > settings.spread_v)
        return set(np.flatnonzero(owing).tolist())

    def _choose(self, cells: frozenset[int], cell_v: Floats) -> frozenset[int]:
        """The highest first, with no two neighbours, up to the heat budget."""
        chosen: set[int] = set()
        for cell in sorted(cells, key=lambda cell: (-cell_v[cell], cell)):
            if len(chosen) < self._most_cells and chosen.isdisjoint((cell - 1, cell + 1)):
                chosen.add(cell)
        return frozenset(chosen)
