"""Recognises a completed charge, from the fullest cell's voltage less the current's share in it."""

import math

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Measurement

# A pulse of recuperation into a nearly full pack is not a charge.
_CHARGING_S = 60.0
_CONFIRM_S = 10.0
# Chargers stop a little short.
_CHARGER_TOLERANCE_V = 0.01
# How much may be missing by the curve. Less than the first is never asked for, and more than the
# last never put down to errors.
_NEARLY, _MOST_MISSING, _FAR = 0.005, 0.013, 0.05
# Above the tail, a filling cell's voltage rises this many times more than its model's.
_POLARISATION = 4.0
# And on LFP that outlasts the current.
_LFP_MEMORY_S = 60.0
_USUAL_TAIL_C_RATE = 0.05
# A charger that has held one voltage for so long, with no current, has no more to give.
_HELD_S, _HELD_V = 900.0, 0.004
# A trickle leaves LFP's plateau as still, so there the current must have tapered from this.
_TAPERED_C_RATE = 0.025


class FullCharge:
    """Evidence builds up and drains away in seconds, so a wobble or a dip only delays it."""

    def __init__(self, pack: Pack, model: CellModel, full_soc: float) -> None:
        nearly_v, least_v, far_v = np.interp(
            full_soc - np.array([_NEARLY, _MOST_MISSING, _FAR]), SOC_GRID, model.rested_v(1)
        ).tolist()
        error_v = pack.soc.voltage_error_v
        # Above the first, the pack may be full. Above the second, it is.
        self.near_v = min(max(pack.absorption_v - error_v - _CHARGER_TOLERANCE_V, far_v), nearly_v)
        knee_v = min(pack.cell.cell.balance_start_v + error_v, pack.absorption_v - error_v)
        self._sure_v = max(self.near_v, least_v, knee_v)
        self._model, self._index = model, int(index_of(np.array(full_soc - _MOST_MISSING)))
        self._capacity_ah = pack.capacity_ah
        self._tail_a = pack.charge.tail_current_a
        self._rest_a = pack.soc.rest_current_a
        self._charged_s = self._evidence_s = self._level_v = self._peak_v = 0.0
        self._held, self._peak_a = Timer(), 0.0
        self._from_a = _TAPERED_C_RATE * pack.capacity_ah if pack.cell.is_lfp else -math.inf
        self._noise_a = 2 * pack.soc.current_offset_a
        self._low_v = pack.cell.low_v
        self._recent_a, self._memory_s = 0.0, _LFP_MEMORY_S if pack.cell.is_lfp else 1.0
        # True for as long as the pack stands full after a charge.
        self.full = False

    def update(self, now_s: float, dt_s: float, measurement: Measurement) -> None:
        cell_v, current_a = measurement.cell_v, measurement.current_a
        highest_v = cell_v.item(cell_v.argmax())
        self._recent_a += (current_a - self._recent_a) * min(dt_s / self._memory_s, 1)
        way = 1 if current_a > self._rest_a else -1 if current_a < -self._rest_a else 0
        if highest_v < self.near_v and current_a < min(self._noise_a, self._rest_a):
            # That charge has ended short. What lifts the voltage later, as cold does, is none.
            way = -1
        self._charged_s = min(max(self._charged_s + way * dt_s, 0.0), 2 * _CHARGING_S)
        near = highest_v >= self.near_v and self._charged_s >= _CHARGING_S and way >= 0
        # A broken wire lifts one cell by what it takes from the next.
        near = near and cell_v.item(cell_v.argmin()) > self._low_v
        held = self._is_held(now_s, dt_s, highest_v, near, current_a)
        at_end = held or (near and highest_v >= self._sure_v + self._allowance_v(current_a))
        # No single sample decides, however far apart they are.
        step_s = min(dt_s, _CONFIRM_S / 2)
        self._evidence_s = min(max(self._evidence_s + (step_s if at_end else -dt_s), 0), _CONFIRM_S)
        self.full = self._evidence_s > (0 if self.full else _CONFIRM_S - 1e-6)

    def interrupt(self) -> None:
        self._evidence_s, self.full = 0.0, False

    def _is_held(self, now_s: float, dt_s: float, volts: float, near: bool, amps: float) -> bool:
        """On a flat curve, this alone tells a reading that is low from a pack that is not full."""
        self._level_v += (volts - self._level_v) * (min(dt_s / _CONFIRM_S, 1) if near else 1)
        self._peak_v = max(self._peak_v, self._level_v) if near else 0.0
        still = near and amps <= self._tail_a / 5 and self._level_v > self._peak_v - _HELD_V
        self._peak_a = max(self._peak_a, amps) if near else 0.0
        return self._held.held(still and self._peak_a > self._from_a, now_s, _HELD_S)

    def _allowance_v(self, current_a: float) -> float:
        model, c_rate = self._model, max(current_a, self._recent_a) / self._capacity_ah
        beyond = max(c_rate - self._tail_a / self._capacity_ah, 0.0)
        c_rates = np.array([min(c_rate, _USUAL_TAIL_C_RATE), beyond])
        inputs = model.inputs(c_rates, np.tile(c_rates, (len(model.tau_s), 1)))
        within_v, beyond_v = model.terms[:, self._index] @ inputs
        return float(within_v + _POLARISATION * beyond_v)
