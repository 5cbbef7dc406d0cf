"""Charge and energy over the pack's life."""

from typing import NamedTuple


class Totals(NamedTuple):
    charged_ah: float = 0.0
    discharged_ah: float = 0.0
    charged_wh: float = 0.0
    discharged_wh: float = 0.0

    def plus(self, net_ah: float, pack_v: float) -> "Totals":
        into, out = max(net_ah, 0.0), max(-net_ah, 0.0)
        return Totals(
            self.charged_ah + into,
            self.discharged_ah + out,
            self.charged_wh + into * pack_v,
            self.discharged_wh + out * pack_v,
        )

    def cycles(self, capacity_ah: float) -> float:
        """Equivalent full cycles."""
        return (self.charged_ah + self.discharged_ah) / (2 * capacity_ah)
