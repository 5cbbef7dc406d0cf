"""Sets the cells' voltages against what the Kalman filter's states predict, as a linear model.

The middle cell is set against the OCV curve, and every other cell against the middle one.
"""

import math
from typing import NamedTuple

import numpy as np

from bms.estimation import states as s
from bms.estimation.differences import compare
from bms.estimation.kalman import Gaussian
from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.tuning import tuning_for
from bms.settings.cell import TRANSFER_C_RATE
from hal.front_end import Floats

_READING_SD_V, _OWN_READING_SD_V = 0.003, 0.0015
# A chip reads the voltages and the current at different moments. This share of a step is noise.
_NOISE_OF_STEP = 0.3
# Readings that are nearer together than this share their noise.
_NOISE_LASTS_S = 10.0
_WINDOW_SD, _LEAST_WINDOW, _LEAST_WEIGHT = 0.9, 0.002, 0.0005
_ACROSS, _KNEE = np.linspace(0, 1, 11), len(SOC_GRID) // 10
# The share by which cells differ from their model's drop, and that of their roughness which is new
# in each reading.
_OWN_DROP_SD, _OWN_NOISE = 0.01, 0.3


class Fit(NamedTuple):
    # For each cell: the miss, its volts for each unit of each state, and the covariance of what no
    # state explains.
    miss_v: Floats
    sensitivity: Floats
    noise: Floats
    # The OCV curve's, between each cell and the middle one.
    slope: Floats
    middle: int
    # The middle cell's miss, if it is more than the states allow.
    surprise_v: float
    # The least and the most SOC by which each cell can lie above the middle one.
    apart: tuple[Floats, Floats]
    # By the cell file: the drop, its slow part, and what a step in the current leaves unsure.
    drop_v: float
    slow_v: float
    step_v: float


def fit_voltages(
    belief: Gaussian,
    model: CellModel,
    history: History,
    cell_v: Floats,
    unrest_v: Floats,
    dt_s: float,
) -> Fit:
    """`unrest_v` is what balancing may have left in each reading."""
    tuning = tuning_for(model.fitted)
    x, own, half = belief.mean, s.own_states(len(cell_v)), (len(cell_v) - 1) // 2
    of = s.own_slices(len(cell_v))
    cells, seen = own[0] - s.SHARED, s.SOC if model.fitted else s.BY_CURVE
    usual = min(max(x.item(seen) + np.sort(x[of[s.OWN_SOC]]).item(half), 0.0), 1.0)
    drop_v, slow_v, per_c_v, hysteresis_v, error_v = _parts(model, history, x, usual)
    curve_v, step_v = model.rested_v(history.hysteresis), _NOISE_OF_STEP * history.step * per_c_v
    level_v = cell_v - x[of[s.OWN_READING]] - drop_v * x[of[s.OWN_RESISTANCE]]
    middle = int(level_v.argsort()[half])
    soc, soc_variance = belief.sum_of([seen, own.item(s.OWN_SOC, middle)])
    place = min(max(soc, 0.0), 1.0)

    h, distrust = np.zeros((len(cell_v), len(x))), model.distrust if model.fitted else 1.0
    load_v = distrust * math.hypot(tuning.slow_error_sd * slow_v, tuning.drop_error_sd * drop_v)
    # A load depletes a cold cell's surface, which then stays under the knee for a long while.
    depleted_v = min(curve_v.item(_index(place)) + drop_v, curve_v.item(_KNEE)) - level_v[middle]
    h[:, s.LOAD] = math.hypot(load_v, max(depleted_v, 0) * min(max(model.cold - 1, 0), 1))
    h[:, s.BIAS] = h[:, s.POLARISATION] = h[cells, own[s.OWN_READING]] = 1.0
    h[:, s.RESISTANCE], h[:, s.SLOW] = distrust * drop_v, distrust * slow_v
    h[cells, own[s.OWN_RESISTANCE]], h[:, s.HYSTERESIS] = drop_v, hysteresis_v
    h[:, s.ROUGHNESS] = math.hypot(tuning.roughness_sd_v, tuning.fit_roughness * error_v)
    ocv_v = cell_v - drop_v - h @ x
    # A first reading stands alone, and so has no share in the errors of others.
    fit_noise_v = tuning.fit_noise * error_v * (dt_s < math.inf)
    noise_v = math.hypot(tuning.drop_noise_sd * drop_v, step_v, fit_noise_v, _READING_SD_V)
    ocv_sd_v = math.sqrt(abs(h[middle] @ belief.covariance @ h[middle]) + noise_v**2)
    slope, line_v, bend_v = _line(curve_v, place, abs(soc_variance), ocv_v.item(middle), ocv_sd_v)

    socs = x.item(s.SOC) + x[of[s.OWN_SOC]]
    apart, soc_sd = socs - socs[middle], math.sqrt(abs(belief.variance.item(s.SOC)))
    slopes, rough_v, per_v = compare(model, curve_v, tuning, middle, ocv_v, ocv_sd_v, socs, soc_sd)
    # A joint has no slow drop, and a worn cell has.
    rough_v = np.hypot(rough_v, x[of[s.OWN_RESISTANCE]] * slow_v / 2)
    h[:, seen], h[cells, own[s.OWN_SOC]], h[cells, own[s.OWN_ROUGHNESS]] = slope, slopes, rough_v
    h[:, own[s.OWN_SOC, middle]] += slope - slopes
    h[:, s.OFFSET] = -per_c_v * model.fitted
    miss_v = ocv_v - line_v - slope * (soc - place) - slopes * apart
    miss_v -= rough_v * x[of[s.OWN_ROUGHNESS]]
    own_noise = (_OWN_DROP_SD * drop_v) ** 2 + step_v**2 + _OWN_READING_SD_V**2 + unrest_v**2
    noise = np.diag(own_noise + (_OWN_NOISE * rough_v) ** 2)
    noise += noise_v**2 + (tuning.bend_noise_sd * bend_v) ** 2
    noise *= max(_NOISE_LASTS_S / max(dt_s, 1.0), 1.0)

    reach = s.SURPRISE_SD * math.sqrt(abs(soc_variance)) * np.array([-1, 1])
    low_v, high_v = np.interp(place + reach, SOC_GRID, curve_v).tolist()
    beyond_v = max(low_v - ocv_v[middle], ocv_v[middle] - high_v)
    # Half of the noise only stands for how long it lasts.
    surprising = beyond_v > s.SURPRISE_SD * math.sqrt(ocv_sd_v**2 - 0.75 * noise_v**2)
    surprise_v = (ocv_v.item(middle) - curve_v.item(_index(place))) * surprising
    unsure = belief.variance[of[s.OWN_RESISTANCE]] * drop_v**2 + own_noise
    unsure += belief.variance[of[s.OWN_READING]] + (x[of[s.OWN_RESISTANCE]] * slow_v / 2) ** 2
    reach_v, apart_v = s.SURPRISE_SD * np.sqrt(abs(unsure + unsure[middle])), ocv_v - ocv_v[middle]
    allowed = ((apart_v - reach_v) * per_v).min(axis=0), ((apart_v + reach_v) * per_v).max(axis=0)
    slopes[middle] = slope
    return Fit(miss_v, h, noise, slopes, middle, surprise_v, allowed, drop_v, slow_v, step_v)


def _line(
    curve_v: Floats, soc: float, variance: float, ocv_v: float, ocv_sd_v: float
) -> tuple[float, float, float]:
    """Fits a line to the OCV curve, from the SOC across all that both it and the reading allow.

    Likely places weigh the most, so a far knee lends a plateau no slope. Returns the slope, the
    line's voltage at the SOC, and how far the curve bends away from it.
    """
    reach_v, reach = _WINDOW_SD * ocv_sd_v, _WINDOW_SD * math.sqrt(variance)
    read_low, read_high = np.interp([ocv_v - reach_v, ocv_v + reach_v], curve_v, SOC_GRID).tolist()
    edges = soc, max(soc - reach, read_low), min(soc + reach, read_high)
    low = min(max(min(edges) - _LEAST_WINDOW, 0), 1 - 2 * _LEAST_WINDOW)
    high = max(min(max(edges) + _LEAST_WINDOW, 1), 2 * _LEAST_WINDOW)
    places = low + (high - low) * _ACROSS
    volts, away = np.interp(places, SOC_GRID, curve_v), places - soc
    misfit = away**2 / (variance + _LEAST_WINDOW**2) + ((volts - ocv_v) / (2 * ocv_sd_v)) ** 2
    weights = np.exp((misfit.min() - misfit) / 2) + _LEAST_WEIGHT
    weights /= weights.sum()
    centre, centre_v = float(weights @ away), float(weights @ volts)
    away, volts = away - centre, volts - centre_v
    slope = float(weights @ (away * volts) / (weights @ away**2))
    return slope, centre_v - slope * centre, math.sqrt(weights @ (volts - slope * away) ** 2)


def _parts(model: CellModel, history: History, x: Floats, soc: float) -> list[float]:
    """In volts: the drop, its slow part, the drop for each C, the hysteresis and a fit's error."""
    column, per_c = model.rows[:, _index(soc)], np.ones(len(model.terms))
    per_c[1:-1] = np.where(model.tau_s > 100, 0.5, 1.0)
    per_c[-1] = 1 / math.hypot(TRANSFER_C_RATE, history.inputs.item(0))
    terms = column[:-3] * (history.inputs - (x.item(s.OFFSET) - history.offset) * per_c)
    parts = terms.sum(), terms[1:-1] @ (model.tau_s > 30), column[:-3] @ per_c, column[-3]
    return [*map(float, parts), column.item(-1) * model.fitted]


def _index(soc: float) -> int:
    return round(soc * (len(SOC_GRID) - 1))
