"""Active balancing: which cells give charge to a neighbour. It only ever flows to a lower cell."""

import numpy as np

from bms.settings.pack import Pack
from hal.front_end import NOT_BALANCING, Balancing, Floats, Measurement, Transfer

# No cell is taken nearer than this to the voltage that trips.
_FLOOR_MARGIN_V = 0.1
_CEILING_MARGIN_V = 0.02


class Neighbours:
    """Parallel strings take turns, since a transfer in one drives current through the others."""

    def __init__(self, pack: Pack) -> None:
        settings, limits = pack.balancing, pack.limits
        self.current_a = settings.transfer_a
        self._pack = pack
        self._low_v = pack.cell.low_v
        self._floor_v = limits.cell_min_v + _FLOOR_MARGIN_V
        self._ceiling_v = limits.cell_max_v - _CEILING_MARGIN_V
        self._coldest_c = max(limits.charge_min_c, limits.discharge_min_c)
        self._hottest_c = min(limits.charge_max_c, limits.discharge_max_c)
        loss_w = (1 - settings.transfer_efficiency) * settings.transfer_a * limits.cell_max_v
        self._most = int(settings.max_power_w / max(loss_w, 1e-6))
        self._curve = np.array(pack.cell.ocv.voltage_v), np.array(pack.cell.ocv.soc_percent) / 100
        self._last_string = -1
        # The strings that have begun, and go on to half the spread.
        self._begun: set[int] = set()

    def plan(self, cell_v: Floats, previous_v: Floats) -> tuple[Balancing, float]:
        series, strings = self._pack.series, self._pack.strings
        for turn in range(self._last_string + 1, self._last_string + 1 + strings):
            string = turn % strings
            now_v, before_v = (v.reshape(strings, series)[string] for v in (cell_v, previous_v))
            spread_v = self._pack.balancing.spread_v / (2 if string in self._begun else 1)
            # A transfer must be wanted in two readings, so that one bad sample moves nothing.
            wanted = self._wanted(now_v, spread_v)
            confirmed = self._wanted(before_v, spread_v) if wanted else []
            pairs = [pair for pair in wanted if pair in confirmed][: self._most]
            if pairs:
                self._last_string = string
                self._begun.add(string)
                first = string * series
                transfers = frozenset(Transfer(first + a, first + b) for a, b in pairs)
                return Balancing(transfers=transfers), self._seconds(now_v)
            self._begun.discard(string)
        return NOT_BALANCING, 0.0

    def permits(self, plan: Balancing, measurement: Measurement) -> bool:
        """A receiver is being charged, so it needs all that a charge needs."""
        cell_v = measurement.cell_v.tolist()
        return (
            # A cell that has collapsed would drain the others into itself.
            min(cell_v) > self._pack.limits.cell_min_v
            and all(self._coldest_c <= c <= self._hottest_c for c in measurement.temperature_c)
            and all(
                cell_v[donor] > self._floor_v and cell_v[receiver] < self._ceiling_v
                for donor, receiver in plan.transfers
            )
        )

    def _wanted(self, cell_v: Floats, spread_v: float) -> list[tuple[int, int]]:
        """Donor and receiver, the most urgent first."""
        volts = cell_v.tolist()
        highest_v, lowest_v = max(volts), min(volts)
        # Between the ends of the curve, voltage says too little about charge.
        at_an_end = highest_v > self._pack.balancing.start_v or lowest_v < self._low_v
        if not at_an_end or highest_v - lowest_v <= spread_v:
            return []
        # What the cells below each tap hold above their share has to cross that tap.
        surplus_v = np.cumsum(cell_v - sum(volts) / len(volts))[:-1].tolist()
        pairs = [
            (tap, tap + 1) if surplus_v[tap] > 0 else (tap + 1, tap)
            for tap in sorted(range(len(surplus_v)), key=lambda tap: -abs(surplus_v[tap]))
            if abs(surplus_v[tap]) > spread_v / 4
        ]
        return [
            (donor, receiver)
            for donor, receiver in pairs
            if volts[donor] > max(volts[receiver], self._floor_v)
            and volts[receiver] < self._ceiling_v
        ]

    def _seconds(self, cell_v: Floats) -> float:
        """A burst moves a quarter of the spread at most, so that it never overshoots."""
        low, high = np.interp([cell_v.min(), cell_v.max()], *self._curve)
        quarter_as = (high - low) / 4 * 3600 * self._pack.capacity_ah / self._pack.strings
        return min(float(quarter_as) / self.current_a, self._pack.balancing.burst_s)
