"""How far the Kalman filter trusts a cell file: one that `bms fit` made, or a generic one.

`_sd` is a standard deviation. Currents are C-rates and SOC runs from 0 to 1.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Lasting errors: of the voltage, of the whole modelled drop, and of its slow part alone.
    bias_sd_v: float
    resistance_sd: float
    slow_sd: float
    # What the last two change by while one capacity passes, as a share of their deviations.
    wander: float
    # What an unknown past has left at the start, as a share of the slow drop at the present load.
    polarisation_sd: float
    # Passing errors: along the OCV curve, and as shares of the slow drop and of the whole.
    roughness_sd_v: float
    slow_error_sd: float
    drop_error_sd: float
    # One reading's error, as shares of the drop and of the OCV curve's bend.
    drop_noise_sd: float
    bend_noise_sd: float
    # Between two cells: the OCV curve's error in height, and in slope as a share.
    curve_sd_v: float
    slope_sd: float
    # What the count misses while one capacity passes.
    count_sd: float


FITTED = Tuning(
    bias_sd_v=0.0077,
    resistance_sd=0.18,
    slow_sd=0.16,
    wander=1.0,
    polarisation_sd=0.15,
    roughness_sd_v=0.001,
    slow_error_sd=0.038,
    drop_error_sd=0.032,
    drop_noise_sd=0.54,
    bend_noise_sd=15.0,
    curve_sd_v=0.0,
    slope_sd=0.1,
    count_sd=0.003,
)
GENERIC = Tuning(
    bias_sd_v=0.002,
    resistance_sd=1.6,
    slow_sd=0.5,
    wander=0.4,
    polarisation_sd=1.4,
    roughness_sd_v=0.015,
    slow_error_sd=0.43,
    drop_error_sd=0.07,
    drop_noise_sd=0.14,
    bend_noise_sd=2.0,
    curve_sd_v=0.01,
    slope_sd=0.3,
    count_sd=0.008,
)
