"""Everything that a fault rule can watch."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, eq=False)
class Signal:
    """One with no unit is a flag: 1 while it is true, else 0."""

    label: str
    unit: str = ""
    # What its place is counted in, if it has one: "cell" or "thermistor".
    place: str = ""
    # Whether a diagnostic or an estimate gives it. The kernel takes no other from them.
    derived: bool = False


# The kernel takes these from the measurement, as it was read.
HIGHEST_CELL = Signal("highest cell", "V", "cell")
LOWEST_CELL = Signal("lowest live cell", "V", "cell")
LOWEST_READING = Signal("lowest cell", "V", "cell")
PACK_VOLTAGE = Signal("sum of the cells", "V")
SPREAD = Signal("highest minus lowest cell", "V")
CHARGE_CURRENT = Signal("charge current", "A")
DISCHARGE_CURRENT = Signal("discharge current", "A")
HOTTEST = Signal("highest temperature", "°C", "thermistor")
COLDEST = Signal("lowest temperature", "°C", "thermistor")
THERMISTOR_OPEN = Signal("a thermistor is open, or has jumped", place="thermistor")
THERMISTOR_SHORTED = Signal("a thermistor is shorted", place="thermistor")
CORRUPT = Signal("the sample is corrupt")
NO_MEASUREMENT = Signal("no valid measurement")

# The front end and the lines report these.
MISWIRED = Signal("an input that should be unused has a cell")
SECOND_MASTER = Signal("something else writes to the front end")
SETTINGS_LOST = Signal("the front end lost its settings")
FRONT_END_FAULT = Signal("the front end reports an internal fault")
FRONT_END_HOT = Signal("the switches or the front end's die are too hot")
HOST_WAS_SILENT = Signal("the front end's host watchdog has expired")
OVERRIDDEN = Signal("ALERT is pulled high from outside")
COUNTER_STALLED = Signal("the coulomb counter has stopped")
ALERT_MISSING = Signal("the ALERT line stays low while the chip raises it")
OUTPUTS_IGNORED = Signal("the front end does not follow its outputs")
INTERLOCK_OPEN = Signal("the interlock loop is open")
INSULATION_LOST = Signal("the insulation monitor reports a fault")
WELDED = Signal("the contactor is closed although it is off")
NOT_CLOSING = Signal("the contactor is open although it is on")
PRECHARGE_FAILED = Signal("the load did not charge up in time")
LINE_FAILED = Signal("a GPIO line cannot be used")

# The host reports these.
SAFETY_TASK_FAILED = Signal("a safety task raised an exception")
TASK_FAILED = Signal("another task raised an exception")
OVERRUN = Signal("a cycle was missed")
STORAGE_FAILED = Signal("the state cannot be saved")
LINK_FAILED = Signal("a link has no connection")
CLOCK_JUMPED = Signal("the wall clock jumped")
PARKING = Signal("the pack is low, and no charge is coming")
RETIRED = Signal("nothing any more")

# The estimator gives the first of these, and the diagnostics the rest.
SOC = Signal("SOC", "%", derived=True)
RISE = Signal("fastest temperature rise", "K/s", "thermistor", derived=True)
EXCESS_CHARGE = Signal("capacity charged far above the CCL", "%", derived=True)
BUS_ERRORS = Signal("failed transfers", "a minute", derived=True)
CHARGE_FET_CURRENT = Signal("charge current through its open switch", "A", derived=True)
DISCHARGE_FET_CURRENT = Signal("discharge current through its open switch", "A", derived=True)
CHARGE_FET_STUCK = Signal("a proven leak through the open charge FET", derived=True)
DISCHARGE_FET_STUCK = Signal("a proven leak through the open discharge FET", derived=True)
CHARGE_I2T = Signal("the RMS of charge pulses is over the limit", derived=True)
DISCHARGE_I2T = Signal("the RMS of discharge pulses is over the limit", derived=True)
HIGH_PEAKS = Signal("a cell keeps peaking over the limit", place="cell", derived=True)
HIDDEN_HIGH = Signal("a stuck bleed hides a cell over the limit", place="cell", derived=True)
LOW_DIPS = Signal("a cell keeps dipping under the limit", place="cell", derived=True)
STILL_NEAR_EMPTY = Signal("a low cell's reading is frozen for days", place="cell", derived=True)
OPEN_WIRE = Signal("one cell has gained what its neighbour has lost", place="cell", derived=True)
SWAPPED = Signal("a cell reads nothing, and its neighbours double", place="cell", derived=True)
THERMISTOR_JUMPED = Signal("a thermistor has jumped", place="thermistor", derived=True)
REVERSED = Signal("the voltages move against the current", derived=True)
FROZEN = Signal("the readings do not follow the current", derived=True)
UNCONFIRMED = Signal("a sudden jump has not been seen twice", derived=True)
PREDISCHARGE_FAILED = Signal("the load does not charge up in time", derived=True)
BLEED_STUCK = Signal("a cell falls at rest without being bled", place="cell", derived=True)
BLEED_INEFFECTIVE = Signal("a cell does not fall although it is bled", place="cell", derived=True)

# What an owner's rule can watch, by its name in a pack file.
BY_NAME = {
    "highest_cell_v": HIGHEST_CELL,
    "lowest_cell_v": LOWEST_READING,
    "cell_spread_v": SPREAD,
    "pack_v": PACK_VOLTAGE,
    "charge_current_a": CHARGE_CURRENT,
    "discharge_current_a": DISCHARGE_CURRENT,
    "highest_temperature_c": HOTTEST,
    "lowest_temperature_c": COLDEST,
    "temperature_rise_c_per_s": RISE,
    "soc_percent": SOC,
}


class Reading(NamedTuple):
    value: float
    # The cell or thermistor, counted from 0.
    place: int | None = None
    detail: str = ""


# A signal that is missing neither trips nor releases anything.
Readings = dict[Signal, Reading]

CLEAR = Reading(0.0)
SET = Reading(1.0)


def flag(problem: str | None) -> Reading:
    return CLEAR if problem is None else Reading(1.0, detail=problem)


def is_raised(readings: Readings, signal: Signal) -> bool:
    return bool(readings.get(signal, CLEAR).value)
