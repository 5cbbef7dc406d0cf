"""From what the loop saw in one cycle to a reading for each signal."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from bms.safety import signals as s
from bms.safety.signals import Reading, Readings, is_raised
from hal.errors import CounterStalledError, HardwareError, SecondMasterError, SettingsLostError
from hal.front_end import Measurement, Trip
from hal.lines import Input

# The chip takes a lower cell for an unused input, and does not trip.
DEAD_CELL_V = 0.5
# A reading outside these is of no cell, or of no thermistor.
POSSIBLE_V, POSSIBLE_C = (-1.0, 5.5), (-55.0, 150.0)

# These are false unless they were reported in this cycle.
_UNLESS_REPORTED = dict.fromkeys(
    (s.SAFETY_TASK_FAILED, s.TASK_FAILED, s.OVERRUN, s.CLOCK_JUMPED, s.LINE_FAILED, s.RETIRED),
    s.CLEAR,
)
_BY_TRIP = {
    Trip.INTERNAL: s.FRONT_END_FAULT,
    Trip.OVERRIDE: s.OVERRIDDEN,
    Trip.OVERHEATED: s.FRONT_END_HOT,
    Trip.HOST_SILENT: s.HOST_WAS_SILENT,
}
_SOUND_FRONT_END = dict.fromkeys((s.SETTINGS_LOST, s.COUNTER_STALLED, *_BY_TRIP.values()), s.CLEAR)
# The first that fits names a failure to measure.
_BY_FAILURE = (
    (CounterStalledError, s.COUNTER_STALLED),
    (SecondMasterError, s.SECOND_MASTER),
    (SettingsLostError, s.SETTINGS_LOST),
    (HardwareError, s.NO_MEASUREMENT),
)
# Each input is active while all is well.
_BY_INPUT = {Input.INTERLOCK: s.INTERLOCK_OPEN, Input.INSULATION: s.INSULATION_LOST}


class Observation(NamedTuple):
    measurement: Measurement | None
    # Why there is no measurement. None as well while the front end settles.
    failure: HardwareError | None = None
    # The lines that are fitted and could be read.
    inputs: Mapping[Input, bool] = {}
    # How long after it was due this cycle began.
    late_s: float = 0.0
    # A partial measurement, which is shown and nothing else.
    preview: Measurement | None = None


# The diagnostics and the kernel both ask, and a measurement never changes.
@lru_cache(maxsize=1)
def extremes(measurement: Measurement) -> tuple[Reading, Reading]:
    """The highest cell and the lowest. With a NaN among the cells, both point at it."""
    cell_v = measurement.cell_v
    high, low = int(cell_v.argmax()), int(cell_v.argmin())
    return Reading(cell_v.item(high), high), Reading(cell_v.item(low), low)


def corruption(measurement: Measurement, cells: tuple[Reading, Reading] | None) -> str | None:
    """Why none of a sample can be believed. `cells` are the extremes, unless a wire is open."""
    if measurement.trips and Trip.INTERNAL in measurement.trips:
        return "the front end's readings are invalid during an internal fault"
    if not math.isfinite(measurement.current_a):
        return "the current is not a number"
    for value, cell, _ in cells or ():
        if not POSSIBLE_V[0] <= value <= POSSIBLE_V[1]:
            return f"cell {(cell or 0) + 1} reads {value:.4g} V, which is impossible"
    if cells and cells[1].value < DEAD_CELL_V:
        dead = int((measurement.cell_v < DEAD_CELL_V).sum())
        if dead > max(len(measurement.cell_v) / 2, 1):
            return f"{dead} cells read no voltage at once"
    return None


class Reader:
    def __init__(self) -> None:
        self._once: Readings = {}
        self._lasting: Readings = {s.STORAGE_FAILED: s.CLEAR, s.LINK_FAILED: s.CLEAR}
        # The last good reading of each thermistor. It stands, so that a loose one hides no heat.
        self._good: dict[int, Reading] = {}
        # Thermistors are converted far less often than they are read.
        self._sensed: object = None
        self._thermal: Readings = {}

    def report(self, flags: Readings, lasting: bool) -> None:
        """They count for the next cycle, or, if `lasting`, until they are reported otherwise."""
        (self._lasting if lasting else self._once).update(flags)

    def read(self, seen: Observation, derived: Readings, settling: bool) -> Readings:
        for signal in derived:
            if not signal.derived:
                raise ValueError("a diagnostic may not stand in for a reading")
        readings = {**_UNLESS_REPORTED, **self._lasting, **self._once, **derived}
        self._once = {}
        if seen.measurement:
            _front_end(seen.measurement, readings)
            self._measured(seen.measurement, readings)
        elif seen.failure:
            signal = next(signal for kind, signal in _BY_FAILURE if isinstance(seen.failure, kind))
            readings[signal] = s.flag(str(seen.failure))
        elif not settling:
            readings[s.NO_MEASUREMENT] = s.flag("the front end gives no measurement")
        for line, active in seen.inputs.items():
            if line in _BY_INPUT:
                readings[_BY_INPUT[line]] = s.CLEAR if active else s.SET
        return readings

    def _measured(self, measurement: Measurement, readings: Readings) -> None:
        """A sensor that is known to be broken gives no reading, and its own fault blocks both."""
        unwired = is_raised(readings, s.OPEN_WIRE) or is_raised(readings, s.SWAPPED)
        cells = None if unwired else extremes(measurement)
        corrupt = corruption(measurement, cells)
        readings[s.CORRUPT] = readings[s.NO_MEASUREMENT] = s.flag(corrupt)
        if corrupt:
            return
        readings[s.MISWIRED] = s.flag(measurement.miswired)
        readings[s.CHARGE_CURRENT] = Reading(measurement.current_a)
        readings[s.DISCHARGE_CURRENT] = Reading(-measurement.current_a)
        sensed = measurement.temperature_c, readings.get(s.THERMISTOR_JUMPED, s.CLEAR)
        if sensed != self._sensed:
            self._sensed, self._thermal = sensed, self._temperatures(*sensed)
        readings |= self._thermal
        if cells:
            readings[s.HIGHEST_CELL], readings[s.LOWEST_READING] = highest, lowest = cells
            if lowest.value >= DEAD_CELL_V:
                readings[s.LOWEST_CELL] = lowest
                readings[s.PACK_VOLTAGE] = Reading(measurement.pack_v)
                readings[s.SPREAD] = Reading(highest.value - lowest.value)

    def _temperatures(self, temperature_c: tuple[float, ...], jumped: Reading) -> Readings:
        broken = {}
        for index, value in enumerate(temperature_c):
            if value > POSSIBLE_C[1]:
                broken[s.THERMISTOR_SHORTED] = Reading(1.0, index)
            elif index == jumped.place:
                broken[s.THERMISTOR_OPEN] = jumped
            elif value >= POSSIBLE_C[0]:
                self._good[index] = Reading(value, index)
            else:
                broken[s.THERMISTOR_OPEN] = Reading(1.0, index)
        # While one is broken the other way stays unknown, in case it flips between the two.
        readings = broken or {s.THERMISTOR_OPEN: s.CLEAR, s.THERMISTOR_SHORTED: s.CLEAR}
        if good := self._good.values():
            readings[s.HOTTEST], readings[s.COLDEST] = max(good), min(good)
        return readings


def _front_end(measurement: Measurement, readings: Readings) -> None:
    readings |= _SOUND_FRONT_END
    readings[s.SECOND_MASTER] = s.flag(measurement.second_master)
    readings[s.ALERT_MISSING] = s.SET if measurement.alert_missing else s.CLEAR
    where = measurement.tripped_in
    for trip in measurement.trips:
        if signal := _BY_TRIP.get(trip):
            readings[signal] = s.flag(f"in {where}, {signal.label}") if where else s.SET
