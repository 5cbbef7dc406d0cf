"""Names the cell that differs from its neighbours, and says why."""

from typing import Literal, NamedTuple

import numpy as np

from bms.estimation.soc import Flags
from bms.estimation.soc_filter import Result
from bms.estimation.states import OWN_GAIN, OWN_LEAK, OWN_RESISTANCE
from hal.front_end import Floats

Cause = Literal["resistance", "capacity", "self_discharge"]
# Well beyond what the cells of one batch differ by: as shares of the others' resistance and of
# the cell's own capacity, and of its capacity a day.
_EXCESS: dict[Cause, float] = {"resistance": 0.8, "capacity": 0.15, "self_discharge": 0.0038}
# Two deviations below its estimate, this share of the excess must be left. A finding is
# withdrawn when the estimate itself is below that.
_PROVEN, _SURE_SD = 0.6, 2.0
_MEASURED_SD = 3.0
_LEAST_RESISTANCE = 0.5


class Finding(NamedTuple):
    # Counted from 1.
    cell: int
    cause: Cause


class Findings(NamedTuple):
    found: tuple[Finding, ...] = ()
    # The causes that would have shown by now, in any cell.
    measured: tuple[Cause, ...] = ()


def would_show(difference: Floats | float, sd: Floats) -> Flags:
    """Whether an estimate with this deviation tells such a difference from none.

    Short of that, a cell is neither named nor called sound, here and in `bms diagnose`.
    """
    return _MEASURED_SD * sd < difference


def compare_cells(result: Result, before: Findings) -> Findings:
    if len(result.soc) < 2:
        return Findings()
    usual_gain = result.gain - result.own[OWN_GAIN]
    rows = [OWN_RESISTANCE, OWN_GAIN, OWN_LEAK]
    usual = np.array([np.maximum(result.resistance, _LEAST_RESISTANCE), usual_gain, usual_gain])
    usual *= np.array([*_EXCESS.values()])[:, None]
    excess, sd = result.own[rows] / usual, result.own_sd[rows] / usual
    named = (excess > 1) & (excess - _SURE_SD * sd > _PROVEN)
    # Balancing drains a small cell at the top, which looks like a leak.
    named[2] &= excess[1] < _PROVEN
    causes = list(_EXCESS)
    for cell, cause in before.found:
        named[causes.index(cause), cell - 1] = excess[causes.index(cause), cell - 1] > _PROVEN
    found = (Finding(cell + 1, causes[row]) for row, cell in np.argwhere(named).tolist())
    sure = would_show(_PROVEN, sd.max(axis=1)).tolist()
    return Findings(
        tuple(found), tuple(c for c, is_sure in zip(causes, sure, strict=True) if is_sure)
    )
