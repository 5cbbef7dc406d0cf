"""Cells that another program's model stands for."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hal.front_end import Floats
from sim_backend.cells import Cells, Step

# A step of this C-rate shows a model's resistance.
_STEP_C_RATE = 0.05
_SCALES = (0.05, 50.0)


class CellModel(Protocol):
    """One series element: a cell, or a group of them in parallel."""

    @property
    def voltage_v(self) -> float:
        """At its terminals, at the end of the last step."""

    @property
    def temperature_c(self) -> float: ...

    @property
    def soc_percent(self) -> float: ...

    def step(self, current_a: float, seconds: float, ambient_c: float) -> None:
        """Lets this time pass, which is never zero. Charging is positive."""


class OutsideCells(Cells):
    """A model cannot be asked what a current would do, but a charger's voltage limit needs that.

    So the pack file's own cell forecasts each step, from where the model has left the last.
    """

    def __init__(self, like: Cells, models: Sequence[CellModel]) -> None:
        self._models, self._apart_v = models, np.zeros(len(like))
        self._last_a = np.zeros(len(like))
        ones = np.ones(len(like))
        super().__init__(like.model, like.soc, ones, ones, like.ambient_c, like.gradient_c)
        self._follow_models()

    def after(self, current_a: Floats | float, dt_s: float) -> Step:
        step = super().after(current_a, dt_s)
        return step._replace(voltage_v=step.voltage_v + self._apart_v)

    def take(self, step: Step) -> None:
        if step.dt_s <= 0:
            return
        amps = np.zeros(len(self)) + step.current_a
        held_v = self.after(self._last_a, step.dt_s).voltage_v
        cooling_w_per_k = self.model.cooling_w_per_k * self.cooling_scale
        air_c = self.ambient_c + self.gradient_c + self.heater_w / cooling_w_per_k
        for model, current_a, ambient_c in zip(self._models, amps, air_c, strict=True):
            model.step(float(current_a), step.dt_s, float(ambient_c))
        self.pair_a, self.hysteresis = step.pair_a, step.hysteresis
        if abs(amps - self._last_a).min() > _STEP_C_RATE * self.model.capacity_ah:
            # A forecast with too low a resistance would make a charger hunt.
            true_v = np.array([model.voltage_v for model in self._models])
            ratio = ((true_v - held_v) / (step.voltage_v - held_v)).clip(0.5, 10)
            self.resistance_scale = (self.resistance_scale * ratio).clip(*_SCALES)
        self._last_a = amps
        self._follow_models()
        self.last = step._replace(voltage_v=self.voltage_v)

    def _follow_models(self) -> None:
        rows = [(model.voltage_v, model.temperature_c, model.soc_percent) for model in self._models]
        for number, row in enumerate(rows, 1):
            if not all(map(math.isfinite, row)):
                raise ValueError(f"The model of cell {number} gives {row}, and not three numbers.")
        self.voltage_v, self.temperature_c, percent = np.array(rows, float).T
        self.soc = percent / 100
        self._follow_temperature()
        self._apart_v = self.voltage_v - super().after(self._last_a, 0.0).voltage_v
