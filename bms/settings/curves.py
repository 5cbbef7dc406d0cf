"""Looking one value up in a table. Reading a settings file should not have to load numpy."""

from bisect import bisect
from collections.abc import Sequence


def interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Linear between the points, whose `xs` rise, and flat beyond them."""
    above = bisect(xs, x)
    if above in (0, len(xs)):
        return float(ys[max(above - 1, 0)])
    slope = (ys[above] - ys[above - 1]) / (xs[above] - xs[above - 1])
    return slope * (x - xs[above - 1]) + ys[above - 1]
