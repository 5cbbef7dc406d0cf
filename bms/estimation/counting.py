"""SOC by quick-OCV plus coulomb counting, for each cell."""

import math

import numpy as np

from bms.estimation.current_offset import CurrentOffset
from bms.estimation.full_charge import FullCharge
from bms.estimation.quick_ocv import OVERFULL, QuickOcv
from bms.estimation.soc import CellSocs, Soc, pack_soc
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import BOTH_OPEN, Floats, Measurement

_SECONDS_PER_MONTH = 30 * 86_400
# Where the voltage leaves a wider range of SOC than this, it only rules values out.
_INFORMATIVE_WIDTH = 0.15
# Two readings this close confirm each other, so that no single sample moves an estimate.
_STEADY_V = 0.02
_BLEED_ERROR = 0.25
# Samples further apart than this may have missed a step in the current.
_DENSE_S = 2.0
# A longer wait, if it is also far longer than the one before, is a gap in the record.
_GAP_S = 120.0
_EMPTY_S = 2.0
_EMPTY_C_RATE = 0.2


class CountingEstimator:
    """Feed every trusted measurement to `count`, and about one a second to `correct`.

    Gain and capacity errors scale with the net charge moved since the last anchor, so they
    cancel over a round trip. Offset and self-discharge only ever add up.
    """

    def __init__(self, pack: Pack, saved: CellSocs | None = None) -> None:
        self.net_ah = 0.0
        self.notes: list[str] = []
        self._pack = pack
        self._saved = saved
        self._ocv = QuickOcv(pack)
        self._full_soc = self._ocv.soc_at(pack.charge.cell_v)
        self._full_charge = FullCharge(pack, self._ocv.ocv_at(self._full_soc - 0.005))
        self._offset = CurrentOffset(pack.soc.current_offset_a)
        self._rest = Timer()
        self._empty = Timer()
        self._was_full = self._anchored_full = False
        # The resistors of a board that nobody has described may be anything.
        described = "bleed_ohm" in pack.balancing.model_fields_set
        self._bleed_error = _BLEED_ERROR if described else 1.0
        self._doubts: int | None = 0
        self._last_dt_s = math.inf
        self._scale_error = (pack.soc.current_error_percent + pack.soc.capacity_error_percent) / 100
        leak_per_s = pack.cell.cell.self_discharge_percent_per_month / 100 / _SECONDS_PER_MONTH
        self._drift_per_s = pack.soc.current_offset_a / 3600 / pack.capacity_ah + leak_per_s
        self._last: Measurement | None = None
        self._last_s = 0.0
        self._steady_v: Floats | None = None
        self._soc = self._low = self._high = self._moved = np.zeros(pack.series)
        self._drift = 0.0

    def count(self, now_s: float, measurement: Measurement, bleed_duty: float) -> None:
        last, dt_s = self._last, now_s - self._last_s
        self._last, self._last_s = measurement, now_s
        if last is None:
            self._start(measurement)
            return
        isolated = self._pack.soc.learn_offset and measurement.switches == BOTH_OPEN
        self._offset.update(now_s, dt_s, measurement.current_a, isolated)
        mean_a = (last.current_a + measurement.current_a) / 2 - self._offset.offset_a
        self.net_ah += mean_a * dt_s / 3600
        soc_per_a = dt_s / 3600 / self._pack.capacity_ah
        change: Floats | float = mean_a * soc_per_a
        self._drift += self._drift_per_s * dt_s + abs(self._offset.offset_a) * soc_per_a
        if dt_s > max(_GAP_S, 5 * self._last_dt_s):
            self._allow_for_unseen(dt_s)
        elif dt_s > _DENSE_S:
            self._drift += abs(measurement.current_a - last.current_a) / 2 * soc_per_a
        self._last_dt_s = dt_s
        if measurement.bleeding:
            bleeding = list(measurement.bleeding)
            bled = np.zeros(self._pack.series)
            bled[bleeding] = measurement.cell_v[bleeding] * bleed_duty * soc_per_a
            bled /= self._pack.balancing.bleed_ohm
            change = change - bled
            self._low = self._low - self._bleed_error * bled
            self._high = self._high + self._bleed_error * bled
        self._moved = self._moved + change
        self._soc = np.minimum(np.maximum(self._soc + change, 0.0), 1.0)
        if abs(measurement.current_a - self._offset.offset_a) >= self._pack.soc.rest_current_a:
            self._rest.reset()
        if self._doubts is not None:
            self._check_start(measurement)

    def lose_track(self, seconds: float) -> None:
        """Nothing was measured for this long. The SOC stands, and its bounds grow."""
        self._allow_for_unseen(seconds)
        self._last_s += seconds

    def correct(self, now_s: float, measurement: Measurement) -> None:
        cell_v, current_a = measurement.cell_v, measurement.current_a - self._offset.offset_a
        full = self._full_charge.update(now_s, float(cell_v[cell_v.argmax()]), current_a)
        settings = self._pack.soc
        rested = self._rest.held(abs(current_a) < settings.rest_current_a, now_s, settings.rest_s)
        previous_v, self._steady_v = self._steady_v, None if measurement.bleeding else cell_v
        steady = _steady(previous_v, self._steady_v)
        self._anchored_full &= full
        if full:
            self._hold_full(measurement, steady)
        elif rested and steady:
            before = pack_soc(self._soc, self._full_soc)
            self._anchor(self._from_voltage(measurement, rested=True))
            self._note_move("a rest", before)
            self._rest.reset()
        self._was_full = full
        at_end = bool(cell_v[cell_v.argmin()] <= self._pack.cell.empty_v)
        gentle = abs(current_a) <= _EMPTY_C_RATE * self._pack.capacity_ah
        if self._empty.held(at_end and gentle, now_s, _EMPTY_S):
            self._hold_empty(measurement)

    def cells(self) -> CellSocs | None:
        """None until the first measurement."""
        if self._last is None:
            return None
        slack = self._scale_error * np.abs(self._moved) + self._drift
        low = np.maximum(np.minimum(self._low + self._moved - slack, self._soc), 0.0)
        high = np.minimum(np.maximum(self._high + self._moved + slack, self._soc), 1 + OVERFULL)
        return CellSocs(self._soc, low, high)

    def pack(self) -> Soc | None:
        cells = self.cells()
        if cells is None:
            return None
        return Soc(*(pack_soc(soc, self._full_soc) for soc in (cells.value, cells.low, cells.high)))

    def _start(self, measurement: Measurement) -> None:
        seen, saved = self._from_voltage(measurement, rested=False), self._saved
        if saved is None:
            self._set(seen)
            return
        stands = (seen.low - 1e-9 <= saved.value) & (saved.value <= seen.high + 1e-9)
        self._set(
            CellSocs(
                np.where(stands, saved.value, seen.value),
                np.where(stands, np.maximum(saved.low, seen.low), seen.low),
                np.where(stands, np.minimum(saved.high, seen.high), seen.high),
            )
        )
        if not stands.all():
            self.notes.append(
                f"The voltage rules out the saved SOC of {self._percent(saved.value)}; "
                f"starting from {self._percent(self._soc)}."
            )

    def _check_start(self, measurement: Measurement) -> None:
        """Start again if the next two samples both contradict the first."""
        seen, counted = self._from_voltage(measurement, rested=False), self.cells()
        assert counted is not None
        if ((seen.low <= counted.high) & (counted.low <= seen.high)).all():
            self._doubts = None
        elif self._doubts:
            self._doubts = None
            self._start(measurement)
        else:
            self._doubts = 1

    def _allow_for_unseen(self, seconds: float) -> None:
        most_a = max(self._pack.limits.charge_max_a, self._pack.limits.discharge_max_a)
        self._drift += most_a * seconds / 3600 / self._pack.capacity_ah
        self._rest.reset()

    def _hold_empty(self, measurement: Measurement) -> None:
        """A cell that load or cold has pulled down is not empty."""
        empty = self._from_voltage(measurement, rested=True).value <= 0
        if (self._soc[empty] > 0).any():
            before = pack_soc(self._soc, self._full_soc)
            self._soc = np.where(empty, 0.0, self._soc)
            self._note_move("a cell ran empty", before)

    def _hold_full(self, measurement: Measurement, steady: bool) -> None:
        cell_v = measurement.cell_v
        before = pack_soc(self._soc, self._full_soc)
        if steady and not self._anchored_full:
            self._anchor(self._from_voltage(measurement, rested=True))
            self._anchored_full = True
        highest = cell_v.argmax()
        if self._soc.max() < self._full_soc:
            self._soc = self._soc.copy()
            self._soc[highest] = self._full_soc
        if not self._was_full:
            self._note_move("a completed charge", before)

    def _anchor(self, seen: CellSocs) -> None:
        """Combine the count with the voltage, each weighted by the width of its bounds."""
        counted = self.cells()
        assert counted is not None
        low, high = np.maximum(counted.low, seen.low), np.minimum(counted.high, seen.high)
        # Where they cannot both be right, believe the voltage.
        agree = low <= high
        low, high = np.where(agree, low, seen.low), np.where(agree, high, seen.high)
        count_width, seen_width = counted.high - counted.low, seen.high - seen.low
        weight = count_width**2 / (count_width**2 + seen_width**2 + 1e-12)
        weight = np.where(seen_width < _INFORMATIVE_WIDTH, np.where(agree, weight, 1.0), 0.0)
        value = counted.value + weight * (seen.value - counted.value)
        self._set(CellSocs(np.clip(value, low, np.minimum(high, 1.0)), low, high))

    def _set(self, cells: CellSocs) -> None:
        self._soc, self._low, self._high = cells.value, cells.low, cells.high
        self._moved = np.zeros(self._pack.series)
        self._drift = 0.0

    def _from_voltage(self, measurement: Measurement, rested: bool) -> CellSocs:
        known_c = [value for value in measurement.temperature_c if -60 < value < 150]
        return self._ocv.estimate(
            measurement.cell_v,
            measurement.current_a - self._offset.offset_a,
            min(known_c, default=25.0),
            rested,
        )

    def _note_move(self, cause: str, before: float) -> None:
        self.notes.append(
            f"SOC re-anchored after {cause}: {100 * before:.1f} % to {self._percent(self._soc)}."
        )

    def _percent(self, cell_soc: Floats) -> str:
        return f"{100 * pack_soc(cell_soc, self._full_soc):.1f} %"


def _steady(first_v: Floats | None, second_v: Floats | None) -> bool:
    if first_v is None or second_v is None:
        return False
    return bool(np.abs(first_v - second_v).max() < _STEADY_V)
