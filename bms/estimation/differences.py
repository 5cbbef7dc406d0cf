"""What the voltage between two cells says of the SOC between them."""

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel
from bms.estimation.soc import within
from bms.estimation.tuning import Tuning
from hal.front_end import Floats

_SHIFTS = np.linspace(-1.2, 1.2, 5)[:, None]
_LEAST_SLOPE, _LEAST_CHORD = 0.05, 0.02
_NEAR_V, _LEAST_ROUGHNESS_V = 0.01, 0.0015


def compare(
    model: CellModel,
    curve_v: Floats,
    tuning: Tuning,
    middle: int,
    ocv_v: Floats,
    ocv_sd_v: float,
    socs: Floats,
    soc_sd: float,
) -> tuple[Floats, Floats, Floats]:
    """Between each cell and the middle one: the curve's slope, the deviation in volts of what
    that leaves unexplained, and the least and the most SOC that a volt can stand for.
    """
    # The readings may all be too high or too low together. Each such shift has a row.
    sd_v = min(ocv_sd_v + tuning.curve_sd_v, (curve_v[-1] - curve_v[0]) / 4)
    middle_v = min(max(ocv_v[middle], curve_v[0] + 1.5 * sd_v), curve_v[-1] - 1.5 * sd_v)
    apart_v, shifted_v = ocv_v - ocv_v[middle], middle_v + sd_v * _SHIFTS
    low_v, high_v = np.minimum(apart_v, 0) - 0.3 * sd_v, np.maximum(apart_v, 0) + 0.3 * sd_v
    low, high = np.interp([shifted_v + low_v, shifted_v + high_v], curve_v, SOC_GRID)
    per_v = (high - low + 1e-6) / (high_v - low_v)
    slope, most = 1 / per_v[len(per_v) // 2], per_v.max(axis=0)
    far = abs(apart_v) > 3 * _NEAR_V
    if model.is_lfp:
        # Only the count can tell a plateau's flat stretches from its steps.
        places = within(socs)
        low = np.minimum(places, places[middle]) - (soc_sd + _LEAST_CHORD)
        high = np.maximum(places, places[middle]) + (soc_sd + _LEAST_CHORD)
        low_v, high_v = np.interp([low, high], SOC_GRID, curve_v)
        chord = np.maximum((high_v - low_v) / (high - low), _LEAST_SLOPE)
        slope = np.where(far, slope, np.minimum(slope, np.maximum(chord, 1 / most)))

    # Next to nothing can be learnt from a cell on a plateau and one beside it.
    near_v = _NEAR_V + 2 * tuning.curve_sd_v
    low, high = np.interp([ocv_v - near_v, ocv_v + near_v], curve_v, SOC_GRID)
    flattest = np.maximum(high - low, (high - low)[middle]) / (2 * near_v)
    flattest = np.maximum(flattest, most * (ocv_sd_v > 5 * _NEAR_V))
    spread = per_v.std(axis=0) if np.count_nonzero(far) else 0.0
    share = np.hypot(tuning.slope_sd, far * spread * slope)
    rough_v = share * np.maximum(abs(apart_v), abs(slope * (socs - socs[middle])))
    rough_v = np.hypot(rough_v, _LEAST_ROUGHNESS_V) * np.maximum(flattest * slope, 1) ** 2
    least = per_v.min(axis=0) / (1 + 2 * tuning.slope_sd)
    return slope, rough_v, np.array([least, 2 * most])
