"""Far from the cells' voltage limits, the current limits need not be worked out every second."""

from collections.abc import Sequence
from typing import NamedTuple

from bms.estimation.power import Ability, Case
from hal.front_end import BOTH_CLOSED, Measurement

_LEAST_SPARE_V = 0.02
_LONGEST_S = 9.9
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
    """None unless every case leaves every cell room to spare."""
    ends_v: tuple[list[float], list[float]] = [], []
    for case, (*_, spare_v) in zip(cases, abilities, strict=True):
        if spare_v < _LEAST_SPARE_V:
            return None
        ends_v[case.most_a > 0].append(case.limit_v + (-spare_v if case.most_a > 0 else spare_v))
    return Headroom(now_s + _LONGEST_S, min(ends_v[0]), max(ends_v[1]), measurement.temperature_c)
