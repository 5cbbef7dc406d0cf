"""Plays a scenario's steps on the simulator, between the BMS's cycles."""

import math
import sys
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bms.cli.wiring import injection
from bms.cli.wiring.expectations import Judge
from bms.cli.wiring.simulator import Simulator
from bms.cli.wiring.until import Until
from bms.control.commands import BY_NAME, Command
from bms.control.fault_table import fault_table
from bms.control.lifecycle import State
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.settings import steps
from bms.settings.files import locate
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario
from bms.settings.validation import suggest
from sim_backend.circuit import Circuit

if TYPE_CHECKING:
    from bms.lab.profiles import CurrentProfile


@dataclass(frozen=True)
class StepResult:
    title: str
    start_s: float
    end: Snapshot


class Script:
    """Give it every snapshot. After the last step, the pack rests."""

    def __init__(
        self, scenario: Scenario, pack: Pack, simulator: Simulator, cycle_s: float
    ) -> None:
        self.done = False
        self.results: list[StepResult] = []
        self.failures: list[str] = []
        self.files = [scenario.path]
        self._scenario = scenario
        self._pack = pack
        self._simulator = simulator
        self._bench = simulator.bench
        self._cycle_s = cycle_s
        self._commands: list[Command] = []
        self._check_names()
        self._profiles = {
            number: self._load_profile(step)
            for number, step in enumerate(scenario.steps, 1)
            if isinstance(step, steps.Profile | steps.Drive)
        }
        self._whole_run = Judge(scenario.file.expect, self._bench, pack)
        self._playing = self._play()
        next(self._playing)

    def update(self, snapshot: Snapshot) -> list[Command]:
        """Returns the commands to give to the BMS."""
        self._commands = []
        if self.done:
            return []
        self._whole_run.observe(snapshot)
        try:
            self._playing.send(snapshot)
        except StopIteration:
            self.done = True
            self.failures += self._whole_run.failures(snapshot)
            if self._simulator.chip:
                self.failures += [f"chip misuse: {v}" for v in self._simulator.chip.violations]
        return self._commands

    def _play(self) -> Generator[None, Snapshot, None]:
        """Yields to let one cycle pass."""
        snapshot = yield
        for number, step in enumerate(self._scenario.steps, 1):
            judge, start_s = Judge(step.expect, self._bench, self._pack), self._bench.now_s()
            # The first step answers for the first cycle too.
            judge.observe(snapshot if number == 1 else replace(snapshot, events=()))
            failures = []
            if isinstance(step, steps.TimedStep):
                until = Until(step, snapshot)
                end_s = start_s + self._duration_s(number, step) - 1e-6
                while self._bench.now_s() < end_s and not until.reached(
                    snapshot, self._bench.current_a
                ):
                    self._connect(number, step, self._bench.now_s() - start_s)
                    snapshot = yield
                    judge.observe(snapshot)
                if until.wanted and not until.reached(snapshot, self._bench.current_a):
                    failures.append(f"{until.wanted} was not reached in time")
            else:
                self._act(step)
            failures += judge.failures(snapshot)
            self.failures += [f"step {number} ({step.do}): {failure}" for failure in failures]
            self.results.append(StepResult(step.title, start_s, snapshot))
            self._bench.circuit = replace(self._bench.circuit, load_a=0.0, charger_a=0.0)

    def _duration_s(self, number: int, step: steps.TimedStep) -> float:
        if isinstance(step, steps.Profile | steps.Drive):
            return self._profiles[number].duration_s * step.repeat
        assert isinstance(step, steps.Rest)
        return step.duration_s

    def _connect(self, number: int, step: steps.TimedStep, elapsed_s: float) -> None:
        pack, current_a, charger_v = self._pack, 0.0, math.inf
        if isinstance(step, steps.Charge):
            current_a = step.amps(pack.capacity_ah)
            charger_v = step.voltage_v or pack.series * pack.charge.cell_v
        elif isinstance(step, steps.Discharge):
            current_a = -step.amps(pack.capacity_ah)
        elif number in self._profiles:
            current_a = self._profiles[number].at(elapsed_s + self._cycle_s / 2)
        self._bench.circuit = Circuit(
            load_a=max(-current_a, 0.0),
            charger_a=max(current_a, 0.0),
            charger_v=charger_v,
            short_ohm=self._bench.circuit.short_ohm,
        )

    def _act(self, step: steps.Step) -> None:
        if isinstance(step, steps.Ambient):
            self._bench.cells.ambient_c = step.temperature_c
            if step.soak:
                self._bench.cells.temperature_c[:] = step.temperature_c
        elif isinstance(step, steps.Inject):
            injection.inject(self._simulator, step)
        elif isinstance(step, steps.Command):
            self._commands.append(BY_NAME[step.command])
        else:
            injection.repair(self._simulator)

    def _load_profile(self, step: steps.Profile | steps.Drive) -> "CurrentProfile":
        from bms.lab import profiles
        from bms.lab.reader.hints import parse_hints

        folder = self._scenario.path.parent
        if isinstance(step, steps.Profile):
            self.files.append(folder / step.file)
            hints = parse_hints(step.column, step.unit, step.current_sign)
            profile = profiles.from_log(self.files[-1], hints, step.scale)
            for note in profile.notes:
                print(f"Note: {note}", file=sys.stderr)
            return profile
        self.files.append(locate(step.file, "profile", folder, ".csv"))
        return profiles.from_speeds(self.files[-1], step.amps_per_m_s, step.amps_per_m_s2)

    def _check_names(self) -> None:
        """A misspelt fault would otherwise be an expectation that can never be met."""
        scenario = self._scenario
        known = [rule.name for rule in fault_table(self._pack)]
        places: list[tuple[str, steps.Step | None, steps.Expect]]
        places = [("expect", None, scenario.file.expect)]
        places += [(f"step {n}", step, step.expect) for n, step in enumerate(scenario.steps, 1)]
        for place, step, expect in places:
            for problem in self._wrong_names(step, expect, known):
                raise InputError(f"{scenario.source}: [{place}] {problem}")

    def _wrong_names(
        self, step: steps.Step | None, expect: steps.Expect, known: list[str]
    ) -> Iterator[str]:
        names: list[str | None] = [*(expect.faults or []), *expect.may_raise]
        if isinstance(step, steps.TimedStep):
            names += [step.until_fault, step.until_release]
        for name in names:
            if name is not None and name not in known:
                yield f"this pack has no fault named {name}. {suggest(name, known)}"
        states = [state.value for state in State]
        if expect.state not in (None, *states):
            yield f"there is no state named {expect.state}. {suggest(str(expect.state), states)}"
        if isinstance(step, steps.Inject) and (problem := injection.unfit(self._simulator, step)):
            yield problem
