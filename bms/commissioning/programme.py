"""The steps in their order, and the way through them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

from pydantic import BaseModel

from bms.commissioning import sensing, switching
from bms.commissioning.session import FailedError, Session, SkippedError, StoppedError
from bms.commissioning.technician import Job
from hal.errors import HardwareError

FORMAT = 1


class Step(NamedTuple):
    name: str
    run: Callable[[Session], str]
    applies: Callable[[Session], bool] = lambda _: True
    # Every later step rests on it, so it is repeated whenever the test is resumed.
    basic: bool = False


STEPS = (
    Step("I2C bus", sensing.bus, basic=True),
    Step("Taps", sensing.taps, basic=True),
    Step("Calibration of the cells", sensing.calibration),
    Step("Thermistors", sensing.thermistors),
    Step("Shunt", sensing.shunt),
    Step("Balancing", sensing.bleeding, lambda session: session.pack.balancing.enabled),
    Step("Voltage trips", switching.voltage_trips),
    Step("Lines", switching.lines, switching.has_lines),
    Step("Switches", switching.switches),
    Step("Dead host", switching.dead_host, switching.has_watchdog),
    Step("Ship mode", switching.ship_mode, switching.can_wake),
)


class Result(BaseModel):
    verdict: Literal["passed", "FAILED", "not tried"] = "not tried"
    text: str = ""


class Progress(BaseModel):
    """What is kept, so that the test can be resumed."""

    format: int = FORMAT
    # Of the settings that the results hold for.
    digest: str
    results: dict[str, Result] = {}
    calibration: dict[str, float | list[float]] = {}

    @property
    def passed(self) -> bool:
        verdicts = {result.verdict for result in self.results.values()}
        return verdicts == {"passed"}


def lead(session: Session, progress: Progress, save: Callable[[], None]) -> None:
    """However it ends, everything is off. Raises HardwareError if that cannot be made sure."""
    steps = [step for step in STEPS if step.applies(session)]
    progress.results = {step.name: progress.results.get(step.name, Result()) for step in steps}
    progress.results |= {step.name: Result() for step in steps if step.basic}
    session.calibration, tell = progress.calibration, session.technician.tell
    try:
        with suppress(StoppedError):
            if not _on_a_ladder(session):
                return
            for number, step in enumerate(steps, 1):
                tell(f"\nStep {number} of {len(steps)}: {step.name}")
                result = progress.results[step.name]
                if result.verdict == "passed":
                    tell(f"passed earlier: {result.text}")
                    continue
                result = progress.results[step.name] = _try(session, step)
                tell(f"{result.verdict}: {result.text}")
                session.turn_off()
                save()
                if step.basic and result.verdict != "passed":
                    return
    finally:
        try:
            session.turn_off()
        finally:
            save()


def _on_a_ladder(session: Session) -> bool:
    session.technician.tell(
        f"You need a ladder of {session.pack.series} resistors of {sensing.LADDER_OHM:g} Ω, 1 % "
        "and 1 W in place of the cells, a bench supply across it, a second supply, a meter and a "
        "resistor of 10 kΩ. At any question, s skips the step and q stops."
    )
    with suppress(SkippedError):
        return session.confirm("Are all cells disconnected from the board?", Job.NO_CELLS)
    return False


def _try(session: Session, step: Step) -> Result:
    try:
        return Result(verdict="passed", text=step.run(session))
    except SkippedError as why:
        return Result(text=str(why) or "It was skipped.")
    except (FailedError, HardwareError) as error:
        return Result(verdict="FAILED", text=str(error))
