"""The sense wires, shunt and thermistors between the cells and the front end."""

import numpy as np

from hal.front_end import Floats
from sim_backend.failures import Failures

# How fast leakage drains the filter capacitor behind an open wire. Real boards vary widely.
_OPEN_WIRE_V_PER_S = 0.1


class Harness:
    def __init__(
        self,
        series: int,
        strings: int,
        thermistors: int,
        sense_wire_ohm: float,
        rng: np.random.Generator,
        failures: Failures,
        drift_a_per_s: float = 0.0,
    ) -> None:
        """`drift_a_per_s` is how fast the shunt's signal gains an offset, as with its heat."""
        self._drift_a_per_s, self._drifted_a = drift_a_per_s, 0.0
        self._sense_wire_ohm = sense_wire_ohm
        self._rng = rng
        # 0 where the next cell is in another string.
        self._shares_wire = np.arange(1, series * strings) % series > 0
        self._failures = failures
        # The thermistors are spaced evenly along the cells.
        spacing = series * strings / thermistors
        self.thermistor_cells = ((np.arange(thermistors) + 0.5) * spacing).astype(int)
        self._floated_v = 0.0

    def carry(
        self,
        cell_v: Floats,
        temperature_c: list[float],
        current_a: float,
        bleed_a: Floats | None,
        dt_s: float,
    ) -> tuple[Floats, float, tuple[float, ...]]:
        """What reaches the front end of the first three. `temperature_c` may be changed."""
        failures = self._failures
        if bleed_a is not None:
            # A bleeding cell loses the drop in both its wires; each neighbour gains one of them.
            drop_v = bleed_a * self._sense_wire_ohm
            cell_v = cell_v - 2 * drop_v
            cell_v[1:] += drop_v[:-1] * self._shares_wire
            cell_v[:-1] += drop_v[1:] * self._shares_wire
        if failures.open_wire is None:
            self._floated_v = 0.0
        else:
            cell_v = self._float_wire(failures.open_wire, cell_v.copy(), bleed_a, dt_s)
        if (swapped := failures.swapped_wires) is not None:
            # That cell reads reversed, and each neighbour as the sum of both.
            cell_v, own_v = cell_v.copy(), cell_v[swapped]
            cell_v[max(swapped - 1, 0) : swapped + 2] += own_v
            cell_v[swapped] = -own_v
        if (shifted := failures.shifted_wires) is not None:
            cell_v = np.insert(cell_v[:-1], shifted, 0.0)
        if failures.garbage_s > 0:
            failures.garbage_s = max(failures.garbage_s - dt_s, 0.0)
            cell_v = self._rng.uniform(0.0, 0.1, len(cell_v))
            cell_v[self._rng.integers(len(cell_v))] = 65.0
        for index, forced_c in failures.forced_c.items():
            temperature_c[index] = forced_c
        self._drifted_a += self._drift_a_per_s * dt_s
        return cell_v, current_a + self._drifted_a, tuple(temperature_c)

    def _float_wire(
        self, below: int, cell_v: Floats, bleed_a: Floats | None, dt_s: float
    ) -> Floats:
        """What one cell's reading loses, the next one's gains. A bleed pulls it all the way."""
        above = below + 1 if below + 1 < len(cell_v) else None
        self._floated_v = min(self._floated_v + _OPEN_WIRE_V_PER_S * dt_s, cell_v[below])
        if bleed_a is not None and bleed_a[below]:
            self._floated_v = cell_v[below]
        elif bleed_a is not None and above is not None and bleed_a[above]:
            self._floated_v = -cell_v[above]
        cell_v[below] -= self._floated_v
        if above is not None:
            cell_v[above] += self._floated_v
        return cell_v
