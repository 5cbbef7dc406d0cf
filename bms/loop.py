"""The control loop: it joins the controller to a front end, its lines and a clock."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from bms.control.commands import Command
from bms.control.controller import Controller
from bms.control.memory import Memory
from bms.control.scheduler import Deadline, Scheduler, Task
from bms.control.snapshot import Snapshot
from bms.control.tasks import CYCLE_S, task_table
from bms.control.timing import Timing
from bms.safety import Actuator, Observation
from bms.safety import signals as s
from bms.settings.calibration import Corrections
from bms.settings.pack import Pack
from hal.clock import Clock
from hal.errors import HardwareError
from hal.front_end import FrontEnd, Protections
from hal.lines import Input, Lines, Output

_MOST_WAITING_COMMANDS = 64
# A shorter stall is bridged by the samples on either side.
_LONGEST_BRIDGED_S = 120.0


class ControlLoop:
    """The same loop runs on the board, in a simulation and in a replay."""

    def __init__(
        self,
        pack: Pack,
        front_end: FrontEnd,
        publish: Callable[[Snapshot], None],
        lines: Lines | None = None,
        memory: Memory | None = None,
    ) -> None:
        self.timing = Timing()
        # Whether the last cycle's safety task ran to its end.
        self.healthy = False
        self._corrections = Corrections(pack)
        self._protections = self._corrections.to_program(pack.protections)
        self._front_end = front_end
        self._lines = lines or Lines()
        self._actuator = Actuator(front_end, self._lines)
        if pack.balancing.active and not self._actuator.mover:
            raise HardwareError("This front end cannot move charge from cell to cell.")
        self._listener = publish
        self._off_s = self._late_s = 0.0
        self._expected_s = math.inf
        self._deadline: Deadline | None = None
        # The commands that wait, and those of the last cycle.
        self.commands: deque[Command] = deque()
        self.obeyed: list[Command] = []
        self._controller = Controller(pack, front_end.bleed_duty, memory or Memory())
        tasks = task_table(self._controller, self._obey, self._protect, self.publish)
        self._scheduler = Scheduler(tasks, self._task_failed)

    def start(self) -> Protections:
        """Program the front end. Raises HardwareError; after this, failures become faults."""
        programmed = self._corrections.in_force(self._front_end.configure(self._protections))
        self._controller.configured(programmed)
        return programmed

    def submit(self, command: Command) -> bool:
        """For any thread. Returns False if too many are waiting."""
        if len(self.commands) >= _MOST_WAITING_COMMANDS:
            return False
        self.commands.append(command)
        return True

    def cycle(self, now_s: float, cycle_s: float = CYCLE_S) -> None:
        """The next is expected after `cycle_s`."""
        self._late_s, self._expected_s = now_s - self._expected_s, now_s + cycle_s
        self._scheduler.cycle(now_s)

    def was_off(self, seconds: float) -> None:
        """Nobody measured for this long before the next cycle, so no charge is counted for it."""
        self._off_s += seconds

    def cycles(self, clock: Clock, cycle_s: float = CYCLE_S) -> Iterator[float]:
        """Runs one cycle whenever it is asked, and yields the absolute deadline of the next."""
        if not (deadline := self._deadline):
            self._deadline = deadline = Deadline(cycle_s, clock.now_s())
            self._expected_s = math.inf
        while True:
            began_s = clock.now_s()
            if began_s - self._expected_s > _LONGEST_BRIDGED_S:
                self.was_off(began_s - self._expected_s)
            self.cycle(began_s, cycle_s)
            late_s, ended_s = began_s - deadline.due_s, clock.now_s()
            if missed := deadline.advance(ended_s):
                problem = f"{missed * cycle_s:g} s of cycles were missed"
                if missed * cycle_s > _LONGEST_BRIDGED_S:
                    problem += ", and no charge is counted for them"
                self._controller.report({s.OVERRUN: s.flag(problem)})
            self.timing = self.timing.after(late_s, ended_s - began_s, missed)
            yield deadline.due_s

    def postpone(self, seconds: float) -> None:
        """The next cycle is to stand for all those of this time too, and is not late for it."""
        assert self._deadline
        self._deadline.due_s += seconds
        self._expected_s += seconds

    def stop(self, now_s: float) -> None:
        """Turn everything off, for good. Safe to repeat."""
        try:
            self._actuator.shut_down()
        finally:
            self._controller.switched(self._actuator.switches, self._actuator.balancing)
            self._controller.stop(now_s)

    @property
    def wants_host_off(self) -> bool:
        """Whoever runs the loop should now stop it, ship the chip, save, and `cut_supply`."""
        return self._controller.wants_host_off

    def withdraw(self, command: Command) -> bool:
        """For any thread. Returns False if the loop has taken it, or is taking commands now."""
        with suppress(ValueError, IndexError, RuntimeError):
            self.commands.remove(command)
            return True
        return False

    def cut_supply(self) -> None:
        self._lines.outputs[Output.HOST_OFF].set(True)

    def publish(self, now_s: float) -> None:
        self._listener(self._controller.snapshot(now_s))

    def _obey(self, now_s: float) -> None:
        self.obeyed = []
        for command in self._waiting() if self.commands else ():
            self.obeyed.append(command)
            self._controller.obey(now_s, command)

    def _waiting(self) -> Iterator[Command]:
        # Another thread may withdraw one meanwhile.
        with suppress(IndexError):
            for _ in range(len(self.commands)):
                yield self.commands.popleft()

    def _protect(self, now_s: float) -> None:
        seen, actuator = self._observe(), self._actuator
        outputs = self._controller.protect(now_s, seen)
        self._controller.report(actuator.apply(outputs, seen.measurement))
        self._controller.switched(actuator.switches, actuator.balancing)
        self.healthy = True

    def _observe(self) -> Observation:
        inputs: dict[Input, bool] = {}
        for name, line in self._lines.inputs.items():
            try:
                inputs[name] = line.get()
            except HardwareError as error:
                self._controller.report({s.LINE_FAILED: s.flag(str(error))})
        try:
            if self._controller.needs_configuring:
                self.start()
            read = self._front_end.read()
            measurement = read and self._corrections.measurement(read)
            if measurement and self._off_s:
                measurement = replace(measurement, off_s=self._off_s)
            if measurement and measurement.partial:
                return Observation(None, None, inputs, self._late_s, preview=measurement)
            return Observation(measurement, None, inputs, self._late_s)
        except HardwareError as error:
            return Observation(None, error, inputs, self._late_s)

    def _task_failed(self, now_s: float, task: Task, error: Exception) -> None:
        """Nothing may escape from here, or the loop itself would end."""
        problem = f"{task.name}: {type(error).__name__}: {error}"
        if not task.safety:
            self._controller.report({s.TASK_FAILED: s.flag(problem)})
            if task.failed:
                with suppress(Exception):
                    task.failed(now_s, problem)
            return
        self.healthy = False
        # The controller may be what is broken, so this does not wait for its decision.
        with suppress(Exception):
            self._actuator.shut_down()
        with suppress(Exception):
            self._controller.switched(self._actuator.switches, self._actuator.balancing)
            self._controller.safety_task_failed(now_s, problem)
