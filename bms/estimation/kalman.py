"""SOC by the count, corrected all the time by the cell model: one extended Kalman filter a cell."""

import math

import numpy as np

from bms.estimation import tuning as t
from bms.estimation.first_guess import Guess, first_guess
from bms.estimation.model import (
    SOC_GRID,
    TRANSFER_C_RATE,
    CellModel,
    History,
    cold_factor,
    index_of,
)
from bms.estimation.soc import OVERFULL, CellSocs, Counted
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# The states. OFFSET is the current sensor's, which the cells share. GAIN scales the count, ERROR
# is the model's slow error, POLARISATION is left from before the start, and RESISTANCE scales
# the modelled drop. HYSTERESIS is what a cell adds to the pack's.
SOC, OFFSET, GAIN, ERROR, READING, POLARISATION, RESISTANCE, HYSTERESIS = range(_STATES := 8)
_DIAGONAL = np.arange(_STATES)
_SIDES = np.array([[-1.0], [0.0], [1.0]])
# Readings further apart than this tell no more each, since their errors last.
_LONGEST_S = 30.0
_FULL_SD = 0.005
_CHECKED_WIDTH = 0.2
_CHARGE_TAPER_C = 10.0
_STANDBY_C_RATE, _STILL_C_RATE, _STANDBY_S = 0.015, 0.003, 120.0
# A miss this large for a minute is no model error. The SOC's deviation then grows each second.
_LOST_V, _LOST_S, _LOST_SD_PER_S = 0.05, 60.0, 0.002


class Kalman:
    def __init__(self, pack: Pack, model: CellModel, history: History, full_soc: float) -> None:
        self._pack = pack
        self._capacity_ah = pack.capacity_ah
        self._model = model
        self._history = history
        self._full_soc = full_soc
        self._x = np.zeros((pack.cells, _STATES))
        self._p = np.zeros((pack.cells, _STATES, _STATES))
        self._identity = np.tile(np.eye(_STATES), (pack.cells, 1, 1))
        self._shown = self._below = self._above = self._lasting_v = np.zeros(pack.cells)
        self._standby = Timer()
        self._standby_used_s = -math.inf
        self._last_c_rate = 0.0
        # Since the last correction.
        self._moved = np.zeros(pack.cells)
        self._unseen: Floats | float = 0.0
        self._elapsed_s = 0.0
        # How far a saved SOC may be out either way, and how much of that each state still holds.
        self._doubt: tuple[Floats, Floats, Floats] | None = None

    def start(self, measurement: Measurement, saved: CellSocs | None) -> bool:
        guess = self._guess(measurement)
        soc, sd = guess.soc, t.START_SPREAD * guess.sd
        stands = np.ones(len(soc), bool)
        self._doubt = None
        if saved is not None:
            stands = (guess.low <= saved.value) & (saved.value <= guess.high)
            low, high = np.maximum(saved.low, guess.low), np.minimum(saved.high, guess.high)
            saved_sd = np.minimum(sd, np.clip((saved.high - saved.low) / 5, 0.003, t.SAVED_SD))
            soc, sd = np.where(stands, saved.value, soc), np.where(stands, saved_sd, sd)
            # Where the voltage agrees within a narrow range, the deviation covers the doubt.
            unchecked = stands & (guess.high - guess.low > _CHECKED_WIDTH)
            beyond = [(side - 3 * sd).clip(0) * unchecked for side in (soc - low, high - soc)]
            self._doubt = beyond[0], beyond[1], self._identity[:, SOC].copy()
        index = index_of(soc)
        self._history.hysteresis = guess.hysteresis
        self._x = np.zeros_like(self._x)
        self._x[:, SOC] = soc
        deviations = np.empty_like(self._x)
        deviations[:] = (
            0,
            t.LARGE_OFFSET_SD,
            t.GAIN_SD,
            0,
            t.VOLTAGE_OFFSET_SD,
            0,
            t.RESISTANCE_SD,
            guess.hysteresis_sd,
        )
        deviations[:, SOC] = sd
        deviations[:, ERROR] = np.hypot(
            t.ERROR_FLOOR_V, t.ERROR_OF_FITTED * self._model.error_v.take(index, mode="clip")
        )
        deviations[:, POLARISATION] = guess.polarisation_v.take(index, mode="clip")
        deviations[:, RESISTANCE] *= self._model.distrust
        self._p = self._identity * deviations[:, None] ** 2
        self._moved, self._unseen, self._elapsed_s = np.zeros(len(soc)), 0.0, 0.0
        self._show(math.inf)
        return not stands.all()

    def contradicts(self, measurement: Measurement) -> bool:
        guess, cells = self._guess(measurement), self.cells()
        return bool(((guess.low > cells.high) | (guess.high < cells.low)).any())

    def count(self, counted: Counted) -> None:
        self._elapsed_s += counted.dt_s
        self._moved = self._moved + counted.change
        self._unseen = self._unseen + counted.unseen
        self._shown = np.minimum(np.maximum(self._shown + counted.change, 0.0), 1.0)

    def correct(self, now_s: float, measurement: Measurement, steady: bool) -> str | None:
        dt_s = self._elapsed_s
        if dt_s <= 0:
            return None
        offset = float(self._x[0, OFFSET])
        self._history.offset = offset
        decay = self._predict(dt_s, offset)
        self._measure(measurement, dt_s, decay)
        self._use_standby(now_s, measurement.current_a / self._capacity_ah)
        self._show(min(t.SLEW_PER_S * dt_s, t.LARGEST_STEP) + abs(offset) * dt_s / 3600)
        return None

    def charge_completed(self, measurement: Measurement) -> None:
        fullest = np.arange(len(self._x)) == measurement.cell_v.argmax()
        miss = self._full_soc - _FULL_SD / 2 - self._x[:, SOC]
        self._update(self._identity[:, SOC], miss, np.where(fullest, _FULL_SD**2, 1e12))
        self._show(math.inf)

    def pin(self, cell: int, soc: float) -> None:
        shown = self._shown.copy()
        # The bounds keep what the filter believed.
        step, shown[cell] = soc - shown[cell], soc
        self._below[cell] = max(self._below[cell] + step, 0.0)
        self._above[cell] = max(self._above[cell] - step, 0.0)
        self._shown = shown

    def cells(self) -> CellSocs:
        low = np.maximum(self._shown - self._below - self._unseen, 0.0)
        high = np.minimum(self._shown + self._above + self._unseen, 1 + OVERFULL)
        return CellSocs(self._shown, low, high)

    def _guess(self, measurement: Measurement) -> Guess:
        c_rate = measurement.current_a / self._capacity_ah
        pack = self._pack
        too_cold = cold_factor(
            pack.cell.model.activation_k,
            self._model.temperature_c,
            pack.limits.charge_min_c + _CHARGE_TAPER_C,
        )
        return first_guess(self._model, measurement.cell_v, c_rate, self._history.inputs, too_cold)

    def _predict(self, dt_s: float, offset: float) -> Floats:
        """Returns how much of the slow error has lasted."""
        x, moved = self._x, self._moved - offset * dt_s / 3600
        size = np.abs(moved)
        crossing = size * self._model.hysteresis_per_soc
        decay: Floats = np.exp(-dt_s / t.ERROR_OVER_S - size / t.ERROR_OVER_SOC)
        jacobian = self._identity.copy()
        jacobian[:, ERROR, ERROR] = decay
        jacobian[:, POLARISATION, POLARISATION] = math.exp(-dt_s / t.POLARISATION_S)
        if abs(self._history.hysteresis) == 1:
            # At either end of the hysteresis, the cells fall into line.
            jacobian[:, HYSTERESIS, HYSTERESIS] = np.exp(-crossing)
        x *= jacobian[:, _DIAGONAL, _DIAGONAL]
        x[:, SOC] += moved * (1 + x[:, GAIN])
        jacobian[:, SOC, OFFSET], jacobian[:, SOC, GAIN] = -dt_s / 3600, moved
        self._p = p = jacobian @ self._p @ jacobian.transpose(0, 2, 1)
        p[:, SOC, SOC] += t.SOC_SD_PER_S**2 * dt_s + (self._unseen / 2) ** 2
        p[:, OFFSET, OFFSET] += t.OFFSET_SD_PER_DAY**2 * dt_s / 86_400
        p[:, GAIN, GAIN] += t.GAIN_SD_PER_CAPACITY**2 * size
        p[:, RESISTANCE, RESISTANCE] += (
            t.RESISTANCE_SD_PER_S**2 * dt_s * (p[0, RESISTANCE, RESISTANCE] < 0.25)
        )
        p[:, HYSTERESIS, HYSTERESIS] += (
            t.HYSTERESIS_SD_PER_CROSSING**2 * crossing * (p[0, HYSTERESIS, HYSTERESIS] < 0.5)
        )
        if self._doubt:
            held = self._doubt[2]
            held[:] = (jacobian @ held[:, :, None])[:, :, 0]
        self._moved, self._unseen, self._elapsed_s = np.zeros(len(x)), 0.0, 0.0
        return decay

    def _measure(self, measurement: Measurement, dt_s: float, decay: Floats) -> None:
        x, p, model, inputs = self._x, self._p, self._model, self._history.inputs
        soc = np.minimum(np.maximum(x[:, SOC], 0.0), 1.0)
        rows = model.rows.take(index_of(soc), 1)
        drop_v = inputs @ rows[:-3]
        slow_v = inputs[2:-1] @ rows[2:-4]
        lasting = (t.ERROR_OF_SLOW_DROP * slow_v) ** 2 + (t.ERROR_OF_DROP * drop_v) ** 2
        lasting = (
            lasting * model.distrust**2 + (t.ERROR_OF_FITTED * rows[-1]) ** 2 + t.ERROR_FLOOR_V**2
        )
        p[:, ERROR, ERROR] += lasting * (1 - decay**2)
        # Balancing shifts the readings.
        if measurement.balancing:
            return

        # The slope across the present uncertainty. What that line misses counts as noise.
        reach = np.maximum(t.SLOPE_ACROSS_SD * np.sqrt(p[:, SOC, SOC]), 0.004)
        points = np.minimum(np.maximum(soc + _SIDES * reach, 0.0), 1.0)
        hysteresis = np.minimum(np.maximum(self._history.hysteresis + x[:, HYSTERESIS], -1.0), 1.0)
        x[:, HYSTERESIS] = hysteresis - self._history.hysteresis
        low_v, rested_v, high_v = np.interp(
            points, SOC_GRID, model.ocv_v
        ) + hysteresis * model.hysteresis_v.take(index_of(points))
        slope = np.maximum((high_v - low_v) / (points[2] - points[0]), 0.0)
        bend_v = low_v + slope * (soc - points[0]) - rested_v

        sensitivity = np.ones_like(x)
        per_c_rate = np.full(len(inputs), 0.5)
        per_c_rate[0] = 1.0
        per_c_rate[-1] = 1 / math.hypot(TRANSFER_C_RATE, inputs[0])
        sensitivity[:, SOC], sensitivity[:, OFFSET], sensitivity[:, GAIN] = (
            slope,
            -per_c_rate @ rows[:-3],
            0.0,
        )
        sensitivity[:, RESISTANCE], sensitivity[:, HYSTERESIS] = drop_v, rows[-3]
        expected_v = (
            rested_v + drop_v * (1 + x[:, RESISTANCE]) + x[:, ERROR : POLARISATION + 1].sum(axis=1)
        )
        miss_v = measurement.cell_v - expected_v
        noise = (t.NOISE_OF_FITTED * rows[-1]) ** 2 + (
            t.NOISE_OF_DROP * model.distrust * drop_v
        ) ** 2
        noise += (t.NOISE_OF_BEND * bend_v) ** 2 + t.NOISE_V**2
        self._lasting_v = self._lasting_v + (miss_v - self._lasting_v) * min(dt_s / _LOST_S, 0.3)
        lost = np.abs(self._lasting_v) > _LOST_V + 5 * rows[-1] + np.abs(drop_v) / 2
        p[:, SOC, SOC] += lost * _LOST_SD_PER_S**2 * dt_s
        self._update(sensitivity, miss_v, noise / min(dt_s, _LONGEST_S))

    def _use_standby(self, now_s: float, c_rate: float) -> None:
        """Once a day only: the same standby current seen again is no new evidence."""
        still = abs(c_rate) < _STANDBY_C_RATE and abs(c_rate - self._last_c_rate) < _STILL_C_RATE
        self._last_c_rate = c_rate
        if self._standby.held(still, now_s, _STANDBY_S) and now_s - self._standby_used_s > 86_400:
            self._standby_used_s = now_s
            noise = np.full(len(self._x), t.STANDBY_SD**2)
            self._update(self._identity[:, OFFSET], c_rate - self._x[:, OFFSET], noise)

    def _update(self, sensitivity: Floats, miss: Floats, noise: Floats) -> None:
        x = self._x
        spread = (self._p @ sensitivity[:, :, None])[:, :, 0]
        variance = (spread * sensitivity).sum(axis=1) + noise
        gain = spread / variance[:, None]
        x += gain * miss[:, None]
        self._p -= spread[:, :, None] * spread[:, None, :] / variance[:, None, None]
        x[:, SOC] = np.minimum(np.maximum(x[:, SOC], 0.0), 1.0)
        # The cells' model errors are much the same, so their mean knows no more than each.
        x[:, OFFSET] = x[:, OFFSET].sum() / len(x)
        if self._doubt:
            held = self._doubt[2]
            held -= gain * (held * sensitivity).sum(axis=1)[:, None]

    def _show(self, most: float) -> None:
        """The filter allows for a large offset. Weigh that against a sound sensor's answer."""
        p, offset = self._p, float(self._x[0, OFFSET])
        if_sound = p[:, OFFSET, OFFSET] + t.SOUND_OFFSET_SD**2
        odds = (
            np.exp(-(offset**2) / 2 / if_sound)
            * (t.LARGE_OFFSET_SD / t.LARGE_OFFSET_PRIOR * (1 - t.LARGE_OFFSET_PRIOR))
            / np.sqrt(if_sound)
        )
        sound, link = odds / (1 + odds), p[:, SOC, OFFSET] / if_sound
        shift = -link * offset
        variance = p[:, SOC, SOC] + sound * ((1 - sound) * shift**2 - link * p[:, SOC, OFFSET])
        behind = self._x[:, SOC] + sound * shift - self._shown
        step = np.minimum(np.maximum(behind, -most), most)
        self._shown = np.minimum(np.maximum(self._shown + step, 0.0), 1.0)
        below = above = t.BOUNDS_SD * np.sqrt(np.maximum(variance, 0.0))
        if self._doubt:
            held = np.abs(self._doubt[2][:, SOC])
            below, above = below + self._doubt[0] * held, above + self._doubt[1] * held
            if held.max() < 0.01 or not (self._doubt[0].any() or self._doubt[1].any()):
                self._doubt = None
        behind -= step
        self._below, self._above = np.maximum(below - behind, 0.0), np.maximum(above + behind, 0.0)
