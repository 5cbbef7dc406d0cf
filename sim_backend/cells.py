"""The true state of the cells: an equivalent circuit, a heat balance and the wear of each."""

import math
from typing import NamedTuple

import numpy as np

from hal.front_end import Floats
from sim_backend.ageing import Ageing
from sim_backend.cell_model import ZERO_C_K, CellModel, Curves
from sim_backend.rainflow import Rainflow

_TRANSFER_C_RATE = 0.5
# Heat, self-discharge and wear are slow, and are brought up to date only this often.
_SLOW_S = 0.999
# The tables are blended again once the cells' mean temperature has moved this far.
_BLEND_C = 0.2
# Self-discharge and wear double every 10 K up to here. What happens beyond is not modelled.
_HOTTEST_C = 120.0
# About the peak of a thermal runaway.
_BURNT_C = 800.0
# The ends of the hysteresis. numpy takes these faster than plain numbers.
_LOWEST, _HIGHEST = np.array(-1.0), np.array(1.0)


class Step(NamedTuple):
    """Where a current would leave the cells."""

    current_a: Floats | float
    dt_s: float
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
        gradient_c: Floats | float = 0.0,
        self_discharge_scale: Floats | float = 1.0,
        ageing: Ageing | None = None,
    ) -> None:
        """`gradient_c` is how much warmer than `ambient_c` the air is at each cell."""
        self.model = model
        self.soc = soc.astype(np.float64)
        self.capacity_ah = model.capacity_ah * capacity_scale
        self.resistance_scale = resistance_scale.astype(np.float64)
        self.self_discharge_scale = np.ones(len(soc)) * self_discharge_scale
        # The share of its first capacity that each cell has lost.
        self.fade = np.zeros(len(soc))
        self.ambient_c = ambient_c
        self.gradient_c = np.zeros(len(soc)) + gradient_c
        self.temperature_c = ambient_c + self.gradient_c
        self.heater_w = 0.0
        # Of each: a joint inside its sense wires, a soft short, and heat of its own.
        self.joint_ohm, self.leak_a, self.own_heat_w = np.zeros((3, len(soc)))
        self.cooling_scale = 1.0
        # The cells that have no voltage, and pass the string's current.
        self.dead: set[int] = set()
        # From -1 after a discharge to 1 after a charge.
        self.hysteresis = np.full(len(soc), model.first_hysteresis)
        # The current through the resistor of each RC pair.
        self.pair_a = np.zeros((len(model.rc_tau_s), len(soc)))
        self._ageing = ageing
        self._rainflows: list[Rainflow] = []
        self._curves = Curves(model, float(ambient_c))
        self._has_transfer = bool(model.tables[:, -3].any())
        self._has_hysteresis = bool(model.tables[:, -2].any())
        # What each row of the tables is multiplied by, and which rows are lost as heat.
        self._inputs = np.ones((model.tables.shape[1], len(soc)))
        self._felt = self._inputs[1:-3]
        self._sums = np.zeros((2, model.tables.shape[1]))
        self._sums[0, :-2] = self._sums[1, -2:] = 1.0
        self._knee_a = np.array((model.saturation_c_rate or 0.0) * model.capacity_ah)
        if model.saturation_c_rate:
            self._sums[0, 1:-3] = self._knee_a
        self._crossings = np.array(2 / model.hysteresis_soc)
        self._dt_s, self._kept = math.nan, self.pair_a
        self._since_slow: list[Step] = []
        self._since_slow_s = 0.0
        self.refresh()

    def __len__(self) -> int:
        return len(self.soc)

    def refresh(self) -> None:
        """After a change to the arrays from outside."""
        self._follow_temperature()
        self._has_joint = bool(self.joint_ohm.any())
        self.defective = bool(self._has_joint or self.leak_a.any() or self.own_heat_w.any())
        self.last = self.after(0.0, 0.0)
        self.voltage_v = self.last.voltage_v

    def soak(self) -> None:
        """The cells take on the air's temperature at once, whatever heat they have just made."""
        self._since_slow = [
            step._replace(overpotential_v=0 * self.soc) for step in self._since_slow
        ]
        self.temperature_c = self.ambient_c + self.gradient_c
        self._follow_temperature()

    def soc_at(self, rested_v: float, way: int = 1) -> float:
        """Of a cell that was charged to this voltage, or with `way` -1 discharged to it."""
        knots = self._curves.knots
        hysteresis_v, middle_v = self._curves.at(knots)[-2:]
        curve_v = np.maximum.accumulate(middle_v + way * hysteresis_v)
        return min(max(float(np.interp(rested_v, curve_v, knots)), 0.0), 1.0)

    def rested_v(self, soc: Floats) -> Floats:
        """With each cell's present hysteresis."""
        rows = self._curves.at(soc)
        volts: Floats = rows[-1] + rows[-2] * self.hysteresis
        return volts

    def self_discharge_a(self) -> Floats:
        share_per_s = warmth_at(self.temperature_c) * self.model.self_discharge_per_s
        amps: Floats = 3600 * share_per_s * self.self_discharge_scale * self.capacity_ah
        return amps

    def after(self, current_a: Floats | float, dt_s: float) -> Step:
        """Changes nothing. Exact for a constant current, so that coarse steps stay stable."""
        model, inputs, hysteresis = self.model, self._inputs, self.hysteresis
        if dt_s != self._dt_s:
            kept = np.exp(-dt_s / np.array(model.rc_tau_s))
            self._dt_s, self._kept = dt_s, np.outer(kept, np.ones(len(self.soc)))
        amps = np.asarray(current_a)
        moved = current_a * (dt_s / 3600) / self.capacity_ah
        soc = self.soc + moved
        pair_a = self.pair_a - amps
        pair_a *= self._kept
        pair_a += amps
        inputs[0] = amps
        if model.saturation_c_rate:
            np.arcsinh(pair_a / self._knee_a, self._felt)
        else:
            self._felt[:] = pair_a
        if self._has_transfer:
            driven = current_a / (_TRANSFER_C_RATE * model.capacity_ah)
            inputs[-3] = math.asinh(driven) if isinstance(driven, float) else np.arcsinh(driven)
        if self._has_hysteresis:
            hysteresis = hysteresis + moved * self._crossings
            inputs[-2] = hysteresis = np.minimum(np.maximum(hysteresis, _LOWEST), _HIGHEST)
        rows = self._curves.at(soc)
        rows *= inputs
        sums = self._sums.dot(rows)
        lost_v = sums[0] * self._resistance
        if self._has_joint:
            lost_v += amps * self.joint_ohm
        voltage_v = sums[1] + lost_v
        if self.dead:
            voltage_v[list(self.dead)] = 0.0
        return Step(current_a, dt_s, soc, pair_a, hysteresis, lost_v, voltage_v)

    def take(self, step: Step) -> None:
        self.last = step
        _, dt_s, self.soc, self.pair_a, self.hysteresis, _, self.voltage_v = step
        self._since_slow.append(step)
        self._since_slow_s += dt_s
        if self._since_slow_s >= _SLOW_S:
            self._slow_step(self._since_slow, self._since_slow_s)
            self._since_slow, self._since_slow_s = [], 0.0

    def _slow_step(self, steps: list[Step], seconds: float) -> None:
        model = self.model
        warmth = warmth_at(self.temperature_c)
        leak = warmth * self.self_discharge_scale * (model.self_discharge_per_s * seconds)
        self.soc = soc = self.soc - leak
        inner_w = self.own_heat_w
        if np.count_nonzero(self.leak_a):
            self.soc = soc = soc - self.leak_a * (seconds / 3600) / self.capacity_ah
            inner_w = inner_w + self.leak_a * np.maximum(self.voltage_v, 0.0)
        lowest, highest = self._curves.knots.item(0), self._curves.knots.item(-1)
        if soc.item(soc.argmin()) < lowest or soc.item(soc.argmax()) > highest:
            # A flat cell has nothing more to give. An overfull one turns the charge into heat.
            self.soc = soc.clip(lowest, highest)
            spilt_a = np.maximum(soc - highest, 0.0) * self.capacity_ah * (3600 / seconds)
            inner_w = inner_w + spilt_a * self.voltage_v
        if self._ageing:
            self._age(self._ageing, steps, seconds, warmth)
        cooling_w_per_k = model.cooling_w_per_k * self.cooling_scale
        heat_w = np.abs([step.overpotential_v * step.current_a for step in steps])
        settled_c = np.dot([step.dt_s / seconds / cooling_w_per_k for step in steps], heat_w)
        settled_c += self.gradient_c + inner_w / cooling_w_per_k
        settled_c += self.ambient_c + self.heater_w / cooling_w_per_k
        kept = math.exp(-seconds * cooling_w_per_k / model.heat_capacity_j_per_k)
        self.temperature_c = np.minimum(
            settled_c + (self.temperature_c - settled_c) * kept, _BURNT_C
        )
        self._follow_temperature()

    def _age(self, ageing: Ageing, steps: list[Step], seconds: float, warmth: Floats) -> None:
        """A cell keeps its SOC as it shrinks."""
        before = self.fade
        first_ah = self.capacity_ah / (1 - before)
        if ageing.by_use:
            cycles = self._swing_wear(steps[0]) * (1 - before)
        else:
            cycles = np.sum([np.abs(s.current_a * s.dt_s / first_ah) for s in steps], axis=0) / 7200
        self.fade = ageing.fade(before, seconds, cycles, warmth)
        self.capacity_ah = first_ah * (1 - self.fade)
        self.resistance_scale *= ageing.resistance_growth(self.fade) / ageing.resistance_growth(
            before
        )

    def _swing_wear(self, first: Step) -> Floats:
        # Begun only now, since a resumed run sets the SOC after the cells are built.
        if not self._rainflows:
            start = first.soc - first.current_a * (first.dt_s / 3600) / self.capacity_ah
            self._rainflows = [Rainflow(soc) for soc in start.clip(0, 1).tolist()]
        socs = self.soc.clip(0, 1).tolist()
        return np.array([each.move(soc) for each, soc in zip(self._rainflows, socs, strict=True)])

    def _follow_temperature(self) -> None:
        curves, activation_k = self._curves, self.model.activation_k
        mean_c = sum(self.temperature_c.tolist()) / len(self.soc)
        if abs(mean_c - curves.temperature_c) > _BLEND_C:
            curves.blend(mean_c)
        exponent = activation_k / (self.temperature_c + ZERO_C_K)
        exponent -= activation_k / (curves.temperature_c + ZERO_C_K)
        self._resistance: Floats = self.resistance_scale * np.exp(exponent)


def warmth_at(temperature_c: Floats) -> Floats:
    """How many times faster than at 25 °C cells wear and discharge themselves."""
    return np.exp2(np.minimum(temperature_c, _HOTTEST_C) * 0.1 - 2.5)


def spread(rng: np.random.Generator, sigma: float, count: int) -> Floats:
    """Normal deviations, cut off at three sigma so that no cell becomes unphysical."""
    deviations: Floats = np.clip(rng.standard_normal(count), -3, 3)
    return sigma * deviations
