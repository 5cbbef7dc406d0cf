"""A front end with no chip in it: any series count, no quantisation and no conversion time."""

import math
from dataclasses import astuple, replace

import numpy as np

from hal.errors import CounterStalledError, HardwareError, NoAnswerError, SettingsLostError
from hal.front_end import (
    BOTH_OPEN,
    NOT_BALANCING,
    Balancing,
    Floats,
    Measurement,
    Protections,
    Switches,
    Transfer,
    Trip,
    check_bleed_pattern,
    permitted,
)
from sim_backend.comparator import Comparator
from sim_backend.failures import Failures
from sim_backend.pins import Pins, Predischarge
from sim_backend.sensor_errors import EXACT, SensorErrors

# As on real monitors, the under-voltage comparator takes a lower input for an unused one.
_UNUSED_BELOW_V = 0.5


class DirectFrontEnd:
    """Without `comparators` it never trips by itself, which suits values from a log."""

    bleed_duty = 1.0

    def __init__(
        self,
        cells: int,
        errors: SensorErrors = EXACT,
        seed: int = 0,
        comparators: bool = True,
        failures: Failures | None = None,
        strings: int = 1,
    ) -> None:
        # Those that conduct, and those that may. A pre-discharge lies between the two.
        self.switches = self._allowed = BOTH_OPEN
        self._predischarged_s: float | None = None
        self.bleeding: frozenset[int] = frozenset()
        self.transfers: frozenset[Transfer] = frozenset()
        self._cells = cells
        self._strings = strings
        self._errors = errors
        self._failures = failures or Failures()
        self._rng = np.random.default_rng(seed)
        self._has_comparators = comparators
        self._comparators = {trip: Comparator() for trip in Trip}
        self._limits: Protections | None = None
        self._least_a = -math.inf
        # Whether any comparator's delay is running.
        self._timing = False
        self._trips: frozenset[Trip] = frozenset()
        self._measured: Pins | None = None
        self._load_share: float | None = None

    # The host's side: hal.front_end.FrontEnd

    def configure(self, wanted: Protections) -> Protections:
        self.shut_down()
        if self._failures.writes_ignored:
            raise HardwareError("The front end does not take its settings.")
        self._limits = wanted
        self._least_a = -min(wanted.discharge_max_a, wanted.short_circuit_a)
        # It has the trips that every front end has, and no others.
        return replace(
            Protections(*astuple(wanted)[:8]),
            predischarge_s=wanted.predischarge_s,
            predischarge_gap_v=wanted.predischarge_gap_v,
        )

    def read(self) -> Measurement | None:
        self._reach()
        self._require_configured()
        if self._failures.counter_stalled:
            raise CounterStalledError("The current measurement has stopped.")
        pins = self._measured
        if pins is None:
            return None
        balances = self.bleeding or self.transfers
        return Measurement(
            cell_v=pins.cell_v,
            current_a=pins.current_a,
            temperature_c=pins.temperature_c,
            switches=self._allowed,
            balancing=Balancing(self.bleeding, self.transfers) if balances else NOT_BALANCING,
            trips=self._trips,
            load_present=pins.loaded if self._allowed == BOTH_OPEN else None,
            terminal_v=pins.terminal_v,
            load_share=self._load_share,
            predischarged_s=self._predischarged_s,
            strings=self._strings,
        )

    def set_switches(self, wanted: Switches) -> Switches:
        applied = self._reach()
        if wanted != BOTH_OPEN:
            self._require_configured()
        if applied:
            self._switch(wanted)
        return self._allowed

    def set_bleeding(self, cells: frozenset[int]) -> None:
        check_bleed_pattern(cells, self._cells)
        if self._reach():
            self.bleeding = cells
        if self.bleeding != cells:
            raise HardwareError("The front end does not take its balancing pattern.")

    def set_transfers(self, transfers: frozenset[Transfer]) -> None:
        series = self._cells // self._strings
        for pair in transfers:
            low, high = sorted(pair)
            if high - low != 1 or not 0 < high < self._cells or high % series == 0:
                raise ValueError(f"there is no converter between cells {low + 1} and {high + 1}")
            if pair[::-1] in transfers:
                raise ValueError(f"cells {low + 1} and {high + 1} cannot give to each other")
        if self._reach():
            self.transfers = transfers
        if self.transfers != transfers:
            raise HardwareError("The front end does not take its balancing pattern.")

    def clear_trips(self, trips: frozenset[Trip]) -> None:
        if self._reach():
            self._trips -= trips

    def shut_down(self) -> None:
        if self.set_switches(BOTH_OPEN) != BOTH_OPEN:
            raise HardwareError("The front end does not open its switches.")
        self.set_bleeding(frozenset())
        self.set_transfers(frozenset())

    # The pack's side: sim_backend.pins.Device

    @property
    def predischarge(self) -> Predischarge:
        return Predischarge.OFF if self._predischarged_s is None else Predischarge.ON

    def reset(self) -> None:
        self._switch(BOTH_OPEN)
        self.bleeding, self.transfers = frozenset(), frozenset()
        self._limits, self._trips = None, frozenset()

    def seconds_to_trip(self, current_a: float) -> float:
        if self._limits is None or not self._has_comparators or current_a >= self._least_a:
            return math.inf
        return min(
            self._comparators[trip].seconds_left(beyond, delay_s)
            for trip, beyond, delay_s in _current_checks(current_a, self._limits)
        )

    def sense(self, pins: Pins, dt_s: float) -> None:
        failures, before = self._failures, self._measured
        self._measured = self._errors.apply(pins, self._rng)
        if failures.frozen and before:
            self._measured = self._measured._replace(
                cell_v=before.cell_v, temperature_c=before.temperature_c
            )
        if pins.load_v is not None:
            self._follow_load(pins.load_v, sum(pins.cell_v.tolist()) / self._strings, dt_s)
        if failures.internal_fault:
            self.bleeding, self.transfers = frozenset(), frozenset()
            self._latch(Trip.INTERNAL)
        if failures.overridden:
            self._latch(Trip.OVERRIDE)
        if self._limits is not None and self._has_comparators:
            self._compare(pins.current_a, self._measured.cell_v, dt_s, self._limits)

    def sense_nothing(self) -> None:
        """There is no measurement until the next `sense`."""
        self._measured = None

    def _follow_load(self, load_v: float, pack_v: float, dt_s: float) -> None:
        self._load_share = load_v / pack_v if pack_v > 0 else None
        if self._predischarged_s is not None and (limits := self._limits):
            self._predischarged_s += dt_s
            timed_out = self._predischarged_s >= (limits.predischarge_s or 0) - 1e-9
            if timed_out or pack_v - load_v <= (limits.predischarge_gap_v or 0):
                self.switches, self._predischarged_s = self._allowed, None

    def _compare(self, current_a: float, cell_v: Floats, dt_s: float, limits: Protections) -> None:
        high = cell_v.item(cell_v.argmax()) > limits.cell_max_v
        low = cell_v.item(cell_v.argmin()) < limits.cell_min_v and bool(
            ((cell_v < limits.cell_min_v) & (cell_v >= _UNUSED_BELOW_V)).any()
        )
        was_timing, self._timing = self._timing, high or low or current_a < self._least_a
        if not (self._timing or was_timing):
            return
        for trip, beyond, delay_s in (
            *_current_checks(current_a, limits),
            (Trip.OVERVOLTAGE, high, limits.cell_max_delay_s),
            (Trip.UNDERVOLTAGE, low, limits.cell_min_delay_s),
        ):
            if self._comparators[trip].feed(beyond, dt_s, delay_s):
                self._latch(trip)

    def _reach(self) -> bool:
        """Returns whether a write takes effect. Only a dead bus shows here: there are no frames."""
        if self._failures.bus_error_rate >= 1:
            raise NoAnswerError("The front end does not answer.")
        return not self._failures.writes_ignored

    def _latch(self, trip: Trip) -> None:
        self._trips |= {trip}
        self._switch(self._allowed)

    def _switch(self, wanted: Switches) -> None:
        self._allowed = allowed = permitted(self._trips, wanted)
        closing = allowed.discharge and not self.switches.discharge
        waits = closing and self._limits and self._limits.predischarge_s
        self._predischarged_s = (self._predischarged_s or 0.0) if waits else None
        self.switches = allowed._replace(discharge=False) if waits else allowed

    def _require_configured(self) -> None:
        if self._limits is None:
            raise SettingsLostError("The front end's protections are not programmed.")


def _current_checks(current_a: float, limits: Protections) -> list[tuple[Trip, bool, float]]:
    return [
        (Trip.OVERCURRENT, -current_a > limits.discharge_max_a, limits.discharge_delay_s),
        (Trip.SHORT_CIRCUIT, -current_a > limits.short_circuit_a, limits.short_circuit_delay_s),
    ]
