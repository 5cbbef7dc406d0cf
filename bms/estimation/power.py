"""The most current that keeps every cell inside a voltage for a time."""

from typing import NamedTuple

import numpy as np

from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import Soc
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

# The shares of a case's highest current that are tried. Between them the voltage is near linear.
_SHARES = np.array([0, 0.03, 0.08, 0.16, 0.28, 0.45, 0.7, 1.0])
# However good a cell has measured, the limits assume this much of its file's resistance.
_LEAST_RESISTANCE = 0.7
# A step shows the fast part of a resistance. Of a worse cell's excess, this much more is assumed.
_UNSEEN_EXCESS = 0.17
# Another make's resistance may be twice a generic file's, until it has been measured.
_UNFITTED_SDS = 3.0


class Modelled(NamedTuple):
    """The state that a forecast starts from."""

    model: CellModel
    # Where each cell is taken to be on its curve, for a charge and for a discharge.
    cell_soc: tuple[Floats, Floats]
    history: History
    health: Health


class Estimate(NamedTuple):
    """What is known of the cells now."""

    soc: Soc
    # The voltages without the drop that the current causes.
    rested_v: Floats
    # Whether the pack stands full after a charge, and whether a cell has the voltage for it.
    full: bool
    near_full: bool
    # None while plain counting stands in for the estimator.
    modelled: Modelled | None = None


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
    # Then, how far the nearest cell would stay from the case's voltage.
    spare_v: float = 0.0


class PowerForecast:
    """It runs the model forward from the measured voltages, so most of its error cancels.

    Its cases have one direction. A try is one share of one case, and all are worked out at once.
    """

    def __init__(self, model: CellModel, pack: Pack, cases: list[Case]) -> None:
        self.cases = cases
        self.model = model
        self._amps = np.concatenate([case.most_a * _SHARES for case in cases])
        self._hours = np.repeat([case.seconds / 3600 for case in cases], len(_SHARES))
        c_rates = self._amps / pack.capacity_ah
        self._kept = np.exp(-3600 * self._hours / model.tau_s[:, None])
        self._gained = c_rates * (1 - self._kept)
        self._crossed = c_rates * self._hours * model.hysteresis_per_soc
        # For each try, what multiplies the model's terms, its hysteresis, and its present error.
        self._inputs = np.vstack([model.inputs(c_rates, self._gained), np.ones((2, len(c_rates)))])
        self._share_of_pack = np.full(pack.cells, 1 / pack.strings)
        self._error_v = np.zeros(pack.cells)
        self._health: Health | None = None

    def forecast(self, measurement: Measurement, state: Modelled) -> list[Ability]:
        _, socs, history, health = state
        soc = socs[self.cases[0].most_a < 0]
        model, inputs = self.model, self._inputs
        if health is not self._health:
            self._learn(health)
        rows = model.rows[:-1].take(index_of(soc), 1, mode="clip") * self._scale
        if not measurement.balancing:
            modelled_v = np.interp(soc, SOC_GRID, model.ocv_v) + history.inputs.dot(rows[:-2])
            self._error_v = measurement.cell_v - modelled_v
        rows[-1] = self._error_v
        inputs[1:-3] = model.felt(history.pairs[:, None] * self._kept + self._gained)
        lowest, highest = -1 - history.hysteresis, 1 - history.hysteresis
        np.minimum(np.maximum(self._crossed, lowest), highest, out=inputs[-2])
        then, ocv_v = self._moved + soc, model.ocv_v
        cell_v = inputs.T.dot(rows) + np.interp(then, SOC_GRID, ocv_v)
        if self._moved_most + soc.item(soc.argmax()) > 1:
            # Past either end, the curve goes on as it ended.
            cell_v += np.maximum(then - 1, 0) * ((ocv_v[-1] - ocv_v[-2]) / SOC_GRID[1])
        if self._moved_least + soc.item(soc.argmin()) < 0:
            cell_v += np.minimum(then, 0) * ((ocv_v[1] - ocv_v[0]) / SOC_GRID[1])
        pack_v = cell_v.dot(self._share_of_pack).tolist()
        return [self._ability(number, cell_v, pack_v) for number in range(len(self.cases))]

    def _learn(self, health: Health) -> None:
        self._health = health
        # A margin for what is not known of each cell's resistance.
        unknown = health.resistance_sd * (1 if self.model.fitted else _UNFITTED_SDS)
        margin = unknown + _UNSEEN_EXCESS * np.maximum(health.resistance - 1, 0)
        self._scale = np.ones((len(self._inputs), len(margin)))
        self._scale[:-2] = np.maximum(health.resistance + margin, _LEAST_RESISTANCE)
        self._moved = (self._amps * self._hours)[:, None] / health.capacity_ah
        moved = self._moved
        self._moved_least, self._moved_most = moved.item(moved.argmin()), moved.item(moved.argmax())

    def _ability(self, number: int, cell_v: Floats, pack_v: list[float]) -> Ability:
        """Down from the highest current, to the first that no cell minds."""
        most_a, _, limit_v = self.cases[number]
        first, refused = number * len(_SHARES), None
        for row in reversed(range(first, first + len(_SHARES))):
            volts = cell_v[row]
            cell = int(volts.argmax() if most_a > 0 else volts.argmin())
            beyond_v = volts.item(cell) - limit_v if most_a > 0 else limit_v - volts.item(cell)
            if beyond_v <= 0 and refused is None:
                return Ability(abs(most_a), pack_v[row], None, -beyond_v)
            if beyond_v <= 0 and refused:
                share = beyond_v / (beyond_v - refused[0])
                amps = (1 - share) * self._amps.item(row) + share * self._amps.item(row + 1)
                volts_then = (1 - share) * pack_v[row] + share * pack_v[row + 1]
                return Ability(abs(amps), volts_then, refused[1])
            refused = beyond_v, cell
        return Ability(0.0, pack_v[first], cell)
