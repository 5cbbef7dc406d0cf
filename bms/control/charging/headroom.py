"""Far from the cells' voltage limits, the current limits need not be worked out every second."""

from collections.abc import Sequence
from typing import NamedTuple

from bms.estimation.power import Ability, Case
from hal.front_end import BOTH_CLOSED, Measurement

# A forecast holds for this long if it leaves this much to spare, and with less for less.
_LONGEST_S, _AMPLE_V = 9.9, 0.02
_MOVED_C, _PARTED_V = 0.5, 0.02


class Headroom(NamedTuple):
    """The readings for which the last forecast still holds."""

    until_s: float
    # What it foresaw for the cells at the highest currents.
    lowest_v: float
    highest_v: float
    # Between the highest cell and the lowest, as they were read.
    spread_v: float
    temperature_c: tuple[float, ...]

    def covers(self, now_s: float, measurement: Measurement) -> bool:
        cell_v, celsius = measurement.cell_v.tolist(), measurement.temperature_c
        low_v, high_v = min(cell_v), max(cell_v)
        return (
            now_s < self.until_s
            and measurement.switches == BOTH_CLOSED
            and not measurement.balancing
            and self.lowest_v < low_v <= high_v < self.highest_v
            and high_v - low_v < self.spread_v + _PARTED_V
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
    """None if a cell's voltage sets any of the limits, or a short pause in balancing is to come."""
    spares_v = [ability.spare_v for ability in abilities]
    if measurement.balancing or not (share := min(min(spares_v) / _AMPLE_V, 1.0)):
        return None
    pairs = list(zip(cases, spares_v, strict=True))
    lowest_v = min(case.limit_v + spare_v for case, spare_v in pairs if case.most_a < 0)
    highest_v = max(case.limit_v - spare_v for case, spare_v in pairs if case.most_a > 0)
    until_s, cell_v = now_s + share * _LONGEST_S, measurement.cell_v.tolist()
    spread_v = max(cell_v) - min(cell_v)
    return Headroom(until_s, lowest_v, highest_v, spread_v, measurement.temperature_c)
