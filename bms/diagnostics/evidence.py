"""What the detectors have gathered, to carry over a restart. Stored states use these names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Jump:
    thermistor: int
    good_c: float
    broken_c: float


@dataclass(frozen=True)
class Parting:
    """The cells' voltages, and for each sense wire how far it has moved up."""

    cell_v: tuple[float, ...]
    opposed_v: tuple[float, ...]


@dataclass(frozen=True)
class Stillness:
    # A checksum of the readings of each module that stands still.
    checksums: tuple[int, ...]
    frozen: bool = False
    drained: bool = False
    # Meanwhile: the share of the capacity that has passed, the time that it took, and all the time.
    moved: float = 0.0
    moving_s: float = 0.0
    still_s: float = 0.0


@dataclass(frozen=True)
class Trickle:
    proof: str | None = None
    leaked_as: float = 0.0
    positives: int = 0


@dataclass(frozen=True)
class Overcharge:
    proof: str | None = None
    # The highest and lowest cell, once they have rested with the charge FET open.
    rested_v: tuple[float, float] | None = None


@dataclass(frozen=True)
class Leakage:
    charge: Trickle = Trickle()
    discharge: Trickle = Trickle()
    overcharge: Overcharge = Overcharge()


@dataclass(frozen=True)
class Evidence:
    jumps: tuple[Jump, ...] = ()
    parting: Parting | None = None
    stillness: Stillness | None = None
    leakage: Leakage = Leakage()
    # The recent RMS currents of charge and discharge.
    rms_a: tuple[float, float] = (0.0, 0.0)
    # The cell whose bleed will not stop.
    bleed_stuck: int | None = None
    # The share of the capacity that has been forced in above the charge limit.
    excess_percent: float = 0.0
    # Each cell whose reading a stuck bleed holds down, and by how many volts.
    bleed_drops: tuple[tuple[int, float], ...] = ()
