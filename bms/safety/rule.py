"""What a row of the fault table is made of."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from bms.safety.signals import Signal
from hal.front_end import Trip

Direction = Literal["charge", "discharge"]
Blocks = tuple[Direction, ...]

WARNING: Blocks = ()
CHARGE: Blocks = ("charge",)
DISCHARGE: Blocks = ("discharge",)
BOTH: Blocks = ("charge", "discharge")


class Recovery(StrEnum):
    # The wait doubles while the fault keeps coming back, but it never locks.
    AUTOMATIC = "automatic"
    # The same, and it locks when the retries are used up.
    RETRY = "retries"
    MANUAL = "manual"
    # A person's clearing releases it although its cause remains, since that is the only cure.
    CONSENT = "consent"


@dataclass(frozen=True)
class Level:
    """Strictly above or below a value, for a time."""

    rising: bool
    value: float
    for_s: float

    def holds(self, reading: float) -> bool:
        return reading > self.value if self.rising else reading < self.value

    @property
    def outside(self) -> tuple[float, float]:
        """The readings for which it does not hold."""
        return (-math.inf, self.value) if self.rising else (self.value, math.inf)


def above(value: float, for_s: float) -> Level:
    return Level(True, value, for_s)


def below(value: float, for_s: float) -> Level:
    return Level(False, value, for_s)


def is_set(for_s: float) -> Level:
    return above(0.5, for_s)


def is_clear(for_s: float) -> Level:
    return below(0.5, for_s)


@dataclass(frozen=True)
class Rule:
    name: str
    watches: Signal
    trip: Level
    release: Level
    blocks: Blocks
    recovery: Recovery = Recovery.AUTOMATIC
    retries: int = 0
    # The front end's own trip for the same hazard, which raises the fault at once.
    hardware: Trip | None = None
    # A diagnostic's flags for the same hazard. While one is set, the trip level counts as passed.
    also: tuple[Signal, ...] = ()
    # With this fault the BMS cannot be sure to open a switch, so the external watchdog is to.
    stops_heartbeat: bool = False
    # An owner's rule says something of the cells, and never that the BMS itself is unsound.
    own: bool = False

    @property
    def remembered(self) -> bool:
        """Whether it outlives a restart. An owner's warning may drive a relay."""
        return bool(self.blocks) or self.own

    def describe(self, level: Level) -> str:
        """As in "above 4.25 V for 2 s"."""
        unit = self.watches.unit
        what = "true" if level.rising else "false"
        if unit:
            what = f"{'above' if level.rising else 'below'} {level.value:.4g} {unit}"
        return f"{what} for {level.for_s:g} s" if level.for_s else what
