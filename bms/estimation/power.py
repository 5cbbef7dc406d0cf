"""The most current that keeps every cell inside a voltage for a time."""

from typing import NamedTuple

import numpy as np

from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

# The shares of a case's highest current that are tried. Between them the voltage is near linear.
_SHARES = np.array([0, 0.03, 0.08, 0.16, 0.28, 0.45, 0.7, 1.0])
# However good a cell has measured, the limits assume this much of its file's resistance.
_LEAST_RESISTANCE = 0.7
# A step shows the fast part of a resistance. Of a worse cell's excess, this much more is assumed.
_UNSEEN_EXCESS = 0.17


class Case(NamedTuple):
    # Charging is positive.
    most_a: float
    seconds: float
    limit_v: float


class Ability(NamedTuple):
    current_a: float
    pack_v: float
    # The cell that sets it, or None if the case's own current is the limit.
    cell: int | None


class PowerForecast:
    """It runs the model forward from the measured voltages, so most of its error cancels."""

    def __init__(self, model: CellModel, pack: Pack, cases: list[Case]) -> None:
        self.cases = cases
        self._model = model
        self._amps = np.concatenate([case.most_a * _SHARES for case in cases])
        self._hours = np.repeat([case.seconds / 3600 for case in cases], len(_SHARES))
        self._c_rates = self._amps / pack.capacity_ah
        self._strings = pack.strings
        self._kept = np.exp(-3600 * self._hours / model.tau_s[:, None])
        self._sign = np.repeat([np.sign(case.most_a) for case in cases], len(_SHARES))
        self._limit_v = np.repeat([case.limit_v for case in cases], len(_SHARES))
        self._error_v: Floats | float = 0.0

    def forecast(
        self, measurement: Measurement, soc: Floats, history: History, health: Health
    ) -> list[Ability]:
        model = self._model
        rows = model.rows.take(index_of(soc), 1, mode="clip")
        # A margin for what is not known of each cell's resistance.
        margin = health.resistance_sd + _UNSEEN_EXCESS * np.maximum(health.resistance - 1, 0)
        terms = rows[:-3] * np.maximum(health.resistance + margin, _LEAST_RESISTANCE)
        if not measurement.balancing:
            modelled_v = np.interp(soc, SOC_GRID, model.ocv_v) + history.inputs @ terms
            self._error_v = measurement.cell_v - modelled_v
        pairs = self._c_rates + (history.pairs[:, None] - self._c_rates) * self._kept
        moved = np.outer(self._amps * self._hours, 1 / health.capacity_ah)
        crossed = self._c_rates * self._hours * model.hysteresis_per_soc
        crossed = np.minimum(np.maximum(crossed, -1 - history.hysteresis), 1 - history.hysteresis)
        cell_v = model.inputs(self._c_rates, pairs).T @ terms + self._error_v
        cell_v += np.interp(soc + moved, SOC_GRID, model.ocv_v) + np.outer(crossed, rows[-3])
        beyond_v = (cell_v - self._limit_v[:, None]) * self._sign[:, None]
        worst = beyond_v.argmax(axis=1)
        columns = (
            self._amps,
            beyond_v[np.arange(len(worst)), worst],
            cell_v.sum(axis=1) / self._strings,
            worst,
        )
        points = list(zip(*(column.tolist() for column in columns), strict=True))
        return [_ability(points[n : n + len(_SHARES)]) for n in range(0, len(points), len(_SHARES))]


def _ability(points: list[tuple[float, float, float, int]]) -> Ability:
    last = None
    for amps, beyond_v, pack_v, cell in points:
        if beyond_v > 0:
            if last is None:
                return Ability(0.0, pack_v, cell)
            share = last[1] / (last[1] - beyond_v)
            return Ability(
                abs(last[0] + share * (amps - last[0])), last[2] + share * (pack_v - last[2]), cell
            )
        last = amps, beyond_v, pack_v
    return Ability(abs(points[-1][0]), points[-1][2], None)
