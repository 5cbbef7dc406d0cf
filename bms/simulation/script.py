"""Plays a scenario's steps on the simulator, between the BMS's cycles."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple

from bms.control.commands import BY_NAME, Command, Moved
from bms.control.snapshot import Snapshot
from bms.settings import steps
from bms.simulation import injection
from bms.simulation.demand import Demand
from bms.simulation.expectations import Judge
from bms.simulation.home import HomeDemand
from bms.simulation.names import check_names
from bms.simulation.plant import set_defects
from bms.simulation.simulator import Simulator
from bms.simulation.until import Until
from sim_backend.circuit import Circuit

# A step that fails in every one of many repeats must not fill the memory.
_MOST_FAILURES = 100


class StepResult(NamedTuple):
    title: str
    start_s: float
    end: Snapshot
    # Into the pack, in this step.
    net_ah: float
    net_wh: float


class Script:
    """Give it a snapshot whenever time has passed. After the last step, the pack rests."""

    def __init__(
        self,
        simulator: Simulator,
        given: tuple[steps.Step, ...],
        expect: steps.Expect,
        cycle_s: float,
        first: int = 1,
    ) -> None:
        """`expect` covers all the steps, which count from `first`.

        Raises InputError for one that cannot be played.
        """
        self.done = False
        self.results: list[StepResult] = []
        self.failures: list[str] = []
        # When the step that is under way ends at the latest.
        self.until_s = 0.0
        # For how long it asks for the same.
        self.steady_s = 0.0
        # It changes whenever something begins that the BMS may have to act on.
        self.occasion: object = None
        # Set while whoever runs the BMS is to restart it.
        self.reboot: steps.Reboot | None = None
        self._steps = {f"step {number}": step for number, step in enumerate(given, first)}
        self._simulator = simulator
        self._pack = pack = simulator.pack
        self._plant = simulator.plant
        self._commands: list[Command] = []
        self._begun = False
        self._demands: dict[str, Demand | HomeDemand] = {}
        check_names(simulator, "expect", None, expect)
        for place, step in _walk(self._steps):
            check_names(simulator, place, step, step.expect)
            if isinstance(step, steps.Inverter):
                self._demands[place] = HomeDemand(step, simulator)
            elif isinstance(step, steps.TimedStep):
                self._demands[place] = Demand(step, simulator, cycle_s)
        # The whole run's, and those of the steps that are under way.
        self._judges = [Judge(expect, self._plant, pack)] if expect.model_fields_set else []
        self._playing = self._play()
        next(self._playing)

    @property
    def reboots(self) -> bool:
        return any(isinstance(step, steps.Reboot) for _, step in _walk(self._steps))

    @property
    def expects(self) -> bool:
        steps_do = any(step.expect.model_fields_set for _, step in _walk(self._steps))
        return steps_do or bool(self._simulator.scenario.file.expect.model_fields_set)

    @property
    def files(self) -> list[Path]:
        """What it has read."""
        logs = filter(None, (demand.file for demand in self._demands.values()))
        return [self._simulator.scenario.path, *logs]

    def update(self, snapshot: Snapshot) -> list[Command]:
        """Returns the commands to give to the BMS."""
        self._commands = []
        if self.done:
            return []
        sent = self._simulator.sent
        if not sent or sent[-1][0] != snapshot.time_s:
            sent.append((snapshot.time_s, snapshot.limits))
        while len(sent) > 1 and sent[1][0] < snapshot.time_s - steps.LONGEST_LAG_S:
            sent.popleft()
        for judge in self._judges:
            judge.observe(snapshot)
        try:
            self._playing.send(snapshot)
        except StopIteration:
            self.done = True
            for judge in self._judges:
                self.failures += judge.failures(snapshot)
            self.failures += [f"chip misuse: {what}" for what in self._simulator.violations]
        return self._commands

    def _play(self) -> Generator[None, Snapshot, None]:
        """Yields to let time pass."""
        snapshot = yield
        for place, step in self._steps.items():
            plant = self._plant
            start_s, start_ah, start_wh = plant.now_s(), plant.net_ah, plant.net_wh
            snapshot = yield from self._step(place, step, snapshot)
            moved = plant.net_ah - start_ah, plant.net_wh - start_wh
            self.results.append(StepResult(step.title, start_s, snapshot, *moved))

    def _step(
        self, place: str, step: steps.Step, snapshot: Snapshot
    ) -> Generator[None, Snapshot, Snapshot]:
        failures: list[str] = []
        if judged := bool(step.expect.model_fields_set):
            judge = Judge(step.expect, self._plant, self._pack)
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
        elif isinstance(step, steps.Reboot):
            self.reboot = step
            snapshot = yield
            self.reboot = None
        else:
            self._act(step)
        self._begun = True
        if judged:
            failures += self._judges.pop().failures(snapshot)
        if len(self.failures) < _MOST_FAILURES:
            self.failures += [f"{place} ({step.do}): {failure}" for failure in failures]
        return snapshot

    def _connect(
        self,
        demand: Demand | HomeDemand,
        step: steps.TimedStep,
        snapshot: Snapshot,
        failures: list[str],
    ) -> Generator[None, Snapshot, Snapshot]:
        simulator, plant, start_s = self._simulator, self._plant, self._plant.now_s()
        until, self.until_s = Until(step, snapshot, plant), start_s + demand.duration_s
        while not (reached := until.reached(snapshot)) and plant.now_s() < self.until_s - 1e-6:
            circuit, self.steady_s = demand.connect(plant.now_s() - start_s, snapshot)
            self.occasion = self.until_s, demand.occasion
            if plant.circuit.short_ohm != circuit.short_ohm:
                circuit = circuit._replace(short_ohm=plant.circuit.short_ohm)
            plant.circuit = circuit
            snapshot = yield
        if until.wanted and not reached:
            failures.append(f"{until.wanted} was not reached in time")
        simulator.asked = Circuit()
        plant.circuit = Circuit(short_ohm=plant.circuit.short_ohm)
        return snapshot

    def _act(self, step: steps.Step) -> None:
        if isinstance(step, steps.Ambient):
            self._plant.cells.ambient_c = step.temperature_c
            if step.soak:
                self._plant.cells.soak()
                self._commands.append(Moved())
        elif isinstance(step, steps.Inject):
            injection.inject(self._simulator, step)
        elif isinstance(step, steps.ChangeCell):
            set_defects(self._plant.cells, step)
        elif isinstance(step, steps.Command):
            self._commands.append(BY_NAME[step.command])
            if step.command != "clear":
                self._simulator.turned_off = step.command == "off"
        else:
            injection.repair(self._simulator)


def _walk(given: dict[str, steps.Step]) -> Iterator[tuple[str, steps.Step]]:
    """Every step with its place, those inside a repeat too."""
    for place, step in given.items():
        yield place, step
        if isinstance(step, steps.Repeat):
            yield from _walk({f"{place}.{n}": inner for n, inner in enumerate(step.step, 1)})
