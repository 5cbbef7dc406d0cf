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


# No release has let an owner's rule have one of these names. Never add to them.
_RESERVED = """
cell_overvoltage cell_undervoltage deep_discharge cell_spread pack_overvoltage pack_undervoltage
charge_overcurrent discharge_overcurrent short_circuit charge_overtemperature
charge_undertemperature discharge_overtemperature discharge_undertemperature temperature_rise
soc_low soc_high dead_cell open_sense_wire thermistor_open thermistor_shorted wrong_input_map
shunt_reversed frozen_readings corrupt_sample charge_switch_failed discharge_switch_failed
bleed_stuck bleed_ineffective contactor_welded contactor_not_closing precharge_failed
interlock_open insulation_fault line_failed bus_errors measurement_timeout outputs_ignored
front_end_reset second_master front_end_fault front_end_hot host_watchdog external_override
counter_stalled alert_line internal_error task_error overrun storage_failed link_failed
clock_jump
"""
# A pack file may have a rule of any other name, and so of any that a later release brings. Such a
# rule keeps its name, and the built-in fault then takes this prefix.
YIELDING = frozenset(name for name in Name if name not in _RESERVED.split())
BUILT_IN = "bms."

# With one of these, a switch that the BMS has told to open may still conduct.
SWITCHES_UNSURE = frozenset(
    {
        Name.MEASUREMENT_TIMEOUT,
        Name.OUTPUTS_IGNORED,
        Name.SECOND_MASTER,
        Name.LINE_FAILED,
        Name.INTERNAL_ERROR,
        Name.CHARGE_SWITCH_FAILED,
        Name.DISCHARGE_SWITCH_FAILED,
        Name.CONTACTOR_WELDED,
    }
)
