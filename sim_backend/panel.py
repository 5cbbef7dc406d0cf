"""What hangs on the host's digital lines: contactors, the load's capacitor, heater, watchdog."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

from hal.errors import HardwareError
from hal.lines import Input, Lines, Output
from sim_backend.failures import Failures

_WATCHDOG_S = 2.0
# An idle load's capacitor drains with this time constant.
_BLEEDER_S = 5.0
# A load that is waiting for its supply does not notice a pause this long in a pre-discharge.
_PAUSE_S = 2.0
_LIVE_SHARE = 0.9
# Closing onto more than this share of the pack's voltage welds the contacts.
_WELD_SHARE = 0.25


@dataclass(frozen=True)
class PanelSpec:
    outputs: Collection[Output] = ()
    inputs: Collection[Input] = ()
    precharge_ohm: float = math.inf
    load_capacitance_f: float = 0.0
    # What the load draws at the pack's voltage whether or not it runs, as a resistor would.
    load_idle_w: float = 0.0
    heater_w: float = 0.0
    # Whether it hangs on the terminals, as one more load.
    heater_on_pack: bool = False
    # How many times better the cells cool with the fan on.
    fan_cooling: float = 1.0

    @cached_property
    def empty(self) -> bool:
        parts = self.outputs, self.load_capacitance_f, self.load_idle_w
        return not any(parts) and self.precharge_ohm == math.inf


class Panel:
    def __init__(self, spec: PanelSpec, failures: Failures) -> None:
        self.spec = spec
        self.active: set[Output] = set()
        self.link_v = 0.0
        # Those that tripped the front end, or welded the contactor.
        self.harmful_inrushes = 0
        self._failures = failures
        self._pack_v = math.inf
        self._since_beat_s = self._paused_s = math.inf
        self._was_closed = False

    def lines(self) -> Lines:
        readers = {
            Input.INTERLOCK: lambda: not self._failures.interlock_open,
            Input.INSULATION: lambda: not self._failures.insulation_fault,
            Input.CONTACTOR_FEEDBACK: lambda: self.main_closed,
            Input.LOAD_LIVE: lambda: self.link_v > _LIVE_SHARE * self._pack_v,
        }
        return Lines(
            {name: _Out(self, name) for name in self.spec.outputs},
            {name: _In(self, readers[name]) for name in self.spec.inputs},
        )

    @property
    def main_closed(self) -> bool:
        """Also where there is no contactor."""
        if Output.CONTACTOR not in self.spec.outputs or self._failures.contactor_welded:
            return True
        return Output.CONTACTOR in self.active and not self._failures.contactor_stuck_open

    @property
    def cut_off(self) -> bool:
        """The external watchdog has a relay of its own, in series with everything."""
        return Output.HEARTBEAT in self.spec.outputs and self._since_beat_s > _WATCHDOG_S

    @property
    def load_connected(self) -> bool:
        return not self.spec.outputs or (self.main_closed and not self.cut_off)

    @property
    def charger_connected(self) -> bool:
        if Output.CHARGE_CONTACTOR in self.spec.outputs:
            return Output.CHARGE_CONTACTOR in self.active and not self.cut_off
        return self.load_connected

    @property
    def idle_a(self) -> float:
        return self.spec.load_idle_w / max(self._pack_v, 1.0)

    def precharging(self, discharge_closed: bool, predischarging: bool) -> bool:
        """A relay's resistor lies across any contactor. Any other lies across the discharge FET."""
        if predischarging:
            self._paused_s = 0.0
            return self.load_connected and not discharge_closed
        if Output.PRECHARGE not in self.active or self.cut_off:
            return False
        if Output.CONTACTOR in self.spec.outputs:
            return discharge_closed and not self.main_closed
        return not discharge_closed

    def begin_step(self, dt_s: float, pack_v: float, discharge_closed: bool) -> None:
        self._since_beat_s += dt_s
        self._paused_s = math.inf if discharge_closed else self._paused_s + dt_s
        self._pack_v = pack_v
        closing = Output.CONTACTOR in self.spec.outputs and self.main_closed > self._was_closed
        onto_empty = self.spec.load_capacitance_f and pack_v - self.link_v > _WELD_SHARE * pack_v
        if closing and onto_empty and discharge_closed and not self.cut_off:
            self.harmful_inrushes += not self._failures.contactor_welded
            self._failures.contactor_welded = True
        self._was_closed = self.main_closed

    def postpone(self, seconds: float) -> None:
        """The next cycle stands for many. A heartbeat that is running runs through them all."""
        if self._since_beat_s == 0:
            self._since_beat_s = -seconds

    def precharge(self, dt_s: float, short_ohm: float) -> float:
        """Charges the capacitor through the resistor. Returns the mean current from the pack."""
        ohm, leak = self.spec.precharge_ohm, self._leak_siemens(short_ohm)
        end_v = self._pack_v / (1 + ohm * leak)
        tau_s = self.spec.load_capacitance_f / (1 / ohm + leak)
        if not tau_s or not dt_s:
            self.link_v = self.link_v if tau_s else end_v
            return (self._pack_v - end_v) / ohm
        before_v = self.link_v
        self.link_v = end_v + (before_v - end_v) * math.exp(-dt_s / tau_s)
        mean_v = end_v + (before_v - self.link_v) * tau_s / dt_s
        return (self._pack_v - mean_v) / ohm

    def drain(self, dt_s: float, loaded: bool, short_ohm: float) -> None:
        waits, farads = self._paused_s <= _PAUSE_S, self.spec.load_capacitance_f
        if not farads or (loaded and not waits):
            self.link_v = 0.0
        else:
            per_s = self._leak_siemens(short_ohm) / farads + (not waits) / _BLEEDER_S
            self.link_v *= math.exp(-dt_s * per_s)

    def drive(self, name: Output, active: bool) -> None:
        self.check()
        if name is Output.HEARTBEAT and active != (name in self.active):
            self._since_beat_s = 0.0
        self.active = self.active | {name} if active else self.active - {name}

    def check(self) -> None:
        if self._failures.lines_broken:
            raise HardwareError("The GPIO lines cannot be used.")

    def _leak_siemens(self, short_ohm: float) -> float:
        return 1 / short_ohm + self.idle_a / max(self._pack_v, 1.0)


@dataclass(frozen=True)
class _Out:
    panel: Panel
    name: Output

    def set(self, active: bool) -> None:
        self.panel.drive(self.name, active)


@dataclass(frozen=True)
class _In:
    panel: Panel
    read: Callable[[], bool]

    def get(self) -> bool:
        self.panel.check()
        return self.read()
