"""Each cell's capacity and resistance, with their uncertainty."""

from dataclasses import astuple, dataclass

import numpy as np

from bms.settings.pack import Pack
from hal.front_end import Floats

_NEW_RESISTANCE_SD = 0.3


@dataclass(frozen=True, slots=True, eq=False)
class Health:
    """For each cell. Resistance is a multiple of the cell file's; `_sd` is a standard deviation."""

    capacity_ah: Floats
    capacity_sd_ah: Floats
    resistance: Floats
    resistance_sd: Floats

    @classmethod
    def of_new(cls, pack: Pack) -> "Health":
        ones, error = np.ones(pack.cells), pack.soc.capacity_error_percent / 100
        capacity_ah = ones * pack.capacity_ah
        return cls(capacity_ah, capacity_ah * error, ones, ones * _NEW_RESISTANCE_SD)

    def of(self, cells: slice) -> "Health":
        return Health(*(column[cells] for column in astuple(self)))
