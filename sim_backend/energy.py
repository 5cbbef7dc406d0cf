"""Where the energy that goes into a simulated pack ends up."""

import numpy as np

from sim_backend.pack import SimulatedPack


class EnergyAudit:
    """Call `observe` after every step. No figure here comes from the terminals' own."""

    def __init__(self, plant: SimulatedPack) -> None:
        self.stored_wh = self.heat_wh = self.balancing_wh = 0.0
        self._plant = plant
        self._step = plant.cells.last
        self._soc = plant.cells.soc
        self._through_wh = 0.0
        self._first_wh = self._last_wh = plant.net_wh

    def observe(self) -> None:
        plant, cells = self._plant, self._plant.cells
        step, hours = cells.last, cells.last.dt_s / 3600
        if step is self._step:
            return
        moved_ah = (step.soc - self._soc) * cells.capacity_ah
        self.stored_wh += float(cells.rested_v((step.soc + self._soc) / 2).dot(moved_ah))
        self.heat_wh += float(np.sum(step.overpotential_v * step.current_a)) * hours
        if plant.balancing_a is not None:
            self.balancing_wh -= float(plant.balancing_a.dot(step.voltage_v)) * hours
        self._through_wh += abs(plant.net_wh - self._last_wh)
        self._step, self._soc, self._last_wh = step, cells.soc, plant.net_wh

    @property
    def unexplained(self) -> float:
        """As a share of all the energy that has passed the terminals."""
        found_wh = self.stored_wh + self.heat_wh + self.balancing_wh
        return (self._last_wh - self._first_wh - found_wh) / (self._through_wh or 1.0)
