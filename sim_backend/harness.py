"""The sense wires and thermistors between the cells and the front end, and their failures."""

import numpy as np

from hal.front_end import Floats
from sim_backend.cells import Cells
from sim_backend.pins import Pins


class Harness:
    def __init__(
        self, series: int, thermistors: int, sense_wire_ohm: float, rng: np.random.Generator
    ) -> None:
        self._sense_wire_ohm = sense_wire_ohm
        self._rng = rng
        # The thermistors are spaced evenly along the string.
        self.thermistor_cells = ((np.arange(thermistors) + 0.5) * series / thermistors).astype(int)
        self._forced_c: dict[int, float] = {}
        self._garbage_s = 0.0

    def force_thermistor(self, index: int, temperature_c: float) -> None:
        self._forced_c[index] = temperature_c

    def corrupt(self, seconds: float) -> None:
        """Replace the cell voltages with nonsense for a while."""
        self._garbage_s = seconds

    def repair(self) -> None:
        self._forced_c.clear()
        self._garbage_s = 0.0

    def pins(
        self, cells: Cells, current_a: float, bleed_a: Floats | None, loaded: bool, dt_s: float
    ) -> Pins:
        cell_v = cells.voltage_v
        if bleed_a is not None:
            # A bleeding cell loses the drop in both its wires; each neighbour gains one of them.
            wire_v = np.diff(bleed_a, prepend=0.0, append=0.0) * self._sense_wire_ohm
            cell_v = cell_v + np.diff(wire_v)
        if self._garbage_s > 0:
            self._garbage_s -= dt_s
            cell_v = self._rng.uniform(0.0, 0.1, len(cells))
            cell_v[self._rng.integers(len(cells))] = 65.0
        temperature_c = cells.temperature_c[self.thermistor_cells].tolist()
        for index, forced_c in self._forced_c.items():
            temperature_c[index] = forced_c
        return Pins(cell_v, current_a, tuple(temperature_c), loaded)
