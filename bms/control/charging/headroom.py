"""Far from the cells' voltage limits, the current limits need not be worked out every second."""

from collections.abc import Sequence
from typing import NamedTuple

from bms.estimation.power import Ability, Case
from hal.front_end import BOTH_CLOSED, Measurement

# A forecast holds for this long if it leaves this much to spare, and with less for less.
_LONGEST_S, _AMPLE_V = 9.9, 0.02
_MOVED_C = 0.5


class Headroom(NamedTuple):
    """The readings for which the last forecast still holds."""

    until_s: float
    # What it foresaw for the cells at the highest currents.
    lowest_v: float
    highest_v: float
    temperature_c: tuple[float, ...]

    def covers(self, now_s: float, measurement: Measurement) -> bool:
        cell_v, celsius = measurement.cell_v.tolist(), measurement.temperature_c
        return (
            now_s < self.until_s
            and measurement.switches == BOTH_CLOSED
            and self.lowest_v < min(cell_v)
            and max(cell_v) < self.highest_v
            and (
                celsius == self.temperature_c
                or all(
                    abs(a - b) < _MOVED_C for a, b in zip(celsius, self.temperature_c, strict=True)
                )
            )
        )


def headroom_of(
    now_s: float, measurement: Measurement, cases: Sequence[Case], abilities: Sequence[Ability]
) -> Headroom | None:
    """None if a cell's voltage sets any of the limits."""
    spares_v = [ability.spare_v for ability in abilities]
    if not (share := min(min(spares_v) / _AMPLE_V, 1.0)):
        return None
    pairs = list(zip(cases, spares_v, strict=True))
    lowest_v = min(case.limit_v + spare_v for case, spare_v in pairs if case.most_a < 0)
    highest_v = max(case.limit_v - spare_v for case, spare_v in pairs if case.most_a > 0)
    return Headroom(now_s + share * _LONGEST_S, lowest_v, highest_v, measurement.temperature_c)
