"""The control loop: the one place where the controller meets the HAL."""

from collections.abc import Callable
from contextlib import suppress

from bms.control.controller import Controller
from bms.control.scheduler import EVERY_CYCLE, Deadline, Scheduler, Task
from bms.control.snapshot import Outputs, Snapshot
from bms.estimation.soc import CellSocs
from bms.settings.pack import Pack
from hal.clock import Clock
from hal.errors import HardwareError, SettingsLostError
from hal.front_end import BOTH_OPEN, FrontEnd, Measurement, Protections, Switches

CYCLE_S = 0.25


class ControlLoop:
    """The same loop runs on the board, in a simulation and in a replay."""

    def __init__(
        self,
        pack: Pack,
        front_end: FrontEnd,
        publish: Callable[[Snapshot], None],
        saved: CellSocs | None = None,
    ) -> None:
        self.overruns = 0
        self._protections = pack.limits.protections
        self._front_end = front_end
        self._listener = publish
        self._controller = controller = Controller(pack, front_end.bleed_duty, saved)
        self._switches = BOTH_OPEN
        self._bleeding: frozenset[int] = frozenset()
        self._scheduler = Scheduler(
            [
                # Read, validate, protect, decide, switch and read back.
                Task("protect", EVERY_CYCLE, self._protect, safety=True),
                Task("count", EVERY_CYCLE, controller.count),
                Task("correct_soc", 1.0, controller.correct_soc),
                Task("balance", 1.0, controller.balance),
                Task("publish", EVERY_CYCLE, self.publish),
            ],
            self._task_failed,
        )

    def start(self) -> Protections:
        """Program the front end. Raises HardwareError; after this, failures become faults."""
        programmed = self._front_end.configure(self._protections)
        self._switches, self._bleeding = BOTH_OPEN, frozenset()
        self._controller.configured()
        return programmed

    def cycle(self, now_s: float) -> None:
        self._scheduler.cycle(now_s)

    def run(self, clock: Clock, done: Callable[[], bool], cycle_s: float = CYCLE_S) -> None:
        """Cycle on absolute deadlines until `done`."""
        deadline = Deadline(cycle_s, clock.now_s())
        while True:
            self.cycle(clock.now_s())
            if done():
                return
            self.overruns += deadline.advance(clock.now_s())
            clock.sleep(max(deadline.due_s - clock.now_s(), 0.0))

    def stop(self) -> None:
        """Open both switches and stop balancing, for good. Safe to repeat."""
        try:
            self._shut_down()
        finally:
            self._controller.switched(self._switches, self._bleeding, None)
            self._controller.stop()

    def publish(self, now_s: float) -> None:
        self._listener(self._controller.snapshot(now_s))

    def _protect(self, now_s: float) -> None:
        measurement, problem = self._read()
        self._apply(self._controller.protect(now_s, measurement, problem), measurement)

    def _read(self) -> tuple[Measurement | None, str | None]:
        try:
            if self._controller.needs_configuring:
                self.start()
            return self._front_end.read(), None
        except SettingsLostError as error:
            self._controller.settings_lost(str(error))
            return None, str(error)
        except HardwareError as error:
            return None, str(error)

    def _apply(self, outputs: Outputs, measurement: Measurement | None) -> None:
        problem = None
        try:
            if measurement:
                self._switches, self._bleeding = measurement.switches, measurement.bleeding
                problem = self._write(outputs)
            elif outputs.switches == BOTH_OPEN or _opens(self._switches, outputs.switches):
                self._shut_down()
            elif self._bleeding and not outputs.bleeding:
                # Without a measurement, things are only ever turned off.
                self._front_end.set_balancing(outputs.bleeding)
                self._bleeding = outputs.bleeding
        except SettingsLostError as error:
            self._controller.settings_lost(str(error))
            with suppress(HardwareError):
                self._shut_down()
        except HardwareError as error:
            problem = str(error) if measurement else None
        self._controller.switched(self._switches, self._bleeding, problem)

    def _write(self, outputs: Outputs) -> str | None:
        """Each output is tried whatever became of the one before. Returns the first failure."""
        problems = []
        for write in (self._clear_trips, self._write_switches, self._write_balancing):
            try:
                write(outputs)
            except SettingsLostError:
                raise
            except HardwareError as error:
                problems.append(str(error))
        return problems[0] if problems else None

    def _clear_trips(self, outputs: Outputs) -> None:
        if outputs.clear_trips:
            self._front_end.clear_trips(outputs.clear_trips)

    def _write_switches(self, outputs: Outputs) -> None:
        if self._switches != outputs.switches:
            self._switches = self._front_end.set_switches(outputs.switches)
            if self._switches != outputs.switches:
                raise HardwareError("The switches do not read back as they were set.")

    def _write_balancing(self, outputs: Outputs) -> None:
        if self._bleeding != outputs.bleeding:
            self._front_end.set_balancing(outputs.bleeding)
            self._bleeding = outputs.bleeding

    def _shut_down(self) -> None:
        self._front_end.shut_down()
        self._switches, self._bleeding = BOTH_OPEN, frozenset()

    def _task_failed(self, now_s: float, task: Task, error: Exception) -> None:
        if task.safety:
            # The controller may be what is broken, so this does not wait for its decision.
            with suppress(Exception):
                self._shut_down()
            self._controller.switched(self._switches, self._bleeding, None)
        # Nothing may escape from here, or the loop itself would end.
        with suppress(Exception):
            problem = f"{task.name}: {type(error).__name__}: {error}"
            self._controller.task_failed(now_s, task.safety, problem)


def _opens(now: Switches, wanted: Switches) -> bool:
    return now.charge > wanted.charge or now.discharge > wanted.discharge
