"""How simulated cells wear: in proportion to time and to charge, and twice as fast every 10 K."""

from dataclasses import dataclass

from hal.front_end import Floats

# The usual end of life: 80 % of the capacity, and twice the resistance.
_RESISTANCE_PER_FADE = 1 / 0.2
_MOST_FADE = 0.8


@dataclass(frozen=True, eq=False)
class Ageing:
    """For each cell, the share of its first capacity that it loses at 25 °C."""

    per_s: Floats
    # For each full charge and discharge of that capacity.
    per_cycle: Floats

    def fade(self, before: Floats, seconds: float, cycles: Floats, warmth: Floats) -> Floats:
        """`warmth` is how many times faster each cell ages than at 25 °C."""
        return (before + (self.per_s * seconds + self.per_cycle * cycles) * warmth).clip(
            0, _MOST_FADE
        )


def resistance_growth(fade: Floats) -> Floats:
    return 1 + _RESISTANCE_PER_FADE * fade
