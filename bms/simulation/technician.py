"""A simulated technician, at a board that is built as a scenario says."""

import math
from collections.abc import Callable

import numpy as np

from bms.commissioning.technician import Job, Request
from bms.errors import InputError
from bms.settings.afe import Afe
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario
from bms.settings.steps import Inject, Repair
from bms.simulation import injection
from bms.simulation.simulator import build_simulator
from hal.lines import Input, Output
from sim_backend.ladder import Ladder

_FINGERS_K = 7.0
_FAILURES = {Input.INTERLOCK: "interlock_open", Input.INSULATION: "insulation_fault"}


class SimulatedTechnician:
    def __init__(
        self, scenario: Scenario, pack: Pack, afe: Afe, tell: Callable[[str], None]
    ) -> None:
        """The board has each failure that the scenario injects and does not repair."""
        self.tell = tell
        simulator = build_simulator(scenario, pack, afe)
        for number, step in enumerate(scenario.steps, 1):
            if isinstance(step, Inject):
                if problem := injection.unfit(simulator, step):
                    raise InputError(f"{scenario.source}: [step {number}] {problem}")
                injection.inject(simulator, step)
            elif isinstance(step, Repair):
                injection.repair(simulator)
        assert simulator.board
        self._board, plant, file = simulator.board, simulator.plant, scenario.file
        self.wires, self.lines = self._board.wires(pack.gpio), plant.panel.lines()
        self.ladder = Ladder(
            pack.series,
            plant.device,
            plant.harness,
            plant.panel,
            plant.failures,
            pack.balancing.bleed_ohm,
            file.plant.ambient_c,
            np.random.default_rng([file.seed, 2]),
        )
        self._broken_c = dict(plant.failures.forced_c)
        self._typed = ""

    def ask(self, request: Request) -> None:
        job, value = request.job, request.value
        self._work(job, value)
        self.ladder.sleep(1.0)
        self._typed = self._look(job, value)
        self.tell(f"{request.text} {self._typed}".rstrip())

    def answer(self) -> str:
        return self._typed

    def _work(self, job: Job, value: float | str) -> None:
        ladder, failures = self.ladder, self.ladder.failures
        match job:
            case Job.SUPPLY:
                ladder.supply_v = float(value)
            case Job.WARM:
                ladder.warmed_k[int(value)] = _FINGERS_K
            case Job.UNPLUG:
                ladder.warmed_k[int(value)] = 0.0
                failures.forced_c[int(value)] = -math.inf
            case Job.PLUG_IN:
                failures.forced_c = dict(self._broken_c)
            case Job.SHUNT_CURRENT:
                ladder.shunt_a = -float(value)
            case Job.OPEN_INPUT | Job.CLOSE_INPUT:
                setattr(failures, _FAILURES[Input(str(value))], job is Job.OPEN_INPUT)
            case Job.WAKE:
                for chip in self._board.chips:
                    chip.boot()

    def _look(self, job: Job, value: float | str) -> str:
        ladder, panel = self.ladder, self.ladder.panel
        if job is Job.CELL_V:
            return f"{ladder.cell_v[int(value)]:.3f}"
        if job is Job.IS_ON:
            on = {Output.CONTACTOR: panel.main_closed, Output.HEARTBEAT: not panel.cut_off}
            return "y" if on.get(Output(str(value)), value in panel.active) else "n"
        return {
            Job.NO_CELLS: "y",
            Job.LADDER_V: f"{ladder.supply_v:.2f}",
            Job.ROOM_C: f"{ladder.room_c:.0f}",
            Job.SHUNT_A: f"{-ladder.shunt_a:.3f}",
            Job.SWITCHES_V: f"{ladder.switches_v:.2f}",
        }.get(job, "")
