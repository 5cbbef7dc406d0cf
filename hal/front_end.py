"""The analogue front end: it measures the cells, drives the switches and bleeds.

Units are volts, amps, seconds and °C. Charging is positive. Cells count from 0, from the
pack's negative end; with parallel strings, along the first, then along the second, and so on.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats: TypeAlias = NDArray[np.float64]
else:
    # What only reads settings does without numpy, which is slow to load.
    Floats = Any


class Trip(StrEnum):
    """A reason for which the front end opened a switch by itself. Latched until cleared."""

    OVERVOLTAGE = "over-voltage"
    UNDERVOLTAGE = "under-voltage"
    OVERCURRENT = "over-current"
    SHORT_CIRCUIT = "short circuit"
    OVERRIDE = "external override"
    INTERNAL = "internal fault"
    # Only some front ends have these.
    CHARGE_OVERCURRENT = "charge over-current"
    CHARGE_HOT = "heat, for charging"
    CHARGE_COLD = "cold, for charging"
    DISCHARGE_HOT = "heat, for discharging"
    DISCHARGE_COLD = "cold, for discharging"
    OVERHEATED = "the heat of its switches or its die"
    HOST_SILENT = "a silent host"

    @property
    def unit(self) -> str:
        if "VOLTAGE" in self.name:
            return "V"
        return (
            "A" if self.name.endswith(("CURRENT", "CIRCUIT")) else "°C" * ("HOST" not in self.name)
        )


_OPENS_BOTH = {Trip.OVERRIDE, Trip.INTERNAL, Trip.OVERHEATED, Trip.HOST_SILENT}
_OPENS_CHARGE = frozenset(
    {Trip.OVERVOLTAGE, Trip.CHARGE_OVERCURRENT, Trip.CHARGE_HOT, Trip.CHARGE_COLD, *_OPENS_BOTH}
)
_OPENS_DISCHARGE = frozenset(Trip) - _OPENS_CHARGE | _OPENS_BOTH


class Switches(NamedTuple):
    """True is closed: current may flow in that direction."""

    charge: bool
    discharge: bool


BOTH_OPEN = Switches(charge=False, discharge=False)
BOTH_CLOSED = Switches(charge=True, discharge=True)


def permitted(trips: frozenset[Trip], wanted: Switches = BOTH_CLOSED) -> Switches:
    """What these trips leave of the switches that are wanted closed."""
    if not trips:
        return wanted
    return Switches(
        wanted.charge and trips.isdisjoint(_OPENS_CHARGE),
        wanted.discharge and trips.isdisjoint(_OPENS_DISCHARGE),
    )


class Transfer(NamedTuple):
    donor: int
    receiver: int


class Balancing(NamedTuple):
    """True while anything is on."""

    bleeding: frozenset[int] = frozenset()
    transfers: frozenset[Transfer] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.bleeding or self.transfers)

    @property
    def drained(self) -> frozenset[int]:
        """The cells that give up charge, either way."""
        return self.bleeding | {donor for donor, _ in self.transfers}


NOT_BALANCING = Balancing()


@dataclass(frozen=True, slots=True)
class Protections:
    """The limits that the front end enforces without the host.

    Those that may be None are so, once programmed, where it cannot enforce them.
    """

    cell_max_v: float
    cell_max_delay_s: float
    cell_min_v: float
    cell_min_delay_s: float
    discharge_max_a: float
    discharge_delay_s: float
    short_circuit_a: float
    short_circuit_delay_s: float
    charge_max_a: float | None = None
    charge_min_c: float | None = None
    charge_max_c: float | None = None
    discharge_min_c: float | None = None
    discharge_max_c: float | None = None
    # After this long without a word from the host, it opens both switches and stops balancing.
    host_silent_s: float | None = None
    # Above this current through an open switch's body diode, it closes that switch by itself.
    diode_bypass_a: float | None = None
    # Pre-discharge: before the discharge switch closes, a resistor charges the load. The switch
    # closes once the load is within the second of the pack, or after the first whatever the load.
    predischarge_s: float | None = None
    predischarge_gap_v: float | None = None
    # With the mean cell under this for a minute and no charger, it powers itself down.
    shutdown_cell_v: float | None = None
    # Of what has been programmed: the least currents that its tolerances may let it trip at.
    lowest_trip_a: float = field(default=math.inf, compare=False)
    lowest_charge_trip_a: float = field(default=math.inf, compare=False)


class TripRange(NamedTuple):
    """Where and after how long a trip may really come, over a part's tolerances."""

    lowest: float
    highest: float
    shortest_s: float
    longest_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    """What the front end saw, unjudged: it may be nonsense."""

    cell_v: Floats
    current_a: float
    # An open thermistor reads -inf and a shorted one +inf.
    temperature_c: tuple[float, ...]
    # What the front end allows. A switch may take a quarter of a second more to conduct, and the
    # discharge switch a pre-discharge on top.
    switches: Switches = BOTH_OPEN
    balancing: Balancing = NOT_BALANCING
    trips: frozenset[Trip] = frozenset()
    # None unless both switches are open, and where the front end cannot tell.
    load_present: bool | None = None
    # Outside the switches, on the same scale as `pack_v`. None where it is not measured.
    terminal_v: float | None = None
    # The load's voltage as a share of the pack's, up to 0.2 s old. None where it is not measured.
    load_share: float | None = None
    # None unless the discharge switch waits for a pre-discharge. Else the least time for which the
    # resistor has been on, which is 0 until it is.
    predischarged_s: float | None = None
    # Which part has tripped, where there are several.
    tripped_in: str = ""
    # Transfers that failed and were tried again since the measurement before.
    bus_errors: int = 0
    # The front end is raising its alert, but the line does not show it.
    alert_missing: bool = False
    # Each says what is wrong: a cell where none was declared, or an output that nobody asked for.
    miswired: str | None = None
    second_master: str | None = None
    # The temperatures are not known yet, and are NaN. Nothing may be decided on it.
    partial: bool = False
    # How many parallel strings `cell_v` covers.
    strings: int = 1
    # For how long, in all, the reader was stalled or off. The loop sets it, not the front end.
    off_s: float = 0.0
    pack_v: float = field(init=False)

    def __post_init__(self) -> None:
        self.cell_v.setflags(write=False)
        object.__setattr__(self, "pack_v", sum(self.cell_v.tolist()) / self.strings)

    def apart_v(self, other: "Measurement") -> float:
        """The most by which any cell reads differently."""
        apart_v = abs(self.cell_v - other.cell_v)
        return apart_v.item(apart_v.argmax())


class FrontEnd(Protocol):
    """Every method may raise HardwareError."""

    @property
    def bleed_duty(self) -> float:
        """The share of the time for which a selected cell really bleeds."""

    def configure(self, wanted: Protections) -> Protections:
        """Open both switches, stop balancing and program the protections.

        Returns what was really programmed. That is never looser than what was wanted, but for
        a charge current too small for its comparator.
        """

    def read(self) -> Measurement | None:
        """The latest measurement, which for some seconds after `configure` is None or partial."""

    def set_switches(self, wanted: Switches) -> Switches:
        """Returns the switches as read back: a latched trip keeps its switch open.

        Refuses to close a switch unless the protections are in place.
        """

    def set_bleeding(self, cells: frozenset[int]) -> None:
        """Bleed exactly these cells. Raises ValueError for neighbours or unknown cells."""

    def clear_trips(self, trips: frozenset[Trip]) -> None:
        """Unlatch these trips and no others. This closes no switch."""

    def shut_down(self) -> None:
        """Open both switches and stop balancing. Safe to repeat, and without `configure`."""


@runtime_checkable
class Ships(FrontEnd, Protocol):
    """An ability that a front end may have."""

    def ship(self, unattended: bool = False) -> None:
        """Turn off and power down, for storage. Every setting is lost.

        Raises SoftShutdownError if a voltage on the terminals puts the last of that off.
        If it is `unattended`, it goes only as far as a charger or its host can undo.
        """


@runtime_checkable
class MovesCharge(Protocol):
    """An ability that a front end may have: a converter between each two neighbours."""

    def set_transfers(self, transfers: frozenset[Transfer]) -> None:
        """Run exactly these. Raises ValueError for one that no converter can make."""


def check_bleed_pattern(cells: frozenset[int], series: int) -> None:
    """Cells next to each other share a sense wire, even across an unused input."""
    for cell in cells:
        if not 0 <= cell < series:
            raise ValueError(f"there is no cell {cell + 1} in a pack of {series}")
        if cell + 1 in cells:
            raise ValueError(f"cells {cell + 1} and {cell + 2} may not bleed together")
