"""Whoever works at the bench: a person, or the simulator."""

from enum import Enum, auto
from typing import NamedTuple, Protocol


class Job(Enum):
    """What a request is about. The comments give its `value`."""

    # To do.
    SUPPLY = auto()  # volts
    WARM = auto()  # a thermistor, from 0
    UNPLUG = auto()  # likewise
    PLUG_IN = auto()
    SHUNT_CURRENT = auto()  # amps, in the direction of a discharge
    LOAD = auto()
    OPEN_INPUT = auto()  # the line's name
    CLOSE_INPUT = auto()
    WAKE = auto()
    # To read off a meter.
    LADDER_V = auto()
    CELL_V = auto()  # a cell, from 0
    ROOM_C = auto()
    SHUNT_A = auto()
    SWITCHES_V = auto()
    # To see, as yes or no.
    NO_CELLS = auto()
    IS_ON = auto()  # the line's name


class Request(NamedTuple):
    text: str
    job: Job
    value: float | str = 0


class Technician(Protocol):
    def tell(self, text: str) -> None: ...

    def ask(self, request: Request) -> None: ...

    def answer(self) -> str | None:
        """What was typed, or None while there is nothing yet. It never waits."""
