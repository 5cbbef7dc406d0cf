"""How much charge active balancing may still move. No switch can stop a converter, so this must."""

import numpy as np

from bms.settings.pack import Pack
from hal.front_end import Balancing, Floats, Measurement

# Of a cell's capacity: how much may pass while its reading stands still.
_MOST_UNANSWERED = 0.002
# And how much it may give in all. Beyond this, it is feeding a leak or chasing noise.
_MOST_GIVEN = 0.15
# The share of the pack's own throughput by which that allowance comes back.
_RENEWAL = 0.5


class TransferBudget:
    def __init__(self, pack: Pack) -> None:
        self._per_as = 1 / (3600 * pack.capacity_ah)
        self._per_s = pack.balancing.transfer_a * pack.strings * self._per_as
        self._rest_a = pack.soc.rest_current_a
        self._given = np.zeros(pack.cells)
        self._unanswered = np.zeros(pack.cells)
        self._last_v: Floats = np.zeros(pack.cells)

    def follow(self, ran: Balancing, dt_s: float, measurement: Measurement | None) -> None:
        """`ran` was on for the `dt_s` before this measurement."""
        for donor, receiver in ran.transfers:
            self._given[donor] += self._per_s * dt_s
            self._unanswered[[donor, receiver]] += self._per_s * dt_s
        if measurement is None:
            return
        self._unanswered[measurement.cell_v != self._last_v] = 0.0
        self._last_v = measurement.cell_v
        if abs(measurement.current_a) > self._rest_a:
            renewed = _RENEWAL * abs(measurement.current_a) * dt_s * self._per_as
            self._given = np.maximum(self._given - renewed, 0.0)

    def allows(self, donor: int, receiver: int) -> bool:
        unanswered = max(self._unanswered[donor], self._unanswered[receiver])
        return bool(unanswered < _MOST_UNANSWERED and self._given[donor] < _MOST_GIVEN)
