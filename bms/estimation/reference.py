"""Where one reading puts a cell of an unknown make, with no help from the count."""

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.ocv import OcvBand
from bms.estimation.soc import CellSocs
from bms.estimation.voltage_fit import Fit
from hal.front_end import Floats

# How wrong the drop may be, besides what is not known of the resistance, and its slow part.
_DROP_ERROR, _SLOW_ERROR, _LEAST_RESISTANCE = 0.11, 1.0, 0.2
# Diffusion holds back this much SOC at 1C and 25 °C: usually, and at the most.
_LAG, _MOST_LAG = 0.008, 0.03
# A cold cell rests below its OCV for hours: this share of its room, for each time that its
# resistance exceeds that at 25 °C.
_HELD_IN_THE_COLD = 0.2
# A generic file's band is of the makes that are known. Another may lie these shares of the way to
# the nearer end below and above the curve. A file with less error near empty gets less of that.
_ANY_BELOW, _ANY_ABOVE, _GENERIC_V = 0.7, 0.4, 0.3
_LEAST_ERROR, _CURVE_ERROR_V = 0.005, 0.02


def read_reference(
    model: CellModel,
    band: OcvBand,
    history: History,
    cell_v: Floats,
    fit: Fit,
    resistance: tuple[Floats, Floats],
) -> CellSocs:
    """`resistance` is each cell's excess over its file's, and the variance of that."""
    scale, cold = np.maximum(1 + resistance[0], _LEAST_RESISTANCE), max(model.cold, 1.0)
    ocv_v = cell_v - scale * fit.drop_v
    variance = fit.drop_v**2 * (4 * resistance[1] + (_DROP_ERROR * scale) ** 2)
    variance += (_SLOW_ERROR * fit.slow_v * np.maximum(scale, 1)) ** 2
    error_v = np.sqrt(variance + (2 * fit.step_v * scale) ** 2)
    error_v += history.unknown * model.terms[1:-1, len(SOC_GRID) // 2].sum()
    # Beside a plateau, an error in the voltage costs far more SOC one way than the other.
    either_v = np.outer([-1, 0, 1], error_v + _CURVE_ERROR_V)
    soc = np.interp(ocv_v + either_v, model.rested_v(history.hysteresis), SOC_GRID).mean(axis=0)
    lasting, unknown = cold * history.lasting, cold * history.unknown
    # A drop that is far too large must not pass for the knee at the other end.
    half_v = cell_v - scale * fit.drop_v / 2
    low = band.low(np.minimum(ocv_v - error_v, half_v)) - _MOST_LAG * max(unknown + lasting, 0)
    high = band.high(np.maximum(ocv_v + error_v, half_v)) + _MOST_LAG * max(unknown - lasting, 0)
    low, high = np.maximum(low, 0), high + _LEAST_ERROR
    high = np.minimum(high + _HELD_IN_THE_COLD * (cold - 1) * (1 - soc), 1 + 2 * _LEAST_ERROR)
    soc = np.minimum(np.maximum(soc - _LAG * lasting, low), high)
    to_end = np.minimum(soc, 1 - soc) * min(model.bias_v[0].item(0) / _GENERIC_V, 1)
    return CellSocs(
        soc, np.minimum(low, soc - _ANY_BELOW * to_end), np.maximum(high, soc + _ANY_ABOVE * to_end)
    )
