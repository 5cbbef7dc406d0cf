"""How well the loop keeps to its deadlines."""

from typing import NamedTuple

LATE_S = 0.010
_MEAN_OF_CYCLES = 240


class Timing(NamedTuple):
    cycles: int = 0
    # The cycles that began more than LATE_S after their deadline, and those that were left out.
    late_cycles: int = 0
    overruns: int = 0
    # How long a cycle takes: the mean of about the last minute, and the longest so far.
    cycle_time_s: float = 0.0
    longest_cycle_s: float = 0.0

    def after(self, late_s: float, took_s: float, missed: int) -> "Timing":
        count, late, overruns, mean_s, longest_s = self
        mean_s += (took_s - mean_s) / min(count + 1, _MEAN_OF_CYCLES)
        return Timing(
            count + 1, late + (late_s > LATE_S), overruns + missed, mean_s, max(longest_s, took_s)
        )
