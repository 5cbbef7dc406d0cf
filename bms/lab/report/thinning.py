"""Fewer points to draw, with every extreme kept."""

import math
from collections.abc import Sequence

import numpy as np

from hal.front_end import Floats


class Thinner:
    """Of each bucket of rows, it keeps each series' lowest and highest value, in their order."""

    def __init__(self, rows: int, series: int, most_points: int) -> None:
        size = 1 if rows <= most_points else math.ceil(2 * rows / most_points)
        self._bucket = np.empty((size, 1 + series))
        self._filled = 0
        self._times: list[Floats] = []
        self._values: list[Floats] = []

    def add(self, time_s: float, values: Sequence[float]) -> None:
        self._bucket[self._filled] = time_s, *values
        self._filled += 1
        if self._filled == len(self._bucket):
            self._empty()

    def result(self) -> tuple[Floats, Floats]:
        """Times and values, each with a row for every series."""
        self._empty()
        return np.concatenate(self._times).T, np.concatenate(self._values).T

    def _empty(self) -> None:
        rows, self._filled = self._bucket[: self._filled], 0
        if not len(rows):
            return
        values, known = rows[:, 1:], np.isfinite(rows[:, 1:])
        ends = [
            np.where(known, values, np.inf).argmin(axis=0),
            np.where(known, values, -np.inf).argmax(axis=0),
        ]
        kept = np.sort(ends, axis=0)[: len(rows)]
        self._times.append(rows[kept, 0])
        self._values.append(np.take_along_axis(values, kept, axis=0))


def thin(x: Floats, columns: Floats, most_points: int) -> tuple[Floats, Floats]:
    thinner = Thinner(len(x), columns.shape[1], most_points)
    for at, values in zip(x.tolist(), columns.tolist(), strict=True):
        thinner.add(at, values)
    return thinner.result()
