"""Current or power against time, for a scenario to play."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms.errors import InputError
from bms.lab.reader.hints import Hints, parse_hints
from bms.lab.reader.log import Log
from bms.settings.steps import Drive, Vehicle
from hal.front_end import Floats

_GRAVITY, _AIR_KG_PER_M3 = 9.81, 1.2


@dataclass(frozen=True, eq=False)
class Profile:
    time_s: Floats
    # Into the pack: amps, or watts if `is_power`.
    values: Floats
    is_power: bool = False
    # What the reader assumed or left out.
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.values))


def from_log(path: Path, hints: Hints, scale: float) -> Profile:
    log = Log(path, hints, needs_voltage=False)
    table = log.table()
    known = np.isfinite(table.current_a)
    time_s = _from_zero(path, table.time_s[known])
    notes = tuple(f"{path.name}: {warning}" for warning in log.warnings())
    return Profile(time_s, scale * table.current_a[known], notes=notes)


def from_speeds(path: Path, drive: Drive) -> Profile:
    """Braking recuperates."""
    # The speeds go through the reader where a current would.
    hints = parse_hints(["current=speed_kmh"], ["current=A"], "charge")
    table = Log(path, hints, needs_voltage=False).table()
    known = np.isfinite(table.current_a)
    time_s, first = np.unique(_from_zero(path, table.time_s[known]), return_index=True)
    speed = table.current_a[known][first] / 3.6
    acceleration = np.gradient(speed, time_s)
    if drive.vehicle:
        return Profile(time_s, -_drawn_w(drive.vehicle, speed, acceleration), is_power=True)
    drawn_a = (drive.amps_per_m_s or 0) * speed + (drive.amps_per_m_s2 or 0) * acceleration
    return Profile(time_s, -drawn_a)


def _drawn_w(vehicle: Vehicle, speed: Floats, acceleration: Floats) -> Floats:
    """On the level, and in still air."""
    force_n = vehicle.mass_kg * (acceleration + _GRAVITY * vehicle.rolling_percent / 100)
    wheels_w = (force_n + _AIR_KG_PER_M3 / 2 * vehicle.drag_area_m2 * speed**2) * speed
    efficiency = vehicle.efficiency_percent / 100
    recovered_w = wheels_w * efficiency * vehicle.recuperation_percent / 100
    return np.where(wheels_w > 0, wheels_w / efficiency, recovered_w) + vehicle.auxiliary_w


def _from_zero(path: Path, time_s: Floats) -> Floats:
    if len(time_s) < 2 or time_s[-1] == time_s[0]:
        raise InputError(f"{path}: a profile needs values at two different times at least.")
    return time_s - float(time_s[0])
