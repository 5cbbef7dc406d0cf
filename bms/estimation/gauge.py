"""What is left in the pack, and for how long."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.estimation.soc import Span
from bms.settings.cell import TRANSFER_C_RATE
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats

# At rest, what is unavailable is judged for this load.
_LIGHT_C_RATE = 0.2
# The load is a mean over this long. It has changed once the current has been this far from that
# for this long.
_MEAN_S, _CHANGED, _CHANGED_S = 20.0, 0.1, 2.0
_AGREES = 0.2


class Load:
    """The current that the time left is worked out for."""

    def __init__(self, pack: Pack) -> None:
        self.mean_a = 0.0
        self._rest_a, self._changed = pack.soc.rest_current_a, Timer()

    def update(self, now_s: float, dt_s: float, current_a: float) -> None:
        apart = abs(current_a - self.mean_a) > _CHANGED * abs(current_a) + self._rest_a / 2
        if self._changed.held(apart, now_s, _CHANGED_S) or dt_s > _CHANGED_S:
            self._changed.reset()
            self.mean_a = current_a
        self.mean_a += (self.mean_a - current_a) * math.expm1(-dt_s / _MEAN_S)


@dataclass(frozen=True, slots=True, eq=False)
class Gauge:
    # The weakest cell's capacity against the nominal, and its standard deviation.
    soh: float
    soh_sd: float
    # What the cold or the present load leaves in the pack, as a share of its capacity.
    unavailable: float
    # Both leave out what is unavailable.
    energy_wh: float
    to_empty_s: float | None
    # At the present current, so without the time at constant voltage.
    to_full_s: float | None
    # The current that those two are for.
    current_a: float


class Reserve(NamedTuple):
    """The costly part of the gauge, which need not follow each change of the load."""

    unavailable: float
    energy_wh: float
    usable_ah: float
    room_ah: float


def time_left_s(gauge: Gauge, current_a: float) -> tuple[float | None, float | None]:
    """To empty and to full, unless the current has changed since."""
    holds = abs(current_a - gauge.current_a) <= _AGREES * abs(gauge.current_a)
    return (gauge.to_empty_s, gauge.to_full_s) if holds else (None, None)


def read_gauge(pack: Pack, health: Health, reserve: Reserve, mean_a: float) -> Gauge:
    weakest, rest_a = int(health.capacity_ah.argmin()), pack.soc.rest_current_a
    return Gauge(
        soh=health.capacity_ah.item(weakest) / pack.capacity_ah,
        soh_sd=health.capacity_sd_ah.item(weakest) / pack.capacity_ah,
        unavailable=reserve.unavailable,
        energy_wh=reserve.energy_wh,
        to_empty_s=3600 * reserve.usable_ah / -mean_a if mean_a < -rest_a else None,
        to_full_s=3600 * reserve.room_ah / mean_a if mean_a > rest_a else None,
        current_a=mean_a,
    )


def reserve_of(
    pack: Pack, model: CellModel, soc: Floats, span: Span, health: Health, mean_a: float
) -> Reserve:
    capacity_ah = health.capacity_ah
    c_rate = min(mean_a / pack.capacity_ah, -_LIGHT_C_RATE)
    felt = model.felt(np.array(c_rate)).item()
    inputs = c_rate, *[felt] * len(model.tau_s), math.asinh(c_rate / TRANSFER_C_RATE)
    worst = max(health.resistance.tolist())
    # The drop of the worst cell, on the discharge side of the hysteresis.
    loaded_v = np.dot([*(worst * each for each in inputs), -1, 1, 0], model.rows)
    # The load cuts out at the highest SOC below the present one that cannot hold it.
    failing = (
        loaded_v[: max(min(index_of(soc).tolist()), 0) + 1] < pack.limits.cell_min_v
    ).nonzero()[0]
    floor = max(float(SOC_GRID[failing[-1]]) if len(failing) else 0.0, span.empty)
    reach = Span(floor, span.full).reach(soc, capacity_ah)
    usable_ah, room_ah = max(reach.available_ah, 0.0), max(reach.room_ah, 0.0)
    ends_v = np.interp([soc, soc - usable_ah / capacity_ah], SOC_GRID, loaded_v.cumsum())
    each_v = (ends_v[0] - ends_v[1]) / (len(SOC_GRID) - 1)
    unavailable = (floor - span.empty) / (span.full - span.empty)
    return Reserve(unavailable, float(each_v.dot(capacity_ah)) / pack.strings, usable_ah, room_ah)
