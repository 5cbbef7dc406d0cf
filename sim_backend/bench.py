"""A simulated pack on the bench: cells, harness, front end and whatever is connected."""

import math
from dataclasses import replace

import numpy as np

from hal.front_end import BOTH_CLOSED, Floats, Switches
from hal.lines import Output
from sim_backend.cells import Cells
from sim_backend.circuit import BODY_DIODE_V, Circuit
from sim_backend.failures import Failures
from sim_backend.harness import Harness
from sim_backend.panel import Panel
from sim_backend.pins import Device

# Switches, shunt and cables, which limit the inrush into the load's capacitor.
_WIRING_OHM = 0.02
_CHARGED_WITHIN_V = 0.1


class Bench:
    """Also the simulation's clock: sleeping is what makes its time pass."""

    def __init__(
        self,
        cells: Cells,
        harness: Harness,
        device: Device,
        panel: Panel,
        failures: Failures,
        bleed_ohm: float,
    ) -> None:
        self.cells = cells
        self.harness = harness
        self.device = device
        self.panel = panel
        self.failures = failures
        self.circuit = Circuit()
        self.current_a = 0.0
        self.net_ah = 0.0
        self.bled_ah = np.zeros(len(cells))
        self.diode_j = 0.0
        self._bleed_ohm = bleed_ohm
        self._time_s = 0.0
        self._was_conducting = False
        self._flow(0.0, None, 0.0)

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        self._time_s += seconds
        bleed_a = self._bleed_a()
        panel = self.panel
        if panel.spec.outputs or panel.spec.load_capacitance_f:
            self._heat_and_cool()
            panel.begin_step(seconds, self._pack_v(), self._fets().discharge)
            if panel.precharging and self._fets().discharge:
                self._was_conducting = False
                charger_a = self.circuit.charger_a if self.conducts.charge else 0.0
                drawn_a = panel.precharge(seconds, self.circuit.short_ohm)
                self._flow(charger_a - drawn_a, bleed_a, seconds)
                return
            seconds -= self._follow_capacitor(bleed_a, seconds)
        current_a = self._current_a(bleed_a, seconds)
        # A comparator opens its switch part-way through the step, within microseconds for a short.
        until_trip_s = self.device.seconds_to_trip(current_a)
        if until_trip_s < seconds:
            self._flow(current_a, bleed_a, until_trip_s)
            seconds -= until_trip_s
            current_a = self._current_a(bleed_a, seconds)
        self._flow(current_a, bleed_a, seconds)

    @property
    def conducts(self) -> Switches:
        """Whether each direction can flow, with contactors and failed switches counted."""
        fets, panel = self._fets(), self.panel
        return Switches(
            fets.charge and panel.charger_connected, fets.discharge and panel.load_connected
        )

    def _fets(self) -> Switches:
        fets, failures = self.device.switches, self.failures
        if failures.charge_switch_shorted or failures.discharge_switch_shorted:
            return Switches(
                fets.charge or failures.charge_switch_shorted,
                fets.discharge or failures.discharge_switch_shorted,
            )
        return fets

    def _pack_v(self) -> float:
        return float(self.cells.voltage_v.sum())

    def _heat_and_cool(self) -> None:
        spec, active = self.panel.spec, self.panel.active
        self.cells.heater_w = spec.heater_w / len(self.cells) if Output.HEATER in active else 0.0
        self.cells.cooling_scale = spec.fan_cooling if Output.FAN in active else 1.0

    def _follow_capacitor(self, bleed_a: Floats | None, seconds: float) -> float:
        """Returns the time that an inrush took, if there was one."""
        panel, taken_s = self.panel, 0.0
        if self.conducts.discharge and panel.spec.load_capacitance_f:
            idle_v, loaded_v = (self.cells.voltage_after(i, 0.0).sum() for i in (0.0, -1.0))
            ohm = float(idle_v - loaded_v) + _WIRING_OHM
            step_s = ohm * panel.spec.load_capacitance_f / 4
            gap_v = 0.0 if self._was_conducting else self._pack_v() - panel.link_v
            while (
                gap_v > _CHARGED_WITHIN_V and self.conducts.discharge and taken_s + step_s < seconds
            ):
                self._flow(-gap_v / ohm, bleed_a, step_s)
                gap_v *= math.exp(-1 / 4)
                taken_s += step_s
        self._was_conducting = self.conducts.discharge
        if self._was_conducting or (
            self.current_a > 0 and Output.CHARGE_CONTACTOR not in panel.spec.outputs
        ):
            panel.link_v = self._pack_v()
        else:
            panel.drain(seconds, self.circuit.loaded)
        return taken_s

    def _bleed_a(self) -> Floats | None:
        """The mean current through each bleed resistor, or None if none is on."""
        failures, bleeding = self.failures, self.device.bleeding
        if not bleeding and not failures.bleed_stuck:
            return None
        duty = np.zeros(len(self.cells))
        duty[list(bleeding - failures.bleed_open)] = self.device.bleed_duty
        if failures.bleed_stuck:
            duty[list(failures.bleed_stuck)] = 1.0
        return duty * self.cells.voltage_v / self._bleed_ohm

    def _current_a(self, bleed_a: Floats | None, dt_s: float) -> float:
        def pack_v(current_a: float) -> float:
            cell_a = current_a if bleed_a is None else current_a - bleed_a
            return float(self.cells.voltage_after(cell_a, dt_s).sum())

        circuit = self.circuit
        if not self.panel.load_connected:
            circuit = replace(circuit, load_a=0.0, short_ohm=math.inf)
        if not self.panel.charger_connected:
            circuit = replace(circuit, charger_a=0.0)
        return circuit.current_a(self._fets(), pack_v)

    def _flow(self, current_a: float, bleed_a: Floats | None, dt_s: float) -> None:
        self.current_a = current_a
        self.net_ah += current_a * dt_s / 3600
        if self._fets() != BOTH_CLOSED:
            self.diode_j += abs(current_a) * BODY_DIODE_V * dt_s
        if bleed_a is None:
            self.cells.step(current_a, dt_s)
        else:
            self.cells.step(current_a - bleed_a, dt_s)
            self.bled_ah += bleed_a * dt_s / 3600
        loaded = self.circuit.loaded and self.panel.load_connected
        self.device.sense(self.harness.pins(self.cells, current_a, bleed_a, loaded, dt_s), dt_s)
