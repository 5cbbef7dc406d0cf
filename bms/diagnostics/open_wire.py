"""Notices a broken sense wire. Behind it an input floats: one cell gains what its neighbour loses.

Sound neighbours can lie as far apart near empty, but they cannot get there in that way: the same
current flows through both, and moves them in the same direction.
"""

from statistics import median

import numpy as np

from bms.diagnostics.evidence import Parting
from bms.safety.readings import DEAD_CELL_V, POSSIBLE_V
from bms.safety.signals import CLEAR, Reading
from bms.settings.pack import Pack
from hal.front_end import Floats

_PARTED_V = 0.5
_SUM_V = 0.15
# Below this spread there is nothing to follow.
_TOGETHER_V = 0.1
# Smaller moves are left to add up first, or noise would, in time.
_MOVE_V = 0.05
# How far each must have moved against the other. A bleed does that by its wires' drop only.
_OPPOSED_V = 0.15
# Or, where nobody saw them part, how far the higher must lie above any cell in service.
_ABOVE_LIMIT_V = 0.15


class OpenWire:
    def __init__(self, pack: Pack, saved: Parting | None = None) -> None:
        self.unreal_v = pack.cell.limits.cell_max_v + _ABOVE_LIMIT_V
        self._last_v: Floats | None = None
        # For each wire, how far it has moved up.
        self._opposed_v: Floats | None = None
        if saved and len(saved.cell_v) == len(saved.opposed_v) + 1 == pack.cells:
            self._last_v, self._opposed_v = np.array(saved.cell_v), np.array(saved.opposed_v)

    @property
    def evidence(self) -> Parting | None:
        if self._last_v is None or self._opposed_v is None:
            return None
        return Parting(tuple(self._last_v.tolist()), tuple(self._opposed_v.tolist()))

    def update(self, cell_v: Floats, highest: Reading, lowest: Reading) -> bool:
        spread_v, last_v = highest.value - lowest.value, self._last_v
        if not spread_v < 2 * POSSIBLE_V[1]:
            return False
        if spread_v < _TOGETHER_V or last_v is None:
            self._last_v, self._opposed_v = cell_v, None
        elif np.abs(moved_v := cell_v - last_v).max() > _MOVE_V:
            below_v, above_v = moved_v[:-1], -moved_v[1:]
            # The smaller of the two moves, if they are opposed.
            opposed_v = below_v.clip(np.minimum(above_v, 0), np.maximum(above_v, 0))
            self._opposed_v = opposed_v if self._opposed_v is None else opposed_v + self._opposed_v
            self._last_v = cell_v
        high, low = highest.place or 0, lowest.place or 0
        if abs(high - low) != 1 or spread_v <= _PARTED_V or not _sum_is_intact(cell_v, high, low):
            return False
        wire_v = 0.0 if self._opposed_v is None else self._opposed_v.item(min(high, low))
        return wire_v * (low - high) > _OPPOSED_V or highest.value > self.unreal_v


def swapped_wires(cell_v: Floats, unreal_v: float) -> Reading:
    """With its two wires swapped, a cell reads reversed and each neighbour as two cells.

    A BQ769x0 cuts both readings off at its range. A BQ76952 gives -6.06 V for one that is too high.
    """
    doubled = (np.abs(cell_v) > unreal_v) & (np.abs(cell_v) < 2 * POSSIBLE_V[1])
    for cell in np.flatnonzero((cell_v < DEAD_CELL_V) & ~doubled).tolist():
        near = [n for n in (cell - 1, cell + 1) if 0 <= n < len(cell_v)]
        # At an end an open wire looks the same, unless the chip shows the reversal.
        if doubled[near].all() and (len(near) == 2 or cell_v[cell] < -DEAD_CELL_V):
            cause = f"the two sense wires of cell {cell + 1} are swapped: check the wiring"
            return Reading(1.0, cell, cause)
    return CLEAR


def _sum_is_intact(cell_v: Floats, high: int, low: int) -> bool:
    others = np.delete(cell_v, [high, low])
    if not others.size or others.min() < DEAD_CELL_V or others.max() > POSSIBLE_V[1]:
        return False
    # The chip's converter ends a little over 6 V, which spoils the sum.
    saturated = POSSIBLE_V[1] < cell_v[high] < 2 * POSSIBLE_V[1] and cell_v[low] < others.min() - 1
    return bool(saturated or abs(cell_v[high] + cell_v[low] - 2 * median(others.tolist())) < _SUM_V)
