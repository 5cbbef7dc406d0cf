"""Where one reading puts a cell of an unknown make, with no help from the count."""

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.ocv import OcvBand
from bms.estimation.soc import CellSocs
from bms.estimation.tuning import tuning_for
from bms.estimation.voltage_fit import Fit
from hal.front_end import Floats

# A file with less error than this near empty is that much less of another make.
_GENERIC_V, _LEAST_RESISTANCE = 0.3, 0.2
_LEAST_ERROR, _CURVE_ERROR_V, _LOADED_V = 0.005, 0.02, 0.005
_EITHER_WAY = np.array([[-1.0], [0.0], [1.0]])


def read_reference(
    model: CellModel,
    band: OcvBand,
    history: History,
    cell_v: Floats,
    fit: Fit,
    resistance: tuple[Floats, Floats],
) -> CellSocs:
    """`resistance` is each cell's excess over its file's, and the variance of that."""
    tuning = tuning_for(model.fitted)
    scale, cold = np.maximum(1 + resistance[0], _LEAST_RESISTANCE), max(model.cold, 1.0)
    ocv_v = cell_v - scale * fit.drop_v
    variance = fit.drop_v**2 * (4 * resistance[1] + (tuning.drop_error * scale) ** 2)
    variance += (tuning.slow_error * fit.slow_v * np.maximum(scale, 1)) ** 2
    error_v = np.sqrt(variance + (2 * fit.step_v * scale) ** 2)
    error_v += history.unknown * model.terms[1:-1, len(SOC_GRID) // 2].sum()
    # Beside a plateau, an error in the drop costs far more SOC one way than the other.
    loaded = min((abs(fit.drop_v) + abs(fit.slow_v)) / _LOADED_V, 1) * model.is_lfp
    either_v = _EITHER_WAY * ((error_v + _CURVE_ERROR_V) * loaded)
    soc = np.interp(ocv_v + either_v, model.rested_v(history.hysteresis), SOC_GRID).mean(axis=0)
    lasting, unknown = cold * history.lasting, cold * history.unknown
    # A drop that is far too large must not pass for the knee at the other end.
    half_v = cell_v - scale * fit.drop_v / 2
    low = band.low(np.minimum(ocv_v - error_v, half_v)) - tuning.most_lag * max(
        unknown + lasting, 0
    )
    high = band.high(np.maximum(ocv_v + error_v, half_v)) + tuning.most_lag * max(
        unknown - lasting, 0
    )
    low, high = np.maximum(low, 0), high + _LEAST_ERROR
    high = np.minimum(high + tuning.held_in_the_cold * (cold - 1) * (1 - soc), 1 + 2 * _LEAST_ERROR)
    soc = np.minimum(np.maximum(soc - tuning.lag * lasting, low), high)
    to_end = np.minimum(soc, 1 - soc) * min(model.bias_v[0].item(0) / _GENERIC_V, 1)
    return CellSocs(
        soc,
        np.minimum(low, soc - tuning.any_below * to_end),
        np.maximum(high, soc + tuning.any_above * to_end),
    )
