"""The board on the bench. It is watched all the time, also while a question waits."""

import math
import re
from collections.abc import Callable, Iterator, Sized
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bms.commissioning.technician import Job, Request, Technician
from bms.control.commands import Hold
from bms.control.snapshot import Snapshot
from bms.control.tasks import CYCLE_S
from bms.loop import ControlLoop
from bms.safety import Blocks
from bms.settings.afe import Afe
from bms.settings.calibration import Corrections
from bms.settings.modules import Wires, open_front_end
from bms.settings.pack import Checks, Pack
from hal.clock import Clock
from hal.errors import HardwareError
from hal.front_end import Floats, Measurement, Ships
from hal.lines import Lines

_READY_S, _SAMPLES = 8.0, 8


class FailedError(Exception):
    """The board has failed a step. The message names the mistake."""


class SkippedError(Exception):
    pass


class StoppedError(BaseException):
    """Nothing on the way out may take it for a failure of the board."""


class Session:
    def __init__(
        self,
        pack: Pack,
        afe: Afe,
        wires: Wires,
        lines: Lines,
        clock: Clock,
        technician: Technician,
        stop_signals: Sized = (),
    ) -> None:
        self.pack, self.afe, self.wires, self.lines = pack, afe, wires, lines
        self.technician = technician
        # The latest whole measurement, without calibration, or else why there is none.
        self.seen: Measurement | None = None
        self.problem = "it gives no measurement"
        self.snapshot: Snapshot | None = None
        self.bus_errors = 0
        # Whether the chip has ever answered, and so may have a switch closed.
        self.reached = False
        # The keys of [calibration].
        self.calibration: dict[str, float | list[float]] = {}
        self._clock, self._stop_signals = clock, stop_signals
        self._cycle: Callable[[], object] | None = None
        self.front_end = self._new_driver()

    def program(self, **instead: Any) -> Measurement:
        """Afresh, with both switches open. Raises HardwareError. `instead` changes protections."""
        self._cycle, self.seen, self.front_end = None, None, self._new_driver()
        wanted = Corrections(self.pack).to_program(self.pack.protections)
        self.front_end.configure(replace(wanted, **instead))
        self._cycle, self.reached = self._read, True
        return self.measurement()

    def measurement(self) -> Measurement:
        self.watch(lambda _: True, _READY_S)
        if not self.seen:
            raise HardwareError(self.problem)
        return self.seen

    def mean(self) -> tuple[Floats, float]:
        """Of the cells and the current, once they have settled."""
        self.wait(1.0)
        samples = [self.measurement() for _ in range(_SAMPLES)]
        cell_v: Floats = np.mean([each.cell_v for each in samples], axis=0)
        return cell_v, float(np.mean([each.current_a for each in samples]))

    @contextmanager
    def running(self) -> Iterator[Callable[[Blocks], Snapshot]]:
        """The real loop, which alone may close a switch. It saves nothing.

        Yields a function that holds these directions open, and waits for the switches.
        """
        loop = ControlLoop(_for_a_ladder(self.pack), self._new_driver(), self._show, self.lines)

        def hold(directions: Blocks) -> Snapshot:
            loop.submit(Hold("commissioning", directions))
            wanted = "charge" not in directions, "discharge" not in directions
            self.wait(1.0)
            self.watch(lambda _: self._has_settled(wanted), 20.0)
            self.wait(1.5)
            assert self.snapshot
            return self.snapshot

        try:
            loop.start()
            self._cycle = lambda: loop.cycle(self._clock.now_s())
            yield hold
        finally:
            self._cycle = None
            loop.stop(self._clock.now_s())

    def fall_silent(self) -> None:
        """Nothing more goes to the chip, until `program` or the end of `running`."""
        self._cycle = self.seen = None

    def turn_off(self) -> None:
        """Raises HardwareError if a line, or a chip that has answered, cannot be turned off."""
        self._cycle = None
        # Each is tried, whatever becomes of the others.
        with ExitStack() as steps:
            if self.reached:
                steps.callback(self.front_end.shut_down)
            for line in self.lines.outputs.values():
                steps.callback(line.set, False)

    def wait(self, seconds: float) -> None:
        self.watch(lambda _: False, seconds)

    def watch(self, condition: Callable[[Measurement], object], within_s: float) -> bool:
        end_s = self._clock.now_s() + within_s
        while self._clock.now_s() < end_s:
            self._tick()
            if self.seen and condition(self.seen):
                return True
        return False

    def do(self, text: str, job: Job, value: float | str = 0) -> None:
        self._answer(Request(f"{text} Then press Enter.", job, value))

    @contextmanager
    def afterwards(self, text: str, job: Job, value: float | str = 0) -> Iterator[None]:
        """Has the bench put back for the next step, even if this one fails or is skipped."""
        try:
            yield
        except (FailedError, SkippedError, HardwareError):
            with suppress(SkippedError):
                self.do(text, job, value)
            raise
        self.do(text, job, value)

    def read(self, text: str, job: Job, value: float | str = 0) -> float:
        while True:
            typed = self._answer(Request(text, job, value)).replace(",", ".").replace("−", "-")
            with suppress(ValueError):
                if math.isfinite(number := float(re.sub(r"\s*(v|a|°?c)$", "", typed))):
                    return number
            self.technician.tell("That is not a number. Type s to skip this step, or q to stop.")

    def confirm(self, text: str, job: Job, value: float | str = 0) -> bool:
        while (typed := self._answer(Request(f"{text} (y/n)", job, value))) not in _YES_OR_NO:
            self.technician.tell("Type y or n. Type s to skip this step, or q to stop.")
        return _YES_OR_NO[typed]

    def _answer(self, request: Request) -> str:
        self.technician.ask(request)
        while (typed := self.technician.answer()) is None:
            self._tick()
        typed = typed.strip().lower()
        if typed in ("q", "quit"):
            raise StoppedError
        if typed in ("s", "skip"):
            raise SkippedError
        return typed

    def _tick(self) -> None:
        if self._stop_signals:
            raise StoppedError
        self._clock.sleep(CYCLE_S)
        if self._cycle:
            self._cycle()

    def _read(self) -> None:
        try:
            read = self.front_end.read()
        except HardwareError as error:
            read, self.problem = None, str(error)
        self.seen = read if read and not read.partial else None
        self.bus_errors += read.bus_errors if read else 0

    def _show(self, snapshot: Snapshot) -> None:
        self.snapshot, self.seen = snapshot, snapshot.measurement

    def _has_settled(self, wanted: tuple[bool, bool]) -> bool:
        assert self.snapshot
        free = not self.snapshot.charge_reasons, not self.snapshot.discharge_reasons
        return free == wanted == self.snapshot.switches

    def _new_driver(self) -> Ships:
        bus, boot, alert = self.wires
        return open_front_end(self.afe, self.pack.series, bus, self._clock, boot, alert)


_YES_OR_NO = {"y": True, "yes": True, "n": False, "no": False}


def _for_a_ladder(pack: Pack) -> Pack:
    """Resistors hold no charge, so nothing may expect them to behave as cells."""
    return replace(
        pack,
        rules=(),
        balancing=pack.balancing.model_copy(update={"method": "none"}),
        switches=pack.switches.model_copy(update={"shared_bus": False}),
        checks=Checks(frozen_readings=False, bleeding=False),
    )
