"""What the Kalman filter follows, and what is believed of it before the first reading.

Some states belong to all cells of a group. Each cell has six of its own, which say how it
differs from the rest.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from bms.estimation.health import Health
from bms.estimation.kalman import Gaussian
from bms.estimation.soc import Flags, median_of
from bms.estimation.tuning import Tuning
from bms.settings.pack import Pack
from hal.front_end import Floats

# The count's errors: GAIN for the capacity, OFFSET of the current sensor, DRAIN that passes no
# sensor (a day), and BLEED for the balancing current. START is the first SOC's miss of a hunch.
SOC, GAIN, OFFSET, DRAIN, BLEED, START = range(6)
# The voltage's errors, which `Tuning` describes. The last two have a deviation of 1.
BIAS, RESISTANCE, SLOW, HYSTERESIS, POLARISATION, ROUGHNESS, LOAD = range(6, 13)
# The SOC as a generic OCV curve has it. It is kept apart from the true one, so that a curve that
# is wrong in the same way every time never wears the count down.
BY_CURVE = 13
SHARED = 14
# Rows of `own_states`. OWN_LEAK is a share of the capacity a day, and OWN_READING is in volts.
# OWN_ROUGHNESS is a passing error along the curve, with a deviation of 1.
OWN_SOC, OWN_GAIN, OWN_LEAK, OWN_RESISTANCE, OWN_READING, OWN_ROUGHNESS = range(6)
OWN_STATES = 6
# In deviations: the bounds, and a reading's miss that needs a cause. The last is any SOC at all.
BOUNDS_SD, SURPRISE_SD, UNKNOWN_SD = 2.5, 4.0, 0.4

_BLEED_SD = _HOST_SD = 0.25


@cache
def own_states(cells: int) -> NDArray[np.intp]:
    """Their numbers, with a column for each cell."""
    return SHARED + np.arange(OWN_STATES * cells).reshape(-1, cells)


@cache
def own_slices(cells: int) -> list[slice]:
    """The same, as a slice for each row."""
    return [slice(row[0], row[-1] + 1) for row in own_states(cells).tolist()]


def own_sd(pack: Pack) -> Floats:
    """Only a plateau tells a reading's error from a cell's SOC. Elsewhere it is left in that."""
    return np.array([0.03, 0.04, 0.003, 0.3, 0.008 if pack.cell.is_lfp else 0.0015, 1.0])


def worth_saving(cells: int) -> Flags:
    """Of the covariance: half of the shared states' block, and of each cell's."""
    owner = np.concatenate([np.full(SHARED, -1), np.tile(np.arange(cells), OWN_STATES)])
    kept: Flags = np.tril(owner[:, None] == owner)
    return kept


def each_cell(belief: Gaussian, shared: int, own: int) -> tuple[Floats, Floats]:
    """The sum of a shared state and each cell's own one, and its variance."""
    states = own_slices((len(belief.mean) - SHARED) // OWN_STATES)[own]
    variance = belief.variance[states] + 2 * belief.covariance[shared, states]
    return belief.mean[states] + belief.mean[shared], abs(variance + belief.variance[shared])


def prior(pack: Pack, tuning: Tuning, health: Health) -> Gaussian:
    """The SOC and the passing errors are left for the first measurement to place."""
    own = own_states(cells := len(health.capacity_ah))
    mean, sd = np.zeros((2, SHARED + own.size))
    gain = pack.capacity_ah / health.capacity_ah - 1
    mean[GAIN] = median_of(gain)
    mean[own[OWN_GAIN]] = gain - mean[GAIN]
    mean[own[OWN_RESISTANCE]] = health.resistance - median_of(health.resistance)
    sd[GAIN] = median_of(health.capacity_sd_ah / health.capacity_ah * (1 + gain))
    host = 24 * pack.host_draw_w / (pack.series * pack.cell.nominal_v * pack.capacity_ah)
    mean[DRAIN] = leak = pack.cell.cell.self_discharge_percent_per_month / 3000
    sd[DRAIN] = leak + _HOST_SD * host * (not pack.host_through_shunt)
    # The resistors of a board that nobody has described may be anything.
    described = pack.balancing.model_fields_set & {"bleed_ohm", "transfer_a"}
    sd[BLEED] = _BLEED_SD / 2 if described else 0.5
    sd[BIAS : SLOW + 1] = tuning.bias_sd_v, tuning.resistance_sd, tuning.slow_sd
    covariance = np.diag(sd**2)
    # The cells' own states add up to nothing, so a lone cell has none.
    covariance[SHARED:, SHARED:] = np.kron(np.diag(own_sd(pack) ** 2), np.eye(cells) - 1 / cells)
    return Gaussian(mean, covariance)
