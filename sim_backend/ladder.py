"""A board on the bench: a supply across a ladder of resistors, in place of the cells."""

import math

import numpy as np

from hal.front_end import Floats
from sim_backend.failures import Failures
from sim_backend.harness import Harness
from sim_backend.panel import Panel
from sim_backend.pins import Device, Pins, Predischarge

_OHM, _TOLERANCE = 47.0, 0.01
_STEP_S = 0.05
# At a few milliamps.
_DIODE_V = 0.55


class Ladder:
    """Also the clock: sleeping is what makes its time pass."""

    def __init__(
        self,
        series: int,
        device: Device,
        harness: Harness,
        panel: Panel,
        failures: Failures,
        bleed_ohm: float,
        room_c: float,
        rng: np.random.Generator,
    ) -> None:
        self.device, self.panel, self.failures = device, panel, failures
        self.supply_v = self.shunt_a = 0.0
        self.room_c = room_c
        # How much warmer than the room each thermistor is.
        self.warmed_k = np.zeros(len(harness.thermistor_cells))
        self._harness, self._bleed_ohm = harness, bleed_ohm
        self._ohm = _OHM * (1 + rng.uniform(-_TOLERANCE, _TOLERANCE, series))
        self._time_s = 0.0

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        steps = max(math.ceil(seconds / _STEP_S), 1) if self.device.predischarge else 1
        for _ in range(steps):
            self._pass(seconds / steps)

    @property
    def cell_v(self) -> Floats:
        """As a meter averages them."""
        duty = np.zeros(len(self._ohm))
        duty[list(self.device.bleeding - self.failures.bleed_open)] = self.device.bleed_duty
        duty[list(self.failures.bleed_stuck)] = 1.0
        ohm = 1 / (1 / self._ohm + duty / self._bleed_ohm)
        volts: Floats = self.supply_v * ohm / ohm.sum()
        return volts

    @property
    def switches_v(self) -> float:
        """Across both FETs, with a small load on the terminals."""
        closed, failures = self.device.switches, self.failures
        if not (closed.discharge or failures.discharge_switch_shorted):
            return self.supply_v
        return 0.0 if closed.charge or failures.charge_switch_shorted else _DIODE_V

    def _pass(self, seconds: float) -> None:
        self._time_s += seconds
        panel, by_chip = self.panel, self.device.predischarge is Predischarge.ON
        charged = by_chip or panel.precharging(self.device.switches.discharge, False)
        panel.link_v = self.supply_v if charged else self.supply_v - self.switches_v
        panel.begin_step(seconds, self.supply_v, False)
        sensors_c = (self.room_c + self.warmed_k).tolist()
        pins = Pins(*self._harness.carry(self.cell_v, sensors_c, self.shunt_a, None, seconds))
        self.device.sense(pins._replace(load_v=panel.link_v), seconds)
