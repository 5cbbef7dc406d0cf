"""Passive balancing: pause, decide on undisturbed readings, bleed for a while, and repeat."""

from statistics import median

import numpy as np

from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

NONE: frozenset[int] = frozenset()
_LEAST_OWED = 0.001
_MOST_BLIND_SOC = 0.02


class Balancer:
    def __init__(self, pack: Pack) -> None:
        self._settings = pack.balancing
        self._rest_a = pack.soc.rest_current_a
        self._most_cells = int(
            pack.balancing.max_power_w * pack.balancing.bleed_ohm / pack.limits.cell_max_v**2
        )
        self._low_v = pack.cell.low_v
        self._least_owed_ah = _LEAST_OWED * pack.capacity_ah
        self._until_ah = self._owed_ah = np.zeros(pack.series)
        self._paused = Timer()
        self._previous_v: Floats | None = None
        # The cells that were too high at the last decision.
        self._high = NONE
        self._chosen = NONE
        self._until_s = 0.0
        # How long it has bled on readings that have not changed at all.
        self._decided_on = b""
        self._blind_s = 0.0
        bleed_a = pack.limits.cell_max_v / pack.balancing.bleed_ohm
        self._most_blind_s = _MOST_BLIND_SOC * pack.capacity_ah * 3600 / bleed_a

    def owe(self, surplus_ah: Floats, bled_ah: Floats) -> None:
        """A surplus stays owed until it is bled, long after the SOCs' bounds have widened again."""
        if self._settings.by_charge:
            self._until_ah = np.maximum(self._until_ah, bled_ah + surplus_ah)
            self._owed_ah = self._until_ah - bled_ah

    def decide(self, now_s: float, measurement: Measurement) -> None:
        """The slow part. Bleeding shifts the readings, so only those of a pause count."""
        quiet = not measurement.bleeding and not self._chosen
        if not self._paused.held(quiet, now_s, self._settings.pause_s):
            self._previous_v = measurement.cell_v if quiet else None
            return
        previous_v, self._previous_v = self._previous_v, measurement.cell_v
        if previous_v is not None and self._allowed(measurement) and self._responds(measurement):
            # A cell must stand out in two readings, so that one bad sample bleeds nothing.
            self._high = self._too_high(measurement.cell_v) & self._too_high(previous_v)
            cell_v = measurement.cell_v
            owing = (self._owed_ah > self._least_owed_ah) & (cell_v > self._low_v)
            # A cell that has since fallen below the others owes nothing, whatever it once held.
            owing &= cell_v > median(cell_v.tolist()) - self._settings.spread_v / 2
            # At the top of charge the voltage knows better.
            owing &= (cell_v <= self._settings.start_v) | (
                cell_v - cell_v.min() > self._settings.spread_v
            )
            self._chosen = self._choose(self._high | set(np.flatnonzero(owing).tolist()), cell_v)
            self._until_s = now_s + self._settings.bleed_s
            self._blind_s += self._settings.bleed_s * bool(self._chosen)

    def bleeding(self, now_s: float, measurement: Measurement | None) -> frozenset[int]:
        """The fast part: the cells to bleed now. A decision expires by itself."""
        if self._chosen and (
            now_s >= self._until_s or (measurement is not None and not self._may_go_on(measurement))
        ):
            self.stop()
        return self._chosen

    def stop(self) -> None:
        self._chosen = NONE
        self._paused.reset()

    def _allowed(self, measurement: Measurement) -> bool:
        settings = self._settings
        return (
            settings.enabled
            and -self._rest_a <= measurement.current_a <= settings.max_current_a
            and all(value <= settings.max_c for value in measurement.temperature_c)
        )

    def _responds(self, measurement: Measurement) -> bool:
        """Readings that have frozen would have a cell bled until it is empty."""
        if measurement.cell_v.tobytes() != self._decided_on:
            self._decided_on, self._blind_s = measurement.cell_v.tobytes(), 0.0
        return self._blind_s < self._most_blind_s

    def _may_go_on(self, measurement: Measurement) -> bool:
        # A bleeding cell reads low by the drop in its sense wires.
        floor_v = self._low_v - 0.05
        return self._allowed(measurement) and all(
            measurement.cell_v[cell] > floor_v for cell in self._chosen
        )

    def _too_high(self, cell_v: Floats) -> frozenset[int]:
        settings, volts = self._settings, cell_v.tolist()
        lowest_v = min(volts)
        return frozenset(
            cell
            for cell, value in enumerate(volts)
            if value > settings.start_v
            and value - lowest_v > settings.spread_v / (2 if cell in self._high else 1)
        )

    def _choose(self, cells: frozenset[int], cell_v: Floats) -> frozenset[int]:
        """The highest first, with no two neighbours, up to the heat budget."""
        chosen: set[int] = set()
        for cell in sorted(cells, key=lambda cell: (-cell_v[cell], cell)):
            if len(chosen) < self._most_cells and chosen.isdisjoint((cell - 1, cell + 1)):
                chosen.add(cell)
        return frozenset(chosen)
