"""The board's bleed resistors, and its converters between neighbours."""

from dataclasses import dataclass

import numpy as np

from hal.front_end import Floats
from sim_backend.failures import Failures
from sim_backend.pins import Device


@dataclass(frozen=True)
class BalancerSpec:
    bleed_ohm: float
    # What a converter draws from its donor, and the share of that energy that arrives.
    transfer_a: float = 0.0
    efficiency: float = 1.0

    def currents(self, device: Device, failures: Failures, cell_v: Floats) -> Floats | None:
        """The mean current into each cell, or None if nothing is on."""
        bleeding, transfers = device.bleeding, device.transfers
        if not (bleeding or transfers or failures.bleed_stuck):
            return None
        into_a = np.zeros(len(cell_v))
        for cell in bleeding - failures.bleed_open:
            into_a[cell] = -device.bleed_duty * cell_v[cell] / self.bleed_ohm
        for cell in failures.bleed_stuck:
            into_a[cell] = -cell_v[cell] / self.bleed_ohm
        for donor, receiver in transfers:
            if min(cell_v[donor], cell_v[receiver]) > 0:
                into_a[donor] -= self.transfer_a
                watts = self.efficiency * self.transfer_a * cell_v[donor]
                into_a[receiver] += watts / cell_v[receiver]
        return into_a
