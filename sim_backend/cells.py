"""The true state of a series string: an equivalent circuit and a heat balance for each cell."""

from dataclasses import dataclass

import numpy as np

from hal.front_end import Floats

_ZERO_C_K = 273.15
_REFERENCE_K = 298.15


@dataclass(frozen=True)
class CellModel:
    """One series element: a cell, or a group of cells in parallel. Resistances are at 25 °C."""

    capacity_ah: float
    ocv_soc: tuple[float, ...]
    ocv_v: tuple[float, ...]
    r0_soc: tuple[float, ...]
    r0_ohm: tuple[float, ...]
    rc_ohm: tuple[float, ...]
    rc_tau_s: tuple[float, ...]
    # Activation energy over the gas constant. With 0, temperature changes nothing.
    activation_k: float
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    # The share of the capacity lost each second at 25 °C. It doubles every 10 K.
    self_discharge_per_s: float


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
        # Past empty the voltage collapses. Past full it climbs on as the curve ended.
        soc_per_v = (model.ocv_soc[-1] - model.ocv_soc[-2]) / (model.ocv_v[-1] - model.ocv_v[-2])
        self._ocv_soc = np.array([-0.05, *model.ocv_soc, 1 + soc_per_v])
        self._ocv_v = np.array([0.0, *model.ocv_v, model.ocv_v[-1] + 1])
        self._r0_soc = np.array(model.r0_soc)
        self._r0_ohm = np.array(model.r0_ohm)
        self._rc_ohm = np.array(model.rc_ohm).reshape(-1, 1)
        self._rc_tau_s = np.array(model.rc_tau_s).reshape(-1, 1)
        self._rc_v = np.zeros((len(model.rc_ohm), len(soc)))
        self.voltage_v = self._ocv(self.soc)

    def __len__(self) -> int:
        return len(self.soc)

    def voltage_after(self, current_a: Floats | float, dt_s: float) -> Floats:
        """What `step` would leave at the terminals. Changes nothing."""
        soc, _, overpotential_v = self._after(current_a, dt_s)
        return (self._ocv(soc) + overpotential_v) * self.alive

    def step(self, current_a: Floats | float, dt_s: float) -> None:
        """Exact for a constant current, so that coarse steps stay stable."""
        model = self.model
        soc, self._rc_v, overpotential_v = self._after(current_a, dt_s)
        leak = model.self_discharge_per_s * dt_s * np.exp2((self.temperature_c - 25) / 10)
        self.soc = soc - leak
        self.voltage_v = (self._ocv(self.soc) + overpotential_v) * self.alive
        heat_w = np.abs(current_a * overpotential_v) + self.heater_w
        cooling_w_per_k = model.cooling_w_per_k * self.cooling_scale
        settled_c = self.ambient_c + heat_w / cooling_w_per_k
        decay = np.exp(-dt_s * cooling_w_per_k / model.heat_capacity_j_per_k)
        self.temperature_c = settled_c + (self.temperature_c - settled_c) * decay

    def _after(self, current_a: Floats | float, dt_s: float) -> tuple[Floats, Floats, Floats]:
        soc = self.soc + current_a * (dt_s / 3600) / self.capacity_ah
        coldness = 1 / (self.temperature_c + _ZERO_C_K) - 1 / _REFERENCE_K
        scaled_a = current_a * self.resistance_scale * np.exp(self.model.activation_k * coldness)
        settled_v = self._rc_ohm * scaled_a
        rc_v = settled_v + (self._rc_v - settled_v) * np.exp(-dt_s / self._rc_tau_s)
        r0_v = scaled_a * np.interp(soc, self._r0_soc, self._r0_ohm)
        return soc, rc_v, r0_v + rc_v.sum(axis=0)

    def _ocv(self, soc: Floats) -> Floats:
        ocv_v: Floats = np.interp(soc, self._ocv_soc, self._ocv_v)
        return ocv_v


def spread(rng: np.random.Generator, sigma: float, count: int) -> Floats:
    """Normal deviations, cut off at three sigma so that no cell becomes unphysical."""
    deviations: Floats = np.clip(rng.standard_normal(count), -3, 3)
    return sigma * deviations
