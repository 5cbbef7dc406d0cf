"""Current against time, for a scenario to play."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms.errors import InputError
from bms.lab.reader.hints import Hints, parse_hints
from bms.lab.reader.log import Log
from hal.front_end import Floats


@dataclass(frozen=True, eq=False)
class CurrentProfile:
    time_s: Floats
    current_a: Floats
    # What the reader assumed or left out.
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def at(self, time_s: float) -> float:
        """It repeats after its end."""
        return float(np.interp(time_s % self.duration_s, self.time_s, self.current_a))


def from_log(path: Path, hints: Hints, scale: float) -> CurrentProfile:
    log = Log(path, hints, needs_voltage=False)
    table = log.table()
    known = np.isfinite(table.current_a)
    time_s = _from_zero(path, table.time_s[known])
    notes = tuple(f"{path.name}: {warning}" for warning in log.warnings())
    return CurrentProfile(time_s, scale * table.current_a[known], notes)


def from_speeds(path: Path, amps_per_m_s: float, amps_per_m_s2: float) -> CurrentProfile:
    """Braking recuperates."""
    # The speeds go through the reader where a current would.
    hints = parse_hints(["current=speed_kmh"], ["current=A"], "charge")
    table = Log(path, hints, needs_voltage=False).table()
    known = np.isfinite(table.current_a)
    time_s, first = np.unique(_from_zero(path, table.time_s[known]), return_index=True)
    speed = table.current_a[known][first] / 3.6
    return CurrentProfile(
        time_s, -amps_per_m_s * speed - amps_per_m_s2 * np.gradient(speed, time_s)
    )


def _from_zero(path: Path, time_s: Floats) -> Floats:
    if len(time_s) < 2 or time_s[-1] == time_s[0]:
        raise InputError(f"{path}: a profile needs values at two different times at least.")
    return time_s - float(time_s[0])
