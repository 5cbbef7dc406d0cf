"""Checks a step against its pack. A misspelt fault would be an expectation that is never met."""

from collections.abc import Iterator

from bms.control.lifecycle import State
from bms.errors import InputError
from bms.settings import steps
from bms.settings.validation import suggest
from bms.simulation import injection
from bms.simulation.simulator import Simulator


def check_names(
    simulator: Simulator, place: str, step: steps.Step | None, expect: steps.Expect
) -> None:
    for problem in _problems(simulator, step, expect):
        raise InputError(f"{simulator.scenario.source}: [{place}] {problem}")


def _problems(simulator: Simulator, step: steps.Step | None, expect: steps.Expect) -> Iterator[str]:
    names: list[str | None] = [*(expect.faults or []), *expect.may_raise]
    if isinstance(step, steps.TimedStep):
        names += [step.until_fault, step.until_release]
    for name in names:
        if name is not None and name not in simulator.fault_names:
            yield f"this pack has no fault named {name}. {suggest(name, simulator.fault_names)}"
    if expect.state is not None and expect.state not in (states := list(State)):
        yield f"there is no state named {expect.state}. {suggest(expect.state, states)}"
    if isinstance(step, steps.Inject) and (problem := injection.unfit(simulator, step)):
        yield problem
    if isinstance(step, steps.ChangeCell) and step.number > simulator.pack.cells:
        yield f"number = {step.number}, but the pack has {simulator.pack.cells} cells."
    cycle_s = simulator.scenario.file.cycle_s
    if (
        isinstance(step, steps.Discharge)
        and min(step.pulse_s or cycle_s, step.gap_s or cycle_s) < cycle_s
    ):
        yield f"pulse_s and gap_s must each last a cycle of {cycle_s:g} s. Shorten cycle_s."
