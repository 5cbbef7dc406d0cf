"""One extended Kalman filter for each cell, all in the same arrays.

With so few cells, time goes into calling numpy and not into arithmetic. So the arrays are
changed in place through views that are made once, and sums of products are matrix products.
"""

import math

import numpy as np

from bms.estimation import tuning as t
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import within
from bms.settings.cell import TRANSFER_C_RATE
from hal.front_end import Floats

# The states. OFFSET is the current sensor's, which the cells share. GAIN scales the count, ERROR
# is the model's slow error, POLARISATION is left from before the start, and RESISTANCE scales
# the modelled drop. HYSTERESIS is what a cell adds to the pack's.
SOC, OFFSET, GAIN, ERROR, READING, POLARISATION, RESISTANCE, HYSTERESIS = range(STATES := 8)
_EACH = np.ones(STATES)
_SIDES = np.array([[-1.0], [0.0], [1.0]]) * t.SLOPE_ACROSS_SD
_LEAST_VARIANCE = (0.004 / t.SLOPE_ACROSS_SD) ** 2
# Readings further apart than this tell no more each, since their errors last.
_LONGEST_S = 30.0
# A miss this large for a minute is no model error. The SOC's deviation then grows each second.
_LOST_V, _LOST_S, _LOST_SD_PER_S = 0.05, 60.0, 0.002
# What the model gives at each cell's SOC, in volts.
_DROP, _SLOW_DROP, _TYPICAL_ERROR, _UNIT, _PER_OFFSET, _HYSTERESIS = range(_PARTS := 6)


class CellFilter:
    def __init__(self, cells: int, model: CellModel, history: History) -> None:
        self.model = model
        self._history = history
        self._states = np.zeros((cells, STATES))
        self._p = np.zeros((cells, STATES, STATES))
        self._jacobian = np.tile(np.eye(STATES), (cells, 1, 1))
        self._sensitivity = np.zeros((cells, STATES))
        self._sensitivity[:, ERROR : POLARISATION + 1] = 1.0
        # By state, a view with a value for each cell.
        self.x = list(self._states.T)
        self.variance = [self._p[:, n, n] for n in range(STATES)]
        self.soc_with_offset = self._p[:, SOC, OFFSET]
        self._kept = [self._jacobian[:, n, n] for n in range(STATES)]
        self._soc_from = list(self._jacobian[:, SOC].T)
        self._volts_per = list(self._sensitivity.T)
        # What the readings have been missed by of late.
        self.lasting_v = np.zeros(cells)
        self._weights = np.zeros((_PARTS, len(model.rows)))
        self._weights[_TYPICAL_ERROR, -1] = self._weights[_HYSTERESIS, -3] = 1.0
        self._weights[_PER_OFFSET, :-3] = -0.5
        self._weights[_PER_OFFSET, 0] = -1.0
        self._distrust = math.nan

    def start(self, soc: Floats, deviations: Floats) -> None:
        self._states[:] = 0.0
        self._wander = min(t.OFFSET_SD_PER_DAY, deviations[0, OFFSET] / 5) ** 2
        self.x[SOC][:] = soc
        self._p[:] = np.eye(STATES) * deviations[:, None] ** 2

    def place(self, state: int, value: Floats | float, deviation: Floats) -> None:
        """All that was known of this state is forgotten."""
        self._p[:, state] = self._p[:, :, state] = 0.0
        self.x[state][:], self.variance[state][:] = value, deviation**2

    def predict(self, dt_s: float, counted: Floats, unseen: Floats | float) -> None:
        x, variance, kept, jacobian = self.x, self.variance, self._kept, self._jacobian
        moved = counted - x[OFFSET].item(0) * dt_s / 3600
        size = abs(moved)
        np.exp(size * (-1 / t.ERROR_OVER_SOC) - dt_s / t.ERROR_OVER_S, kept[ERROR])
        kept[POLARISATION].fill(math.exp(-dt_s / t.POLARISATION_S))
        crossings = self.model.hysteresis_per_soc
        if abs(self._history.hysteresis) == 1:
            # At either end of the hysteresis, the cells fall into line.
            np.exp(size * -crossings, kept[HYSTERESIS])
        else:
            kept[HYSTERESIS].fill(1.0)
        for state in (ERROR, POLARISATION, HYSTERESIS):
            x[state] *= kept[state]
        x[SOC] += moved + moved * x[GAIN]
        self._soc_from[OFFSET].fill(-dt_s / 3600)
        self._soc_from[GAIN][:] = moved
        np.matmul(jacobian @ self._p, jacobian.transpose(0, 2, 1), self._p)
        variance[SOC] += t.SOC_SD_PER_S**2 * dt_s + (unseen / 2) ** 2
        variance[OFFSET] += self._wander * dt_s / 86_400
        variance[GAIN] += size * t.GAIN_SD_PER_CAPACITY**2
        if variance[RESISTANCE].item(0) < 0.25:
            variance[RESISTANCE] += t.RESISTANCE_SD_PER_S**2 * dt_s
        if variance[HYSTERESIS].item(0) < 0.5:
            variance[HYSTERESIS] += size * (t.HYSTERESIS_SD_PER_CROSSING**2 * crossings)

    def measure(self, cell_v: Floats | None, dt_s: float) -> None:
        """Without readings, the model's slow error still moves on."""
        x, variance, volts_per = self.x, self.variance, self._volts_per
        soc = within(x[SOC])
        parts = self._parts(soc)
        variances = self._variances.dot(parts * parts)
        kept = self._kept[ERROR]
        variance[ERROR] += variances[0] - variances[0] * kept * kept
        if cell_v is None:
            return
        rested_v, bend_v = self._linearise(soc, volts_per[SOC])
        drop_v = parts[_DROP]
        volts_per[OFFSET][:] = parts[_PER_OFFSET]
        scaled_v = drop_v
        if not self.model.fitted:
            # Diffusion is no faster in a cell whose steps show less resistance than was guessed.
            scaled_v = drop_v - parts[_SLOW_DROP] * (x[RESISTANCE] < 0)
        volts_per[RESISTANCE][:] = scaled_v
        volts_per[HYSTERESIS][:] = parts[_HYSTERESIS]
        errors_v = x[ERROR] + x[READING] + x[POLARISATION] + scaled_v * x[RESISTANCE]
        miss_v = cell_v - rested_v - drop_v - errors_v
        self.lasting_v += (miss_v - self.lasting_v) * min(dt_s / _LOST_S, 0.3)
        if self.lasting_v.dot(self.lasting_v) > _LOST_V**2:
            lost = abs(self.lasting_v) > _LOST_V + 5 * parts[_TYPICAL_ERROR] + abs(drop_v) / 2
            variance[SOC] += lost * _LOST_SD_PER_S**2 * dt_s
        noise = variances[1] + bend_v * bend_v * t.NOISE_OF_BEND**2
        self._update(self._sensitivity, miss_v, noise / min(dt_s, _LONGEST_S))

    def observe(self, state: int, value: Floats | float, variance: Floats | float) -> None:
        """One state is known by other means."""
        sensitivity = np.tile(np.eye(STATES)[state], (len(self._states), 1))
        self._update(sensitivity, value - self.x[state], variance)

    def _parts(self, soc: Floats) -> Floats:
        model, inputs, weights = self.model, self._history.inputs, self._weights
        if model.distrust != self._distrust:
            self._distrust = distrust = model.distrust
            # The slow error and the noise, each from the first four parts.
            slow = (t.ERROR_OF_DROP * distrust, t.ERROR_OF_SLOW_DROP * distrust, t.ERROR_OF_FITTED)
            fast = (t.NOISE_OF_DROP * distrust, 0.0, t.NOISE_OF_FITTED)
            self._variances = np.square([(*slow, t.ERROR_FLOOR_V, 0, 0), (*fast, t.NOISE_V, 0, 0)])
        weights[_DROP, :-3] = inputs
        weights[_SLOW_DROP, 2:-4] = inputs[2:-1]
        weights[_PER_OFFSET, -4] = -1 / math.hypot(TRANSFER_C_RATE, inputs.item(0))
        parts: Floats = weights.dot(model.rows.take(index_of(soc), 1))
        parts[_UNIT] = 1.0
        return parts

    def _linearise(self, soc: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Sets the slope across the present uncertainty. Returns the OCV, and that line's miss."""
        model, shared = self.model, self._history.hysteresis
        own = self.x[HYSTERESIS]
        np.minimum(np.maximum(own, -1 - shared), 1 - shared, out=own)
        points = within(_SIDES * np.sqrt(np.maximum(self.variance[SOC], _LEAST_VARIANCE)) + soc)
        volts = model.hysteresis_v.take(index_of(points)) * (own + shared)
        volts += np.interp(points, SOC_GRID, model.ocv_v)
        low, low_v, rested_v = points[0], volts[0], volts[1]
        np.maximum((volts[2] - low_v) / (points[2] - low), 0.0, out=slope)
        return rested_v, low_v + slope * (soc - low) - rested_v

    def _update(self, sensitivity: Floats, miss: Floats, noise: Floats | float) -> None:
        x = self.x
        column = self._p @ sensitivity[:, :, None]
        spread = column[:, :, 0]
        variance = (spread * sensitivity).dot(_EACH) + noise
        gain = spread / variance[:, None]
        self._states += gain * miss[:, None]
        self._p -= column * gain[:, None]
        x[SOC][:] = within(x[SOC])
        # The cells' model errors are much the same, so their mean knows no more than each.
        x[OFFSET].fill(sum(x[OFFSET].tolist()) / len(miss))
