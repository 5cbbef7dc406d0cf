"""Finds the state that must have jumped, when the voltages are far from what was predicted."""

import numpy as np

from bms.estimation import states as s
from bms.estimation.kalman import Gaussian
from bms.estimation.soc import median_of
from bms.estimation.voltage_fit import Fit
from hal.front_end import Floats

# A resistance may be this many times the cell file's, and shows by this at the least.
MOST_RESISTANCE, SHOWS_V = 20.0, 0.01
# A worn cell moves this many times further than the count says, and a failing one leaks so fast.
_WORN, _FASTEST_LEAK_PER_S = 4.0, 1e-4
# Below this slope the OCV curve is flat. Beside a plateau it may be this steep at once.
_FLAT_V, _KNEE_V = 0.3, 1.5
_LEAST_JUMP = 0.003


class Surprises:
    def __init__(self, cells: int, fitted: bool) -> None:
        self._own, self._fitted = s.own_states(cells), fitted
        # The last readings that were used, and how far a cell's SOC can have moved since.
        self._last: tuple[Floats, Fit] | None = None
        self._unweighed = np.inf

    def count(self, dt_s: float, moved: float, unseen: float) -> None:
        self._unweighed += _WORN * abs(moved) + _FASTEST_LEAK_PER_S * dt_s + unseen

    def remember(self, cell_v: Floats, fit: Fit) -> None:
        if abs(fit.step_v) < SHOWS_V:
            self._last, self._unweighed = (cell_v, fit), 0.0

    def forget(self) -> None:
        self._last = None

    def find(self, belief: Gaussian, cell_v: Floats, fit: Fit) -> dict[int, float]:
        """The states, of one cell or of all, and the size of each one's jump."""
        return (
            self._own_resistance(belief, cell_v, fit)
            or self._own_soc(belief, fit)
            or self._shared(belief, fit)
        )

    def are_possible(self, jumps: dict[int, float]) -> bool:
        """Off a plateau, one cell's SOC cannot jump. That is its reading, until it has lasted."""
        for cell, state in enumerate(self._own[s.OWN_SOC].tolist()):
            if state in jumps and self._last and self._last[1].slope[cell] > _FLAT_V:
                return jumps[state] < self._unweighed
        return True

    def _own_resistance(self, belief: Gaussian, cell_v: Floats, fit: Fit) -> dict[int, float]:
        """A cell that parts from the rest under load, by more than the charge moved explains."""
        if not self._last or len(cell_v) < 2:
            return {}
        (last_v, last), states = self._last, self._own[s.OWN_RESISTANCE]
        step_v = fit.drop_v - last.drop_v
        parted_v = cell_v - last_v - step_v * belief.mean[states]
        parted_v -= median_of(parted_v)
        # With the load as it was, it is the joint that has changed.
        by_v = step_v if abs(step_v) > abs(fit.drop_v) / 4 else fit.drop_v
        allowed_v = np.maximum(last.slope, _KNEE_V) * self._unweighed + 2 * abs(fit.step_v)
        allowed_v += SHOWS_V + s.SURPRISE_SD * abs(by_v) * np.sqrt(abs(belief.variance[states]))
        cell = int((abs(parted_v) / allowed_v).argmax())
        if not allowed_v[cell] < abs(parted_v[cell]) < MOST_RESISTANCE * abs(by_v):
            return {}
        change = parted_v[cell] / by_v
        possible = change > -1 - belief.mean[states[cell]] - SHOWS_V / abs(by_v)
        return {int(states[cell]): change} if possible else {}

    def _own_soc(self, belief: Gaussian, fit: Fit) -> dict[int, float]:
        own = self._own[s.OWN_SOC]
        apart, middle = belief.mean[own] - belief.mean[own[fit.middle]], own[fit.middle]
        variance = belief.variance[own] - 2 * belief.covariance[middle, own]
        beyond = np.maximum(fit.apart[0] - apart, apart - fit.apart[1])
        surprise = beyond - s.BOUNDS_SD * np.sqrt(abs(variance + belief.variance[middle]))
        if surprise[cell := int(surprise.argmax())] <= _LEAST_JUMP:
            return {}
        missed_v = fit.miss_v[cell] - fit.miss_v[fit.middle]
        return {int(own[cell]): max(_jump(missed_v, fit.slope[cell]), beyond[cell])}

    def _shared(self, belief: Gaussian, fit: Fit) -> dict[int, float]:
        miss_v, drop_v = fit.surprise_v, fit.drop_v
        if not miss_v:
            return {}
        before_v = self._last[1].drop_v if self._last else 0.0
        stepped = abs(miss_v) < MOST_RESISTANCE * min(abs(drop_v - before_v), abs(drop_v))
        if stepped and miss_v / drop_v > -1 - belief.mean.item(s.RESISTANCE):
            return {s.RESISTANCE: miss_v / drop_v}
        states = [s.SOC, s.GAIN] if self._fitted else [s.BY_CURVE]
        # Under a load, or soon after one, a generic model is likelier to be wrong than the count.
        if max(abs(drop_v), abs(before_v)) < SHOWS_V / 10:
            states.append(s.SOC)
        return dict.fromkeys(states, _jump(miss_v, fit.slope[fit.middle]))


def _jump(miss_v: float, slope: float) -> float:
    return min(abs(miss_v) / max(slope, 1e-9), s.UNKNOWN_SD)
