"""The BMS's own model of a cell: its voltage from SOC, temperature and recent current.

    V = OCV + hysteresis × h + R0 × i + sum of R × felt(pair's i) + transfer × asinh(i / 0.5)

Currents are C-rates here, so the model fits a pack of any size, and each term is linear in
its table. `bms fit` relies on that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bms.settings.cell import TRANSFER_C_RATE, Cell, cold_factor
from hal.front_end import Floats

# The tables are spread over this many even steps of SOC, so that a look-up is an index.
SOC_GRID = np.linspace(0, 1, 1001)
_STEPS, _HALF = np.array(len(SOC_GRID) - 1.0), np.array(0.5)
_REFRESH_C = 0.25
# How many times less the resistances are trusted where no pulse or drive was measured.
_GUESSED = 3.0
# Trust falls by as much again for each of these beyond the outermost table.
_BEYOND_C = 10.0
# A guess has little left to lose.
_GUESSED_BEYOND_C = 100.0
_ROUGH_MV = 4.0
_LASTING_S, _STEP_S, _UNKNOWN_C_RATE = 600.0, 15.0, 0.23


def index_of(soc: Floats) -> NDArray[np.intp]:
    """For `take(..., mode="clip")`."""
    index: NDArray[np.intp] = (soc * _STEPS + _HALF).astype(np.intp)
    return index


class CellModel:
    """The attributes hold the tables at the temperature last given to `warm_to`."""

    def __init__(self, cell: Cell, temperature_c: float = 25.0) -> None:
        model, ocv = cell.model, cell.ocv
        self.tau_s = np.array(model.tau_s)
        self.hysteresis_per_soc = 200 / model.hysteresis_percent
        self._saturation = model.saturation_c_rate
        self._activation_k = model.activation_k
        self._temperatures_c = [table.temperature_c for table in model.at]
        self._distrusts = [1.0 if table.measured else _GUESSED for table in model.at]
        self.fitted, self.is_lfp = cell.is_fitted, cell.is_lfp
        # How far above and below the curve a rested cell may lie, for good. A fit has no such bias.
        self.bias_v = [
            _spread(ocv.soc_percent, given) * (not self.fitted)
            for given in (ocv.error_v, ocv.error_below_v or ocv.error_v)
        ]
        # What comes and goes along a curve that was not fitted.
        default_error_mv = np.maximum(_ROUGH_MV, 50 * (self.bias_v[0] + self.bias_v[1]))
        tables = []
        for table in model.at:
            error_mv = (
                _spread(model.soc_percent, table.error_mv) if table.error_mv else default_error_mv
            )
            rows = (
                np.array([*(_spread(model.soc_percent, row) for row in table.rows), error_mv])
                / 1000
            )
            rows[:-4] *= cell.cell.capacity_ah
            rows[:-3] /= cold_factor(model.activation_k, table.temperature_c)
            rows[-2] += _spread(ocv.soc_percent, ocv.voltage_v)
            tables.append(rows)
        self._tables = tables
        self.temperature_c = math.inf
        self.warm_to(temperature_c)

    def warm_to(self, temperature_c: float) -> None:
        if abs(temperature_c - self.temperature_c) < _REFRESH_C:
            return
        self.temperature_c, known_c = temperature_c, self._temperatures_c
        place = float(np.interp(temperature_c, known_c, range(len(known_c))))
        low, share = int(place), place % 1
        rows = (1 - share) * self._tables[low] + share * self._tables[math.ceil(place)]
        # How many times the resistances exceed those at 25 °C.
        self.cold = cold_factor(self._activation_k, temperature_c)
        rows[:-3] *= self.cold
        beyond_c = max(known_c[0] - temperature_c, temperature_c - known_c[-1], 0)
        beyond = 1 + beyond_c / (_BEYOND_C if self.fitted else _GUESSED_BEYOND_C)
        rows[-1] *= beyond
        self.distrust = beyond * float(np.interp(temperature_c, known_c, self._distrusts))
        # Volts for each unit of `inputs`, then hysteresis, OCV and the model's typical error.
        self.rows: Floats = rows
        self.terms: Floats = rows[:-3]
        self.hysteresis_v: Floats = rows[-3]
        self.ocv_v: Floats = rows[-2]
        self.error_v: Floats = rows[-1]
        self._rested: tuple[float, Floats] = math.nan, self.ocv_v

    def inputs(self, c_rate: Floats, pairs: Floats) -> Floats:
        """A row for each term, and a column for each case."""
        transfer = np.arcsinh(c_rate[None] / TRANSFER_C_RATE)
        return np.concatenate((c_rate[None], self.felt(pairs), transfer))

    def felt(self, pairs: Floats) -> Floats:
        knee = self._saturation
        return knee * np.arcsinh(pairs / knee) if knee else pairs

    def rested_v(self, hysteresis: float) -> Floats:
        """Over SOC_GRID, and never falling."""
        if hysteresis != self._rested[0]:
            curve_v = np.maximum.accumulate(self.ocv_v + hysteresis * self.hysteresis_v)
            self._rested = hysteresis, curve_v
        return self._rested[1]


class History:
    """What the pack's recent current has left in the RC pairs and the hysteresis."""

    def __init__(self, model: CellModel) -> None:
        self._model = model
        self.pairs = np.zeros(len(model.tau_s))
        self.hysteresis = 0.0
        # The current sensor's. It is a C-rate, as are the next three.
        self.offset = 0.0
        # The mean current of the last ten minutes, and the latest step in it.
        self.lasting = self.step = 0.0
        # How far that mean may be out, since nothing is known of the time before the start.
        self.unknown = 0.0
        self.inputs = np.zeros(len(model.terms))
        self._dt_s, self._kept = math.nan, self.pairs

    def start(self, c_rate: float) -> None:
        """A current that flows at the start has probably flowed for a minute, and a smaller one
        for longer.
        """
        tau_s, lasting = self._model.tau_s, 0.2 * math.asinh(2 * c_rate)
        self.pairs = np.select([tau_s <= 60, tau_s <= 600], [0.9 * c_rate, lasting], lasting / 2)
        self.lasting, self.unknown = lasting, _UNKNOWN_C_RATE
        self.advance(0.0, 0.0, c_rate)
        self.step = 0.0

    def advance(self, dt_s: float, mean_c_rate: float, c_rate: float) -> None:
        model = self._model
        mean_c_rate, c_rate = mean_c_rate - self.offset, c_rate - self.offset
        if dt_s != self._dt_s:
            self._dt_s, self._kept = dt_s, np.exp(-dt_s / model.tau_s)
        self.pairs = (self.pairs - mean_c_rate) * self._kept + mean_c_rate
        kept = math.exp(-dt_s / _LASTING_S)
        self.lasting = mean_c_rate + (self.lasting - mean_c_rate) * kept
        self.unknown *= kept
        # In a long wait the step is over, and the voltage has followed it.
        self.step = (c_rate - self.inputs.item(0)) * (dt_s < _STEP_S)
        moved = mean_c_rate * dt_s / 3600 * model.hysteresis_per_soc
        self.hysteresis = min(max(self.hysteresis + moved, -1.0), 1.0)
        transfer = math.asinh(c_rate / TRANSFER_C_RATE)
        self.inputs = np.array([c_rate, *model.felt(self.pairs).tolist(), transfer])


def _spread(soc_percent: list[float], values: list[float]) -> Floats:
    spread: Floats = np.interp(100 * SOC_GRID, soc_percent[: len(values)], values)
    return spread
