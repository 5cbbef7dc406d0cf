"""The Kalman filter's one tuning, for all cells and conditions.

`_SD` is a standard deviation. Currents are C-rates and SOC runs from 0 to 1.
The values come from a search on the shipped cells' fitting logs, each drive judged with a model
fitted without it. GAIN_SD and RESISTANCE_SD are twice its result, for cells unlike their file.
Those for a file that was not fitted were chosen on the same logs, moved onto other makes' curves.
"""

# At the start
HISTORY_C_RATE = 0.6  # what may have flowed before, for each C that flows now
HISTORY_AT_REST = 0.12  # and the current that is assumed on top of that
START_DROP_SHARE = 0.9  # how wrong the drop under a load may be
START_SPREAD = 0.58  # of the start's range, what is kept as the SOC's deviation
FULL_PRIOR = 0.25  # packs are often started straight after a charge

# The current sensor is either sound or has a large offset. The filter weighs both.
SOUND_OFFSET_SD = 0.0053
LARGE_OFFSET_SD = 0.075
LARGE_OFFSET_PRIOR = 0.45
STANDBY_SHARE = 0.8
OFFSET_SD_PER_DAY = 0.001

SOC_SD_PER_S = 2.9e-05
GAIN_SD = 0.01
GUESSED_GAIN_SD = 0.05  # a curve that was not fitted is stretched by this
GAIN_SD_PER_CAPACITY = 0.003
VOLTAGE_OFFSET_SD = 0.004
RESISTANCE_SD = 0.08
GUESSED_RESISTANCE_SD = 0.7
GUESSED_DROP = 0.5  # the share of the slow drop that lasts as an error
LIKELY_DROP = 0.3  # of that, when the voltage is weighed
RESISTANCE_OF_STEP = 0.3
RESISTANCE_SD_PER_S = 0.00078
HYSTERESIS_SD = 0.28
HYSTERESIS_SD_PER_CROSSING = 0.13
POLARISATION_S = 90.0

# The slow model error: its size, and the charge and the time over which it changes.
ERROR_FLOOR_V = 0.001
ERROR_OF_FITTED = 0.33
ERROR_OF_SLOW_DROP = 0.048
ERROR_OF_DROP = 0.018
ERROR_OVER_SOC = 0.059
ERROR_OVER_S = 5500.0

# The noise of one second's reading. It stands in for fast model errors, hence its size.
NOISE_V = 0.038
NOISE_OF_FITTED = 48.0
NOISE_OF_DROP = 0.13
NOISE_OF_BEND = 23.0
# The OCV's slope is taken across this many deviations of the SOC.
SLOPE_ACROSS_SD = 1.1

BOUNDS_SD = 2.5
