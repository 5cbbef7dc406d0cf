"""Applies the outputs to the hardware, and reads them back."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from bms.safety import signals as s
from hal.errors import HardwareError, PartlyOffError
from hal.front_end import (
    BOTH_OPEN,
    NOT_BALANCING,
    Balancing,
    FrontEnd,
    Measurement,
    MovesCharge,
    Switches,
    Trip,
    permitted,
)
from hal.lines import Lines, Output


class Outputs(NamedTuple):
    switches: Switches
    balancing: Balancing
    clear_trips: frozenset[Trip]
    lines: frozenset[Output]


class Actuator:
    """Each output is tried, whatever became of the one before."""

    def __init__(self, front_end: FrontEnd, lines: Lines) -> None:
        # As last read back.
        self.switches = BOTH_OPEN
        self.balancing = NOT_BALANCING
        self._front_end = front_end
        self.mover = front_end if isinstance(front_end, MovesCharge) else None
        self._lines = lines.outputs
        self._driven: dict[Output, bool] = {}

    def apply(self, outputs: Outputs, measurement: Measurement | None) -> s.Readings:
        """Returns how it went, for the next cycle. The lines come first: a sick bus is slow."""
        went = {}
        if self._lines and (problem := _problem(self._drive_lines, outputs.lines)):
            went[s.LINE_FAILED] = s.flag(problem)
        problem = _problem(self._drive_front_end, outputs, measurement)
        if measurement:
            went[s.OUTPUTS_IGNORED] = s.flag(problem)
        return went

    def shut_down(self) -> None:
        """Everything off. Safe to repeat. Raises the first failure."""
        self._driven.clear()
        _try_all([partial(self._drive_lines, frozenset()), self._shut_down_front_end])

    def _drive_lines(self, active: frozenset[Output]) -> None:
        changed = [name for name in self._lines if self._driven.get(name) != (name in active)]
        _try_all(partial(self._drive, name, name in active) for name in changed)

    def _drive_front_end(self, outputs: Outputs, measurement: Measurement | None) -> None:
        if measurement:
            self.switches, self.balancing = measurement.switches, measurement.balancing
            if outputs.clear_trips or outputs[:2] != (self.switches, self.balancing):
                steps = (self._clear_trips, partial(self._switch, measurement.trips), self._balance)
                _try_all(partial(step, outputs) for step in steps)
        # Without a measurement, things are only ever turned off.
        elif outputs.switches == BOTH_OPEN or _opens(self.switches, outputs.switches):
            self._shut_down_front_end()
        elif not outputs.balancing:
            self._balance(outputs)

    def _drive(self, name: Output, active: bool) -> None:
        self._driven.pop(name, None)
        self._lines[name].set(active)
        self._driven[name] = active

    def _clear_trips(self, outputs: Outputs) -> None:
        if outputs.clear_trips:
            self._front_end.clear_trips(outputs.clear_trips)

    def _switch(self, trips: frozenset[Trip], outputs: Outputs) -> None:
        if self.switches != outputs.switches:
            # A write that fails may have been applied all the same.
            self.switches = Switches(*map(max, self.switches, outputs.switches))
            self.switches = self._front_end.set_switches(outputs.switches)
            # A trip that still stands may keep its switch open against the diode bypass.
            if self.switches not in (outputs.switches, permitted(trips, outputs.switches)):
                raise HardwareError("The switches do not read back as they were set.")

    def _balance(self, outputs: Outputs) -> None:
        wanted = outputs.balancing
        if self.balancing.bleeding != wanted.bleeding:
            self._front_end.set_bleeding(wanted.bleeding)
        if self.mover and self.balancing.transfers != wanted.transfers:
            self.mover.set_transfers(wanted.transfers)
        self.balancing = wanted

    def _shut_down_front_end(self) -> None:
        try:
            self._front_end.shut_down()
        except PartlyOffError:
            self.switches = BOTH_OPEN
            raise
        self.switches, self.balancing = BOTH_OPEN, NOT_BALANCING


def _opens(now: Switches, wanted: Switches) -> bool:
    return now.charge > wanted.charge or now.discharge > wanted.discharge


def _problem(step: Callable[..., None], *arguments: object) -> str | None:
    try:
        step(*arguments)
    except HardwareError as error:
        return str(error)
    return None


def _try_all(steps: Iterable[Callable[[], None]]) -> None:
    failures = []
    for step in steps:
        try:
            step()
        except Exception as error:
            failures.append(error)
    if failures:
        # A bug matters more than a bus error, and must not hide behind one.
        raise min(failures, key=lambda error: isinstance(error, HardwareError))
