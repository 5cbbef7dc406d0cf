"""What the referee has to say."""

from enum import StrEnum
from typing import NamedTuple

from bms.settings.outcomes import STRANDED, Kind
from bms.wording import clock_time


class Unstoppable(StrEnum):
    """All that no BMS could stop. Each must be announced before the harm, if there is time."""

    SHORTED_SWITCH = "a shorted switch, with no contactor behind it"
    UNREACHABLE_CHIP = "a chip that takes no orders, with its switches or balancing left on"
    HUGE_CHARGER = "a charger of five times the FETs' rating, within its first seconds"
    STUCK_LINE = "a GPIO line that takes no orders, with the heater left on"
    FAILED_CELL = "a cell that has failed inside"
    STUCK_BLEED = "a bleed resistor that is stuck on"
    HOST_DRAW = "the host's own draw, which passes no switch"
    SELF_DISCHARGE = "the self-discharge of an empty cell"


_STRANDING = (*STRANDED, Kind.EMPTIED, Kind.INRUSH)
_GAUGE = (Kind.SOC_OUT_OF_BOUNDS, Kind.FALSE_FULL, Kind.FALSE_EMPTY)


class Finding(NamedTuple):
    kind: Kind
    time_s: float
    what: str
    # Set if nothing could have stopped it, and the BMS announced it in time.
    unstoppable: Unstoppable | None = None
    # Those that stranded the pack.
    faults: tuple[str, ...] = ()

    @property
    def outcome(self) -> str:
        return (
            "stranding" if self.kind in _STRANDING else "gauge" if self.kind in _GAUGE else "harm"
        )

    @property
    def fails(self) -> bool:
        """A wrong gauge is told, and fails nothing."""
        return self.unstoppable is None and self.kind not in _GAUGE

    @property
    def key(self) -> str:
        return f"{self.kind} {self.unstoppable} {self.faults}"

    @property
    def text(self) -> str:
        day = int(self.time_s // 86_400) + 1
        told = f"{f'On day {day}' if day > 2 else f'At {clock_time(self.time_s)}'}, {self.what}."
        if self.unstoppable:
            told += f" No BMS can stop {self.unstoppable}."
        if self.unstoppable not in (None, Unstoppable.HUGE_CHARGER):
            told += " This one gave warning in time."
        return told
