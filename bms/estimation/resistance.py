"""Measures the resistance of a usual cell, as a multiple of the cell file's."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

_SMALLEST_STEP_C_RATE = 0.3
# Around a step the current may wander by this share of it.
_STEADY_SHARE = 0.15
_LONGEST_EDGE_S = 40.0
_READING_SD_V = 0.002
_EDGE_SD = 0.1
_SURPRISE = 0.25
# Less than this is a reading that did not follow the step.
_LEAST_RATIO = 0.2
# Edges share the model's errors, so no number of them does better than this.
_BEST_SD = 0.03


class _Sample(NamedTuple):
    time_s: float
    measurement: Measurement
    soc: Floats
    inputs: Floats
    hysteresis: float


class ResistanceMeter:
    """ΔU/ΔI across a step in the current, against what the model gives for the same step.

    The ratio holds at any SOC and temperature, which the plain quotient would not.
    """

    def __init__(self, pack: Pack, model: CellModel, resistance: float, sd: float) -> None:
        self.resistance, self.sd = resistance, sd
        self._smallest_step_a = _SMALLEST_STEP_C_RATE * pack.capacity_ah
        self._model = model
        # Two samples each side, since a chip's voltage and current are not of the same instant.
        self._samples: deque[_Sample] = deque(maxlen=4)
        self._last_ratio = 0.0

    def update(self, now_s: float, measurement: Measurement, soc: Floats, history: History) -> None:
        samples = self._samples
        samples.append(_Sample(now_s, measurement, soc, history.inputs, history.hysteresis))
        if not self._spans_an_edge():
            return
        before, after = samples[0], samples[-1]
        samples.clear()
        (rest_before, drop_before), (rest_after, drop_after) = map(self._modelled, (before, after))
        modelled_v = drop_after - drop_before
        measured_v = after.measurement.cell_v - before.measurement.cell_v - rest_after + rest_before
        if np.abs(modelled_v).min() < _READING_SD_V:
            return
        ratio, last = median((measured_v / modelled_v).tolist()), self._last_ratio
        self._last_ratio, miss = ratio, ratio - self.resistance
        # A surprise must come twice, so that no single sample moves the estimate.
        if min(abs(miss), abs(ratio - last)) >= _SURPRISE * ratio or ratio < _LEAST_RATIO:
            return
        noise = 2 * (_READING_SD_V / modelled_v.mean()) ** 2 + (_EDGE_SD * self.resistance) ** 2
        prior = self.sd**2 + (abs(miss) >= _SURPRISE * ratio) * miss**2
        self.resistance += miss * prior / (prior + noise)
        self.sd = max(math.sqrt(prior * noise / (prior + noise)), _BEST_SD * self.resistance)

    def _spans_an_edge(self) -> bool:
        samples = self._samples
        if len(samples) < 4:
            return False
        step_a = abs(samples[-1].measurement.current_a - samples[0].measurement.current_a)
        if step_a < self._smallest_step_a:
            return False
        first, second, third, fourth = (sample.measurement.current_a for sample in samples)
        return (
            max(abs(second - first), abs(fourth - third)) <= _STEADY_SHARE * step_a
            and samples[-1].time_s - samples[0].time_s <= _LONGEST_EDGE_S
            and not (samples[0].measurement.balancing or samples[-1].measurement.balancing)
        )

    def _modelled(self, sample: _Sample) -> tuple[Floats, Floats]:
        model = self._model
        rested_v = np.interp(
            sample.soc, SOC_GRID, model.ocv_v + sample.hysteresis * model.hysteresis_v
        )
        return rested_v, sample.inputs @ model.terms.take(index_of(sample.soc), 1, mode="clip")
