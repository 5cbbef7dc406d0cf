"""The true state of a series string: an equivalent circuit and a heat balance for each cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hal.front_end import Floats

_ZERO_C_K = 273.15
_TRANSFER_C_RATE = 0.5
# The tables are blended again once the string's mean temperature has moved this far.
_BLEND_C = 0.2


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


class _State(NamedTuple):
    soc: Floats
    pair_a: Floats
    hysteresis: Floats
    overpotential_v: Floats
    voltage_v: Floats


class Cells:
    """The arrays hold one value for each cell. The scales multiply the model's values."""

    def __init__(
        self,
        model: CellModel,
        soc: Floats,
        capacity_scale: Floats,
        resistance_scale: Floats,
        ambient_c: float,
    ) -> None:
        self.model = model
        self.soc = soc.astype(np.float64)
        self.capacity_ah = model.capacity_ah * capacity_scale
        self.resistance_scale = resistance_scale
        self.ambient_c = ambient_c
        self.temperature_c = np.full(len(soc), float(ambient_c))
        self.heater_w = 0.0
        self.cooling_scale = 1.0
        # A dead cell is shorted inside: it has no voltage, and passes the string's current.
        self.alive = np.ones(len(soc))
        # From -1 after a discharge to 1 after a charge. Cells start as they were last charged.
        self.hysteresis = np.ones(len(soc))
        self._tau_s = np.array(model.rc_tau_s).reshape(-1, 1)
        # The current through the resistor of each RC pair.
        self._pair_a = np.zeros((len(model.rc_tau_s), len(soc)))
        self._blend(float(ambient_c))
        self.voltage_v = self._after(0.0, 0.0).voltage_v

    def __len__(self) -> int:
        return len(self.soc)

    def soc_at(self, rested_v: float) -> float:
        """Of a cell that was charged to this voltage."""
        charged_v = self._rows[-1] + self._rows[-2]
        return float(np.interp(rested_v, np.maximum.accumulate(charged_v), self._knots).clip(0, 1))

    def voltage_after(self, current_a: Floats | float, dt_s: float) -> Floats:
        """What `step` would leave at the terminals. Changes nothing."""
        return self._after(current_a, dt_s).voltage_v

    def step(self, current_a: Floats | float, dt_s: float) -> None:
        """Exact for a constant current, so that coarse steps stay stable."""
        model = self.model
        mean_c = float(self.temperature_c.sum()) / len(self.soc)
        if abs(mean_c - self._blended_c) > _BLEND_C:
            self._blend(mean_c)
        leak = model.self_discharge_per_s * dt_s * np.exp2((self.temperature_c - 25) / 10)
        self.soc = self.soc - leak
        self.soc, self._pair_a, self.hysteresis, lost_v, self.voltage_v = self._after(
            current_a, dt_s
        )
        cooling_w_per_k = model.cooling_w_per_k * self.cooling_scale
        settled_c = self.ambient_c + (np.abs(current_a * lost_v) + self.heater_w) / cooling_w_per_k
        decay = np.exp(-dt_s * cooling_w_per_k / model.heat_capacity_j_per_k)
        self.temperature_c = settled_c + (self.temperature_c - settled_c) * decay

    def _after(self, current_a: Floats | float, dt_s: float) -> _State:
        model = self.model
        moved = current_a * (dt_s / 3600) / self.capacity_ah
        soc = self.soc + moved
        hysteresis = np.minimum(
            np.maximum(self.hysteresis + moved * (2 / model.hysteresis_soc), -1), 1
        )
        pair_a = current_a + (self._pair_a - current_a) * np.exp(-dt_s / self._tau_s)
        piece = self._knots.searchsorted(soc)
        rows = self._intercepts[:, piece] + self._slopes[:, piece] * soc
        felt_a = pair_a
        if model.saturation_c_rate:
            knee_a = model.saturation_c_rate * model.capacity_ah
            felt_a = knee_a * np.arcsinh(pair_a / knee_a)
        transfer = np.arcsinh(current_a / (_TRANSFER_C_RATE * model.capacity_ah))
        lost_v = rows[0] * current_a + (rows[1:-3] * felt_a).sum(axis=0) + rows[-3] * transfer
        coldness = 1 / (self.temperature_c + _ZERO_C_K) - 1 / (self._blended_c + _ZERO_C_K)
        lost_v *= self.resistance_scale * np.exp(model.activation_k * coldness)
        voltage_v = (rows[-1] + rows[-2] * hysteresis + lost_v) * self.alive
        return _State(soc, pair_a, hysteresis, lost_v, voltage_v)

    def _blend(self, temperature_c: float) -> None:
        """Every row as a broken line over SOC at this temperature. The last takes in the OCV."""
        model, self._blended_c = self.model, temperature_c
        blended = np.zeros(model.tables.shape[1:])
        for index, table_c in enumerate(model.table_c):
            share = np.interp(temperature_c, model.table_c, np.eye(len(model.table_c))[index])
            coldness = 1 / (temperature_c + _ZERO_C_K) - 1 / (table_c + _ZERO_C_K)
            blended[:-2] += share * model.tables[index, :-2] * np.exp(model.activation_k * coldness)
            blended[-2:] += share * model.tables[index, -2:]
        # Past empty the voltage collapses. Past full it climbs on as the curve ended.
        soc_per_v = (model.ocv_soc[-1] - model.ocv_soc[-2]) / (model.ocv_v[-1] - model.ocv_v[-2])
        ocv_soc = [-0.05, *model.ocv_soc, 1 + min(soc_per_v, 0.6)]
        self._knots = knots = np.array(sorted({*ocv_soc, *model.table_soc}))
        self._rows = rows = np.array([np.interp(knots, model.table_soc, row) for row in blended])
        rows[-1] += np.interp(knots, ocv_soc, [0.0, *model.ocv_v, model.ocv_v[-1] + 1])
        rows[-2:, 0] = 0.0
        flat = np.zeros((len(rows), 1))
        self._slopes = np.hstack([flat, np.diff(rows) / np.diff(knots), flat])
        self._intercepts = np.hstack([rows[:, :1], rows - self._slopes[:, 1:] * knots])


def spread(rng: np.random.Generator, sigma: float, count: int) -> Floats:
    """Normal deviations, cut off at three sigma so that no cell becomes unphysical."""
    deviations: Floats = np.clip(rng.standard_normal(count), -3, 3)
    return sigma * deviations
