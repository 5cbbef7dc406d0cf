"""Follows the cells: their SOC, their history and their health."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bms.estimation.capacity import WELL_KNOWN_SD
from bms.estimation.counter import Counter
from bms.estimation.current_offset import Offset
from bms.estimation.full_charge import FullCharge
from bms.estimation.gauge import Gauge, read_gauge
from bms.estimation.health import Health
from bms.estimation.learner import Learner
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.power import Estimate, Modelled
from bms.estimation.quick_ocv import QuickOcv, span_of
from bms.estimation.soc import CellSocs, Soc, within
from bms.estimation.tracker import Tracker
from bms.estimation.witness import Witness
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# Two readings this close confirm each other, so that no single sample moves an estimate.
_STEADY_V = 0.02
_EMPTY_S = 2.0
_LIGHT_C_RATE = 0.2
# A load that keeps to the limits ends up this near to its reserve.
_NEAR_V = 0.03
# There, the voltage is read again each time that this share of the capacity has passed.
_END_STEP = 0.001
_MEAN_CURRENT_S = 60.0
# Counting takes the SOC no higher, since an inverter may stop at what rounds to 100 %.
_NOT_YET_FULL = 0.994
_BEFORE_KNEE = 0.9
# A smaller correction is no news, nor is one so soon after its like.
_NEWS, _NEWS_S = 0.005, 600.0
# How far out an owner's word may be.
_TOLD_ERROR = 0.03


class Learnt(NamedTuple):
    """What is known of the pack as a whole, to keep over a restart."""

    hysteresis: float | None = None
    curve: Floats | None = None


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
        offset: Offset | None = None,
        learnt: Learnt = Learnt(),  # noqa: B008 - it is immutable
    ) -> None:
        self.notes: list[str] = []
        # None until the first measurement.
        self.cells: CellSocs | None = None
        # The cell file's. What is learnt of the curve serves the SOC alone, and no limit.
        self.model = model = CellModel(pack.cell)
        self.history = History(model)
        self.counter = Counter(pack, bleed_duty, offset)
        self._span = span = span_of(pack)
        self._pack, self._flat = pack, pack.cell.is_lfp
        self._saved, self._hysteresis = saved, learnt.hysteresis
        health = health or Health.of_new(pack)
        self._learner = Learner(pack, model, self.history, self.counter, health, learnt.curve)
        self._tracker = Tracker(
            pack, self._learner.model, self.history, self.counter.offset, health
        )
        self._ocv = QuickOcv(pack, model)
        self._witness = Witness(pack, self._ocv)
        self._full_charge = FullCharge(pack, model, span.full)
        self._empty_v = max(pack.cell.empty_v, pack.cutoff_v + pack.reserve_v + _NEAR_V)
        self._empty = Timer()
        # The highest SOC that may be shown.
        self._top = 1.0
        self._first: Measurement | None = None
        self._doubted = False
        self._quiet_v: Floats | None = None
        self._corrected_s = self._corrected_ah = self._mean_a = 0.0
        self._ended_ah = math.inf
        self._gauge: tuple[object, Gauge] | None = None
        self._noted_s: dict[str, float] = {}

    @property
    def net_ah(self) -> float:
        return self.counter.net_ah

    @property
    def health(self) -> Health:
        return self._learner.health

    @property
    def learnt(self) -> Learnt:
        hysteresis = self.history.hysteresis if self.cells else self._hysteresis
        return Learnt(hysteresis, self._learner.curve)

    def count(self, now_s: float, measurement: Measurement) -> None:
        if self.cells is None:
            self.counter.start(now_s, measurement)
            self._start(now_s, measurement)
            return
        self.counter.count(now_s, measurement)
        if self._first:
            self._confirm_start(now_s, self._first, measurement)

    def lose_track(self, seconds: float) -> None:
        """Nothing was measured for this long. The SOC stands, and its bounds grow."""
        self.counter.skip(seconds)
        self._take_count()
        self._tracker.lose_track()
        self._publish()

    def correct(self, now_s: float, measurement: Measurement) -> None:
        self._take_count()
        if offset_a := self.counter.offset.offset_a:
            measurement = replace(measurement, current_a=measurement.current_a - offset_a)
        dt_s, moved = self._follow_current(now_s, measurement)
        drop_v = self._follow_voltage(measurement)
        if self._witness.believes(now_s, measurement, moved, drop_v):
            self._weigh_voltage(now_s, dt_s, measurement, drop_v)
        else:
            self._tracker.lose_track()
        self._publish()

    def soc(self) -> Soc:
        moved_ah = self.counter.net_ah - self._published_ah
        value, low, high = self._reaches
        shown = min(value.soc(moved_ah), self._top)
        self._top = 1.0 if self._full_charge.full else max(shown, _NOT_YET_FULL)
        return Soc(shown, min(low.soc(moved_ah), shown), high.soc(moved_ah))

    def estimate(self, soc: Soc, cells: CellSocs) -> Estimate:
        full, places = self._full_charge.full, cells.value
        if self._flat and soc.value > _BEFORE_KNEE:
            # A count that has run ahead would have the limits wait for a knee that is still far.
            read = np.interp(self._rested_v, self.model.rested_v(1), SOC_GRID)
            places = np.minimum(places, np.maximum(read, cells.low))
        ends = places, places
        if not self.model.fitted:
            # The curve is another make's, so a knee may be as near as the bounds allow.
            high, low = self._ocv.nearest_knees(self._rested_v, cells)
            # LFP's upper bound is at the knee from half charge on, and its ceiling far below harm.
            ends = places if self._flat else high, low
        modelled = Modelled(self.model, ends, self.history, self.health)
        return Estimate(soc, self._rested_v, full, self._near_full, modelled)

    def gauge(self, soc: Soc, cells: CellSocs) -> Gauge:
        """It is worked out again only when what it rests on has moved."""
        c_rate = self._mean_a / self._pack.capacity_ah
        steps = round(1000 * soc.value), round(100 * math.asinh(200 * c_rate))
        rests_on = (*steps, self.model.temperature_c, self.health)
        if not self._gauge or self._gauge[0] != rests_on:
            facts = self.model, cells.value, self._span, self.health, self._mean_a
            self._gauge = rests_on, read_gauge(self._pack, *facts)
        return self._gauge[1]

    def surplus_ah(self, cells: CellSocs) -> Floats:
        """How much sooner than the last cell each one would be full, at the least."""
        capacity_ah, error_ah = self.health.capacity_ah, 2 * self.health.capacity_sd_ah
        least_room_ah = within(self._span.full - cells.high) * (capacity_ah - error_ah)
        most_room_ah = within(self._span.full - cells.low) * (capacity_ah + error_ah)
        surplus: Floats = np.maximum(max(least_room_ah.tolist()) - most_room_ah, 0.0)
        return surplus

    def set_soc(self, soc: float) -> None:
        """The owner's word. The same charge is added to every cell."""
        self._take_count()
        capacity_ah = self.health.capacity_ah
        available_ah, room_ah = self._span.reach(self._tracker.soc, capacity_ah)
        added_ah = soc * (available_ah + room_ah) - available_ah
        value = within(self._tracker.soc + added_ah / capacity_ah)
        self._tracker.place(CellSocs(value, value - _TOLD_ERROR, value + _TOLD_ERROR), told=True)
        self._top = 1.0
        self._publish()

    def forget_cell(self, cell: int, measurement: Measurement) -> None:
        """It has been replaced, so only its voltage says anything of it."""
        self._take_count()
        self._learner.forget(cell)
        self._tracker.learn(self.health)
        self._witness.forget()
        seen = self._ocv.estimate(replace(measurement, cell_v=self._rested_v, current_a=0.0), None)
        self._tracker.place(seen, np.arange(self._pack.cells) == cell)
        self._publish()

    def _weigh_voltage(
        self, now_s: float, dt_s: float, measurement: Measurement, drop_v: Floats
    ) -> None:
        cell_v, last_v, current_a = measurement.cell_v, self._quiet_v, measurement.current_a
        self._quiet_v = None if measurement.balancing else cell_v
        steady, tracker = _steady(last_v, self._quiet_v), self._tracker

        cause = tracker.correct(now_s, measurement)
        before = tracker.soc
        if self._near_full and steady and current_a > _LIGHT_C_RATE * self._pack.capacity_ah:
            # The charge may end here, before it is complete.
            tracker.narrow(self._ocv.estimate(measurement, cell_v - self._rested_v))
        if completed := self._find_full(now_s, dt_s, measurement):
            cause = "a completed charge"
        if cause := self._find_empty(now_s, measurement) or cause:
            was, now = self._pack_soc(before), self._pack_soc(tracker.soc)
            if abs(now - was) >= _NEWS and now_s > self._noted_s.get(cause, -math.inf) + _NEWS_S:
                self._noted_s[cause] = now_s
                self.notes.append(f"SOC re-anchored after {cause}: {_text(was)} to {_text(now)}.")

        learner, model = self._learner, self._learner.model
        learner.measure_resistance(now_s, measurement, before)
        tracker.learn(learner.health)
        learner.look_for_landmark(now_s, measurement, steady, completed)
        tracker.learn(learner.health)
        if learner.model is not model:
            tracker.voltage.use(learner.model)
        if not measurement.balancing and abs(current_a) >= self._pack.soc.rest_current_a:
            learner.note(cell_v, drop_v, tracker.soc)

    def _measure_capacity(self, seen: CellSocs) -> None:
        self._learner.measure_capacity(seen)
        self._tracker.learn(self.health)

    def _find_full(self, now_s: float, dt_s: float, measurement: Measurement) -> bool:
        """Returns whether a charge has just been completed."""
        full_charge, tracker, was_full = self._full_charge, self._tracker, self._full_charge.full
        # Balancing shifts the readings.
        if not measurement.balancing or measurement.current_a < -self._pack.soc.rest_current_a:
            full_charge.update(now_s, dt_s, measurement)
        if not full_charge.full:
            return False
        if not was_full:
            fullest = int(self._rested_v.argmax())
            curve_v = self.model.rested_v(1)
            soc = np.interp(self._rested_v[fullest], curve_v, SOC_GRID)
            self.counter.full(fullest, float(soc) * self._pack.capacity_ah)
            tracker.charge_completed(self._rested_v, curve_v, self._span.full)
        if tracker.soc.max() < self._span.full:
            tracker.pin(int(tracker.soc.argmax()), self._span.full)
        self._top = 1.0
        return not was_full

    def _start(self, now_s: float, measurement: Measurement) -> None:
        self._warm(measurement)
        self._corrected_s, self._corrected_ah = now_s, self.counter.net_ah - self.counter.host_ah
        self._mean_a = measurement.current_a
        self.history.start(measurement.current_a / self._pack.capacity_ah, 0.0)
        self._first, self._doubted = measurement, False
        if self._tracker.start(measurement, self._saved, self._hysteresis) and self._saved:
            was, now = (
                _text(self._pack_soc(soc)) for soc in (self._saved.value, self._tracker.soc)
            )
            self.notes.append(f"The voltage rules out the saved SOC of {was}; starting from {now}.")
        self._witness.forget()
        self._rested_v = measurement.cell_v
        self._follow_voltage(measurement)
        self._top = 1.0 if self._rested_v.max() >= self._full_charge.near_v else _NOT_YET_FULL
        self._publish()

    def _confirm_start(self, now_s: float, first: Measurement, measurement: Measurement) -> None:
        """Start again if the next two samples both contradict the first."""
        then, now = (self._ocv.estimate(each, 0.0) for each in (first, measurement))
        if not ((now.low > then.high) | (then.low > now.high)).any():
            self._first = None
            if abs(first.current_a) < self._pack.soc.rest_current_a:
                self._measure_capacity(self._tracker.first_seen)
        elif self._doubted:
            self._take_count()
            self._start(now_s, measurement)
            self._first = None
        self._doubted = True

    def _publish(self) -> None:
        cells, capacity_ah = self._tracker.cells(), self.health.capacity_ah
        each = (cells.value, cells.low, cells.high)
        self._reaches = [self._span.reach(soc, capacity_ah) for soc in each]
        self.cells, self._published_ah = cells, self.counter.net_ah

    def _take_count(self) -> None:
        counted = self.counter.take(self.health.capacity_ah)
        self._tracker.count(counted)
        self._learner.count(counted)

    def _follow_current(self, now_s: float, measurement: Measurement) -> tuple[float, float]:
        """Returns the time and the share of the capacity that have passed."""
        counted_ah = self.counter.net_ah - self.counter.host_ah
        dt_s, moved_ah = now_s - self._corrected_s, counted_ah - self._corrected_ah
        self._corrected_s, self._corrected_ah = now_s, counted_ah
        mean_a, capacity_ah = 3600 * moved_ah / dt_s if dt_s else 0.0, self._pack.capacity_ah
        self._mean_a = mean_a + (self._mean_a - mean_a) * math.exp(-dt_s / _MEAN_CURRENT_S)
        self._warm(measurement)
        self.history.advance(dt_s, mean_a / capacity_ah, measurement.current_a / capacity_ah)
        return dt_s, moved_ah / capacity_ah

    def _follow_voltage(self, measurement: Measurement) -> Floats:
        """Returns the drop that the current causes."""
        terms = self.model.terms.take(index_of(self._tracker.soc), 1, mode="clip")
        drop_v: Floats = self.history.inputs.dot(terms) * self.health.resistance
        if not measurement.balancing:
            self._rested_v = measurement.cell_v - drop_v
        highest_v = measurement.cell_v.item(measurement.cell_v.argmax())
        self._near_full = highest_v >= self._full_charge.near_v
        return drop_v

    def _warm(self, measurement: Measurement) -> None:
        if known_c := [value for value in measurement.temperature_c if -60 < value < 150]:
            for model in (self.model, self._learner.model):
                model.warm_to(sum(known_c) / len(known_c))

    def _find_empty(self, now_s: float, measurement: Measurement) -> str | None:
        """A cell that load or cold has pulled down is not empty, and its landmark says so."""
        pack, tracker, cell = self._pack, self._tracker, int(measurement.cell_v.argmin())
        volts, before = measurement.cell_v.item(cell), tracker.soc.item(cell)
        c_rate = measurement.current_a / pack.capacity_ah
        at_end = volts <= self._empty_v and c_rate <= _LIGHT_C_RATE and not measurement.balancing
        if not self._empty.held(at_end, now_s, _EMPTY_S):
            return None
        if abs(self._ended_ah - self.counter.net_ah) > _END_STEP * pack.capacity_ah:
            self._ended_ah = self.counter.net_ah
            seen = self._learner.landmark(measurement.cell_v)
            if seen.high[cell] - seen.value[cell] < 2 * WELL_KNOWN_SD:
                tracker.anchor(seen)
                self._measure_capacity(seen)
        if c_rate >= -_LIGHT_C_RATE and self._rested_v[cell] <= self._empty_v:
            left = float(np.interp(self._rested_v[cell], self.model.rested_v(-1), SOC_GRID))
            left = self._span.empty if volts <= pack.cutoff_v else max(left, self._span.empty)
            if tracker.soc[cell] > left:
                tracker.pin(cell, left)
        return "a cell ran empty" if tracker.soc[cell] != before else None

    def _pack_soc(self, cell_soc: Floats) -> float:
        return self._span.reach(cell_soc, self.health.capacity_ah).soc()


def _text(soc: float) -> str:
    return f"{100 * soc:.1f} %"


def _steady(first_v: Floats | None, second_v: Floats | None) -> bool:
    if first_v is None or second_v is None:
        return False
    apart_v = abs(first_v - second_v)
    return apart_v.item(apart_v.argmax()) < _STEADY_V
