"""A first-order lag along a log."""

from itertools import accumulate

import numpy as np

from hal.front_end import Floats


def lagged(values: Floats, dt_s: Floats, tau_s: float) -> Floats:
    """Through a first-order lag that starts at zero."""
    steps = zip(values.tolist(), np.exp(-dt_s / tau_s).tolist(), strict=True)
    states = accumulate(
        steps, lambda state, step: step[0] + (state - step[0]) * step[1], initial=0.0
    )
    return np.array(list(states)[1:])
