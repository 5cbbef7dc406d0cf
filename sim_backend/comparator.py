"""A hardware comparator's delay."""

import math


class Comparator:
    """Fires once its input has been beyond the threshold for the whole delay, without a break."""

    def __init__(self) -> None:
        self._beyond_s = 0.0

    def feed(self, beyond: bool, dt_s: float, delay_s: float) -> bool:
        self._beyond_s = self._beyond_s + dt_s if beyond else 0.0
        return beyond and self._beyond_s >= delay_s - 1e-9

    def seconds_left(self, beyond: bool, delay_s: float) -> float:
        return max(delay_s - self._beyond_s, 0.0) if beyond else math.inf

    def restart(self) -> None:
        self._beyond_s = 0.0
