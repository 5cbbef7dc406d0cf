import pytest

from bms.control.auxiliaries.indicators import buzzer, led
from bms.control.lifecycle import State
from bms.safety import Fault

WARNING = Fault("warning", 100.0, (), "")
BLOCKING = Fault("blocking", 100.0, ("charge",), "")
LOCKED = Fault("locked", 100.0, ("charge",), "", locked=True)


@pytest.mark.parametrize(
    ("state", "faults", "pattern"),
    [
        (State.ACTIVE, (), "####################"),
        (State.ACTIVE, (WARNING,), "..##############..##"),
        (State.STANDBY, (), "##..............##.."),
        (State.BOOT, (WARNING,), "##..............##.."),
        (State.FAULT, (WARNING, BLOCKING), "##..##..##..##..##.."),
        (State.SHUTDOWN, (BLOCKING,), "...................."),
    ],
)
def test_five_seconds_of_the_led(state, faults, pattern):
    assert "".join(".#"[led(100 + cycle / 4, state, faults)] for cycle in range(20)) == pattern


@pytest.mark.parametrize(
    ("faults", "beeps_s"),
    [
        ((), []),
        ((WARNING,), []),
        ((WARNING, BLOCKING), [*range(100, 160, 2)]),
        ((WARNING, LOCKED), [*range(100, 160, 2), 180, 240]),
    ],
)
def test_half_second_beeps_for_a_minute_and_then_once_a_minute_while_locked(faults, beeps_s):
    heard_s = [cycle / 4 for cycle in range(400, 1000) if buzzer(cycle / 4, faults)]
    assert heard_s == [start_s + part_s for start_s in beeps_s for part_s in (0, 0.25)]
