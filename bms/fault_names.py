"""The name of every built-in fault. Users see these, so none may change."""

from enum import StrEnum, auto


class Name(StrEnum):
    # In a status or a failed assertion, it looks like the plain text that it stands for.
    __repr__ = str.__repr__

    CELL_OVERVOLTAGE = auto()
    CELL_UNDERVOLTAGE = auto()
    DEEP_DISCHARGE = auto()
    CELL_SPREAD = auto()
    PACK_OVERVOLTAGE = auto()
    PACK_UNDERVOLTAGE = auto()
    CHARGE_OVERCURRENT = auto()
    CHARGE_ABOVE_LIMIT = auto()
    CHARGE_LIMIT_IGNORED = auto()
    DISCHARGE_OVERCURRENT = auto()
    SHORT_CIRCUIT = auto()
    CHARGE_OVERTEMPERATURE = auto()
    CHARGE_UNDERTEMPERATURE = auto()
    DISCHARGE_OVERTEMPERATURE = auto()
    DISCHARGE_UNDERTEMPERATURE = auto()
    TEMPERATURE_RISE = auto()
    SOC_LOW = auto()
    SOC_HIGH = auto()
    DEAD_CELL = auto()
    OPEN_SENSE_WIRE = auto()
    SWAPPED_SENSE_WIRES = auto()
    THERMISTOR_OPEN = auto()
    THERMISTOR_SHORTED = auto()
    WRONG_INPUT_MAP = auto()
    SHUNT_REVERSED = auto()
    FROZEN_READINGS = auto()
    CORRUPT_SAMPLE = auto()
    CHARGE_SWITCH_FAILED = auto()
    DISCHARGE_SWITCH_FAILED = auto()
    BLEED_STUCK = auto()
    BLEED_INEFFECTIVE = auto()
    CONTACTOR_WELDED = auto()
    CONTACTOR_NOT_CLOSING = auto()
    PRECHARGE_FAILED = auto()
    INTERLOCK_OPEN = auto()
    INSULATION_FAULT = auto()
    LINE_FAILED = auto()
    BUS_ERRORS = auto()
    MEASUREMENT_TIMEOUT = auto()
    OUTPUTS_IGNORED = auto()
    FRONT_END_RESET = auto()
    SECOND_MASTER = auto()
    FRONT_END_FAULT = auto()
    FRONT_END_HOT = auto()
    HOST_WATCHDOG = auto()
    EXTERNAL_OVERRIDE = auto()
    COUNTER_STALLED = auto()
    ALERT_LINE = auto()
    INTERNAL_ERROR = auto()
    TASK_ERROR = auto()
    OVERRUN = auto()
    STORAGE_FAILED = auto()
    LINK_FAILED = auto()
    CLOCK_JUMP = auto()
    HOST_SHUTDOWN = auto()


# Released pack files may have rules of these names. Such a rule keeps its name, and the built-in
# fault then takes this prefix.
YIELDING = frozenset(
    {
        Name.CHARGE_ABOVE_LIMIT,
        Name.CHARGE_LIMIT_IGNORED,
        Name.HOST_SHUTDOWN,
        Name.SWAPPED_SENSE_WIRES,
    }
)
BUILT_IN = "bms."
