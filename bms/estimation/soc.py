"""A state of charge with its bounds, and the pack's from its cells'."""

from dataclasses import dataclass
from typing import Protocol

from hal.front_end import Floats, Measurement

# A cell can be charged a little past the end of its curve, and its upper bound with it.
OVERFULL = 0.05


@dataclass(frozen=True, slots=True)
class Soc:
    """From 0 to 1. The truth lies between `low` and `high`."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True, eq=False)
class CellSocs:
    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Counted:
    """What moved between two samples, as shares of each cell's capacity."""

    dt_s: float
    change: Floats
    # What may have flowed unseen, through a gap or an uncertain bleed.
    unseen: Floats | float
    at_rest: bool


class Method(Protocol):
    """One way to follow the cells' SOC."""

    def start(self, measurement: Measurement, saved: CellSocs | None) -> bool:
        """Returns whether the voltage ruled the saved SOC out."""

    def contradicts(self, measurement: Measurement) -> bool:
        """Whether a start from this measurement would come out quite differently."""

    def count(self, counted: Counted) -> None: ...

    def correct(self, now_s: float, measurement: Measurement, steady: bool) -> str | None:
        """Returns the cause if the SOC has jumped. `steady` says that two readings agree."""

    def charge_completed(self, measurement: Measurement) -> None:
        """Called once for each charge, with a steady reading."""

    def pin(self, cell: int, soc: float) -> None:
        """This cell is known to be full or empty."""

    def cells(self) -> CellSocs: ...


def pack_soc(cell_soc: Floats, capacity: Floats | float, full_soc: float) -> float:
    """0 when one cell is empty, and 1 when one has reached `full_soc`.

    In between, it is the charge that can be drawn over that plus the charge that can be added.
    It rises with every cell's SOC, so the cells' bounds give the pack's.
    """
    held, room = cell_soc * capacity, (full_soc - cell_soc) * capacity
    available = float(held[held.argmin()])
    if available <= 0:
        return 0.0
    return available / (available + max(float(room[room.argmin()]), 0.0))
