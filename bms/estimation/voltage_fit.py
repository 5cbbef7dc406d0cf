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
_ROUGHNESS_OF_FIT, _NOISE_OF_FIT = 1.05, 4.2
# A chip reads the voltages and the current at different moments. This share of a step is noise.
_NOISE_OF_STEP = 0.3
# Readings that are nearer together than this share their noise.
_NOISE_LASTS_S = 10.0
_WINDOW_SD, _LEAST_WINDOW, _LEAST_WEIGHT = 0.9, 0.002, 0.0005
_KNEE = len(SOC_GRID) // 10
_ACROSS = np.linspace(0, 1, 11)[:, None]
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
    curve_v = model.rested_v(history.hysteresis)
    place_v = np.interp(place, SOC_GRID, curve_v)

    h, distrust = np.zeros((len(cell_v), len(x))), model.distrust if model.fitted else 1.0
    h[:, s.BIAS] = h[:, s.POLARISATION] = h[cells, own[s.OWN_READING]] = 1.0
    h[:, s.RESISTANCE], h[:, s.SLOW] = distrust * drop_v, distrust * slow_v
    h[cells, own[s.OWN_RESISTANCE]], h[:, s.HYSTERESIS] = drop_v, hysteresis_v
    h[:, s.ROUGHNESS] = np.hypot(tuning.roughness_sd_v, _ROUGHNESS_OF_FIT * error_v)
    load_v = distrust * np.hypot(tuning.slow_error_sd * slow_v, tuning.drop_error_sd * drop_v)
    # A load depletes a cold cell's surface, which then stays under the knee for a long while.
    depleted_v = np.minimum(place_v + drop_v, curve_v[_KNEE]) - cell_v
    h[:, s.LOAD] = np.hypot(load_v, depleted_v.clip(0) * min(max(model.cold - 1, 0), 1))
    ocv_v, step_v = cell_v - drop_v - h @ x, _NOISE_OF_STEP * history.step * per_c_v
    # A first reading stands alone, and so has no share in the errors of others.
    fit_noise = _NOISE_OF_FIT * (dt_s < math.inf)
    shared = (tuning.drop_noise_sd * drop_v) ** 2 + step_v**2 + (fit_noise * error_v) ** 2
    shared += _READING_SD_V**2
    ocv_sd_v = np.sqrt(((h @ covariance) * h).sum(axis=1) + shared)

    slope, line_v, bend_v = _line_through(curve_v, place, soc_sd, ocv_v, ocv_sd_v)
    h[:, seen] = h[cells, own[s.OWN_SOC]] = slope
    h[:, s.OFFSET] = -per_c_v * model.fitted

    shared_v = np.sqrt(shared + (tuning.bend_noise_sd * bend_v) ** 2)
    # Little can be learnt from how the model says that two places on its curve differ.
    apart = _apart(shared_v) ** 2 + _apart(line_v - place_v) ** 2
    apart += _apart(slope) ** 2 * abs(belief.variance.item(seen))
    apart += (
        _OWN_SLOPE_SD * np.maximum(abs(_apart(place_v)), abs(_apart(ocv_v)) * model.is_lfp)
    ) ** 2
    # A joint has no slow drop, and a worn cell has.
    apart += (_OWN_DROP_SD * drop_v) ** 2 + (x[own[s.OWN_RESISTANCE]] * slow_v / 2) ** 2
    noise = np.outer(shared_v, shared_v) + np.diag(apart + step_v**2 + _OWN_READING_SD_V**2)
    noise *= max(_NOISE_LASTS_S / max(dt_s, 1.0), 1.0)
    return Fit(ocv_v - line_v - slope * (soc - place), h, noise, slope, drop_v, slow_v, step_v)


def _line_through(
    curve_v: Floats, soc: Floats, soc_sd: Floats, ocv_v: Floats, ocv_sd_v: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fits a line to the OCV curve, from each SOC across all that both it and the reading allow.

    Likely places weigh the most, so a far knee lends a plateau no slope. Returns the slope, the
    line's voltage at the SOC, and how far the curve bends away from it.
    """
    reach_v, reach = _WINDOW_SD * ocv_sd_v, _WINDOW_SD * soc_sd
    read_low, read_high = np.interp([ocv_v - reach_v, ocv_v + reach_v], curve_v, SOC_GRID)
    edges = np.maximum(soc - reach, read_low), np.minimum(soc + reach, read_high)
    low = (np.minimum(np.minimum(*edges), soc) - _LEAST_WINDOW).clip(0, 1 - 2 * _LEAST_WINDOW)
    high = (np.maximum(np.maximum(*edges), soc) + _LEAST_WINDOW).clip(2 * _LEAST_WINDOW, 1)
    places = low + (high - low) * _ACROSS
    volts, away = np.interp(places, SOC_GRID, curve_v), places - soc
    misfit = away**2 / (soc_sd**2 + _LEAST_WINDOW**2) + ((volts - ocv_v) / (2 * ocv_sd_v)) ** 2
    weights = np.exp((misfit.min(axis=0) - misfit) / 2) + _LEAST_WEIGHT
    weights /= weights.sum(axis=0)
    middle, middle_v = (weights * away).sum(axis=0), (weights * volts).sum(axis=0)
    away, volts = away - middle, volts - middle_v
    slope = (weights * away * volts).sum(axis=0) / (weights * away * away).sum(axis=0)
    bend_v = np.sqrt((weights * (volts - slope * away) ** 2).sum(axis=0))
    return slope, middle_v - slope * middle, bend_v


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
