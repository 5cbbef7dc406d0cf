"""A simulated cell's parameters, and their tables at one temperature."""

from dataclasses import dataclass

import numpy as np

from hal.front_end import Floats

ZERO_C_K = 273.15


@dataclass(frozen=True, eq=False)
class CellModel:
    """One series element: a cell, or a group of cells in parallel."""

    capacity_ah: float
    ocv_soc: tuple[float, ...]
    ocv_v: tuple[float, ...]
    table_soc: tuple[float, ...]
    table_c: tuple[float, ...]
    # By temperature, row and SOC. The rows are R0 and each RC pair in ohms, then charge
    # transfer, hysteresis and a shift of the OCV in volts.
    tables: Floats
    rc_tau_s: tuple[float, ...]
    # Activation energy over the gas constant. With 0, temperature changes nothing.
    activation_k: float
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    # The share of the capacity lost each second at 25 °C. It doubles every 10 K.
    self_discharge_per_s: float
    # The RC pairs grow less than in proportion beyond this C-rate.
    saturation_c_rate: float | None = None
    hysteresis_soc: float = 0.04
    first_hysteresis: float = 1.0


class Curves:
    """Every row as a broken line over SOC. The last row takes in the OCV."""

    def __init__(self, model: CellModel, temperature_c: float) -> None:
        self._model = model
        # Past empty the voltage collapses. Past full it climbs on as the curve ended.
        soc_per_v = (model.ocv_soc[-1] - model.ocv_soc[-2]) / (model.ocv_v[-1] - model.ocv_v[-2])
        ocv_soc = [-0.05, *model.ocv_soc, 1 + min(soc_per_v, 0.6)]
        self.knots = knots = np.array(sorted({*ocv_soc, *model.table_soc}))
        rows = np.array([[np.interp(knots, model.table_soc, r) for r in at] for at in model.tables])
        rows[:, -1] += np.interp(knots, ocv_soc, [0.0, *model.ocv_v, model.ocv_v[-1] + 1])
        rows[:, -2:, 0] = 0.0
        # Beyond the outer knots the lines are flat.
        slopes = np.pad(np.diff(rows) / np.diff(knots), ((0, 0), (0, 0), (1, 1)))
        intercepts = np.concatenate([rows[..., :1], rows - slopes[..., 1:] * knots], axis=-1)
        self._tables = np.stack([intercepts, slopes], axis=1)
        for table, table_c in zip(self._tables, model.table_c, strict=True):
            table[:, :-2] /= self._coldness(table_c)
        self.blend(temperature_c)

    def blend(self, temperature_c: float) -> None:
        table_c, self.temperature_c = self._model.table_c, temperature_c
        place = float(np.interp(temperature_c, table_c, range(len(table_c))))
        low, high = self._tables[int(place)], self._tables[min(int(place) + 1, len(table_c) - 1)]
        self._lines: Floats = low + (high - low) * (place % 1)
        self._lines[:, :-2] *= self._coldness(temperature_c)

    def at(self, soc: Floats) -> Floats:
        """A column of the rows for each SOC."""
        lines = self._lines.take(self.knots.searchsorted(soc), 2)
        rows: Floats = lines[1] * soc
        rows += lines[0]
        return rows

    def _coldness(self, temperature_c: float) -> float:
        return float(np.exp(self._model.activation_k * (1 / (temperature_c + ZERO_C_K) - 1 / 300)))
