"""SOC by quick-OCV plus coulomb counting. It needs only an OCV curve."""

import numpy as np

from bms.estimation.model import CellModel
from bms.estimation.quick_ocv import QuickOcv
from bms.estimation.soc import OVERFULL, CellSocs, Counted, within
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

_SECONDS_PER_MONTH = 30 * 86_400
# Where the voltage leaves a wider range of SOC than this, it only rules values out.
_INFORMATIVE_WIDTH = 0.15


class Counting:
    """Gain and capacity errors scale with the net charge moved since the last anchor, so they
    cancel over a round trip. Offset and self-discharge only ever add up.
    """

    def __init__(self, pack: Pack, model: CellModel) -> None:
        self._rest_s = pack.soc.rest_s
        self._ocv = QuickOcv(pack, model)
        self._rest = Timer()
        self._at_rest = False
        self._scale_error = (pack.soc.current_error_percent + pack.soc.capacity_error_percent) / 100
        leak_per_s = pack.cell.cell.self_discharge_percent_per_month / 100 / _SECONDS_PER_MONTH
        self._drift_per_s = pack.soc.current_offset_a / 3600 / pack.capacity_ah + leak_per_s
        self.soc = self._low = self._high = self._moved = np.zeros(pack.cells)
        self._drift: Floats | float = 0.0

    def start(self, measurement: Measurement, saved: CellSocs | None) -> bool:
        seen = self._ocv.estimate(measurement, rested=False)
        if saved is None:
            self._set(seen)
            return False
        stands = (seen.low - 1e-9 <= saved.value) & (saved.value <= seen.high + 1e-9)
        self._set(
            CellSocs(
                np.where(stands, saved.value, seen.value),
                np.where(stands, np.maximum(saved.low, seen.low), seen.low),
                np.where(stands, np.minimum(saved.high, seen.high), seen.high),
            )
        )
        return not stands.all()

    def contradicts(self, measurement: Measurement) -> bool:
        seen, counted = self._ocv.estimate(measurement, rested=False), self.cells()
        return bool(((seen.low > counted.high) | (counted.low > seen.high)).any())

    def count(self, counted: Counted) -> None:
        self._drift = self._drift + self._drift_per_s * counted.dt_s + counted.unseen
        self._moved = self._moved + counted.change
        self.soc = within(self.soc + counted.change)
        self._at_rest = counted.at_rest
        if not counted.at_rest:
            self._rest.reset()

    def correct(self, now_s: float, measurement: Measurement, steady: bool) -> str | None:
        if self._rest.held(self._at_rest, now_s, self._rest_s) and steady:
            self._rest.reset()
            self.charge_completed(measurement)
            return "a rest"
        return None

    def charge_completed(self, measurement: Measurement) -> None:
        """Combine the count with the voltage, each weighted by the width of its bounds."""
        seen, counted = self._ocv.estimate(measurement, rested=True), self.cells()
        low, high = np.maximum(counted.low, seen.low), np.minimum(counted.high, seen.high)
        # Where they cannot both be right, believe the voltage.
        agree = low <= high
        low, high = np.where(agree, low, seen.low), np.where(agree, high, seen.high)
        count_width, seen_width = counted.high - counted.low, seen.high - seen.low
        weight = count_width**2 / (count_width**2 + seen_width**2 + 1e-12)
        weight = np.where(seen_width < _INFORMATIVE_WIDTH, np.where(agree, weight, 1.0), 0.0)
        value = counted.value + weight * (seen.value - counted.value)
        self._set(CellSocs(np.clip(value, low, np.minimum(high, 1.0)), low, high))

    def pin(self, cell: int, soc: float) -> None:
        self.soc = self.soc.copy()
        self.soc[cell] = soc

    def cells(self) -> CellSocs:
        slack = self._scale_error * np.abs(self._moved) + self._drift
        low = np.maximum(np.minimum(self._low + self._moved - slack, self.soc), 0.0)
        high = np.minimum(np.maximum(self._high + self._moved + slack, self.soc), 1 + OVERFULL)
        return CellSocs(self.soc, low, high)

    def _set(self, cells: CellSocs) -> None:
        self.soc, self._low, self._high = cells.value, cells.low, cells.high
        self._moved = np.zeros(len(cells.value))
        self._drift = 0.0
