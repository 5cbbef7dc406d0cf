"""A simulated pack on the bench: cells, harness, front end and whatever is connected."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hal.front_end import Floats, Switches
from hal.lines import Output
from sim_backend.balancer import BalancerSpec
from sim_backend.circuit import BODY_DIODE_V, Circuit
from sim_backend.failures import Failures
from sim_backend.fets import FetHeat
from sim_backend.harness import Harness
from sim_backend.network import Flow, Network
from sim_backend.panel import Panel
from sim_backend.pins import Device, Pins, Predischarge

# Switches, shunt and cables, which limit the inrush into the load's capacitor.
_WIRING_OHM = 0.02
_CHARGED_WITHIN_V = 0.1
# The front end ends a pre-discharge by itself, however long the step, so that is cut in slices.
_SLICE_S = 0.05
# Below this for each cell, the host's converter drops out.
_HOST_STOPS_V = 1.5
_HOST_MEAN_S = 3 * 3600.0


class HostDraw(NamedTuple):
    """What runs the BMS. It hangs on the cells, before the switches."""

    draw_w: float = 0.0
    through_shunt: bool = False


class SimulatedPack:
    """Also the simulation's clock: sleeping is what makes its time pass."""

    def __init__(
        self,
        network: Network,
        harness: Harness,
        device: Device,
        panel: Panel,
        failures: Failures,
        balancer: BalancerSpec,
        host: HostDraw = HostDraw(),  # noqa: B008 - it is immutable
        rated_a: float = 100.0,
    ) -> None:
        self.network = network
        self.cells = network.cells
        self.harness = harness
        self.device = device
        self.panel = panel
        self.failures = failures
        self.circuit = Circuit()
        # Set by a bus that it shares with other packs.
        self.terminal_v: float | None = None
        # Through the switches, and to the host.
        self.current_a = self.host_a = 0.0
        # The latter over the last hours, in which the host may have been off.
        self.host_mean_a = 0.0
        # What balancing adds to each cell's current, or None.
        self.balancing_a: Floats | None = None
        # Into the pack's terminals.
        self.net_ah = self.net_wh = 0.0
        # What balancing has taken from each cell, less what it has given.
        self.bled_ah = np.zeros(len(self.cells))
        self.fets = FetHeat(rated_a)
        # What an inverter has drawn beyond its household's need.
        self.exported_ah = 0.0
        self._balancer = balancer
        self._host = host
        # What each cell carries besides that, and what the heater adds to the load.
        self._inside_a: Floats | None = None
        self.heater_a = 0.0
        self._time_s = 0.0
        self._was_conducting = False
        self._drive(0.0, 0.0)

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        self._time_s += seconds
        while self.device.predischarge and seconds > 1.5 * _SLICE_S:
            self._pass(_SLICE_S)
            seconds -= _SLICE_S
        self._pass(seconds)

    def _pass(self, seconds: float) -> None:
        self._follow_inside()
        panel = self.panel
        if not panel.spec.empty:
            self._heat_and_cool()
            can_feed = self._fets().discharge and self.network.conducts
            panel.begin_step(seconds, self.network.pack_v, can_feed)
            by_chip = self.device.predischarge is Predischarge.ON
            if panel.precharging(self._fets().discharge, by_chip) and self.network.conducts:
                self._was_conducting, outside_v = False, self._outside_v()
                panel.link_v = max(panel.link_v, min(outside_v, self.network.pack_v))
                if outside_v < self.network.pack_v:
                    self._drive(-panel.precharge(seconds, self.circuit.short_ohm), seconds)
                    return
            else:
                seconds -= self._follow_capacitor(seconds)
        flow = self._solve(seconds)
        # A comparator opens its switch part-way through the step, within microseconds for a short.
        until_trip_s = self.device.seconds_to_trip(flow.current_a)
        if until_trip_s < seconds:
            self._drive(flow.current_a, until_trip_s)
            flow = self._solve(seconds - until_trip_s)
        self._take(flow)

    def preview(self, seconds: float) -> Flow:
        """Where that much time would lead, if nothing tripped. No time passes."""
        self._follow_inside()
        self._heat_and_cool()
        return self._solve(seconds)

    def curve(self, seconds: float) -> Callable[[float], float]:
        """The cells' voltage after that long at a current, whatever the switches."""
        self._follow_inside()
        return lambda current_a: self.network.flow(current_a, self._inside_a, seconds).pack_v

    @property
    def broken(self) -> bool:
        network = self.network
        cell = self.cells.dead or self.cells.defective or network.shorted or network.opened.any()
        return bool(cell or self.failures.serious)

    @property
    def conducts(self) -> Switches:
        """Whether each direction can flow, with contactors and failed switches counted."""
        fets, panel = self._fets(), self.panel
        return Switches(
            fets.charge and panel.charger_connected, fets.discharge and panel.load_connected
        )

    @property
    def host_needs_a(self) -> float:
        """What it draws while it is on."""
        return self._host.draw_w / max(self.network.pack_v, self.network.series)

    @property
    def fet_c(self) -> float:
        return self.cells.ambient_c + self.fets.rise_k

    @property
    def _feeds_load(self) -> bool:
        return self.conducts.discharge and self.network.conducts

    def _fets(self) -> Switches:
        fets, failures = self.device.switches, self.failures
        if failures.charge_switch_shorted or failures.discharge_switch_shorted:
            return Switches(
                fets.charge or failures.charge_switch_shorted,
                fets.discharge or failures.discharge_switch_shorted,
            )
        return fets

    def _outside_v(self) -> float:
        """What a charger, or another pack, holds the terminals at. 0 if nothing does."""
        circuit = self.circuit
        if self.terminal_v is not None:
            return self.terminal_v
        if circuit.loaded or not (circuit.charger_a and self.panel.load_connected):
            return 0.0
        return min(circuit.charger_v, 2 * self.network.pack_v)

    def _load_v(self, fets: Switches, connected: bool) -> float:
        """Just outside the FETs, which is before any contactor."""
        if fets.discharge or (self.device.predischarge is Predischarge.ON and not connected):
            return self.network.pack_v
        if self.current_a > 0:
            return self.network.pack_v + BODY_DIODE_V
        return max(self.panel.link_v * connected, self._outside_v())

    def _follow_inside(self) -> None:
        network, cells = self.network, self.cells
        self._inside_a = self.balancing_a = self._balancer.currents(
            self.device, self.failures, cells.voltage_v
        )
        if self._host.draw_w:
            fed = network.conducts and network.pack_v > _HOST_STOPS_V * network.series
            fed = fed and Output.HOST_OFF not in self.panel.active
            self.host_a = self._host.draw_w / network.pack_v if fed else 0.0
            each_a = np.full(len(cells), -self.host_a / network.strings)
            self._inside_a = each_a if self.balancing_a is None else each_a + self.balancing_a

    def _heat_and_cool(self) -> None:
        spec, active = self.panel.spec, self.panel.active
        heater_w = spec.heater_w if Output.HEATER in active else 0.0
        if spec.heater_on_pack:
            self.heater_a = heater_w / max(self.network.pack_v, self.network.series)
            if not self._feeds_load and self.circuit.charger_a < self.heater_a:
                heater_w = 0.0
        self.cells.heater_w = heater_w / len(self.cells)
        self.cells.cooling_scale = spec.fan_cooling if Output.FAN in active else 1.0

    def _follow_capacitor(self, seconds: float) -> float:
        """Returns the time that an inrush took, if there was one."""
        panel, network, taken_s = self.panel, self.network, 0.0
        on_charge = self.current_a > 0 and Output.CHARGE_CONTACTOR not in panel.spec.outputs
        if on_charge:
            panel.link_v = network.pack_v
        if self._feeds_load and panel.spec.load_capacitance_f and not self._was_conducting:
            ohm = network.flow(0.0, None, 0.0).pack_v - network.flow(-1.0, None, 0.0).pack_v
            ohm += _WIRING_OHM
            step_s = ohm * panel.spec.load_capacitance_f / 4
            gap_v = network.pack_v - panel.link_v
            while gap_v > _CHARGED_WITHIN_V and self._feeds_load and taken_s + step_s < seconds:
                self._drive(-gap_v / ohm, step_s)
                gap_v *= math.exp(-1 / 4)
                taken_s += step_s
            panel.harmful_inrushes += not self._feeds_load
        self._was_conducting = self._feeds_load
        if self._was_conducting or on_charge:
            panel.link_v = network.pack_v
        else:
            panel.drain(seconds, self.circuit.loaded, self.circuit.short_ohm)
        return taken_s

    def _solve(self, dt_s: float) -> Flow:
        """The current that the circuit drives."""
        network, circuit, inside_a = self.network, self.circuit, self._inside_a
        if self.panel.spec.outputs or self.panel.spec.load_idle_w:
            circuit = circuit._replace(load_a=circuit.load_a + self.heater_a + self.panel.idle_a)
            if not self.panel.load_connected:
                circuit = circuit._replace(load_a=0.0, short_ohm=math.inf, export_a=0.0)
            if not self.panel.charger_connected:
                circuit = circuit._replace(charger_a=0.0)
        tried: dict[float, Flow] = {}

        def pack_v(current_a: float) -> float:
            flow = tried[current_a] = tried.get(current_a) or network.flow(
                current_a, inside_a, dt_s
            )
            return flow.pack_v

        current_a = circuit.current_a(self._fets(), pack_v) if network.conducts else 0.0
        return tried.get(current_a) or network.flow(current_a, inside_a, dt_s)

    def _drive(self, current_a: float, dt_s: float) -> None:
        self._take(
            self.network.flow(current_a if self.network.conducts else 0.0, self._inside_a, dt_s)
        )

    def _take(self, flow: Flow) -> None:
        current_a, dt_s, fets = flow.current_a, flow.step.dt_s, self._fets()
        self.network.take(flow)
        self.current_a = current_a
        self.net_ah += current_a * dt_s / 3600
        self.net_wh += current_a * flow.pack_v * dt_s / 3600
        if self.circuit.export_a:
            beyond_a = -current_a - self.circuit.load_a - self.heater_a - self.panel.idle_a
            self.exported_ah += max(beyond_a, 0.0) * dt_s / 3600
        self.host_mean_a += (self.host_mean_a - self.host_a) * math.expm1(-dt_s / _HOST_MEAN_S)
        self.fets.take(current_a, fets, dt_s)
        bleed_a = None
        if self.balancing_a is not None:
            self.bled_ah -= self.balancing_a * (dt_s / 3600)
            # Converters have wires of their own. Resistors share the sense wires.
            bleed_a = None if self._balancer.transfer_a else -self.balancing_a
        connected = self.panel.load_connected
        loaded = connected and self.circuit.loaded
        shunt_a = current_a - self.host_a * self._host.through_shunt
        sensors_c = self.cells.temperature_c.take(self.harness.thermistor_cells).tolist()
        pins = self.harness.carry(self.cells.voltage_v, sensors_c, shunt_a, bleed_a, dt_s)
        self.device.sense(Pins(*pins, loaded, self.terminal_v, self._load_v(fets, connected)), dt_s)
