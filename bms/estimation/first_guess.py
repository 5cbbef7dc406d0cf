"""Where the filter starts: how likely each SOC makes the first measurement."""

import math
from typing import NamedTuple

import numpy as np

from bms.estimation import tuning
from bms.estimation.model import SOC_GRID, CellModel
from hal.front_end import Floats

_READING_SD_V = 0.01
# The ends of a curve fit badly, which must not make them fit any reading.
_MOST_ERROR_V = 0.03
# This close to the top of the charge curve, the cells were last charged.
_JUST_CHARGED_V = 0.06
_FULL_WITHIN_V = 0.025
_FURTHEST = 0.4
_SLACK = 0.005
_FLOWING_C_RATE = 0.03
_UNKNOWN_HYSTERESIS_SD = 0.7


class Guess(NamedTuple):
    soc: Floats
    sd: Floats
    # The SOC lies between these, but for one case in a hundred on each side.
    low: Floats
    high: Floats
    hysteresis: float
    hysteresis_sd: float
    # How much polarisation an unknown past may have left, over SOC_GRID.
    polarisation_v: Floats


def first_guess(
    model: CellModel,
    cell_v: Floats,
    c_rate: float,
    inputs: Floats,
    too_cold: float,
    saved_hysteresis: float | None,
) -> Guess:
    """`too_cold` is how many times the resistances exceed those at which it may charge fully."""
    drop_v = inputs @ model.terms
    history = tuning.HISTORY_C_RATE * (tuning.HISTORY_AT_REST + min(abs(c_rate), 1.0))
    # The fastest pair has caught up with the present current already.
    polarisation_v = history * model.distrust * model.terms[2:-1].sum(axis=0)
    variance = polarisation_v**2 + (tuning.START_DROP_SHARE * drop_v) ** 2 + _READING_SD_V**2
    variance += np.minimum(model.error_v, _MOST_ERROR_V) ** 2
    top_v = model.ocv_v[-1] + model.hysteresis_v[-1] + drop_v[-1]
    hysteresis, hysteresis_sd = 0.0, _UNKNOWN_HYSTERESIS_SD
    if cell_v.max() > top_v - _JUST_CHARGED_V:
        hysteresis, hysteresis_sd = 1.0, tuning.HYSTERESIS_SD
    elif saved_hysteresis is not None:
        hysteresis, hysteresis_sd = saved_hysteresis, tuning.HYSTERESIS_SD
    elif abs(c_rate) > _FLOWING_C_RATE:
        hysteresis, hysteresis_sd = math.copysign(0.5, c_rate), tuning.HYSTERESIS_SD
    variance += (np.minimum(model.hysteresis_v, _MOST_ERROR_V) * max(hysteresis_sd, 0.5)) ** 2
    miss_v = cell_v[:, None] - (model.ocv_v + hysteresis * model.hysteresis_v + drop_v)
    # Beyond either end of the curve is as good as on it.
    miss_v[:, -1], miss_v[:, 0] = np.minimum(miss_v[:, -1], 0), np.maximum(miss_v[:, 0], 0)
    # Only a charge leaves a cell above its curve, and a cold cell is hardly charged.
    spared = polarisation_v**2 * (1 - 1 / max(too_cold, 1.0) ** 2) * (c_rate > -_FLOWING_C_RATE)
    cost = miss_v**2 / np.where(miss_v > 0, variance - spared, variance) + np.log(variance)
    weight = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
    at_the_top = np.exp(-((np.minimum(cell_v - top_v, 0) / _FULL_WITHIN_V) ** 2) / 2)
    weight[:, -1] *= 1 + at_the_top * tuning.FULL_PRIOR * len(SOC_GRID)
    weight /= weight.sum(axis=1, keepdims=True)
    below = weight.cumsum(axis=1)
    low, median, high = (SOC_GRID[(below >= share).argmax(axis=1)] for share in (0.01, 0.5, 0.99))
    squares = np.minimum((SOC_GRID - median[:, None]) ** 2, _FURTHEST**2)
    sd = np.sqrt((weight * squares).sum(axis=1) + 0.002**2)
    return Guess(median, sd, low - _SLACK, high + _SLACK, hysteresis, hysteresis_sd, polarisation_v)
