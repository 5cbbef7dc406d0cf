"""A Gaussian belief about some states, and what a Kalman filter does to it. It knows no cells."""

import math
from typing import NamedTuple

import numpy as np

from hal.front_end import Floats


class Hunch(NamedTuple):
    """With these odds a state began within `sd` of zero, and otherwise within `wide_sd`."""

    state: int
    sd: float
    wide_sd: float
    odds: float


class Gaussian:
    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean, self.covariance = mean.copy(), covariance.copy()
        # A view, so that adding to it changes the covariance.
        self.variance = self.covariance.reshape(-1)[:: len(mean) + 1]

    def place(self, state: int, value: float, sd: float) -> None:
        """All that was known of this state is forgotten."""
        self.covariance[state] = self.covariance[:, state] = 0.0
        self.mean[state], self.variance[state] = value, sd * sd

    def sum_of(self, states: list[int]) -> tuple[float, float]:
        """With its variance."""
        variance = sum(self.covariance.item(row, column) for row in states for column in states)
        return sum(map(self.mean.item, states)), variance

    def update(self, spread: Floats, weight: Floats, miss: Floats) -> None:
        """`spread` is each state's covariance with the readings, and `weight` their own inverse."""
        gain = spread @ weight
        self.mean += gain @ miss
        self.covariance -= gain @ spread.T
        self.covariance += self.covariance.T.copy()
        self.covariance *= 0.5

    def observe(self, states: list[int], value: float, sd: float, gate: float) -> None:
        """The sum of these states is known. Beyond `gate` deviations, the first one has jumped."""
        mean, variance = self.sum_of(states)
        if (miss := value - mean) ** 2 > gate**2 * (variance + sd * sd):
            self.variance[states[0]] += miss**2
        spread = self.covariance[states].sum(axis=0)
        weight = 1 / (spread[states].sum() + sd * sd)
        self.update(spread[:, None], np.array([[weight]]), np.array([miss]))

    def sharpen(self, states: list[int], value: float, sd: float) -> bool:
        """For what is wrong in the same way each time: it leaves their sum no surer than itself.

        Returns whether it was surer than what was known.
        """
        variance = self.sum_of(states)[1]
        if surer := sd * sd < 0.999 * variance:
            self.observe(states, value, (1 / sd**2 - 1 / variance) ** -0.5, math.inf)
        return surer

    def loosen(self, state: int, sd: float) -> None:
        """This state is known no better than this, and nor is what has followed from it."""
        variance, shared = self.variance.item(state), self.covariance[state].copy()
        if 0 < variance < sd * sd:
            self.covariance += np.outer(shared, shared) * ((sd * sd - variance) / variance**2)

    def confine(self, lowest: Floats, highest: Floats) -> None:
        """A state that has left its range goes back to the edge, with all that depend on it."""
        for state in ((self.mean < lowest) | (self.mean > highest)).nonzero()[0].tolist():
            value = self.mean.item(state)
            back = min(max(value, lowest.item(state)), highest.item(state)) - value
            self.mean += self.covariance[state] * (back / max(self.variance.item(state), 1e-12))
        np.minimum(np.maximum(self.mean, lowest), highest, out=self.mean)

    def weigh(self, hunch: Hunch) -> tuple[Floats, Floats, float]:
        """The filter runs with the wide prior. This mixes in what the narrow one would have given.

        Returns the shift of the mean, and a vector whose square, times the third, adds to the
        covariance.
        """
        state, sd, wide_sd, odds = hunch
        noise = 1 / (1 / sd**2 - 1 / wide_sd**2)
        value, variance = self.mean.item(state), self.variance.item(state) + noise
        odds *= math.sqrt((wide_sd**2 + noise) / variance) * math.exp(-(value**2) / 2 / variance)
        chance, gain = odds / (1 + odds), self.covariance[state] / variance
        return gain * (-chance * value), gain, chance * ((1 - chance) * value**2 - variance)
