"""A state of charge with its bounds, and the pack's from its cells'."""

from dataclasses import dataclass

from hal.front_end import Floats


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


def pack_soc(cell_soc: Floats, full_soc: float) -> float:
    """0 when the lowest cell is empty, and 1 when the highest has reached `full_soc`.

    In between, it is the charge that can be drawn over that plus the charge that can be added.
    It rises with every cell's SOC, so the cells' bounds give the pack's.
    """
    available = float(cell_soc[cell_soc.argmin()])
    room = full_soc - float(cell_soc[cell_soc.argmax()])
    if available <= 0:
        return 0.0
    return available / (available + max(room, 0.0))
