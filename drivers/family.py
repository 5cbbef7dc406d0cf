"""What there is to know of a family of monitor chips, so that nothing else needs to name one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from drivers.thermistor import AT_103, Curve
from hal.clock import Clock
from hal.front_end import Protections, Ships, Trip, TripRange
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine

ONE_MASTER = "Hold the board's own microcontroller in reset."


@dataclass(frozen=True)
class Chip:
    name: str
    cell_counts: range
    input_count: int
    # The input of each cell, both counted from 0, as its maker wires so many cells.
    inputs: Callable[[int], tuple[int, ...]]
    # The TS numbers.
    thermistor_pins: range
    # These inputs must have a cell.
    needed_inputs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Board:
    """One chip, and what is wired to it."""

    chip: Chip
    series: int
    address: int
    crc: bool
    shunt_ohm: float
    # Numbered as the pins are: TS1 is 1.
    thermistors: tuple[int, ...]
    curve: Curve = AT_103
    # The input of each cell, counted from 0, unless they are the maker's.
    wired_inputs: tuple[int, ...] = ()
    shunt_reversed: bool = False
    # The pin of a thermistor on the switches, by its name in small letters.
    switch_thermistor: str | None = None

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.wired_inputs or self.chip.inputs(self.series)

    def has_thermistor(self, pin: int | None) -> bool:
        """On that TS pin, for the cells or for the switches."""
        return pin in self.thermistors or self.switch_thermistor == f"ts{pin}"


@dataclass(frozen=True)
class Encoded:
    # By address.
    registers: Mapping[int, float]
    programmed: Protections
    ranges: dict[Trip, TripRange]


@dataclass(frozen=True)
class Found:
    """What reading alone tells of a chip. What it does not tell is None."""

    chip: Chip | None
    address: int
    crc: bool
    # Each input that has a cell, counted from 0, with its voltage.
    cell_v: dict[int, float]
    # Whether those can be all of a pack's cells.
    whole: bool
    thermistors: list[int] | None
    # For a person.
    findings: list[str]


@dataclass(frozen=True)
class Family:
    chips: tuple[Chip, ...]
    addresses: tuple[int, ...]
    # Across the shunt: the most that it measures well, and the most that it shows at no current.
    counter_range_mv: float
    counter_offset_mv: float
    # The lowest and the highest setting of each.
    overcurrent_mv: tuple[float, float]
    short_circuit_mv: tuple[float, float]
    has_watchdog: bool
    # Whether its voltage trips compare the very readings that the host gets.
    trips_on_readings: bool
    # Whether the host turns a thermistor's resistance into °C, and so can use any curve.
    takes_curves: bool
    # Whether it does no harm by itself when it takes a charge for a discharge.
    takes_reversed_shunt: bool
    # The pins that can have a thermistor on the switches.
    switch_thermistors: tuple[str, ...]
    # Beyond these temperatures, a thermistor passes for a broken one.
    readable_c: Callable[[Curve], tuple[float, float]]
    # For a typical chip. Raises UnsupportedSettingError.
    encode: Callable[[Protections, Board], Encoded]
    # The registers that `bms check` shows, by name, and what it should say of them.
    shown: dict[str, int]
    remark: str
    # The last two are the boot line and the alert line.
    open: Callable[[I2CBus, Clock, Board, OutputLine | None, InputLine | None], Ships]
    # It writes nothing, and finds no chip of another family.
    survey: Callable[[I2CBus], list[Found]]
    # Whether it measures the load's voltage, and has an output for a pre-discharge resistor.
    predischarges: bool = False
    stretches_clock: bool = False
    # The TS pin that wakes it when pulled low, as a thermistor does all the time.
    wake_pin: int | None = None
    # Its maker gives no tolerance for an over-voltage trip under this.
    overvoltage_specified_v: float = 0.0
