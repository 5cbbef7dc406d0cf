"""The SOC that the voltage speaks for, under any load, and how far the truth may lie from it.

The filter finds the SOC as the cell file's curve has it. No number of readings can show how far
that curve is out, so its bias is added to the filter's bounds, and never averaged away.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation import tuning as t
from bms.estimation.band import Band
from bms.estimation.cell_filter import (
    ERROR,
    GAIN,
    HYSTERESIS,
    OFFSET,
    POLARISATION,
    READING,
    RESISTANCE,
    SOC,
    STATES,
    CellFilter,
)
from bms.estimation.first_guess import Guess, first_guess
from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import ZERO, CellSocs, Counted, Flags, within
from bms.settings.cell import cold_factor
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

_CHARGE_TAPER_C = 10.0
# Where a first reading leaves this much SOC open, the curve is flat.
_FLAT = 0.15
_SOUND_ODDS = t.LARGE_OFFSET_SD / t.LARGE_OFFSET_PRIOR * (1 - t.LARGE_OFFSET_PRIOR)


class Seen(NamedTuple):
    socs: CellSocs
    # How far below and above the truth is likely to lie, at most, with a sound voltage reading.
    below: Floats
    above: Floats
    # The chance that the current sensor is within its tolerance, and its likely excess as a C-rate.
    sound: float
    offset: float


class VoltageSoc:
    def __init__(self, pack: Pack, model: CellModel, history: History) -> None:
        self._pack, self._history = pack, history
        self._filter = CellFilter(pack.cells, model, history)
        self.fitted, self._doubts_sensor = model.fitted, False
        self.use(model)

    def use(self, model: CellModel) -> None:
        self._model = self._filter.model = model
        self._curve_v = model.rested_v(0)
        self._band = Band(self._curve_v, *model.bias_v)

    def start(
        self, measurement: Measurement, health: Health, hysteresis: float | None, vouched: bool
    ) -> Seen:
        """`vouched` says that the current sensor has been seen to read no current as none."""
        guess, model = self._guess(measurement, health, hysteresis), self._model
        index = index_of(guess.soc)
        self._history.hysteresis = guess.hysteresis
        # Only a fitted cell's voltage can overrule the sensor's data sheet.
        self._doubts_sensor = model.fitted and not vouched
        deviations = np.empty((STATES, len(index)))
        deviations[SOC] = t.START_SPREAD * guess.sd
        tolerance = min(self._pack.soc.current_offset_a / self._pack.capacity_ah, t.SOUND_OFFSET_SD)
        deviations[OFFSET] = t.LARGE_OFFSET_SD if self._doubts_sensor else tolerance
        if vouched and self._pack.soc.learn_offset:
            # It is learnt elsewhere, and taken off the current before that gets here.
            deviations[OFFSET] = 0.0
        fitted_v = t.ERROR_OF_FITTED * model.error_v.take(index, mode="clip")
        deviations[ERROR] = np.hypot(t.ERROR_FLOOR_V, fitted_v)
        deviations[READING] = t.VOLTAGE_OFFSET_SD
        deviations[POLARISATION] = guess.polarisation_v.take(index, mode="clip")
        deviations[RESISTANCE] = t.RESISTANCE_SD if model.fitted else t.GUESSED_RESISTANCE_SD
        deviations[RESISTANCE] *= model.distrust if model.fitted else 1
        deviations[HYSTERESIS], deviations[GAIN] = guess.hysteresis_sd, 0.0
        self._filter.start(guess.soc, deviations.T)
        self._filter.x[RESISTANCE][:] = health.resistance - 1
        if vouched and not self._pack.soc.learn_offset:
            # A small first reading is more likely the sensor's offset than a standby current.
            self._filter.x[OFFSET][:] = (
                t.STANDBY_SHARE * measurement.current_a / self._pack.capacity_ah
            )
        self.learn_capacity(health)
        # The guess has allowed for the reading's error, and knows that its doubt is lopsided.
        low, high = self._widen(guess.low, guess.high, 0.0)
        return self.look()._replace(socs=CellSocs(guess.soc, low, high))

    def learn_capacity(self, health: Health) -> None:
        """The count is by the new capacity from now on."""
        share = health.capacity_sd_ah / health.capacity_ah
        guessed = np.hypot(share, t.GUESSED_GAIN_SD)
        deviation = np.full(len(share), t.GAIN_SD) if self._model.fitted else guessed
        self._filter.place(GAIN, 0.0, deviation)

    def learn_resistance(self, health: Health) -> None:
        """A step shows only the fast part, so it leaves the filter some room."""
        variance = (t.RESISTANCE_OF_STEP * health.resistance) ** 2 + health.resistance_sd**2
        self._filter.observe(RESISTANCE, health.resistance - 1, variance)

    def place(self, cells: CellSocs, which: Flags) -> None:
        """These cells' SOC is known by other means."""
        found = self._filter
        deviation = (cells.high - cells.low) / (2 * t.BOUNDS_SD)
        kept = np.sqrt(np.maximum(found.variance[SOC], ZERO))
        found.place(
            SOC, np.where(which, cells.value, found.x[SOC]), np.where(which, deviation, kept)
        )

    def update(self, measurement: Measurement | None, counted: Counted) -> None:
        found = self._filter
        self._history.offset = found.x[OFFSET].item(0) * self._doubts_sensor
        found.predict(counted.dt_s, counted.change, counted.unseen)
        # Balancing shifts the readings.
        cell_v = measurement.cell_v if measurement and not measurement.balancing else None
        found.measure(cell_v, counted.dt_s)

    def look(self) -> Seen:
        soc, variance, sound, offset = self._weigh_sensor()
        spread = np.sqrt(np.maximum(variance, ZERO)) * t.BOUNDS_SD
        soc, error_v = within(soc), self._load_error_v(soc)
        low, high = self._widen(soc, soc, t.LIKELY_DROP * error_v)
        error_v += self._pack.soc.voltage_error_v
        socs = CellSocs(soc, *self._widen(soc - spread, soc + spread, error_v))
        # On a plateau, no SOC is much likelier than the next.
        below, above = (
            np.hypot(b * np.hypot(1, b / _FLAT), spread) for b in (soc - low, high - soc)
        )
        return Seen(socs, below, above, sound, offset)

    def _widen(self, low: Floats, high: Floats, error_v: float) -> tuple[Floats, Floats]:
        """From SOCs by the curve to true ones, if the voltage may be out by this too."""
        low, high = within(low), within(high)
        low_v, high_v = (np.interp(soc, SOC_GRID, self._curve_v) for soc in (low, high))
        band = self._band
        return np.minimum(band.low(low_v - error_v), low), np.maximum(
            band.high(high_v + error_v), high
        )

    def _load_error_v(self, soc: Floats) -> float:
        """A lasting load lifts or lowers a real cell by more or less than any guess."""
        if self._model.fitted:
            return 0.0
        pairs = self._model.terms[1:-1, min(max(round(1000 * soc.item(0)), 0), 1000)]
        scale = max(1 + self._filter.x[RESISTANCE].item(0), 1)
        return t.GUESSED_DROP * scale * abs(self._history.inputs.item(-2)) * float(pairs.sum())

    def _weigh_sensor(self) -> tuple[Floats, Floats, float, float]:
        """The filter allows for a large offset. Weigh that against a sound sensor's answer."""
        found = self._filter
        if not self._doubts_sensor:
            return found.x[SOC], found.variance[SOC], 1.0, 0.0
        offset, shared = found.x[OFFSET].item(0), found.soc_with_offset
        if_sound = found.variance[OFFSET].item(0) + t.SOUND_OFFSET_SD**2
        likelihood = math.exp(-(offset**2) / 2 / if_sound)
        sound = likelihood / (likelihood + math.sqrt(if_sound) / _SOUND_ODDS)
        link = shared / if_sound
        # How far a sound sensor would lower the SOC, and that times its chance.
        lower = link * offset
        lowered = sound * lower
        variance = found.variance[SOC] + lowered * (lower - lowered) - sound * link * shared
        excess = (1 - sound) * (abs(offset) + 2 * math.sqrt(if_sound))
        return found.x[SOC] - lowered, variance, sound, excess

    def _guess(self, measurement: Measurement, health: Health, hysteresis: float | None) -> Guess:
        pack, model, cell_v = self._pack, self._model, measurement.cell_v
        c_rate = measurement.current_a / pack.capacity_ah
        warm_c = pack.limits.charge_min_c + _CHARGE_TAPER_C
        too_cold = cold_factor(pack.cell.model.activation_k, model.temperature_c, warm_c)
        inputs = self._history.inputs * median(health.resistance.tolist())
        guess = first_guess(model, cell_v, c_rate, inputs, too_cold, hysteresis)
        # On a plateau, cells that read a little apart are far more likely level than not.
        error_v = pack.soc.voltage_error_v * (guess.high - guess.low > _FLAT)
        level_v = np.clip(median(cell_v.tolist()), cell_v - error_v, cell_v + error_v)
        guess = first_guess(model, level_v, c_rate, inputs, too_cold, hysteresis)
        if model.fitted or abs(measurement.current_a) > pack.soc.rest_current_a:
            return guess
        # A resting cell is read straight off its curve.
        side = hysteresis or 0.0
        read = np.clip(np.interp(level_v, model.rested_v(side), SOC_GRID), guess.low, guess.high)
        return guess._replace(soc=np.where(guess.soc == 1, 1, read))
