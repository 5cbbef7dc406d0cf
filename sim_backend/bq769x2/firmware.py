"""What the chip does by itself from one full reset to the next: its modes, and each step."""

import math

import numpy as np

from sim_backend.bq769x2.balancing import Balancing
from sim_backend.bq769x2.fets import BOTH, CHG, DSG, Fets
from sim_backend.bq769x2.measurements import Measurements
from sim_backend.bq769x2.memory import Memory
from sim_backend.bq769x2.protections import COV, HWD, SAFETY_A, Protections
from sim_backend.bq769x2.spec import ChipSpec
from sim_backend.failures import Failures
from sim_backend.pins import Pins
from sim_backend.sensor_errors import SensorErrors

FULL_ACCESS, UNSEALED, SEALED = 1, 2, 3
FET_EN = 0x10
TICK_S = 0.25

_WAKE, _ADSCAN, _FULLSCAN, _INITCOMP, _INITSTART = 0x01, 0x02, 0x80, 0x200, 0x400
_SAMPLE_S = 0.003
# CONFIG_UPDATE begins and ends after a poll, or this long after the order if none comes.
_UNPOLLED_S = 0.2
# From SLEEP, a real chip has taken more than 10 ms.
_OUT_OF_SLEEP_S = 0.02
_SHUTDOWN_SETTINGS = ("cell", "stack", "delay", "die", "die_delay", "charger_delta")


class Firmware:
    def __init__(self, spec: ChipSpec, errors: SensorErrors, rng: np.random.Generator) -> None:
        self.spec = spec
        self.memory = Memory()
        for address, data in spec.otp:
            self.memory.write(address, data)
        self.measurements = Measurements(spec, errors, rng)
        self.protections = Protections(spec, self.measurements)
        self.fets = Fets(spec.quirks)
        self.balancing = Balancing(spec)
        self.time_s = 0.0
        self.security = FULL_ACCESS
        self.after_reset = not spec.quirks.por_clear_after_reset
        self.after_watchdog = self.permanent_fail = False
        self.updating = self.asleep = self.deep_asleep = self.shutting_down = False
        self.detecting_load = self.loaded = False
        # The pack fixes a step's current from the switches at its start. So that no long step
        # is lost, orders act at once while the steps are long.
        self.coarse = False
        self.silent_s = 0.0
        self.alarms = self.raw_alarms = 0
        self._wants_update = False
        self._asked_s = self._ready_s = 0.0
        self._in_second_s = 0.0
        self._current_ma = 0.0
        # Since when the supply has been too low, and the die too hot.
        self._low_s = self._hot_s = math.inf
        self._start()

    # CONFIG_UPDATE

    @property
    def writable(self) -> bool:
        return self.updating and self._wants_update

    def ask_for_update(self, wanted: bool) -> None:
        if wanted != self._wants_update:
            self._wants_update, self._asked_s = wanted, self.time_s
            self._ready_s = self.time_s + _OUT_OF_SLEEP_S * self.asleep

    def polled(self) -> None:
        if self._wants_update != self.updating and self.time_s >= self._ready_s:
            self.set_updating(self._wants_update)

    def set_updating(self, updating: bool) -> None:
        self.updating = self._wants_update = updating
        if updating:
            self.asleep = False
        else:
            self.after_reset = self.after_watchdog = False
            self.restart()
        self.react()

    def restart(self) -> None:
        """Start again with the settings that are in memory."""
        quirks, fets = self.spec.quirks, self.fets
        held, ordered_off, enabled = fets.held, fets.ordered_off, fets.enabled
        if not quirks.faults_survive_config_update:
            self.protections.clear()
        if not quirks.readings_survive_config_update:
            self.measurements.blank()
        if quirks.config_update_restarts_charge:
            self.measurements.restart_charge()
        self._start()
        if quirks.holds_survive_config_update:
            fets.held, fets.ordered_off = held, fets.ordered_off | ordered_off
        if quirks.written_fet_en_is_not_live:
            fets.enabled = enabled

    def _start(self) -> None:
        memory = self.memory
        self.measurements.program(memory)
        self.measurements.restart_scans()
        self.protections.program(memory)
        self.balancing.program(memory)
        self.balancing.stop()
        self.fets.program(memory)
        self.fets.enabled = bool(memory["manufacturing"] & FET_EN)
        self.may_sleep = bool(memory["power"] & 0x100)
        self.alarm_mask = memory["alarm_mask"]
        self.drives_alert = memory["alert"] & 3 == 2
        self.ts2_wakes = not memory["power"] & 0x1000
        self._shutdown = {name: memory[f"shutdown_{name}"] for name in _SHUTDOWN_SETTINGS}
        self._sleep_ma = memory["sleep_current"]
        self._failure_opens = BOTH if memory["protection"] & 0x02 else 0
        self._progress = _INITSTART
        self._scanned = False

    # Time

    def seconds_to_trip(self, current_a: float) -> float:
        if self.updating or self.deep_asleep:
            return math.inf
        left_s = self.protections.seconds_to_trip(current_a, 1.0 - self._in_second_s)
        overruled = self.fets.overruled
        if overruled and overruled != self.fets.spared(self.measurements.current_ma(current_a)):
            return min(left_s, _SAMPLE_S)
        return left_s

    def run(self, pins: Pins, dt_s: float, host_s: float, failures: Failures) -> None:
        """`host_s` is what the step counts as for the timers that the host must renew."""
        self.time_s += dt_s
        self.loaded = pins.loaded
        self.permanent_fail |= failures.internal_fault
        before_s, after_s = self._in_second_s, self._in_second_s + dt_s + 1e-9
        on_the_second, on_the_tick = after_s >= 1.0, after_s // TICK_S > before_s // TICK_S
        self._in_second_s = after_s % 1.0
        if self._wants_update != self.updating and self.time_s - self._asked_s >= _UNPOLLED_S:
            self.set_updating(self._wants_update)
        if not (self.updating or self.deep_asleep):
            self.silent_s += host_s
            self._measure(pins, dt_s, failures)
            self.protections.compare(pins, dt_s, on_the_second)
            self.protections.watch_host(self.silent_s, on_the_second)
            measured = self.measurements
            self.fets.run(dt_s, measured.stack_v - measured.load_v if on_the_tick else None)
            if on_the_second:
                self._follow_supply(pins)
            if self.may_sleep:
                self._follow_sleep(on_the_second)
        self._follow(host_s, on_the_second if self.asleep else on_the_tick, on_the_second)

    def react(self) -> None:
        """Carry out an order of the host's."""
        self._follow(0.0, self.coarse, self.coarse)

    def wake(self) -> None:
        if self.asleep:
            self.asleep = False
            self._progress |= _WAKE

    def _measure(self, pins: Pins, dt_s: float, failures: Failures) -> None:
        measurements = self.measurements
        loop_s = measurements.balancing_loop_s if self.balancing.active else measurements.loop_s
        if self.asleep:
            loop_s = measurements.sleep_loop_s
        fed = bool(self.fets.closed & DSG)
        looped, full = measurements.scan(pins, dt_s, loop_s, fed, failures.frozen)
        self._scanned |= full
        self._current_ma = measurements.current_ma(pins.current_a)
        if not failures.counter_stalled:
            measurements.integrate(pins.current_a, dt_s)
            scans = _ADSCAN * looped | _FULLSCAN * full
            self._progress |= scans | _INITCOMP * full
            self.alarms |= scans & self.alarm_mask

    def _follow_supply(self, pins: Pins) -> None:
        """It shuts itself down with the cells too low and no charger, or the die too hot."""
        at, measured, now_s = self._shutdown, self.measurements, self.time_s
        low = measured.stack_v < at["stack"] / 100 or (
            at["cell"] and pins.cell_v.min() < at["cell"] / 1000
        )
        charger = measured.load_v - measured.stack_v > at["charger_delta"] / 100
        self._low_s = min(self._low_s, now_s) if self._scanned and low and not charger else math.inf
        self._hot_s = min(self._hot_s, now_s) if 0 < at["die"] < self.spec.die_c else math.inf
        due_s = min(self._low_s + at["delay"], self._hot_s + at["die_delay"])
        self.shutting_down |= now_s >= due_s

    def _follow_sleep(self, on_the_second: bool) -> None:
        balancing = self.balancing.active and self.balancing.blocks_sleep
        if abs(self._current_ma) >= self._sleep_ma or balancing:
            self.wake()
        elif on_the_second and self._scanned:
            self.asleep = True

    def _follow(self, dt_s: float, may_close: bool, on_the_second: bool) -> None:
        protections, balancing, fets = self.protections, self.balancing, self.fets
        faults, alerts = protections.faults, protections.alerts
        halted = self.updating or self.deep_asleep or self.shutting_down
        blocked = (
            BOTH * halted
            | self._failure_opens * self.permanent_fail
            | fets.blocked_in_sleep * self.asleep
            | CHG * bool(faults & protections.opens_chg)
            | DSG * bool(faults & protections.opens_dsg)
        )
        fets.follow(blocked, self._current_ma, may_close)
        if halted or self.permanent_fail:
            balancing.stop()
        elif balancing.ordered or balancing.active:
            may_start = on_the_second or not self.spec.quirks.balancing_starts_late
            balancing.follow(dt_s, self._bars_balancing(), self.measurements.cells_c, may_start)
        raw = (
            self._progress
            | 0x8000 * (faults > SAFETY_A)
            | 0x4000 * bool(faults & SAFETY_A)
            | 0x2000 * self.permanent_fail
            | 0x1000 * bool(alerts)
            | 0x40 * (not fets.closed & CHG)
            | 0x20 * (not fets.closed & DSG)
            | 0x04 * bool(balancing.active)
        )
        self.alarms |= raw & ~self.raw_alarms & self.alarm_mask
        self.raw_alarms = raw

    def _bars_balancing(self) -> bool:
        faults = self.protections.faults
        return bool(
            (self.protections.alerts | faults & ~COV) & SAFETY_A
            or (faults & HWD and self.spec.quirks.watchdog_stops_balancing)
            or (self.asleep and not self.balancing.runs_in_sleep)
        )
