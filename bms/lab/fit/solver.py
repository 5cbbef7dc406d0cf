"""Finds the tables. With the time constants fixed, this is one linear least-squares problem."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import nnls

from bms.estimation.model import CellModel
from bms.lab.fit.campaign import CellTest
from bms.lab.fit.response import inputs_along
from bms.lab.lag import lagged
from hal.front_end import Floats

TAU_S = [8.0, 60.0, 500.0, 3000.0]
SATURATION_C_RATE = 0.6
ACTIVATION_K = 2500.0
TABLE_SOC = np.array([0, 3, 6, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 96, 100]) / 100
_OCV_LOW_PERCENT = [0, 0.5, 1, 2, 3, 4, 6, 8, 10, 12.5, 15, 17.5]
_OCV_HIGH_PERCENT = [92.5, 95, 97, 98, 99, 99.5, 100]
OCV_SOC = np.array([*_OCV_LOW_PERCENT, *range(20, 95, 5), *_OCV_HIGH_PERCENT]) / 100

# A row for R0, each pair, charge transfer, hysteresis and the OCV's shift. Volts at 1C and 25 °C.
# Where the logs say nothing, the tables fall back on those of an ordinary cell.
_ORDINARY = np.array([0.05, 0.015, 0.025, 0.025, 0.015, 0.003, 0.01, 0.0])
_LEAST = np.array([0.002, 0, 0, 0, 0, 0, 0, -0.5])
# Each weight is the voltage error that is accepted for one volt of that kind of deviation.
_TO_ORDINARY = np.array([0.01] * 7 + [0.02])
_ALONG_SOC = np.array([0.02] * 6 + [0.08] * 2)
_ALONG_TEMPERATURE = 0.02
_LEAST_SLOPE_V = 0.02
_SLOW_WEIGHT = 0.25
# Errors larger than this count less in the second pass, so that the ends do not bend the middle.
_OUTLIER_V = 0.02
# The error that is assumed where there is no data, and how much data it counts as.
_UNKNOWN_V, _UNKNOWN_WEIGHT = 0.03, 0.002


@dataclass(frozen=True, eq=False)
class Solution:
    ocv_v: Floats
    # By row, temperature and SOC, with the resistive rows taken to 25 °C.
    tables: Floats
    # By temperature and SOC.
    error_v: Floats


def solve(
    tests: list[CellTest], model: CellModel, capacity_ah: float, soc: Floats, temperatures_c: Floats
) -> Solution:
    """`model` gives only the form: its time constants and non-linearities."""
    parts = [_Part(test, model, capacity_ah, soc, temperatures_c) for test in tests]
    shape = (len(_ORDINARY), len(temperatures_c), len(soc))
    penalty, pull = _penalty(shape)
    weights = [part.weight * (_SLOW_WEIGHT if part.test.kind == "slow" else 1) for part in parts]
    found = _least_squares(parts, weights, penalty, pull, shape)
    weights = [
        w / np.hypot(1, p.residual_v(found) / _OUTLIER_V)
        for p, w in zip(parts, weights, strict=True)
    ]
    found = _least_squares(parts, weights, penalty, pull, shape)

    squares, seen = np.zeros(shape[1] * shape[2]), np.zeros(shape[1] * shape[2])
    for part in parts:
        # Only the error that lasts matters to the filter.
        lasting_v = lagged(part.residual_v(found), part.test.dt_s, 60.0)
        squares += part.places.T @ (part.weight * lasting_v**2)
        seen += part.places.T @ part.weight
    error_v = np.sqrt((squares + _UNKNOWN_WEIGHT * _UNKNOWN_V**2) / (seen + _UNKNOWN_WEIGHT))
    tables = found[: -len(OCV_SOC)].reshape(shape)
    return Solution(found[-len(OCV_SOC) :], tables, error_v.reshape(shape[1:]))


class _Part:
    """One log's rows of the problem. Each log weighs the same, however long it is."""

    def __init__(
        self, test: CellTest, model: CellModel, capacity_ah: float, grid: Floats, grid_c: Floats
    ) -> None:
        self.test = test
        soc = 1 + test.charge_ah / capacity_ah
        weight = np.sqrt(np.clip(test.dt_s, 0.02, 60)) * (soc > 0)
        if test.kind == "slow":
            # A cell that is held at its lowest voltage is empty, whatever the count says.
            weight *= test.voltage_v > test.voltage_v.min() + 0.05
        self.weight = weight / weight.sum()
        corners = list(product(_between(test.temperature_c, grid_c), _between(soc, grid)))
        self.places = _interpolation_matrix(
            [(t * len(grid) + s, of_t * of_s) for (t, of_t), (s, of_s) in corners],
            len(grid_c) * len(grid),
        )
        inputs, hysteresis = inputs_along(model, test, capacity_ah)
        cold = np.exp(ACTIVATION_K * (1 / (test.temperature_c + 273.15) - 1 / 298.15))
        blocks = [sparse.diags(row) @ self.places for row in (*(inputs * cold), hysteresis)]
        curve = _interpolation_matrix(_between(soc, OCV_SOC), len(OCV_SOC))
        self.matrix = sparse.hstack([*blocks, self.places, curve], format="csr")

    def residual_v(self, found: Floats) -> Floats:
        residual_v: Floats = self.matrix @ found - self.test.voltage_v
        return residual_v


def _between(values: Floats, grid: Floats) -> list[tuple[Any, Floats]]:
    """The grid points on each side of each value, with their shares."""
    place = np.interp(values, grid, np.arange(len(grid)))
    return [(np.floor(place).astype(int), 1 - place % 1), (np.ceil(place).astype(int), place % 1)]


def _interpolation_matrix(entries: list[tuple[Any, Floats]], width: int) -> Any:
    columns, values = (np.column_stack(part) for part in zip(*entries, strict=True))
    starts = np.arange(len(values) + 1) * len(entries)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), width))


def _penalty(shape: tuple[int, int, int]) -> tuple[Floats, Floats]:
    """What smoothness and the ordinary cell add to each side of the normal equations."""
    _, temperatures, socs = shape
    along_soc = np.kron(np.eye(temperatures), np.diff(np.eye(socs), axis=0))
    along_c = _ALONG_TEMPERATURE * np.kron(np.diff(np.eye(temperatures), axis=0), np.eye(socs))
    blocks = [
        smooth**2 * along_soc.T @ along_soc
        + along_c.T @ along_c
        + near**2 * np.eye(temperatures * socs)
        for smooth, near in zip(_ALONG_SOC, _TO_ORDINARY, strict=True)
    ]
    # Across SOCs that no log reaches, the curve runs on straight.
    bend = (
        1e-4
        * np.diff(np.diff(np.eye(len(OCV_SOC)), axis=0) / np.diff(OCV_SOC)[:, None], axis=0)
        / 10
    )
    pull = np.repeat(_TO_ORDINARY**2 * _ORDINARY, temperatures * socs)
    return block_diag(*blocks, bend.T @ bend), np.append(pull, np.zeros(len(OCV_SOC)))


def _least_squares(
    parts: list[_Part],
    weights: list[Floats],
    penalty: Floats,
    pull: Floats,
    shape: tuple[int, int, int],
) -> Floats:
    normal, target = penalty + 1e-10 * np.eye(len(pull)), pull.copy()
    for part, weight in zip(parts, weights, strict=True):
        weighted = (sparse.diags(weight) @ part.matrix).T
        normal += (weighted @ part.matrix).toarray()
        target += weighted @ part.test.voltage_v
    # The curve is solved for as its rises, so that lower bounds alone keep everything physical.
    summed = block_diag(np.eye(len(pull) - len(OCV_SOC)), np.tri(len(OCV_SOC)))
    least = np.concatenate(
        [np.repeat(_LEAST, shape[1] * shape[2]), [0.6], _LEAST_SLOPE_V * np.diff(OCV_SOC)]
    )
    normal = summed.T @ normal @ summed
    root = cholesky(normal)
    target = solve_triangular(root, summed.T @ target - normal @ least, trans="T")
    found: Floats = summed @ (nnls(root, target, maxiter=50 * len(least))[0] + least)
    return found
