"""The model's inputs along a whole log, and the voltage that a cell file predicts for it."""

from itertools import accumulate

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.lab.fit.campaign import CellTest
from bms.lab.lag import lagged
from bms.settings.cell import Cell
from hal.front_end import Floats


def inputs_along(model: CellModel, test: CellTest, capacity_ah: float) -> tuple[Floats, Floats]:
    """The inputs of each term, and the hysteresis state, from a rested full cell."""
    mean_c_rate, dt_s = test.mean_a / capacity_ah, test.dt_s
    lags = [lagged(mean_c_rate, dt_s, tau_s) for tau_s in model.tau_s]
    pairs = np.array(lags).reshape(-1, len(dt_s))
    crossed = (mean_c_rate * dt_s / 3600 * model.hysteresis_per_soc).tolist()
    states = accumulate(crossed, lambda state, step: min(max(state + step, -1.0), 1.0), initial=1.0)
    return model.inputs(test.current_a / capacity_ah, pairs), np.array(list(states)[1:])


def predict(cell: Cell, test: CellTest) -> Floats:
    """By the BMS's own model, from the log's current and counter alone."""
    model = CellModel(cell)
    inputs, hysteresis = inputs_along(model, test, cell.cell.capacity_ah)
    soc = 1 + test.charge_ah / cell.cell.capacity_ah
    voltage_v, rounded_c = np.empty(len(soc)), np.round(2 * test.temperature_c) / 2
    for temperature_c in sorted(set(rounded_c.tolist())):
        model.warm_to(temperature_c)
        here = rounded_c == temperature_c
        index = index_of(soc[here])
        hysteresis_v = model.hysteresis_v.take(index, mode="clip") * hysteresis[here]
        load_v = (model.terms.take(index, 1, mode="clip") * inputs[:, here]).sum(axis=0)
        voltage_v[here] = np.interp(soc[here], SOC_GRID, model.ocv_v) + hysteresis_v + load_v
    return voltage_v


def rmse_v(cell: Cell, test: CellTest) -> float:
    """Over the rows in which the cell is neither past empty nor held at its lowest voltage."""
    inside = (test.charge_ah >= -cell.cell.capacity_ah) & (test.voltage_v > cell.empty_v + 0.01)
    return float(np.sqrt(np.mean((predict(cell, test) - test.voltage_v)[inside] ** 2)))
