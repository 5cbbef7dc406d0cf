"""Sets the cells' voltages against what the Kalman filter's states predict, as a linear model."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation import states as s
from bms.estimation.kalman import Gaussian
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import within
from bms.estimation.tuning import Tuning
from bms.settings.cell import TRANSFER_C_RATE
from hal.front_end import Floats

_READING_SD_V, _OWN_READING_SD_V = 0.003, 0.0015
# Shares of a fitted file's `error_mv`: what lasts along the curve, and one reading's noise.
_ROUGHNESS_OF_FIT, _NOISE_OF_FIT = 0.7, 3.3
# A chip reads the voltages and the current at different moments. This share of a step is noise.
_NOISE_OF_STEP = 0.26
# Readings that are nearer together than this share their noise.
_NOISE_LASTS_S = 6.5
_LEAST_WINDOW = 0.002
# Shares by which cells differ from their model's drop, and from the slope of the OCV curve.
_OWN_DROP_SD, _OWN_SLOPE_SD = 0.01, 0.3


class Fit(NamedTuple):
    """For each cell."""

    miss_v: Floats
    # Volts for each unit of each state.
    sensitivity: Floats
    # The covariance of what no state explains.
    noise: Floats
    slope: Floats
    # By the cell file: the drop, its slow part, and what a step in the current leaves unsure.
    drop_v: Floats
    slow_v: Floats
    step_v: Floats


def fit_voltages(
    belief: Gaussian,
    model: CellModel,
    history: History,
    tuning: Tuning,
    cell_v: Floats,
    dt_s: float,
) -> Fit:
    x, covariance, own = belief.mean, belief.covariance, s.own_states(len(cell_v))
    cells, seen = own[0] - s.SHARED, s.SOC if model.fitted else s.BY_CURVE
    soc, soc_variance = s.each_cell(belief, seen, s.OWN_SOC)
    place, soc_sd = within(soc), np.sqrt(soc_variance)
    drop_v, slow_v, per_c_v, hysteresis_v, error_v = _parts(model, history, x, place)

    h, distrust = np.zeros((len(cell_v), len(x))), model.distrust if model.fitted else 1.0
    h[:, s.BIAS] = h[:, s.POLARISATION] = h[cells, own[s.OWN_READING]] = 1.0
    h[:, s.RESISTANCE], h[:, s.SLOW] = distrust * drop_v, distrust * slow_v
    h[cells, own[s.OWN_RESISTANCE]], h[:, s.HYSTERESIS] = drop_v, hysteresis_v
    h[:, s.ROUGHNESS] = np.hypot(tuning.roughness_sd_v, _ROUGHNESS_OF_FIT * error_v)
    h[:, s.LOAD] = distrust * np.hypot(tuning.slow_error_sd * slow_v, tuning.drop_error_sd * drop_v)
    ocv_v, step_v = cell_v - drop_v - h @ x, _NOISE_OF_STEP * history.step * per_c_v
    # A first reading stands alone, and so has no share in the errors of others.
    fit_noise = _NOISE_OF_FIT * (dt_s < math.inf)
    shared = (tuning.drop_noise_sd * drop_v) ** 2 + step_v**2 + (fit_noise * error_v) ** 2
    shared += _READING_SD_V**2
    ocv_sd_v = np.sqrt(((h @ covariance) * h).sum(axis=1) + shared)

    # The slope is a chord, from the predicted place across all that both it and the reading allow.
    curve_v, reach_v = model.rested_v(history.hysteresis), tuning.window * ocv_sd_v
    read_low, read_high = np.interp([ocv_v - reach_v, ocv_v + reach_v], curve_v, SOC_GRID)
    reach = tuning.window * soc_sd
    edges = np.maximum(place - reach, read_low), np.minimum(place + reach, read_high)
    low = (np.minimum(np.minimum(*edges), place) - _LEAST_WINDOW).clip(0, 1 - 2 * _LEAST_WINDOW)
    high = (np.maximum(np.maximum(*edges), place) + _LEAST_WINDOW).clip(2 * _LEAST_WINDOW, 1)
    low_v, high_v, middle_v, place_v = np.interp(
        [low, high, (low + high) / 2, place], SOC_GRID, curve_v
    )
    slope = (high_v - low_v) / (high - low)
    h[:, seen] = h[cells, own[s.OWN_SOC]] = slope
    h[:, s.OFFSET] = -per_c_v * model.fitted

    shared_v = np.sqrt(shared + (tuning.bend_noise_sd * (middle_v - (low_v + high_v) / 2)) ** 2)
    # Little can be learnt from how the model says that two places on its curve differ.
    apart = (
        _apart(shared_v) ** 2 + (_apart(slope) * math.sqrt(abs(belief.variance.item(seen)))) ** 2
    )
    apart += (
        _OWN_SLOPE_SD * np.maximum(abs(_apart(place_v)), abs(_apart(ocv_v)) * model.is_lfp)
    ) ** 2
    # A joint has no slow drop, and a worn cell has.
    apart += (_OWN_DROP_SD * drop_v) ** 2 + (x[own[s.OWN_RESISTANCE]] * slow_v / 2) ** 2
    noise = np.outer(shared_v, shared_v) + np.diag(apart + step_v**2 + _OWN_READING_SD_V**2)
    noise *= max(_NOISE_LASTS_S / max(dt_s, 1.0), 1.0)
    return Fit(ocv_v - place_v - slope * (soc - place), h, noise, slope, drop_v, slow_v, step_v)


def _parts(model: CellModel, history: History, x: Floats, place: Floats) -> Floats:
    """In volts: the drop, its slow part, the drop for each C, the hysteresis and a fit's error."""
    weights, slow = np.zeros((5, len(model.rows))), model.tau_s > 30
    weights[2, 0], weights[2, 1:-4] = 1.0, np.where(model.tau_s > 100, 0.5, 1.0)
    weights[2, -4] = 1 / math.hypot(TRANSFER_C_RATE, history.inputs.item(0))
    weights[0, :-3] = history.inputs - (x.item(s.OFFSET) - history.offset) * weights[2, :-3]
    weights[1, 1:-4] = weights[0, 1:-4] * slow
    weights[3, -3], weights[4, -1] = 1.0, model.fitted
    parts: Floats = weights @ model.rows.take(index_of(place), 1, mode="clip")
    return parts


def _apart(values: Floats) -> Floats:
    apart: Floats = values - median(values.tolist())
    return apart
