"""Current against time, for a scenario to play."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms.errors import InputError
from bms.lab.table import read_columns
from bms.storage import columns
from hal.front_end import Floats


@dataclass(frozen=True, eq=False)
class CurrentProfile:
    time_s: Floats
    current_a: Floats

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def at(self, time_s: float) -> float:
        """It repeats after its end."""
        return float(np.interp(time_s % self.duration_s, self.time_s, self.current_a))


def from_log(path: Path, scale: float) -> CurrentProfile:
    time_s, current_a = _series(path, columns.TIME, columns.CURRENT)
    return CurrentProfile(time_s, scale * current_a)


def from_speeds(path: Path, amps_per_m_s: float, amps_per_m_s2: float) -> CurrentProfile:
    """Braking recuperates."""
    time_s, speed_kmh = _series(path, "time_s", "speed_kmh")
    time_s, first = np.unique(time_s, return_index=True)
    speed = speed_kmh[first] / 3.6
    return CurrentProfile(
        time_s, -amps_per_m_s * speed - amps_per_m_s2 * np.gradient(speed, time_s)
    )


def _series(path: Path, time: str, value: str) -> tuple[Floats, Floats]:
    table = np.array(list(read_columns(path, [time, value])))
    table = table[np.isfinite(table[:, 1])]
    if len(table) < 2 or table[-1, 0] == table[0, 0]:
        raise InputError(f"{path}: a profile needs `{value}` at two different times at least.")
    return table[:, 0] - table[0, 0], table[:, 1]
