"""A solar inverter that knows of the battery only what its CAN frames say."""

import struct
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from sim_backend.circuit import Circuit

# Each gives up after this long without a frame.
_SILENT_S = 60.0
# After a stop for an empty battery, it waits for so many more points.
_RESTART_PERCENT = 3


class Habits(NamedTuple):
    voltage_error_v: float = 0.0
    lag_s: float = 0.0
    stops_at_full: bool = False
    discharges_above_voltage: bool = False
    ignores_current_limit: bool = False
    stands_by_on_alarm: bool = False
    grid_on_request: bool = True
    on_mains: bool = False
    reserve_percent: float = 0.0


class Heard(NamedTuple):
    charge_v: float
    charge_a: float
    discharge_a: float
    cutoff_v: float
    soc_percent: int
    alarm: bool
    wants_charge: bool


def decode(frames: Mapping[int, bytes]) -> Heard:
    limits = [tenths / 10 for tenths in struct.unpack("<HhhH", frames[0x351])]
    alarm = any(frames.get(0x359, b"")[:2])
    if 0x35A in frames:
        pairs = int.from_bytes(frames[0x35A][:4], "little")
        alarm = any(pairs >> shift & 3 == 1 for shift in range(0, 32, 2))
    wants_charge = bool(frames.get(0x35C, b"\0")[0] & 0b111000)
    soc_percent = int.from_bytes(frames[0x355][:2], "little")
    return Heard(limits[0], limits[1], limits[2], limits[3], soc_percent, alarm, wants_charge)


class Inverter:
    """The grid takes what the battery will not, and gives what it lacks."""

    def __init__(self, habits: Habits, most_in_a: float, most_out_a: float) -> None:
        self._habits = habits
        self._most_in_a, self._most_out_a = most_in_a, most_out_a
        self._heard: deque[tuple[float, Heard]] = deque()
        self._frames: dict[int, bytes] = {}
        self._empty = False

    def hear(self, now_s: float, frames: Mapping[int, bytes]) -> None:
        """It keeps the last frame of each kind, and does nothing before it has an SOC."""
        self._frames |= frames
        if frames and 0x355 in self._frames:
            self._heard.append((now_s, decode(self._frames)))

    def circuit(self, now_s: float, surplus_w: float, pack_v: float) -> Circuit:
        """`surplus_w` is the sun less the household."""
        habits, heard = self._habits, self._heard
        while len(heard) > 1 and heard[1][0] <= now_s - habits.lag_s + 1e-6:
            heard.popleft()
        if not heard or heard[-1][0] < now_s - _SILENT_S:
            return Circuit()
        told = heard[0][1]
        if told.alarm and habits.stands_by_on_alarm:
            return Circuit()
        in_a, out_a = self._most_in_a, self._most_out_a
        if not habits.ignores_current_limit:
            in_a, out_a = min(in_a, told.charge_a), min(out_a, told.discharge_a)
        if habits.stops_at_full and told.soc_percent >= 100:
            in_a = 0.0
        self._empty = pack_v + habits.voltage_error_v < told.cutoff_v or (
            told.soc_percent <= habits.reserve_percent + _RESTART_PERCENT * self._empty
        )
        from_grid = habits.on_mains or (habits.grid_on_request and told.wants_charge)
        wanted_a = in_a if from_grid else surplus_w / max(pack_v, 1.0)
        return Circuit(
            load_a=0.0 if self._empty else min(max(-wanted_a, 0.0), out_a),
            charger_a=min(max(wanted_a, 0.0), in_a),
            charger_v=told.charge_v - habits.voltage_error_v,
            export_a=out_a * habits.discharges_above_voltage,
        )
