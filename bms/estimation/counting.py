"""Each cell's SOC by the charge counted since it was last known, with bounds that hold for as long
as the sensor's and the capacity's tolerances do.
"""

import numpy as np

from bms.estimation.current_offset import CurrentOffset
from bms.estimation.health import Health
from bms.estimation.soc import OVERFULL, ZERO, CellSocs, Counted, within
from bms.settings.pack import Pack
from hal.front_end import Floats

_SECONDS_PER_MONTH = 30 * 86_400
_LEAST_CAPACITY = 0.5
# Of the count's bounds. A curve's bias is nearly always there, and these errors seldom so large.
_LIKELY = 0.8
# However much may have flowed unseen, it seldom has.
_MOST_UNSEEN = 0.2


class Count:
    """Gain and capacity errors scale with the net charge moved since the last anchor, so they
    cancel over a round trip. Offset and self-discharge only ever add up.
    """

    def __init__(self, pack: Pack, offset: CurrentOffset, health: Health) -> None:
        self._pack, self._offset = pack, offset
        leak_percent = pack.cell.cell.self_discharge_percent_per_month
        self._leak_per_s = leak_percent / 100 / _SECONDS_PER_MONTH
        self.soc = self._low = self._high = self._moved = self._doubt = np.zeros(pack.cells)
        self._drift: Floats | float = 0.0
        self._weigh(health)

    def learn(self, health: Health) -> None:
        if self._moved.any():
            self.place(self.cells(), self.doubt())
        self._weigh(health)

    def count(self, counted: Counted, offset_c_rate: float) -> None:
        """`offset_c_rate` is what the sensor seems to be out by, beyond its tolerance."""
        offset_c_rate += self._offset.error_a / self._pack.capacity_ah
        per_s = offset_c_rate / 3600 + self._leak_per_s
        self._drift = self._drift + per_s * counted.dt_s + counted.unseen
        self._moved = self._moved + counted.change
        self.soc = within(self.soc + counted.change)

    def place(self, cells: CellSocs, doubt: Floats | None = None) -> None:
        self.soc, self._low, self._high = cells.value, cells.low, cells.high
        self._doubt = (cells.high - cells.low) / 2 if doubt is None else doubt
        self._moved, self._drift = np.zeros(len(cells.value)), 0.0

    def cells(self) -> CellSocs:
        most, least = self._moved * self._most, self._moved * self._least
        low = self._low + np.minimum(most, least) - self._drift
        high = self._high + np.maximum(most, least) + self._drift
        low = np.maximum(np.minimum(low, self.soc), ZERO)
        return CellSocs(self.soc, low, np.minimum(np.maximum(high, self.soc), 1 + OVERFULL))

    def doubt(self) -> Floats:
        """How far it is likely to be out, at most. Its errors do not all lie at their limits."""
        since = np.hypot(self._moved * self._share, np.minimum(self._drift, _MOST_UNSEEN))
        doubt: Floats = np.hypot(self._doubt, _LIKELY * since)
        return doubt

    def _weigh(self, health: Health) -> None:
        """How many times the count the SOC may really have moved. Cells wear, and seldom grow."""
        settings, capacity_ah = self._pack.soc, health.capacity_ah
        gain, error = settings.current_error_percent / 100, 2 * health.capacity_sd_ah / capacity_ah
        above = (
            self._pack.capacity_ah * (1 + settings.capacity_error_percent / 100) / capacity_ah - 1
        )
        self._share = np.hypot(gain, error)
        self._most = 1 / np.maximum(1 - self._share, _LEAST_CAPACITY)
        self._least = 1 / (1 + np.hypot(gain, np.clip(above, error / 2, error)))
