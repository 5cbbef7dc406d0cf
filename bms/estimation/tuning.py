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

    # With a fitted file. Shares of its `error_mv`: what lasts along the curve, and what is noise.
    fit_roughness: float = 1.85
    fit_noise: float = 2.3
    # The odds that a capacity is this near its nameplate, and a sensor's offset this near zero.
    nameplate_sd: float = 0.006
    nameplate_odds: float = 1.7
    sound_sd: float = 0.0027
    sound_odds: float = 0.35

    # For a reference point. How wrong the drop may be, besides its resistance, and its slow part.
    drop_error: float = 0.14
    slow_error: float = 1.35
    # Diffusion holds back this much SOC at 1C and 25 °C: usually, and at the most.
    lag: float = 0.012
    most_lag: float = 0.05
    # A cold cell rests below its OCV for hours: this share of its room, for each time that its
    # resistance exceeds that at 25 °C.
    held_in_the_cold: float = 0.18
    # A generic file's band is of the makes that are known. Another may lie these shares of the way
    # to the nearer end below and above the curve.
    any_below: float = 0.6
    any_above: float = 0.47


FITTED = Tuning(
    bias_sd_v=0.012,
    resistance_sd=0.18,
    slow_sd=0.1,
    wander=0.9,
    polarisation_sd=0.18,
    roughness_sd_v=0.001,
    slow_error_sd=0.058,
    drop_error_sd=0.024,
    drop_noise_sd=0.43,
    bend_noise_sd=10.0,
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


def tuning_for(fitted: bool) -> Tuning:
    return FITTED if fitted else GENERIC
