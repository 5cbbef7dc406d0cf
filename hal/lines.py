"""Digital lines. True means active, whichever level that is on the wire."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol


class OutputLine(Protocol):
    def set(self, active: bool) -> None:
        """Raises HardwareError."""


class InputLine(Protocol):
    def get(self) -> bool:
        """Raises HardwareError."""


class Output(StrEnum):
    """Inactive is the safe state of each."""

    CONTACTOR = "contactor"
    PRECHARGE = "precharge"
    CHARGE_CONTACTOR = "charge_contactor"
    HEATER = "heater"
    FAN = "fan"
    LED = "led"
    BUZZER = "buzzer"
    HEARTBEAT = "heartbeat"
    CHARGE_ALLOWED = "charge_allowed"
    HOST_OFF = "host_off"
    SPARE_1 = "spare_1"
    SPARE_2 = "spare_2"
    SPARE_3 = "spare_3"
    SPARE_4 = "spare_4"


# These mean whatever their owner wires to them.
SPARES = frozenset({Output.SPARE_1, Output.SPARE_2, Output.SPARE_3, Output.SPARE_4})


class Input(StrEnum):
    # Active while the loop is closed.
    INTERLOCK = "interlock"
    # Active while an insulation monitor finds no fault.
    INSULATION = "insulation"
    # Active while the main contactor is closed.
    CONTACTOR_FEEDBACK = "contactor_feedback"
    # Active while the load's side is near the pack's voltage.
    LOAD_LIVE = "load_live"


@dataclass(frozen=True)
class Lines:
    """The ones that are fitted."""

    outputs: Mapping[Output, OutputLine] = field(default_factory=dict)
    inputs: Mapping[Input, InputLine] = field(default_factory=dict)
