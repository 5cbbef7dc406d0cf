"""When a scenario's step ends before its time."""

from bms.control.snapshot import Snapshot
from bms.settings import steps


class Until:
    """A step's own ways to end early. The first one that is met ends it."""

    def __init__(self, step: steps.TimedStep, first: Snapshot) -> None:
        given = step.model_dump(exclude_none=True)
        self.wanted = " or ".join(f"{k} = {v}" for k, v in given.items() if k.startswith("until_"))
        self._step = step
        self._taper_a: float | None = given.get("until_current_a")
        self._was_above_taper = False
        self._first_soc = first.soc

    def reached(self, snapshot: Snapshot, current_a: float) -> bool:
        if not self.wanted:
            return False
        step, active = self._step, [fault.name for fault in snapshot.faults]
        if step.until_fault in active or step.until_release not in (None, *active):
            return True
        self._first_soc = self._first_soc or snapshot.soc
        if step.until_soc_percent is not None and snapshot.soc and self._first_soc:
            target = step.until_soc_percent / 100
            if (snapshot.soc.value - target) * (self._first_soc.value - target) <= 0:
                return True
        if self._taper_a is None:
            return False
        self._was_above_taper |= current_a > self._taper_a
        # An open switch is no taper.
        return self._was_above_taper and snapshot.switches.charge and current_a <= self._taper_a
