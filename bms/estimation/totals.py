"""Charge and energy over the pack's life."""

from typing import NamedTuple


class Totals(NamedTuple):
    charged_ah: float = 0.0
    discharged_ah: float = 0.0
    charged_wh: float = 0.0
    discharged_wh: float = 0.0

    def plus(self, net_ah: float, pack_v: float) -> "Totals":
        in_ah, out_ah, in_wh, out_wh = self
        if net_ah > 0:
            return Totals(in_ah + net_ah, out_ah, in_wh + net_ah * pack_v, out_wh)
        return Totals(in_ah, out_ah - net_ah, in_wh, out_wh - net_ah * pack_v)

    def cycles(self, capacity_ah: float) -> float:
        """Equivalent full cycles."""
        return (self.charged_ah + self.discharged_ah) / (2 * capacity_ah)
