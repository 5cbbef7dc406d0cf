"""How the cells are joined, and how the pack's current divides among them.

Strings meet only at the pack's terminals. Each element of a string is a group of equal cells in
parallel. The elements count along the first string, then along the second, and so on.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hal.errors import HardwareError
from hal.front_end import Floats
from sim_backend.cells import Cells, Step

_MOST_TRIES, _MOST_STRIDES = 2000, 60
_CLOSE_V = 1e-5
# So small that in a step of an hour it moves no voltage by _CLOSE_V, and blurs no bend.
_PROBE_C_RATE = 1e-8
_LEAST_OHM = 1e-9
# A descent ends where this share of its first slope is left.
_LEVEL = 0.1


class Flow(NamedTuple):
    """What a pack current would do."""

    current_a: float
    pack_v: float
    step: Step


class Network:
    def __init__(
        self,
        cells: Cells,
        strings: int = 1,
        group: float = 1.0,
        opened: Floats | None = None,
        shorted: Iterable[int] = (),
    ) -> None:
        """`group` is the number of cells in each element."""
        self.cells = cells
        self.strings = strings
        self.series = len(cells) // strings
        # The elements in which one cell's terminals are bridged.
        self.shorted = set(shorted)
        # How many cells of each element have lost contact.
        self.opened = np.zeros(len(cells)) if opened is None else opened
        self.current_a = 0.0
        self._group = group
        self._probe_a = _PROBE_C_RATE * cells.model.capacity_ah
        self._set_opened(self.opened)
        self.take(self.flow(0.0, None, 0.0))

    def open_cell(self, element: int) -> None:
        opened = self.opened.copy()
        opened[element] += 1
        self._set_opened(opened)

    def _set_opened(self, opened: Floats) -> None:
        """The rest of a group carries on. Without a rest, its string is broken."""
        left = self._share_left(opened) / self._share_left(self.opened)
        self.cells.capacity_ah = self.cells.capacity_ah * left
        self.cells.resistance_scale = self.cells.resistance_scale / left
        self.cells.refresh()
        self.opened = opened
        # For each string, whether it can carry current.
        self.whole = np.all(self.by_string(self._group - opened) >= 0.5, axis=1)
        self.conducts = bool(self.whole.any())

    def repair(self) -> None:
        self.shorted.clear()
        self.cells.dead.clear()
        self.cells.joint_ohm, self.cells.leak_a, self.cells.own_heat_w = np.zeros(
            (3, len(self.cells))
        )
        self._set_opened(np.zeros(len(self.cells)))

    def by_string(self, values: Floats) -> Floats:
        return values.reshape(self.strings, self.series)

    def flow(self, current_a: float, balancing_a: Floats | None, dt_s: float) -> Flow:
        """`balancing_a` flows into each element besides its string's current."""
        if self.strings > 1 or self.shorted:
            return self._share(current_a, 0.0 if balancing_a is None else balancing_a, dt_s)
        step = self.cells.after(current_a if balancing_a is None else balancing_a + current_a, dt_s)
        return Flow(current_a, sum(step.voltage_v.tolist()), step)

    def take(self, flow: Flow) -> None:
        self.pack_v = flow.pack_v
        self.current_a = flow.current_a
        self.cells.take(flow.step)
        if self.cells.voltage_v is not flow.step.voltage_v:
            # An outside model has the last word.
            self.pack_v = sum(self.cells.voltage_v.tolist())

    def string_a(self) -> Floats:
        """The mean current in each string's sound elements, in the last step."""
        if self.strings == 1:
            return np.array([self.current_a])
        sound = np.ones(len(self.cells))
        sound[list(self.shorted)] = 0.0
        counts = np.maximum(self.by_string(sound).sum(axis=1), 1)
        each_a: Floats = self.by_string(self.cells.last.current_a * sound).sum(axis=1) / counts
        return each_a

    def short_a(self) -> float:
        """The most that the other cells drive into a shorted one."""
        if not self.shorted:
            return 0.0
        cell_a = np.broadcast_to(self.cells.last.current_a, len(self.cells))
        string_a, others = self.string_a(), np.maximum(self._group - self.opened, 1)
        return max(
            abs(float(string_a[n // self.series] - cell_a[n] * (1 - 1 / others[n])))
            for n in self.shorted
        )

    def _share_left(self, opened: Floats) -> Floats:
        left = self._group - opened
        return np.where(left >= 0.5, left / self._group, 1.0)

    def _share(self, current_a: float, balancing_a: Floats | float, dt_s: float) -> Flow:
        """Newton's method: each element is a source and a resistance near its last current.

        Among currents that add up, the voltages agree where the content is least: the sum of each
        element's voltage integrated over its current. It has a floor, as every cell has resistance.
        With positive resistances each try points downhill, even where a cell's curve falls.
        """
        cells, shorted = self.cells, list(self.shorted)
        more_a = (current_a - self.current_a) / self.strings
        step = cells.after(np.full(len(cells), more_a) + cells.last.current_a, dt_s)
        for tries in range(_MOST_TRIES):
            ohm = self._ohm(step)
            source_v = step.voltage_v - ohm * step.current_a
            idle_v, string_ohm = source_v + ohm * balancing_a, ohm.copy()
            idle_v[shorted], string_ohm[shorted] = 0.0, _LEAST_OHM
            string_v = self.by_string(idle_v).sum(axis=1)
            siemens = self.whole / self.by_string(string_ohm).sum(axis=1)
            pack_v = (current_a + string_v.dot(siemens)) / siemens.sum() if self.conducts else 0.0
            cell_a = ((pack_v - string_v) * siemens).repeat(self.series) + balancing_a
            cell_a[shorted] = -source_v[shorted] / ohm[shorted]
            before, step = step, cells.after(cell_a, dt_s)
            aim_v = source_v + ohm * cell_a
            if np.abs(step.voltage_v - aim_v).max() < _CLOSE_V:
                step.voltage_v[shorted] = 0.0
                return Flow(current_a, float(pack_v), step)
            # The first try is taken whole, which makes the currents add up.
            if tries:
                step = self._descend(before, step, aim_v, 1 / tries)
        raise HardwareError("The simulator cannot find the cells' currents. Shorten cycle_s.")

    def _descend(self, start: Step, end: Step, aim_v: Floats, stride_soc: float) -> Step:
        """Brackets the first low of the content on the line from `start` through `end`.

        Only a change of SOC can make a voltage fall as the current rises. So strides that move
        the SOC ever less cannot keep leaping from one valley to another.
        """
        way_a = np.subtract(end.current_a, start.current_a)
        level_w = _LEVEL * way_a.dot(aim_v - start.voltage_v)
        # Far past empty or full the curves are flat, and the strides grow with the distance.
        moved_soc = (np.abs(end.soc - start.soc) / np.maximum(np.abs(start.soc), 1)).max()
        stride = stride_soc / moved_soc if moved_soc else math.inf
        falling, rising, part = 0.0, math.inf, min(stride, 1.0)
        for _ in range(_MOST_STRIDES):
            step = end if part == 1 else self.cells.after(start.current_a + part * way_a, end.dt_s)
            slope_w = way_a.dot(step.voltage_v - aim_v)
            if abs(slope_w) <= level_w:
                break
            falling, rising = (part, rising) if slope_w < 0 else (falling, part)
            part = min((falling + rising) / 2, 2 * part, falling + stride)
        return step

    def _ohm(self, step: Step) -> Floats:
        rise_v = self.cells.after(step.current_a + self._probe_a, step.dt_s).voltage_v
        return np.maximum(np.abs(rise_v - step.voltage_v) / self._probe_a, _LEAST_OHM)
