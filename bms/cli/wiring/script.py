"""Plays a scenario's steps on the simulator, between the BMS's cycles."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

from bms.cli.wiring import injection
from bms.cli.wiring.demand import Demand
from bms.cli.wiring.expectations import Judge
from bms.cli.wiring.simulator import Simulator
from bms.cli.wiring.until import Until
from bms.control.commands import BY_NAME, Command
from bms.control.fault_table import fault_table
from bms.control.lifecycle import State
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.settings import steps
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario
from bms.settings.validation import suggest
from sim_backend.circuit import Circuit

# A step that fails in every one of many repeats must not fill the memory.
_MOST_FAILURES = 100


@dataclass(frozen=True)
class StepResult:
    title: str
    start_s: float
    end: Snapshot
    # Into the pack, in this step.
    net_ah: float
    net_wh: float


class Script:
    """Give it every snapshot. After the last step, the pack rests."""

    def __init__(
        self, scenario: Scenario, pack: Pack, simulator: Simulator, cycle_s: float
    ) -> None:
        self.done = False
        self.results: list[StepResult] = []
        self.failures: list[str] = []
        self._scenario = scenario
        self._pack = pack
        self._simulator = simulator
        self._bench = simulator.bench
        self._cycle_s = cycle_s
        self._commands: list[Command] = []
        self._begun = False
        self._check_names()
        self._demands = {
            place: Demand(step, pack, scenario.path.parent)
            for place, step in _walk(scenario.steps)
            if isinstance(step, steps.TimedStep)
        }
        self.files = [scenario.path, *filter(None, (d.file for d in self._demands.values()))]
        # The whole run's, and those of the steps that are under way.
        self._judges = [Judge(scenario.file.expect, self._bench, pack)]
        self._playing = self._play()
        next(self._playing)

    def update(self, snapshot: Snapshot) -> list[Command]:
        """Returns the commands to give to the BMS."""
        self._commands = []
        if self.done:
            return []
        for judge in self._judges:
            judge.observe(snapshot)
        try:
            self._playing.send(snapshot)
        except StopIteration:
            self.done = True
            self.failures += self._judges[0].failures(snapshot)
            if self._simulator.chip:
                self.failures += [f"chip misuse: {v}" for v in self._simulator.chip.violations]
        return self._commands

    def _play(self) -> Generator[None, Snapshot, None]:
        """Yields to let one cycle pass."""
        snapshot = yield
        for number, step in enumerate(self._scenario.steps, 1):
            bench = self._bench
            start_s, start_ah, start_wh = bench.now_s(), bench.net_ah, bench.net_wh
            snapshot = yield from self._step(f"step {number}", step, snapshot)
            moved = bench.net_ah - start_ah, bench.net_wh - start_wh
            self.results.append(StepResult(step.title, start_s, snapshot, *moved))

    def _step(
        self, place: str, step: steps.Step, snapshot: Snapshot
    ) -> Generator[None, Snapshot, Snapshot]:
        failures: list[str] = []
        judge = Judge(step.expect, self._bench, self._pack)
        if judged := bool(step.expect.model_fields_set):
            # The first step answers for the first cycle too.
            judge.observe(snapshot._replace(events=()) if self._begun else snapshot)
            self._judges.append(judge)
        if isinstance(step, steps.Repeat):
            for _ in range(step.times):
                began_s = snapshot.time_s
                for number, inner in enumerate(step.step, 1):
                    snapshot = yield from self._step(f"{place}.{number}", inner, snapshot)
                if snapshot.time_s == began_s:
                    # Nothing has changed, so every further pass would end at once too.
                    break
        elif isinstance(step, steps.TimedStep):
            snapshot = yield from self._connect(self._demands[place], step, snapshot, failures)
        else:
            self._act(step)
        self._begun = True
        if judged:
            failures += self._judges.pop().failures(snapshot)
        if len(self.failures) < _MOST_FAILURES:
            self.failures += [f"{place} ({step.do}): {failure}" for failure in failures]
        return snapshot

    def _connect(
        self, demand: Demand, step: steps.TimedStep, snapshot: Snapshot, failures: list[str]
    ) -> Generator[None, Snapshot, Snapshot]:
        bench, start_s = self._bench, self._bench.now_s()
        until, end_s = Until(step, snapshot, bench), start_s + demand.duration_s - 1e-6
        while not (reached := until.reached(snapshot)) and bench.now_s() < end_s:
            circuit = demand.circuit(bench.now_s() - start_s + self._cycle_s / 2, snapshot.limits)
            if bench.circuit.short_ohm != circuit.short_ohm:
                circuit = circuit._replace(short_ohm=bench.circuit.short_ohm)
            bench.circuit = circuit
            snapshot = yield
        if until.wanted and not reached:
            failures.append(f"{until.wanted} was not reached in time")
        bench.circuit = Circuit(short_ohm=bench.circuit.short_ohm)
        return snapshot

    def _act(self, step: steps.Step) -> None:
        if isinstance(step, steps.Ambient):
            self._bench.cells.ambient_c = step.temperature_c
            if step.soak:
                self._bench.cells.soak()
        elif isinstance(step, steps.Inject):
            injection.inject(self._simulator, step)
        elif isinstance(step, steps.Command):
            self._commands.append(BY_NAME[step.command])
        else:
            injection.repair(self._simulator)

    def _check_names(self) -> None:
        """A misspelt fault would otherwise be an expectation that can never be met."""
        scenario = self._scenario
        known = [rule.name for rule in fault_table(self._pack)]
        places: list[tuple[str, steps.Step | None, steps.Expect]]
        places = [("expect", None, scenario.file.expect)]
        places += [(place, step, step.expect) for place, step in _walk(scenario.steps)]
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


def _walk(given: tuple[steps.Step, ...], within: str = "step ") -> Iterator[tuple[str, steps.Step]]:
    """Every step with its place, those inside a repeat too."""
    for number, step in enumerate(given, 1):
        yield f"{within}{number}", step
        if isinstance(step, steps.Repeat):
            yield from _walk(step.step, f"{within}{number}.")
