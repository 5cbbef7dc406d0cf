"""A simulated pack on the bench: cells, harness, front end and whatever is connected."""

import numpy as np

from hal.front_end import BOTH_CLOSED, Floats
from sim_backend.cells import Cells
from sim_backend.circuit import BODY_DIODE_V, Circuit
from sim_backend.harness import Harness
from sim_backend.pins import Device


class Bench:
    """Also the simulation's clock: sleeping is what makes its time pass."""

    def __init__(self, cells: Cells, harness: Harness, device: Device, bleed_ohm: float) -> None:
        self.cells = cells
        self.harness = harness
        self.device = device
        self.circuit = Circuit()
        self.current_a = 0.0
        self.net_ah = 0.0
        self.bled_ah = np.zeros(len(cells))
        self.diode_j = 0.0
        self._bleed_ohm = bleed_ohm
        self._time_s = 0.0
        self._flow(0.0, None, 0.0)

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        self._time_s += seconds
        bleed_a = self._bleed_a()
        current_a = self._current_a(bleed_a, seconds)
        # A comparator opens its switch part-way through the step, within microseconds for a short.
        until_trip_s = self.device.seconds_to_trip(current_a)
        if until_trip_s < seconds:
            self._flow(current_a, bleed_a, until_trip_s)
            seconds -= until_trip_s
            current_a = self._current_a(bleed_a, seconds)
        self._flow(current_a, bleed_a, seconds)

    def _bleed_a(self) -> Floats | None:
        """The mean current through each bleed resistor, or None if none is on."""
        bleeding = list(self.device.bleeding)
        if not bleeding:
            return None
        bleed_a = np.zeros(len(self.cells))
        bleed_a[bleeding] = self.cells.voltage_v[bleeding] / self._bleed_ohm
        return bleed_a * self.device.bleed_duty

    def _current_a(self, bleed_a: Floats | None, dt_s: float) -> float:
        def pack_v(current_a: float) -> float:
            cell_a = current_a if bleed_a is None else current_a - bleed_a
            return float(self.cells.voltage_after(cell_a, dt_s).sum())

        return self.circuit.current_a(self.device.switches, pack_v)

    def _flow(self, current_a: float, bleed_a: Floats | None, dt_s: float) -> None:
        self.current_a = current_a
        self.net_ah += current_a * dt_s / 3600
        if self.device.switches != BOTH_CLOSED:
            self.diode_j += abs(current_a) * BODY_DIODE_V * dt_s
        if bleed_a is None:
            self.cells.step(current_a, dt_s)
        else:
            self.cells.step(current_a - bleed_a, dt_s)
            self.bled_ah += bleed_a * dt_s / 3600
        pins = self.harness.pins(self.cells, current_a, bleed_a, self.circuit.loaded, dt_s)
        self.device.sense(pins, dt_s)
