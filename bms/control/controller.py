"""The controller: an observation in, outputs and a snapshot out."""

import math
from collections.abc import Mapping

from bms.control import indicators
from bms.control import signals as s
from bms.control.balancing import Balancer
from bms.control.bookkeeper import Bookkeeper
from bms.control.commands import Clear, Command, Hold, Report
from bms.control.diagnostics.bleeding import BleedCheck
from bms.control.fault_table import fault_table
from bms.control.journal import Journal
from bms.control.lifecycle import Facts, Lifecycle, State
from bms.control.memory import Memory
from bms.control.observer import Observation, Observer
from bms.control.power_path import PowerPath
from bms.control.protection import Protection
from bms.control.rule import BOTH, Blocks, Signal
from bms.control.signals import Reading, Readings
from bms.control.snapshot import Event, Outputs, Snapshot
from bms.control.thermal import Climate
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.errors import CounterStalledError, SettingsLostError
from hal.front_end import (
    BOTH_OPEN,
    NOT_BALANCING,
    Balancing,
    Measurement,
    Protections,
    Switches,
    Trip,
)
from hal.lines import Output

# TI advises waiting a few seconds before clearing these. The others are cleared once noted,
# since a latched trip may keep the healthy direction from closing.
_SLOW_TRIPS = frozenset({Trip.INTERNAL, Trip.OVERRIDE})
_SLOW_TRIP_S = 3.0
# While a front end answers with nonsense, it is programmed afresh this often.
_RECONFIGURE_S = 10.0
# After this long without a cycle, an external watchdog may have cut the power.
_WATCHDOG_S = 1.5
# With one of these, the BMS cannot be sure to open a switch: let the external watchdog do it.
_OUT_OF_CONTROL = frozenset(
    {
        "measurement_timeout",
        "outputs_ignored",
        "charge_switch_failed",
        "discharge_switch_failed",
        "contactor_welded",
        "line_failed",
        "internal_error",
    }
)


class Controller:
    def __init__(self, pack: Pack, bleed_duty: float, memory: Memory) -> None:
        self.books = Bookkeeper(pack, bleed_duty, memory)
        self._observer = Observer(pack)
        self._protection = Protection(fault_table(pack), memory.locked)
        self._lifecycle = Lifecycle()
        self._path = PowerPath(pack)
        self._balancer = Balancer(pack)
        self._bleed_check = BleedCheck(pack, bleed_duty)
        self._climate = Climate(pack.thermal)
        self._journal = Journal(self._protection.faults)
        self._slow_trips = Timer()
        self._nonsense = Timer()
        self._fitted = frozenset(name for name in Output if name in pack.gpio.pins)

        self._memory_due = False
        self._holds = dict(memory.holds)
        self._configured = self._tested = self._stopped = False
        self._measurement: Measurement | None = None
        self._valid = self._had_soc = False
        self._protected_s = math.inf
        self._switches = BOTH_OPEN
        self._balancing = NOT_BALANCING
        self._lines: frozenset[Output] = frozenset()

    @property
    def needs_configuring(self) -> bool:
        return not self._configured and not self._stopped

    def configured(self, programmed: Protections) -> None:
        """The front end's protections have been programmed and read back."""
        self._configured, self._tested = True, False
        self.books.limiter.programmed(programmed)
        self._switches, self._balancing = BOTH_OPEN, NOT_BALANCING

    def switched(self, switches: Switches, balancing: Balancing) -> None:
        """What the outputs really became."""
        self._switches, self._balancing = switches, balancing

    def report(self, signal: Signal, problem: str | None) -> None:
        self._observer.report(signal, problem)

    def obey(self, now_s: float, command: Command) -> None:
        match command:
            case Report(signal, problem, lasting):
                self._observer.report(signal, problem, lasting)
                return
            case Clear():
                names = ", ".join(f.name for f in self._protection.faults if f.locked)
                text = f"cleared: {names or 'nothing was locked'}"
                self._protection.unlock(now_s)
                self._path.load_check.waive()
                self._bleed_check.clear()
            case Hold(source, directions):
                if self._holds.get(source, ()) == directions:
                    return
                self._holds = {k: v for k, v in (self._holds | {source: directions}).items() if v}
                text = f"{source} holds {' and '.join(directions) or 'nothing'} off"
        self._journal.pending.append(Event(now_s, "command", text))
        self.remember(now_s)

    def safety_task_failed(self, now_s: float, problem: str) -> None:
        """Raised here and now, since `protect` may never be reached again."""
        self._measurement = self.books.trusted = None
        self._lines = frozenset()
        self._protection.update(now_s, {s.SAFETY_TASK_FAILED: s.flag(problem)}, frozenset())
        self._decide(now_s, None, Observation(None))

    def stop(self, now_s: float) -> None:
        self._stopped = True
        self._lines = frozenset()
        self._decide(now_s, None, Observation(None))
        self.remember(now_s)

    def protect(self, now_s: float, seen: Observation) -> Outputs:
        """Validate, protect and decide."""
        protection, measurement = self._protection, seen.measurement
        sample = self._observer.observe(now_s, seen, not self._tested, Output.HEATER in self._lines)
        valid = measurement if sample.corrupt is None else None
        frozen = "frozen_readings" in protection.active and sample.readings.get(s.FROZEN) is s.SET
        trips = measurement.trips if measurement else frozenset()
        readings = sample.readings
        readings |= self._path.readings(None if frozen else valid)
        readings |= self._bleed_check.readings
        if self.books.soc:
            readings[s.SOC] = Reading(100 * self.books.soc.value)
        protection.update(now_s, readings, trips | self._path.standing_trips(protection))

        self._measurement = measurement or seen.preview
        self._valid = valid is not None and not frozen
        self.books.trusted = measurement if sample.trusted and not frozen else None
        self.books.lost = protection.stops_everything
        if measurement:
            self._switches, self._balancing = measurement.switches, measurement.balancing
        if self._front_end_is_lost(now_s, seen, nonsense=frozen or bool(sample.corrupt)):
            self._configured = False
        self._tested = self._configured and (self._tested or self.books.trusted is not None)
        stalled = Output.HEARTBEAT in self._fitted and now_s - self._protected_s > _WATCHDOG_S
        self._protected_s = now_s
        if stalled:
            self._path.interrupt()
        self._decide(now_s, valid, seen)
        if self._fitted:
            self._lines = self._choose_lines(now_s, readings, stalled) & self._fitted
        return Outputs(
            self._path.switches,
            self._balancer.outputs(now_s, valid),
            self._trips_to_clear(now_s, trips),
            self._lines,
        )

    def balance(self, now_s: float) -> None:
        if self.books.trusted:
            self._balancer.decide(now_s, self.books.trusted)
            self._bleed_check.update(now_s, self.books.trusted)

    def weigh_surplus(self, now_s: float) -> None:
        books = self.books
        if books.cell_socs and books.soc:
            self._balancer.owe(
                books.estimator.surplus_ah(books.cell_socs), books.estimator.counter.bled_ah
            )

    def remember(self, now_s: float) -> None:
        """Have the next snapshot carry what should survive a restart."""
        self._memory_due = True

    def snapshot(self, now_s: float) -> Snapshot:
        state, faults, path, books = (
            self._lifecycle.state,
            self._protection.faults,
            self._path,
            self.books,
        )
        estimator = books.estimator
        if estimator.notes or bool(books.soc) != self._had_soc:
            self._journal.pending += [Event(now_s, "soc", note) for note in estimator.notes]
            estimator.notes, self._had_soc, self._memory_due = [], bool(books.soc), True
        events = self._journal.take(now_s, state, faults)
        memory = None
        if self._memory_due or (events and any(e.fault and e.fault.locked for e in events)):
            self._memory_due = False
            locked = tuple(fault for fault in faults if fault.locked)
            memory = Memory(books.cell_socs, estimator.health, books.totals, locked, self._holds)
        charge_reasons = path.charge_reasons or _unless(self._switches.charge)
        discharge_reasons = path.discharge_reasons or _unless(self._switches.discharge)
        return Snapshot(
            time_s=now_s,
            state=state,
            measurement=self._measurement,
            valid=self._valid and self._measurement is not None,
            soc=books.soc,
            net_ah=estimator.counter.net_ah,
            totals=books.totals,
            health=estimator.health,
            gauge=books.gauge,
            limits=books.limiter.current(now_s, charge_reasons, discharge_reasons),
            switches=self._switches,
            charge_reasons=charge_reasons,
            discharge_reasons=discharge_reasons,
            balancing=self._balancing,
            lines=self._lines,
            faults=faults,
            events=events,
            memory=memory,
        )

    def _front_end_is_lost(self, now_s: float, seen: Observation, nonsense: bool) -> bool:
        if self._nonsense.held(nonsense, now_s, _RECONFIGURE_S):
            self._nonsense.reset()
            return True
        if isinstance(seen.failure, SettingsLostError | CounterStalledError):
            return True
        return seen.failure is not None and "measurement_timeout" in self._protection.active

    def _decide(self, now_s: float, valid: Measurement | None, seen: Observation) -> None:
        protection, path, holds = self._protection, self._path, self._all_holds()
        path.decide(now_s, protection, holds, valid, seen.inputs)
        self._lifecycle.update(
            Facts(
                configured=self._configured,
                tested=self._tested,
                blocked=protection.blocks,
                locked=protection.locked,
                connecting=path.connecting,
                connected=path.connected,
                stopped=self._stopped,
            )
        )
        self._balancer.heed(protection)
        if BOTH in holds.values():
            self._balancer.stop()

    def _all_holds(self) -> Mapping[str, Blocks]:
        if self._tested and not (self._holds or self._stopped):
            return self._holds
        holds = {f"held_by_{source}": blocks for source, blocks in self._holds.items()}
        if self._stopped:
            holds[State.SHUTDOWN.value] = BOTH
        elif not self._tested:
            holds[(State.SELF_TEST if self._configured else State.BOOT).value] = BOTH
        return holds

    def _choose_lines(self, now_s: float, readings: Readings, stalled: bool) -> frozenset[Output]:
        if self._stopped:
            return frozenset()
        protection, climate = self._protection, self._climate
        if s.COLDEST in readings:
            climate.update(readings[s.COLDEST].value, readings[s.HOTTEST].value)
        # Heater and fan may well run off the pack, so an empty one feeds neither.
        fed = "cell_undervoltage" not in protection.active
        sound = (
            self._tested and not protection.stops_everything and BOTH not in self._holds.values()
        )
        in_control = self._tested and not any(f.name in _OUT_OF_CONTROL for f in protection.faults)
        wanted = {
            Output.HEATER: climate.heater and fed and sound,
            Output.FAN: climate.fan and fed,
            Output.LED: indicators.led(now_s, self._lifecycle.state, protection.faults),
            Output.BUZZER: indicators.buzzer(now_s, protection.faults),
            # After a stall, the contactor must be open before the watchdog closes its relay again.
            Output.HEARTBEAT: (Output.HEARTBEAT in self._lines) != (in_control and not stalled),
        }
        return frozenset(self._path.lines | {name for name, on in wanted.items() if on})

    def _trips_to_clear(self, now_s: float, trips: frozenset[Trip]) -> frozenset[Trip]:
        if self._slow_trips.held(not trips.isdisjoint(_SLOW_TRIPS), now_s, _SLOW_TRIP_S):
            self._slow_trips.reset()
            return trips
        return trips - _SLOW_TRIPS


def _unless(closed: bool) -> tuple[str, ...]:
    """A switch that should be closed and is not has been opened by the front end."""
    return () if closed else ("front_end",)
