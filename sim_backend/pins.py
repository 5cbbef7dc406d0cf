"""Where a simulated pack, or a recorded one, meets a simulated front end."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from hal.front_end import Floats, Switches, Transfer


class Pins(NamedTuple):
    """What arrives at the front end, before its own errors."""

    cell_v: Floats
    current_a: float
    # An open thermistor is -inf and a shorted one +inf.
    temperature_c: tuple[float, ...]
    loaded: bool = False
    # Outside the switches. None if nothing holds them at a voltage of its own.
    terminal_v: float | None = None
    # The same place, with the load's capacitor and a charger counted. None if it is not known.
    load_v: float | None = None


class Predischarge(IntEnum):
    """A front end's output for the resistor that charges the load."""

    OFF = 0
    # The discharge switch has been released, and the front end has yet to act on it.
    DUE = 1
    ON = 2


class Device(Protocol):
    """A simulated front end, as seen from the pack."""

    @property
    def switches(self) -> Switches: ...

    @property
    def predischarge(self) -> Predischarge: ...

    @property
    def bleeding(self) -> frozenset[int]: ...

    @property
    def transfers(self) -> frozenset[Transfer]: ...

    @property
    def bleed_duty(self) -> float: ...

    def reset(self) -> None:
        """Lose every setting, and open the switches."""

    def seconds_to_trip(self, current_a: float) -> float:
        """How long the current comparators would let this current flow."""

    def sense(self, pins: Pins, dt_s: float) -> None:
        """Let time pass with these values on the pins."""
