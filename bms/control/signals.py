"""Everything that a fault rule can watch."""

from typing import NamedTuple

from bms.control.rule import Signal

HIGHEST_CELL = Signal("highest cell", "V", "cell")
LOWEST_CELL = Signal("lowest live cell", "V", "cell")
LOWEST_READING = Signal("lowest cell", "V", "cell")
PACK_VOLTAGE = Signal("sum of the cells", "V")
CHARGE_CURRENT = Signal("charge current", "A")
DISCHARGE_CURRENT = Signal("discharge current", "A")
HOTTEST = Signal("highest temperature", "°C", "thermistor")
COLDEST = Signal("lowest temperature", "°C", "thermistor")
SOC = Signal("SOC", "%")

THERMISTOR_OPEN = Signal("a thermistor is open", place="thermistor")
THERMISTOR_SHORTED = Signal("a thermistor is shorted", place="thermistor")
CORRUPT = Signal("the sample is corrupt")
BLIND = Signal("no valid measurement")
SETTINGS_LOST = Signal("the front end lost its settings")
FRONT_END_FAULT = Signal("the front end reports an internal fault")
OVERRIDDEN = Signal("ALERT is pulled high from outside")
OUTPUTS_IGNORED = Signal("the front end does not follow its outputs")
SAFETY_TASK_FAILED = Signal("a safety task raised an exception")
TASK_FAILED = Signal("another task raised an exception")


class Reading(NamedTuple):
    value: float
    # The cell or thermistor, counted from 0.
    place: int | None = None
    detail: str = ""


# A signal that is missing is unknown: it neither trips nor releases anything.
Readings = dict[Signal, Reading]

CLEAR = Reading(0.0)
SET = Reading(1.0)


def flag(problem: str | None) -> Reading:
    return CLEAR if problem is None else Reading(1.0, detail=problem)
