"""One cycle of the kernel: validate, run the fault table, and decide on the switches."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bms.fault_names import Name
from bms.safety import signals as s
from bms.safety.actuator import Outputs
from bms.safety.faults import Fault, Protection
from bms.safety.heartbeat import Heartbeat
from bms.safety.holds import Hold, Holds
from bms.safety.limits import SafetyLimits
from bms.safety.path import PowerPath
from bms.safety.readiness import Readiness
from bms.safety.readings import Observation, Reader
from bms.safety.rule import BOTH, Blocks, Rule
from bms.safety.signals import Readings, is_raised
from bms.safety.table import fault_table
from hal.front_end import NOT_BALANCING, Balancing, Measurement, Trip
from hal.lines import Output

_OWN_LINES = {Output.CONTACTOR, Output.PRECHARGE, Output.CHARGE_CONTACTOR, Output.HEARTBEAT}


class Findings(NamedTuple):
    """All that the diagnostics and the estimates can tell the kernel."""

    signals: Readings
    holds: Mapping[Hold, Blocks] = {}


class Latches(NamedTuple):
    """What the kernel carries over a restart."""

    faults: tuple[Fault, ...] = ()
    # By the fault's name, how many retries it has used.
    repeats: Mapping[str, int] = {}
    # By the source of the command.
    holds: Mapping[str, Blocks] = {}
    waits_for_load: bool = False
    # For how long each of those in `repeats` has stayed away.
    quiet_s: Mapping[str, float] = {}


class Kernel:
    def __init__(
        self, limits: SafetyLimits, latches: Latches, rules: Iterable[Rule] | None = None
    ) -> None:
        rules = rules or fault_table(limits)
        self.protection = Protection(rules, latches.faults, latches.repeats, latches.quiet_s)
        self.protection.thermistor_names = limits.thermistor_names
        self.readiness = Readiness()
        self.path = PowerPath(limits)
        self.path.restore(self.protection, latches.waits_for_load)
        self.stopped = False
        self.readings: Readings = {}
        # This cycle's measurement unless it is corrupt, and it again if estimates may use it.
        self.valid: Measurement | None = None
        self.trusted: Measurement | None = None
        self.frozen = False
        self._reader = Reader()
        self._heartbeat = Heartbeat() if Output.HEARTBEAT in limits.lines else None
        self._commanded = dict(latches.holds)
        self._clear_trips: frozenset[Trip] = frozenset()
        self._lines: frozenset[Output] = frozenset()
        self._taken = self._latched()

    @property
    def needs_configuring(self) -> bool:
        return not (self.readiness.configured or self.stopped)

    @property
    def has_news(self) -> bool:
        """Whether the latches may have changed since they were taken."""
        return self._latched() != self._taken

    @property
    def off(self) -> bool:
        """A person or a link holds both directions off."""
        return BOTH in self._commanded.values()

    @property
    def may_balance(self) -> bool:
        halted = self.off or self.stopped or self.protection.stops_everything
        return self.readiness.tested and not halted

    def take_latches(self, now_s: float) -> Latches:
        _, holds, waits_for_load = self._taken = self._latched()
        faults, repeats = self.protection.remembered(now_s)
        quiet_s = self.protection.quiet_s(now_s, repeats)
        return Latches(faults, repeats, holds, waits_for_load, quiet_s)

    def report(self, flags: Readings, lasting: bool = False) -> None:
        """What the actuator or the host has met."""
        self._reader.report(flags, lasting)

    def hold(self, source: str, directions: Blocks) -> bool:
        """It replaces the same source's hold, and no other. Returns whether that is a change."""
        before = self._commanded
        self._commanded = {k: v for k, v in (before | {source: directions}).items() if v}
        return self._commanded != before

    def clear(self, now_s: float) -> list[str]:
        """A person has seen to the pack. Returns the faults that were locked."""
        self.path.load_check.waive()
        return self.protection.unlock(now_s)

    def step(self, now_s: float, seen: Observation, findings: Findings) -> None:
        protection, path, readiness = self.protection, self.path, self.readiness
        measurement = seen.measurement
        trips = measurement.trips if measurement else frozenset()

        # Validate.
        self.readings = readings = self._reader.read(seen, findings.signals, not readiness.tested)
        corrupt = is_raised(readings, s.CORRUPT)
        self.frozen = Name.FROZEN_READINGS in protection.active and is_raised(readings, s.FROZEN)
        whole = s.PACK_VOLTAGE in readings and not is_raised(readings, s.UNCONFIRMED)
        self.valid = None if corrupt else measurement
        self.trusted = measurement if whole and not self.frozen else None

        # Protect.
        readings |= path.readings
        tripped_in = measurement.tripped_in if measurement else ""
        protection.update(now_s, readings, trips | path.standing_trips(protection), tripped_in)
        timed_out = Name.MEASUREMENT_TIMEOUT in protection.active
        readiness.update(now_s, seen, self.frozen or corrupt, bool(self.trusted), timed_out)
        self._clear_trips = readiness.trips_to_clear(now_s, trips)

        # Decide.
        if heartbeat := self._heartbeat:
            heartbeat.update(seen.late_s, readiness.tested and not self.stopped, protection)
            if heartbeat.lapsed:
                path.interrupt()
        path.decide(now_s, protection, self._holds(findings.holds), self.valid, seen.inputs)
        self._lines = (
            path.lines | {Output.HEARTBEAT} if heartbeat and heartbeat.high else path.lines
        )

    def outputs(self, balancing: Balancing, lines: frozenset[Output]) -> Outputs:
        """The kernel's own, with what it permits of the balancing and lines that others want."""
        balancing = balancing if self.may_balance else NOT_BALANCING
        lines = lines - _OWN_LINES | self._lines
        return Outputs(self.path.switches, balancing, self._clear_trips, lines)

    def fail(self, now_s: float, problem: str) -> None:
        """The safety task has raised an exception, and may never reach `step` again."""
        self.protection.update(now_s, {s.SAFETY_TASK_FAILED: s.flag(problem)}, frozenset())
        self._turn_off(now_s)

    def stop(self, now_s: float) -> None:
        self.stopped = True
        self._turn_off(now_s)

    def _latched(self) -> tuple[tuple[Fault, ...], Mapping[str, Blocks], bool]:
        return self.protection.faults, self._commanded, self.path.load_check.waiting

    def _turn_off(self, now_s: float) -> None:
        self.path.decide(now_s, self.protection, self._holds({}), None, {})
        if self._heartbeat:
            # As the actuator has left it.
            self._heartbeat.high = False

    def _holds(self, asked: Mapping[Hold, Blocks]) -> Holds:
        holds: dict[str, Blocks] = {}
        for source, blocks in self._commanded.items():
            holds[Hold.HELD_BY_ + source] = blocks
        holds.update(asked.items())
        if self.stopped:
            holds[Hold.SHUTDOWN] = BOTH
        elif not self.readiness.tested:
            holds[Hold.SELF_TEST if self.readiness.configured else Hold.BOOT] = BOTH
        return holds
