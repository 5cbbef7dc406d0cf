"""Follows the cells: their SOC, their recent current and their health."""

import math
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from bms.estimation.counter import Counter
from bms.estimation.counting import Counting
from bms.estimation.findings import Findings, compare_cells
from bms.estimation.full_charge import FullCharge
from bms.estimation.gauge import Gauge, Load, Reserve, read_gauge, reserve_of
from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.ocv import band_of, quick_ocv, span_of
from bms.estimation.plausibility import VoltagePlausibility
from bms.estimation.power import Estimate, Modelled
from bms.estimation.resistance import ResistanceMeter
from bms.estimation.soc import CellSocs, Offset, Soc, within
from bms.estimation.states import OWN_RESISTANCE
from bms.estimation.tracker import Learnt, Tracker
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

_END_S, _LIGHT_C_RATE = 2.0, 0.2
# Below this temperature, only this much is a light load.
_COLD_C, _COLD_C_RATE = 10.0, 0.02
# A load that keeps to the limits ends up this near to its reserve.
_NEAR_V = 0.03
# How alike two full charges are, and how far from an end the SOC may stray while it stands there.
_END_SD, _STRAY = 0.004, 0.001
# Counting takes the SOC no higher, since an inverter may stop at what rounds to 100 %.
_NOT_YET_FULL = 0.994
# Nor any lower, while more than the last few points may be left.
_NOT_YET_EMPTY, _LAST_POINTS = 0.01, 0.1
_KNEE, _ABOVE_KNEE, _BEFORE_KNEE = 0.15, 0.25, 0.9
# A smaller correction is no news, nor is one so soon after its like.
_NEWS, _NEWS_S = 0.005, 600.0
# While nothing is in doubt, the voltage is read this often, and whenever the filter is due.
_SETTLED_S = 9.9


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
        self.health = health = health or Health.of_new(pack)
        self.findings = Findings()
        # The cell file's. What is learnt of the OCV curve serves the SOC alone, and no limit.
        self.model = model = CellModel(pack.cell)
        self.history, self.counter = History(model), Counter(pack, bleed_duty)
        self._pack, self._saved, self._span, self._band = pack, saved, span_of(pack), band_of(pack)
        self._new_tracker = partial(Tracker, pack, model, self.history, health, offset, learnt)
        self._tracker = self._new_tracker()
        # With this method the filter still runs, for the cells' health.
        self._counting: Counting | None = None
        usual = (median(row.tolist()) for row in (health.resistance, health.resistance_sd))
        self._meter = ResistanceMeter(pack, model, *usual)
        self._quick_ocv = partial(quick_ocv, pack, model, self._band)
        self._plausibility = VoltagePlausibility(pack, self._quick_ocv)
        self._full_charge = FullCharge(pack, model, self._span.full)
        self._empty_v = max(pack.cell.empty_v, pack.cutoff_v + pack.reserve_v + _NEAR_V)
        self._empty, self._knee, self._load = Timer(), Timer(), Load(pack)
        # The highest SOC that may be shown.
        self._top = 1.0
        self._first: Measurement | None = None
        self._reserve: Reserve | None = None
        self._doubted = self._was_empty = self._settled = False
        # When the voltage was last read, and the share of the capacity that has passed since.
        self._corrected_s = self._read_s = self._passed = 0.0
        self._health_of: tuple[object, float] = None, 0.0
        self._noted_s: dict[str, float] = {}

    @property
    def net_ah(self) -> float:
        return self.counter.net_ah

    @property
    def learnt(self) -> Learnt:
        return self._tracker.learnt

    @property
    def offset(self) -> Offset:
        c_rates = self.history.offset, self._tracker.result.offset_sd.item(0)
        return Offset(*(c_rate * self._pack.capacity_ah for c_rate in c_rates))

    def count(self, now_s: float, measurement: Measurement) -> None:
        if self.cells is None:
            self.counter.start(now_s, measurement)
            self._start(now_s, measurement)
            return
        self.counter.count(now_s, measurement)
        if self._counting:
            self._counting.count(now_s, measurement)
        if self._first:
            self._confirm_start(now_s, self._first, measurement)

    def lose_track(self, seconds: float) -> None:
        """Nothing was measured for this long. The SOC stands, and its bounds grow."""
        self.counter.skip(seconds, self.offset.current_a)
        self._tracker.count(self.counter.take(), follow=False)
        if self._counting:
            self._counting.lose_track(seconds)
        self._publish()

    def correct(self, now_s: float, measurement: Measurement) -> None:
        pack, counted = self._pack, self.counter.take()
        dt_s, self._corrected_s = now_s - self._corrected_s, now_s
        self._tracker.count(counted)
        self._passed += abs(counted.moved)
        mean_c_rate = 3600 * counted.moved / counted.dt_s if counted.dt_s else 0.0
        self.history.advance(counted.dt_s, mean_c_rate, measurement.current_a / pack.capacity_ah)
        self._load.update(now_s, dt_s, measurement.current_a - self.counter.offset_a)
        if self._may_wait(now_s, measurement) and self.cells:
            self._meter.update(now_s, measurement, self.cells.value, self.history)
        else:
            self._read_voltage(now_s, measurement)

    def catch_up(self) -> None:
        """The cells take in the charge that has been counted while the voltage could wait."""
        if self._settled and self._read_s < self._corrected_s:
            self._tracker.count(self.counter.take())
            self._publish()

    def soc(self) -> Soc:
        moved_ah = self.counter.net_ah - self._published_ah
        likely, least, most = self._reaches
        value, low, high = likely.soc(moved_ah), least.soc(moved_ah), most.soc(moved_ah)
        shown = max(min(value, self._top), _NOT_YET_EMPTY * (high > _LAST_POINTS))
        self._top = 1.0 if self._full_charge.full else max(shown, _NOT_YET_FULL)
        return Soc(shown, min(low, shown), high)

    def estimate(self, soc: Soc, cells: CellSocs) -> Estimate:
        places, rested_v, flat = cells.value, self._rested_v, self.model.is_lfp
        if flat and soc.value > _BEFORE_KNEE:
            # A count that has run ahead would have the limits wait for a knee that is still far.
            read = np.interp(rested_v, self.model.rested_v(1), SOC_GRID)
            places = np.minimum(places, np.maximum(read, cells.low))
        ends = places, places
        if not self.model.fitted:
            # The curve is another make's, so a knee may be as near as the bounds allow.
            # LFP's upper bound is at the knee from half charge on, and its ceiling far below harm.
            high = np.minimum(np.minimum(cells.high, self._band.high(rested_v)), 1.0)
            ends = places if flat else high, np.maximum(cells.low, self._band.low(rested_v))
        modelled = Modelled(self.model, ends, self.history, self.health)
        return Estimate(soc, rested_v, self._full_charge.full, self._near_full, modelled)

    def gauge(self, cells: CellSocs) -> Gauge:
        pack, health, mean_a = self._pack, self.health, self._load.mean_a
        if not self._reserve:
            self._reserve = reserve_of(pack, self.model, cells.value, self._span, health, mean_a)
        return read_gauge(pack, health, self._reserve, mean_a)

    def surplus_ah(self, cells: CellSocs) -> Floats:
        """How much sooner than the last cell each one would be full, at the least."""
        capacity_ah, error_ah = self.health.capacity_ah, 2 * self.health.capacity_sd_ah
        least_room_ah = within(self._span.full - cells.high) * (capacity_ah - error_ah)
        most_room_ah = within(self._span.full - cells.low) * (capacity_ah + error_ah)
        surplus: Floats = np.maximum(max(least_room_ah.tolist()) - most_room_ah, 0.0)
        # The first sample proves nothing until the next ones have agreed with it.
        return surplus * (self._first is None)

    def set_soc(self, soc: float) -> None:
        """The owner's word. The same charge is added to every cell."""
        tracker = self._tracker
        tracker.count(self.counter.take())
        tracker.set_socs(self._span.cells_at(soc, tracker.cells().value, self.health.capacity_ah))
        if self._counting:
            self._counting.set_soc(soc)
        self._top = 1.0
        self._publish()

    def forget_cell(self, cell: int, measurement: Measurement) -> None:
        """It has been replaced, so only its voltage says anything of it."""
        self._tracker.count(self.counter.take())
        self._plausibility.forget()
        # Balancing may be shifting this reading, so the last OCV stands in for it.
        measurement = replace(
            measurement, cell_v=self._rested_v + self._follow_voltage(measurement)
        )
        self._tracker.forget(cell, measurement.cell_v, self._quick_ocv(measurement, 0.0))
        if self._counting:
            self._counting.forget(cell, measurement)
        self._publish()

    def _may_wait(self, now_s: float, measurement: Measurement) -> bool:
        """Between the ends, with nothing in doubt, the count is enough for a few seconds."""
        if not self._settled or now_s > self._read_s + _SETTLED_S or self._tracker.due:
            return False
        cell_v: list[float] = measurement.cell_v.tolist()
        return self._empty_v < min(cell_v) and max(cell_v) < self._full_charge.near_v

    def _read_voltage(self, now_s: float, measurement: Measurement) -> None:
        tracker, passed, self._passed = self._tracker, self._passed, 0.0
        dt_s, self._read_s = now_s - self._read_s, now_s
        self._warm(measurement)
        if offset_a := self.counter.offset_a:
            measurement = replace(measurement, current_a=measurement.current_a - offset_a)
        drop_v = self._follow_voltage(measurement)
        believed = self._plausibility.holds(now_s, measurement, passed, drop_v)
        if not believed or measurement.current_a < -self._pack.soc.rest_current_a:
            tracker.held = None
        if believed:
            self._weigh_voltage(now_s, dt_s, measurement, drop_v)
        else:
            self._full_charge.interrupt()
        self._take_zero()
        self._publish()
        # A pause in balancing is short, and must not be missed.
        at_an_end = self._near_full or self._full_charge.full or self._empty.since_s is not None
        busy = at_an_end or measurement.balancing or self._counting
        self._settled = believed and tracker.caught_up and not busy

    def _weigh_voltage(
        self, now_s: float, dt_s: float, measurement: Measurement, drop_v: Floats
    ) -> None:
        assert self.cells
        tracker, before, cause = self._tracker, self.cells.value, None
        doubted = tracker.doubts
        self._meter.update(now_s, measurement, before, self.history)
        # Balancing shifts the readings.
        if not measurement.balancing and tracker.look(measurement.cell_v, self._rested_v):
            cause = "the voltage had ruled the count out"
        if self._counting:
            self._counting.correct(now_s, measurement)
        if not measurement.balancing or measurement.current_a < -self._pack.soc.rest_current_a:
            usual = measurement
            if self._near_full:
                # A poor joint lifts a cell's reading, and brings it no nearer to full.
                joint_v = drop_v * np.maximum(
                    1 - self._meter.resistance / self.health.resistance, 0
                )
                usual, drop_v = replace(usual, cell_v=usual.cell_v - joint_v), drop_v - joint_v
            self._find_knee(now_s, usual, drop_v, doubted or tracker.doubts)
            cause = self._find_full(now_s, dt_s, usual) or cause
        if cause := self._find_empty(now_s, measurement) or cause:
            self._publish()
            was, now = self._pack_soc(before), self._pack_soc(self.cells.value)
            if abs(now - was) >= _NEWS and now_s > self._noted_s.get(cause, -math.inf) + _NEWS_S:
                self._noted_s[cause] = now_s
                self.notes.append(f"SOC re-anchored after {cause}: {_text(was)} to {_text(now)}.")

    def _take_zero(self, always: bool = False) -> None:
        """The net charge is corrected only by an offset that more than a voltage speaks for."""
        if zero := self.counter.take_zero():
            self._tracker.zero(zero)
        if (zero or always or self._full_charge.full) and self._pack.soc.learn_offset:
            self.counter.offset_a = self.offset.current_a

    def _find_knee(
        self, now_s: float, measurement: Measurement, drop_v: Floats, doubted: bool
    ) -> None:
        """A fast charge may end here, before it is complete."""
        fast = measurement.current_a > _LIGHT_C_RATE * self._pack.capacity_ah
        if self._knee.held(self._near_full and fast and not doubted, now_s, _END_S):
            cell = int(measurement.cell_v.argmax())
            least = self._quick_ocv(measurement, drop_v).low.item(cell)
            if self._tracker.cells().value[cell] < least - _NEWS:
                self._tracker.anchor(cell, least, (1 + _END_SD - least) / 2, again=True)

    def _find_full(self, now_s: float, dt_s: float, measurement: Measurement) -> str | None:
        was_full, full = self._full_charge.full, self._span.full
        self._full_charge.update(now_s, dt_s, measurement)
        self._tracker.held = None
        if not self._full_charge.full:
            return None
        cell, self._top = int(self._rested_v.argmax()), 1.0
        volts = self._rested_v[cell], measurement.cell_v[cell]
        seen, ahead = np.interp(volts, self.model.rested_v(1), SOC_GRID).tolist()
        # What the tail current has still to bring is as unsure as the drop that it causes.
        sd = _END_SD + max(ahead - seen, 0)
        self._tracker.held = held = cell, max(seen, full - sd), sd
        if not was_full:
            self._tracker.anchor(*held)
        self._tracker.show(cell, max(seen, full) + _STRAY)
        if self._counting:
            self._counting.fill(measurement)
        return None if was_full else "a completed charge"

    def _find_empty(self, now_s: float, measurement: Measurement) -> str | None:
        """A cell that load or cold has pulled down is not empty."""
        pack, cell = self._pack, int(measurement.cell_v.argmin())
        volts, rested_v = measurement.cell_v.item(cell), self._rested_v.item(cell)
        c_rate = max(abs(measurement.current_a) / pack.capacity_ah, abs(self.history.lasting))
        warm = self.model.temperature_c > _COLD_C
        light = c_rate <= (_LIGHT_C_RATE if warm else _COLD_C_RATE) and rested_v <= self._empty_v
        # The last few points of another make's curve are unknown, so its cut-off is its end.
        result = self._tracker.result
        low = result.soc[cell] < _KNEE and result.high[cell] < _ABOVE_KNEE
        spent = warm and low and not self.model.fitted
        at_end = (light or spent) and volts <= self._empty_v and not measurement.balancing
        at_end = at_end and self._tracker.has_weighed(self._rested_v)
        if not self._empty.held(at_end, now_s, _END_S):
            self._was_empty = False
            return None
        left = float(np.interp(rested_v, self.model.rested_v(-1), SOC_GRID))
        left = max(left * (volts > pack.cutoff_v or not light), self._span.empty)
        if self._counting:
            self._counting.limit(cell, left)
        if self._tracker.cells().value[cell] <= left:
            return None
        self._tracker.anchor(cell, left, _END_SD + left / 2, again=self._was_empty)
        self._tracker.show(cell, left - _STRAY)
        self._was_empty = True
        return "a cell ran empty"

    def _start(self, now_s: float, measurement: Measurement) -> None:
        pack, saved = self._pack, self._saved
        self._warm(measurement)
        self._corrected_s = self._read_s = now_s
        self._first, self._doubted = measurement, False
        self._load.update(now_s, math.inf, measurement.current_a)
        self.history.start(measurement.current_a / pack.capacity_ah)
        self._tracker.start(measurement, saved, self._quick_ocv(measurement, 0.0))
        self._take_zero(always=True)
        if pack.soc.method == "counting":
            self._counting = Counting(pack, saved, self.health.capacity_ah)
            self._counting.count(now_s, measurement)
        self._plausibility.forget()
        self._rested_v = measurement.cell_v
        cells = self._publish()
        self._follow_voltage(measurement)
        near = self._rested_v.max() >= self._full_charge.near_v
        self._top = 1.0 if near and self._pack_soc(cells.low) > 1 - _ABOVE_KNEE else _NOT_YET_FULL
        if saved and ((saved.value < cells.low) | (saved.value > cells.high)).any():
            was, now = (_text(self._pack_soc(socs.value)) for socs in (saved, cells))
            self.notes.append(f"The voltage rules out the saved SOC of {was}; starting from {now}.")

    def _confirm_start(self, now_s: float, first: Measurement, measurement: Measurement) -> None:
        """Start again if the next two samples both contradict the first."""
        then, now = (self._quick_ocv(each, 0.0) for each in (first, measurement))
        apart = ((now.low > then.high) | (then.low > now.high)).any()
        if not (apart or self._plausibility.leaps(first, measurement)):
            self._first = None
        elif self._doubted:
            self.counter.take()
            self._tracker = self._new_tracker()
            self._start(now_s, measurement)
            self._first = None
        self._doubted = True

    def _publish(self) -> CellSocs:
        pack, result, meter = self._pack, self._tracker.result, self._meter
        if result is not self._health_of[0] or meter.resistance != self._health_of[1]:
            self._health_of = result, meter.resistance
            capacity_ah = pack.capacity_ah / np.maximum(result.gain, 0.5)
            gain_sd = np.maximum(result.gain_sd / result.gain, pack.soc.current_error_percent / 200)
            resistance = np.maximum(meter.resistance + result.own[OWN_RESISTANCE], 0.1)
            resistance_sd = np.maximum(result.own_sd[OWN_RESISTANCE], meter.sd)
            self.health = Health(capacity_ah, capacity_ah * gain_sd, resistance, resistance_sd)
            self.findings = compare_cells(result, self.findings)
        cells = (self._counting and self._counting.cells) or self._tracker.cells()
        each = (cells.value, cells.low, cells.high)
        self._reaches = [self._span.reach(soc, self.health.capacity_ah) for soc in each]
        self.cells, self._published_ah = cells, self.counter.net_ah
        self._settled, self._reserve = False, None
        return cells

    def _follow_voltage(self, measurement: Measurement) -> Floats:
        """Returns the drop that the current causes."""
        assert self.cells
        terms = self.model.terms.take(index_of(self.cells.value), 1, mode="clip")
        drop_v: Floats = self.history.inputs.dot(terms) * self.health.resistance
        if not measurement.balancing:
            self._rested_v = measurement.cell_v - drop_v
        highest_v = measurement.cell_v.item(measurement.cell_v.argmax())
        self._near_full = highest_v >= self._full_charge.near_v
        return drop_v

    def _warm(self, measurement: Measurement) -> None:
        if known_c := [value for value in measurement.temperature_c if -60 < value < 150]:
            self.model.warm_to(sum(known_c) / len(known_c))

    def _pack_soc(self, cell_soc: Floats) -> float:
        return self._span.reach(cell_soc, self.health.capacity_ah).soc()


def _text(soc: float) -> str:
    return f"{100 * soc:.1f} %"
