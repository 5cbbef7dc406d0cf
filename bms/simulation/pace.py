"""How long a cycle may be stretched without changing what happens, so that weeks take seconds.

The BMS is blind for the whole of a stretched cycle, so stretching only ever makes its task harder.
"""

import math

import numpy as np

from bms.control.charging import Stage
from bms.control.snapshot import Snapshot
from bms.fault_names import Name
from bms.settings.window import ABOVE_V, BELOW_V, NEARLY_EMPTY
from bms.simulation.simulator import Simulator
from hal.front_end import Floats
from hal.lines import Output

# A cycle lasts this share of the time since anything changed, so a delay grows by half at most.
# Once the usual delays have run out, it may last all of that time.
_SINCE_CHANGE, _DELAYS_S = 0.5, 30.0
# In one cycle a cell goes half of its way to a limit, or else this far.
_NEAR_TOP_V, _NEAR_BOTTOM_V, _NEAR_C = 0.002, 0.02, 0.75
_STEERED_V = 0.006
_THERMISTOR_C, _RUINED_V = 2.0, 1.0
# A bleed hides a cell that is too high for seconds at a time.
_BLED_PAST_TOP_V = 0.0001
# The BMS closes a FET whose body diode heats, and needs a few cycles for that.
_MOST_DIODE_K = 20.0
# The share of a cell that one cycle may move: at all, by balancing, and at a wrong temperature.
_MOST_SOC, _MOST_BALANCED_SOC, _MOST_UNFIT_SOC = 0.04, 0.002, 0.002
# A pause in balancing lasts two or three cycles, and must not pass for the end of absorption.
_ABSORBING_S = 300.0


class Pace:
    def __init__(self, simulator: Simulator, cycle_s: float, longest_s: float) -> None:
        self._simulator = simulator
        self._cycle_s, self._longest_s = cycle_s, longest_s
        self._situation: object = None
        self._conducted = False, False
        self._changed_s = self._last_s = self._c_per_s = 0.0
        self._climate: set[Output] = set()
        self._last_c = simulator.plant.cells.temperature_c

    def stretch_s(self, snapshot: Snapshot, occasion: object, steady_s: float) -> float:
        """What to add to the next cycle. After a new `occasion`, cycles start short again."""
        plant, cycle_s = self._simulator.plant, self._cycle_s
        now_s, blocking = plant.now_s(), [fault for fault in snapshot.faults if fault.blocks]
        # A look for the load comes every few seconds, and changes nothing.
        charges = plant.conducts.charge or snapshot.charge_reasons == ("load_check",)
        discharges, bypass_a = (
            plant.conducts.discharge,
            self._simulator.pack.switches.diode_bypass_a,
        )
        if bypass_a and bypass_a / 2 < abs(plant.current_a) < 2 * bypass_a:
            # Nor does a bypass that comes and goes with a current at its threshold.
            charges, discharges = (
                self._conducted[0] if plant.current_a < 0 else charges,
                self._conducted[1] if plant.current_a > 0 else discharges,
            )
        self._conducted = charges, discharges
        if blocking and not any(plant.conducts) and plant.cells.voltage_v.min() < _RUINED_V:
            # Its readings are nonsense, and their faults come and go to no effect.
            blocking = []
        host = (
            self._simulator.restarted_s,
            any(f.name == Name.HOST_SHUTDOWN for f in snapshot.faults),
        )
        situation = occasion, charges, discharges, blocking, host
        # The heater's first seconds may be a look for a charger.
        lit = (
            Output.HEATER in plant.panel.active - self._climate and plant.panel.spec.heater_on_pack
        )
        if situation != self._situation or lit or "precharge" in snapshot.discharge_reasons:
            self._situation, self._changed_s = situation, now_s
        since_s = now_s - self._changed_s
        most_s = min(
            since_s * (_SINCE_CHANGE if since_s < _DELAYS_S else 1),
            self._longest_s,
            self._by_heat_s(),
            self._to_ceiling_s(snapshot),
            _ABSORBING_S if snapshot.charging.stage is Stage.ABSORPTION else math.inf,
        )
        cycles = int(min(most_s, steady_s + cycle_s - 1e-6) / cycle_s)
        while cycles > 1 and (excess := self._excess(cycles * cycle_s)) > 1:
            cycles = int(cycles / min(1.2 * excess, 4))
        return max(cycles - 1, 0) * cycle_s

    def _to_ceiling_s(self, snapshot: Snapshot) -> float:
        """A charge ends at an SOC ceiling only when the BMS sees it there."""
        ceiling, current_a = (
            snapshot.charging.ceiling_percent / 100,
            self._simulator.plant.current_a,
        )
        if not (snapshot.soc and snapshot.soc.value < ceiling < 1 and current_a > 0):
            return self._longest_s
        left = max(ceiling - snapshot.soc.value, _MOST_UNFIT_SOC)
        return 3600 * left * self._simulator.pack.capacity_ah / current_a

    def _by_heat_s(self) -> float:
        plant, limits = self._simulator.plant, self._simulator.pack.limits
        now_s, now_c = plant.now_s(), plant.cells.temperature_c
        moved_c, took_s = max(abs(now_c - self._last_c).tolist()), now_s - self._last_s
        # The cells' heat is brought up to date only once a second.
        if took_s >= 1:
            self._last_s, self._last_c, self._c_per_s = now_s, now_c, moved_c / took_s
        c_per_s = self._c_per_s
        # A heater or a fan that has only now been switched has not shown yet.
        spec, model, was_on = plant.panel.spec, plant.cells.model, self._climate
        self._climate = plant.panel.active & {Output.HEATER, Output.FAN}
        if self._climate != was_on:
            above_c = float(np.abs(now_c - plant.cells.ambient_c).max())
            fan_w = (
                (Output.FAN in self._climate) * spec.fan_cooling * model.cooling_w_per_k * above_c
            )
            c_per_s += (spec.heater_w / len(now_c) + fan_w) / model.heat_capacity_j_per_k
            self._c_per_s = c_per_s
        if not c_per_s:
            return self._longest_s
        edges = [limits.charge_min_c, limits.charge_max_c]
        edges += [limits.discharge_min_c, limits.discharge_max_c]
        away_c = float(np.abs(now_c[:, None] - edges).min())
        return max(away_c / 2, _NEAR_C) / c_per_s

    def _excess(self, seconds: float) -> float:
        """How many times too far a cycle of this length would take the cells."""
        plant, pack = self._simulator.plant, self._simulator.pack
        limits = pack.limits
        cells, flow = plant.cells, plant.preview(seconds)
        now_v, risen_v = cells.voltage_v, flow.step.voltage_v - cells.voltage_v
        hidden = plant.device.bleeding and flow.current_a > 0 and now_v.max() > limits.cell_max_v
        near_v = _BLED_PAST_TOP_V if hidden else _NEAR_TOP_V
        up_v = _stride_v(limits.cell_max_v - now_v, near_v, ABOVE_V)
        if (volts := plant.circuit.charger_v / pack.series) < pack.absorption_v:
            # The BMS has lowered it for a cell that leads, and steers by that cell.
            up_v = np.minimum(up_v, np.maximum((volts - now_v) / 2, _STEERED_V))
        down_v = _stride_v(now_v - limits.cell_min_v, _NEAR_BOTTOM_V, BELOW_V)
        low_c, high_c = limits.discharge_min_c, limits.discharge_max_c
        if flow.current_a > 0:
            low_c, high_c = limits.charge_min_c, limits.charge_max_c
        celsius = cells.temperature_c.tolist()
        fit = low_c <= min(celsius) <= max(celsius) <= high_c
        # Nor may a heater take the last of a cell in one cycle.
        fit = fit and not (plant.heater_a and cells.soc.min() < NEARLY_EMPTY + _MOST_SOC)
        share_per_a = seconds / 3600 / cells.model.capacity_ah
        balancing_a = 0.0
        moves = plant.device.bleeding or plant.device.transfers or plant.failures.bleed_stuck
        if plant.balancing_a is not None and moves:
            balancing_a = float(np.abs(plant.balancing_a).max())
        heated_k = (
            plant.fets.after(flow.current_a, plant.device.switches, seconds) - plant.fets.rise_k
        )
        return float(
            max(
                heated_k / _MOST_DIODE_K * (not all(plant.device.switches)),
                self._too_fast(flow.current_a) * flow.current_a * share_per_a / _MOST_UNFIT_SOC,
                *(risen_v / up_v).tolist(),
                *(-risen_v / down_v).tolist(),
                abs(flow.current_a) * share_per_a / (_MOST_SOC if fit else _MOST_UNFIT_SOC),
                balancing_a * share_per_a / _MOST_BALANCED_SOC,
            )
        )

    def _too_fast(self, current_a: float) -> bool:
        coldest_c = min(self._simulator.plant.cells.temperature_c.tolist())
        return current_a > self._simulator.pack.derating.tolerated_a(coldest_c - _THERMISTOR_C)


def _stride_v(inside_v: Floats, near_v: float, margin_v: float) -> Floats:
    """Well past the margin the harm is done, and there is nothing left to look closely at."""
    strides: Floats = np.maximum(np.maximum(inside_v, -inside_v - 1.5 * margin_v) / 2, near_v)
    return strides
