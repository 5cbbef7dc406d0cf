"""A state of charge with its bounds, and the pack's from its cells'."""

from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hal.front_end import Floats

# A cell can be charged a little past the end of its curve, and its upper bound with it.
OVERFULL = 0.05
# numpy takes these faster than plain numbers.
ZERO, ONE = np.array(0.0), np.array(1.0)
Flags = NDArray[np.bool_]


class Soc(NamedTuple):
    """From 0 to 1. The truth lies between `low` and `high`."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True, eq=False)
class CellSocs:
    value: Floats
    low: Floats
    high: Floats


class Offset(NamedTuple):
    """What the current sensor reads with no current."""

    current_a: float
    sd_a: float


class Reach(NamedTuple):
    """The charge that can be drawn until one cell is empty, and added until one is full."""

    available_ah: float
    room_ah: float

    @classmethod
    def of(cls, cell_soc: Floats, capacity_ah: Floats, full_ah: Floats) -> "Reach":
        held_ah = cell_soc * capacity_ah
        room_ah = full_ah - held_ah
        return cls(held_ah.item(held_ah.argmin()), room_ah.item(room_ah.argmin()))

    def soc(self, moved_ah: float = 0.0) -> float:
        """The pack's. It rises with every cell's SOC, so the cells' bounds give the pack's."""
        available_ah, room_ah = self
        if moved_ah <= -available_ah:
            return 0.0
        return 1.0 if moved_ah >= room_ah else (available_ah + moved_ah) / (available_ah + room_ah)


class Span(NamedTuple):
    """The cells' SOC at the owner's cut-off and at the charge voltage: the pack's 0 and 100 %."""

    empty: float
    full: float

    def reach(self, cell_soc: Floats, capacity_ah: Floats) -> Reach:
        above = cell_soc - self.empty if self.empty else cell_soc
        return Reach.of(above, capacity_ah, capacity_ah * (self.full - self.empty))

    def cells_at(self, soc: float, cell_soc: Floats, capacity_ah: Floats) -> Floats:
        """The cells' SOCs once the same charge has been added to each, to give the pack this."""
        available_ah, room_ah = self.reach(cell_soc, capacity_ah)
        return within(cell_soc + (soc * (available_ah + room_ah) - available_ah) / capacity_ah)


def within(soc: Floats) -> Floats:
    clipped: Floats = np.minimum(np.maximum(soc, ZERO), ONE)
    return clipped


def median_of(values: Floats | NDArray[np.intp]) -> float:
    """np.median would load numpy.ma, for over 1 MB."""
    return float(median(values.tolist()))
