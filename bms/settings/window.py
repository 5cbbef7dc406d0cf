"""What the cells can stand, and the margins past which that is harm.

The referee judges by these, and `bms check` warns of limits that cannot keep to them.
"""

from typing import NamedTuple, Self

from bms.settings.cell import OVER_RATING, Cell
from bms.settings.pack import Pack

# The chip may read 40 mV low. Near empty, a load moves the voltage far and fast.
ABOVE_V, BELOW_V = 0.075, 0.3
# A thermistor has its error, and most cells have none.
BEYOND_C = 5.0
CURRENT_FACTOR = 1.25
# A current is its RMS over this time. A voltage must be out for this share of it: 17 s on end.
MEMORY_S, SHARE_OF_TIME = 60.0, 0.25
# The share of the capacity that may go in, and come out, at a wrong temperature.
UNFIT_IN, UNFIT_OUT = 0.02, 0.06
# The most that may be asked for into a cell below its window.
REVIVAL_C_RATE = 0.25
# The share of the capacity that may go in, beyond what the temperature allows.
PLATED = 0.03
# Below the first SOC, the heater may take the second share of the capacity.
NEARLY_EMPTY, HEATED_NEAR_EMPTY = 0.05, 0.02
# A FET's junction stands this, and its body diode about this share of the board's rating.
FET_MAX_C, DIODE_SHARE = 175.0, 0.25
# No owner's limit stops a pack at these temperatures.
MILD_C = (18.0, 30.0)


class Window(NamedTuple):
    min_v: float
    max_v: float
    charge_c: tuple[float, float]
    discharge_c: tuple[float, float]
    charge_a: float
    discharge_a: float

    @classmethod
    def of(cls, cell: Cell, pack: Pack) -> Self:
        """Few cell files give currents, so any cell is taken to stand twice its pack's ratings."""
        own = cell.limits
        peak_c_rate = (cell.sizing.peak_current_a or 0.0) / cell.cell.capacity_ah
        # No cell takes more than it gives.
        most_in = OVER_RATING * cell.rated_c_rates[0] if cell.cell.max_charge_a else peak_c_rate
        return cls(
            own.cell_min_v,
            own.cell_max_v,
            (own.charge_min_c, own.charge_max_c),
            (own.discharge_min_c, own.discharge_max_c),
            max(min(2 * pack.charge.current_a / pack.capacity_ah, most_in or 4), 1)
            * pack.capacity_ah,
            max(2 * pack.rated_current_a, max(peak_c_rate, 2) * pack.capacity_ah),
        )
