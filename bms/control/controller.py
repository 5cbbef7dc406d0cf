"""The controller: an observation in, outputs and a snapshot out.

Its tasks stand in the order of the task table.
"""

from typing import assert_never

from bms.control.auxiliaries import Auxiliaries
from bms.control.balancing import Balancer
from bms.control.bookkeeper import Bookkeeper
from bms.control.charging import Requests
from bms.control.commands import (
    Clear,
    Command,
    ForgetCell,
    Hold,
    Lower,
    Moved,
    Reload,
    Report,
    SetSoc,
)
from bms.control.journal import Journal
from bms.control.lifecycle import Facts, Lifecycle, State
from bms.control.memory import Memory
from bms.control.parking import Parking, Way
from bms.control.snapshot import Event, Snapshot
from bms.diagnostics import Diagnostics
from bms.fault_names import Name
from bms.safety import Kernel, Observation, Outputs, fault_table, holds
from bms.safety import signals as s
from bms.settings.pack import Pack
from bms.settings.safety_limits import safety_limits
from hal.front_end import BOTH_OPEN, NOT_BALANCING, Balancing, Measurement, Protections, Switches
from hal.lines import Output


class Controller:
    def __init__(self, pack: Pack, bleed_duty: float, memory: Memory) -> None:
        limits = safety_limits(pack)
        self._kernel = Kernel(limits, memory.latches)
        self._needs_soc = holds.without_soc(limits.own_rules)
        self._diagnostics = Diagnostics(pack, bleed_duty, memory.evidence)
        self._auxiliaries = Auxiliaries(pack, memory.heater)
        self._books = Bookkeeper(pack, bleed_duty, memory)
        self._requests = Requests(pack, memory.charging, memory.wishes)
        self._balancer = Balancer(pack)
        self._parking = Parking(pack, memory.socs) if pack.gpio.host_off is not None else None
        self._lifecycle = Lifecycle()
        self._journal = Journal(self._kernel.protection.faults)

        self._memory_due = self._had_soc = False
        # This cycle's measurement as it was read, whether it is valid, and it again if the
        # estimates may use it.
        self._measurement: Measurement | None = None
        self._valid = False
        self._trusted: Measurement | None = None
        # The outputs, as last read back or driven.
        self._switches = BOTH_OPEN
        self._balancing = NOT_BALANCING
        self._lines: frozenset[Output] = frozenset()

    # The tasks

    def obey(self, now_s: float, command: Command) -> None:
        match command:
            case Report(signal, problem, lasting):
                self._kernel.report({signal: s.flag(problem)}, lasting)
                return
            case Moved():
                self._diagnostics.moved()
                return
            case Clear():
                names = ", ".join(self._kernel.clear(now_s))
                text = f"cleared: {names or 'nothing was locked'}"
                self._diagnostics.clear()
            case Hold(source, directions):
                if not self._kernel.hold(source, directions):
                    return
                held = " and ".join(directions)
                text = f"{source} holds {held} off" if held else f"{source} has released its hold"
            case Lower(source, wish):
                # An automation may change a value all day, which must not fill the event log.
                if not self._requests.wish(source, wish):
                    return
                text = f"{source} asks for {wish.text}"
            case SetSoc(percent):
                text = self._books.set_soc(percent)
            case ForgetCell(number):
                text = self._books.forget_cell(number, self._trusted)
                if self._trusted:
                    self._balancer.forget()
            case Reload(pack):
                self._reload(pack)
                text = "settings reloaded"
            case _:
                assert_never(command)
        self._journal.note(Event(now_s, "command", text))
        self._requests.review()
        self.remember(now_s)

    def protect(self, now_s: float, seen: Observation) -> Outputs:
        kernel, diagnostics, measurement = self._kernel, self._diagnostics, seen.measurement
        protection = kernel.protection
        if measurement:
            self.switched(measurement.switches, measurement.balancing)
        findings = diagnostics.examine(now_s, measurement, protection.active, self._lines)
        if soc := self._books.soc:
            findings.signals[s.SOC] = s.Reading(100 * soc.value)
        elif self._needs_soc:
            findings = findings._replace(holds={**findings.holds, **self._needs_soc})
        if problem := self._books.problem:
            kernel.report({s.TASK_FAILED: s.flag(problem)})
        kernel.step(now_s, seen, findings)
        self._measurement, self._trusted = measurement or seen.preview, kernel.trusted
        self._valid = kernel.valid is not None and not kernel.frozen
        state, may_charge = self._follow(), not kernel.path.charge_reasons
        self._auxiliaries.decide(now_s, kernel.readings, protection, state, kernel.off, may_charge)
        balancing = self._balancer.outputs(now_s, kernel.valid, diagnostics.bleed_probe)
        outputs = kernel.outputs(balancing, self._auxiliaries.lines)
        self._lines = outputs.lines
        return outputs

    def count(self, now_s: float) -> None:
        self._books.count(now_s, self._trusted, self._kernel.protection.stops_everything)

    def correct_soc(self, now_s: float) -> None:
        if self._trusted:
            self._books.correct(now_s, self._trusted)

    def estimate(self, now_s: float) -> None:
        self._books.update_soc(now_s)

    def limit(self, now_s: float) -> None:
        if not self._trusted or self._requests.renew(now_s, self._trusted):
            return
        if not (estimate := self._books.estimate()):
            self._requests.stand_by(self._trusted)
        elif self._requests.update(now_s, self._trusted, estimate):
            stage, reason, *_ = self._requests.charging
            self._journal.note(Event(now_s, "stage", f"{stage} ({reason})"))
            self.remember(now_s)

    def balance(self, now_s: float) -> None:
        if self._trusted:
            self._balancer.decide(now_s, self._trusted)

    def check_bleeding(self, now_s: float) -> None:
        if self._trusted:
            self._diagnostics.check_bleeding(now_s, self._trusted)

    def weigh_surplus(self, now_s: float) -> None:
        if self._balancer.takes_target and (surplus := self._books.surplus_ah()):
            self._balancer.set_target(*surplus)

    def read_gauge(self, now_s: float) -> None:
        self._books.read_gauge()

    def park(self, now_s: float) -> None:
        if parking := self._parking:
            kernel, heating = self._kernel, Output.HEATER in self._lines
            seen, whole = kernel.valid if self._valid else None, self._trusted is not None
            way = Way.of(kernel.protection, kernel.path.charge_reasons)
            reachable = self._measurement is not None
            parking.update(now_s, seen, self._books.soc, whole, heating, way, reachable)
            kernel.report({s.PARKING: s.flag(parking.warning)})

    def remember(self, now_s: float) -> None:
        """Have the next snapshot carry what should survive a restart."""
        self._memory_due = True
        self._books.catch_up(now_s)

    def snapshot(self, now_s: float) -> Snapshot:
        books, path = self._books, self._kernel.path
        state, faults = self._lifecycle.state, self._kernel.protection.faults
        if (notes := books.take_notes()) or bool(books.soc) != self._had_soc:
            for note in notes:
                self._journal.note(Event(now_s, "soc", note))
            self._had_soc, self._memory_due = bool(books.soc), True
            self._requests.review()
        events = self._journal.take(now_s, state, faults)
        memory = None
        if self._memory_due or self._kernel.has_news or self._diagnostics.has_news:
            self._memory_due = False
            memory = self._memory(now_s)
        charge_reasons = path.charge_reasons or _unless(self._switches.charge)
        discharge_reasons = path.discharge_reasons or _unless(self._switches.discharge)
        failing = self._trusted and Name.TASK_ERROR in self._kernel.protection.active
        stale = Name.TASK_ERROR if failing else holds.Hold.NO_MEASUREMENT
        valid = self._valid and self._measurement is not None
        limits = self._requests.limits(now_s, charge_reasons, discharge_reasons, stale)
        return Snapshot(
            now_s,
            state,
            self._measurement,
            valid,
            books.soc,
            books.net_ah,
            books.totals,
            books.health,
            books.gauge,
            limits,
            self._requests.charging,
            self._switches,
            charge_reasons,
            discharge_reasons,
            self._balancing,
            self._lines,
            faults,
            events,
            memory,
            books.findings,
        )

    # What the loop tells and asks

    @property
    def needs_configuring(self) -> bool:
        return self._kernel.needs_configuring

    @property
    def wants_host_off(self) -> bool:
        return bool(self._parking and self._parking.due)

    def configured(self, programmed: Protections) -> None:
        """The front end's protections have been programmed and read back."""
        self._kernel.readiness.programmed()
        self._requests.programmed(programmed)
        self._auxiliaries.charge_allowed.programmed(programmed.cell_max_v)
        self.switched(BOTH_OPEN, NOT_BALANCING)

    def switched(self, switches: Switches, balancing: Balancing) -> None:
        """What the outputs really became."""
        self._switches, self._balancing = switches, balancing

    def report(self, flags: s.Readings) -> None:
        self._kernel.report(flags)

    def lose_soc(self, now_s: float, problem: str) -> None:
        """A task that keeps the SOC has failed."""
        self._books.fall_back(now_s, problem, self._trusted)
        self._requests.review()
        self._balancer.forget()

    def lose_model(self, now_s: float, problem: str) -> None:
        """A task that only reads the estimates has failed. Plain counting is not to blame."""
        if not self._books.problem:
            self.lose_soc(now_s, problem)

    def safety_task_failed(self, now_s: float, problem: str) -> None:
        self._measurement = self._trusted = None
        self._kernel.fail(now_s, problem)
        self._turn_off()

    def stop(self, now_s: float) -> None:
        self._kernel.stop(now_s)
        self._turn_off()
        self.remember(now_s)

    def _reload(self, pack: Pack) -> None:
        """The power path is left alone, so no switch moves."""
        limits = safety_limits(pack)
        self._kernel.protection.replace_rules(fault_table(limits))
        self._needs_soc = holds.without_soc(limits.own_rules)
        self._balancer = Balancer(pack)
        for part in (self._diagnostics, self._auxiliaries, self._books, self._requests):
            part.reload(pack)
        if self._parking:
            self._parking.reload(pack)

    def _memory(self, now_s: float) -> Memory:
        books = self._books
        return Memory(
            socs=books.cell_socs,
            health=books.health,
            totals=books.totals,
            latches=self._kernel.take_latches(now_s),
            evidence=self._diagnostics.take_evidence(),
            heater=self._auxiliaries.unanswered,
            offset=books.offset,
            charging=self._requests.progress,
            wishes=self._requests.wishes,
            learnt=books.learnt,
        )

    def _turn_off(self) -> None:
        self._auxiliaries.stop()
        self._lines = frozenset()
        self._follow()

    def _follow(self) -> State:
        """The balancer and the state machine follow what the kernel has decided."""
        kernel = self._kernel
        self._balancer.heed(kernel.protection, kernel.may_balance)
        configured, tested = kernel.readiness.configured, kernel.readiness.tested
        blocked, locked = kernel.protection.blocks, kernel.protection.locked
        connecting, connected = kernel.path.connecting, kernel.path.connected
        facts = Facts(configured, tested, blocked, locked, connecting, connected, kernel.stopped)
        return self._lifecycle.update(facts)


def _unless(closed: bool) -> tuple[str, ...]:
    """A switch that should be closed and is not has been opened by the front end."""
    return () if closed else (holds.Hold.FRONT_END,)
