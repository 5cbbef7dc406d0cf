"""Follows the cells: their SOC by the chosen method, their history and their health."""

import math
from dataclasses import replace

import numpy as np

from bms.estimation.counter import Counter
from bms.estimation.counting import Counting
from bms.estimation.full_charge import FullCharge
from bms.estimation.gauge import Gauge, read_gauge
from bms.estimation.health import CapacityMeter, Health, ResistanceMeter
from bms.estimation.kalman import Kalman
from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.quick_ocv import full_soc
from bms.estimation.soc import CellSocs, Method, Reach, Soc, within
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# Two readings this close confirm each other, so that no single sample moves an estimate.
_STEADY_V = 0.02
_EMPTY_S = 2.0
_EMPTY_C_RATE = 0.2
# With the model's help, a rest this long gives an SOC for measuring capacity.
_KNOWN_AFTER_S = 900.0
_MEAN_CURRENT_S = 60.0


class Estimator:
    """Feed every trusted measurement to `count`, and about one a second to `correct`.

    Only `correct` brings the cells up to date. In between, the pack's SOC follows the count.
    """

    def __init__(
        self,
        pack: Pack,
        bleed_duty: float,
        saved: CellSocs | None = None,
        health: Health | None = None,
    ) -> None:
        self.notes: list[str] = []
        # None until the first measurement.
        self.cells: CellSocs | None = None
        self.model = model = CellModel(pack.cell)
        self.history = History(model)
        self.health = health or Health.of_new(pack)
        self.counter = Counter(pack, bleed_duty)
        self.full_soc = full_soc(pack)
        self._pack = pack
        self._saved = saved
        kalman = pack.soc.method == "kalman"
        self._method: Method = (
            Kalman(pack, model, self.history, self.full_soc) if kalman else Counting(pack, model)
        )
        self._resistance = ResistanceMeter(pack, model)
        self._capacity = CapacityMeter(pack, model)
        nearly_full_v = np.interp(self.full_soc - 0.005, SOC_GRID, model.rested_v(1))
        self._full_charge = FullCharge(pack, float(nearly_full_v))
        self._rest, self._empty = Timer(), Timer()
        self._was_full = self._anchored_full = False
        self._doubts: int | None = 0
        self._quiet_v: Floats | None = None
        self._corrected_s = self._corrected_ah = self._mean_a = 0.0

    def count(self, now_s: float, measurement: Measurement) -> None:
        if self.cells is None:
            self.counter.start(now_s, measurement)
            self._start(now_s, measurement)
            return
        self.counter.count(now_s, measurement)
        if self._doubts is not None:
            # Start again if the next two samples both contradict the first.
            self._take_count()
            wrong = self._method.contradicts(measurement)
            if wrong and self._doubts:
                self._start(now_s, measurement)
            self._doubts = 1 if wrong and not self._doubts else None

    def lose_track(self, seconds: float) -> None:
        """Nothing was measured for this long. The SOC stands, and its bounds grow."""
        self.counter.skip(seconds)
        self._take_count()
        self._publish()

    def correct(self, now_s: float, measurement: Measurement) -> None:
        self._take_count()
        if offset_a := self.counter.offset.offset_a:
            measurement = replace(measurement, current_a=measurement.current_a - offset_a)
        self._follow_current(now_s, measurement)
        cell_v, last_v = measurement.cell_v, self._quiet_v
        self._quiet_v = None if measurement.balancing else cell_v
        steady = _steady(last_v, self._quiet_v)

        before = self._method.soc
        cause = self._method.correct(now_s, measurement, steady)
        full = self._full_charge.update(now_s, cell_v.item(cell_v.argmax()), measurement.current_a)
        completed = full and steady and not self._anchored_full
        self._anchored_full = full and (self._anchored_full or steady)
        if completed:
            self._method.charge_completed(measurement)
        if full and self._method.soc.max() < self.full_soc:
            self._method.pin(int(cell_v.argmax()), self.full_soc)
        if full and not self._was_full:
            cause = "a completed charge"
        self._was_full = full
        if cause := self._find_empty(now_s, measurement, before) or cause:
            after = self._method.soc
            self.notes.append(
                f"SOC re-anchored after {cause}: {self._text(before)} to {self._text(after)}."
            )

        self.health = self._resistance.update(now_s, measurement, before, self.history, self.health)
        at_rest = abs(measurement.current_a) < self._pack.soc.rest_current_a
        if completed or (self._rest.held(at_rest, now_s, _KNOWN_AFTER_S) and steady):
            self._rest.reset()
            counted_ah = self.counter.net_ah - self.counter.bled_ah
            self.health = self._capacity.update(
                now_s, cell_v, counted_ah, self.history, self.health
            )
        self._publish()

    def soc(self) -> Soc:
        moved_ah = self.counter.net_ah - self._published_ah
        value, low, high = self._reaches
        return Soc(value.soc(moved_ah), low.soc(moved_ah), high.soc(moved_ah))

    def gauge(self, cells: CellSocs) -> Gauge:
        return read_gauge(
            self._pack, self.model, cells.value, self.full_soc, self.health, self._mean_a
        )

    def surplus_ah(self, cells: CellSocs) -> Floats:
        """How much sooner than the last cell each one would be full, at the least."""
        capacity_ah, error_ah = self.health.capacity_ah, 2 * self.health.capacity_sd_ah
        least_room_ah = within(self.full_soc - cells.high) * (capacity_ah - error_ah)
        most_room_ah = within(self.full_soc - cells.low) * (capacity_ah + error_ah)
        surplus: Floats = np.maximum(max(least_room_ah.tolist()) - most_room_ah, 0.0)
        return surplus

    def _start(self, now_s: float, measurement: Measurement) -> None:
        self._warm(measurement)
        self._corrected_s, self._corrected_ah = now_s, self.counter.net_ah
        self._mean_a = measurement.current_a
        self.history.start(measurement.current_a / self._pack.capacity_ah, 0.0)
        if self._method.start(measurement, self._saved) and self._saved:
            self.notes.append(
                f"The voltage rules out the saved SOC of {self._text(self._saved.value)}; "
                f"starting from {self._text(self._method.soc)}."
            )
        self._publish()

    def _publish(self) -> None:
        cells, capacity_ah = self._method.cells(), self.health.capacity_ah
        full_ah = capacity_ah * self.full_soc
        each = (cells.value, cells.low, cells.high)
        self._reaches = [Reach.of(soc, capacity_ah, full_ah) for soc in each]
        self.cells, self._published_ah = cells, self.counter.net_ah

    def _take_count(self) -> None:
        counted = self.counter.take(self.health.capacity_ah)
        self._method.count(counted)
        self._capacity.allow_for(counted.unseen)
        if not counted.at_rest:
            self._rest.reset()

    def _follow_current(self, now_s: float, measurement: Measurement) -> None:
        dt_s, moved_ah = now_s - self._corrected_s, self.counter.net_ah - self._corrected_ah
        self._corrected_s, self._corrected_ah = now_s, self.counter.net_ah
        mean_a, capacity_ah = 3600 * moved_ah / dt_s if dt_s else 0.0, self._pack.capacity_ah
        self._mean_a = mean_a + (self._mean_a - mean_a) * math.exp(-dt_s / _MEAN_CURRENT_S)
        self._warm(measurement)
        self.history.advance(dt_s, mean_a / capacity_ah, measurement.current_a / capacity_ah)

    def _warm(self, measurement: Measurement) -> None:
        if known_c := [value for value in measurement.temperature_c if -60 < value < 150]:
            self.model.warm_to(sum(known_c) / len(known_c))

    def _find_empty(self, now_s: float, measurement: Measurement, soc: Floats) -> str | None:
        """A cell that load or cold has pulled down is not empty."""
        cell, c_rate = (
            int(measurement.cell_v.argmin()),
            measurement.current_a / self._pack.capacity_ah,
        )
        volts = measurement.cell_v.item(cell)
        at_end = volts <= self._pack.cell.empty_v and abs(c_rate) <= _EMPTY_C_RATE
        if not self._empty.held(at_end, now_s, _EMPTY_S) or soc[cell] <= 0:
            return None
        if volts - self.history.inputs @ self.model.terms[:, 0] > self.model.rested_v(-1)[0]:
            return None
        self._method.pin(cell, 0.0)
        # While it stays there, the count's small moves are no news.
        return "a cell ran empty" if soc[cell] > 0.001 else None

    def _text(self, cell_soc: Floats) -> str:
        capacity_ah = self.health.capacity_ah
        return f"{100 * Reach.of(cell_soc, capacity_ah, capacity_ah * self.full_soc).soc():.1f} %"


def _steady(first_v: Floats | None, second_v: Floats | None) -> bool:
    if first_v is None or second_v is None:
        return False
    apart_v = abs(first_v - second_v)
    return apart_v.item(apart_v.argmax()) < _STEADY_V
