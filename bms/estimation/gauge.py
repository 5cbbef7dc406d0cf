"""What is left in the pack, and for how long."""

from dataclasses import dataclass

import numpy as np

from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.estimation.soc import Span
from bms.settings.pack import Pack
from hal.front_end import Floats

# At rest, what is unavailable is judged for this load.
_LIGHT_C_RATE = 0.2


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


def read_gauge(
    pack: Pack, model: CellModel, soc: Floats, span: Span, health: Health, mean_a: float
) -> Gauge:
    capacity_ah, weakest = health.capacity_ah, int(health.capacity_ah.argmin())
    c_rate = min(mean_a / pack.capacity_ah, -_LIGHT_C_RATE)
    inputs = model.inputs(np.array(c_rate), np.full(len(model.tau_s), c_rate))
    # The drop of the worst cell, on the discharge side of the hysteresis.
    loaded_v = np.dot([*(inputs * max(health.resistance.tolist())).tolist(), -1, 1, 0], model.rows)
    # The load cuts out at the highest SOC below the present one that cannot hold it.
    failing = (
        loaded_v[: max(min(index_of(soc).tolist()), 0) + 1] < pack.limits.cell_min_v
    ).nonzero()[0]
    floor = max(float(SOC_GRID[failing[-1]]) if len(failing) else 0.0, span.empty)
    reach = Span(floor, span.full).reach(soc, capacity_ah)
    usable_ah, room_ah = max(reach.available_ah, 0.0), max(reach.room_ah, 0.0)
    ends_v = np.interp([soc, soc - usable_ah / capacity_ah], SOC_GRID, loaded_v.cumsum())
    each_v = (ends_v[0] - ends_v[1]) / (len(SOC_GRID) - 1)
    rest_a = pack.soc.rest_current_a
    return Gauge(
        soh=float(capacity_ah[weakest]) / pack.capacity_ah,
        soh_sd=float(health.capacity_sd_ah[weakest]) / pack.capacity_ah,
        unavailable=(floor - span.empty) / (span.full - span.empty),
        energy_wh=float(each_v.dot(capacity_ah)) / pack.strings,
        to_empty_s=3600 * usable_ah / -mean_a if mean_a < -rest_a else None,
        to_full_s=3600 * room_ah / mean_a if mean_a > rest_a else None,
    )
