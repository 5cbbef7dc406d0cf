"""The status LED and the buzzer."""

from bms.control.lifecycle import State
from bms.fault_names import Name
from bms.safety import Fault

_ALARM_S = 60.0


def led(now_s: float, state: State, faults: tuple[Fault, ...]) -> bool:
    """Steady if all is well, with a gap for a warning, fast for a fault, slow if waiting."""
    if state is State.SHUTDOWN:
        return False
    if any(fault.blocks for fault in faults):
        return now_s % 1 < 0.5
    if state is not State.ACTIVE:
        return now_s % 4 < 0.5
    # A full pack is no cause for worry.
    return all(fault.name == Name.SOC_HIGH for fault in faults) or now_s % 4 >= 0.5


def buzzer(now_s: float, faults: tuple[Fault, ...]) -> bool:
    """Beeps for the first minute of a blocking fault, and once a minute while one is locked."""
    if any(fault.blocks and now_s - fault.time_s < _ALARM_S for fault in faults):
        return now_s % 2 < 0.5
    return any(fault.locked for fault in faults) and now_s % _ALARM_S < 0.5
