"""Gain, offset and noise between the true values and the measured ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim_backend.pins import Pins


@dataclass(frozen=True)
class SensorErrors:
    """A gain of 1 is exact. Noise is a standard deviation."""

    voltage_gain: float = 1.0
    voltage_offset_v: float = 0.0
    voltage_noise_v: float = 0.0
    current_gain: float = 1.0
    current_offset_a: float = 0.0
    current_noise_a: float = 0.0
    temperature_offset_c: float = 0.0
    temperature_noise_c: float = 0.0
    # Each channel's own offset, on top of those. Empty for none.
    cell_offsets_v: tuple[float, ...] = ()
    thermistor_offsets_c: tuple[float, ...] = ()

    @cached_property
    def _exact(self) -> bool:
        return self == SensorErrors()

    def apply(self, pins: Pins, rng: np.random.Generator) -> Pins:
        if self._exact:
            return pins
        cell_v = pins.cell_v * self.voltage_gain + self.voltage_offset_v
        if self.cell_offsets_v:
            cell_v += self.cell_offsets_v
        if self.voltage_noise_v:
            cell_v += rng.normal(0.0, self.voltage_noise_v, len(cell_v))
        current_a = pins.current_a * self.current_gain + self.current_offset_a
        if self.current_noise_a:
            current_a += rng.normal(0.0, self.current_noise_a)
        temperature_c = [value + self.temperature_offset_c for value in pins.temperature_c]
        for index, offset_c in enumerate(self.thermistor_offsets_c):
            temperature_c[index] += offset_c
        if self.temperature_noise_c:
            temperature_c = [t + rng.normal(0.0, self.temperature_noise_c) for t in temperature_c]
        return Pins(cell_v, current_a, tuple(temperature_c), *pins[3:])


EXACT = SensorErrors()
