"""When a scenario's step ends before its time."""

from bms.control.snapshot import Snapshot
from bms.settings import steps
from sim_backend.pack import SimulatedPack

_KEYS = [key for key in steps.Charge.model_fields if key.startswith("until_")]


class Until:
    """A step's own ways to end early. The first one that is met ends it."""

    def __init__(self, step: steps.TimedStep, first: Snapshot, plant: SimulatedPack) -> None:
        keys = [key for key in _KEYS if key in step.model_fields_set]
        given = {key: value for key in keys if (value := getattr(step, key)) is not None}
        self.wanted = " or ".join(f"{key} = {value}" for key, value in given.items())
        self._step = step
        self._plant = plant
        self._taper_a: float | None = given.get("until_current_a")
        self._was_above_taper = False
        self._first_soc = first.soc
        self._balanced_since_s = first.time_s
        if isinstance(step, steps.Discharge):
            self._rising = isinstance(step, steps.Charge)
        else:
            self._rising = bool(
                step.until_cell_v and step.until_cell_v > plant.cells.voltage_v.mean()
            )

    def reached(self, snapshot: Snapshot) -> bool:
        if not self.wanted:
            return False
        step, active = self._step, [fault.name for fault in snapshot.faults]
        return (
            step.until_fault in active
            or step.until_release not in (None, *active)
            or self._soc(snapshot)
            or self._cell_v()
            or self._balanced(snapshot)
            or self._tapered(snapshot)
        )

    def _soc(self, snapshot: Snapshot) -> bool:
        self._first_soc = self._first_soc or snapshot.soc
        if self._step.until_soc_percent is None or not (snapshot.soc and self._first_soc):
            return False
        target = self._step.until_soc_percent / 100
        return (snapshot.soc.value - target) * (self._first_soc.value - target) <= 0

    def _cell_v(self) -> bool:
        if (target_v := self._step.until_cell_v) is None:
            return False
        cell_v: list[float] = self._plant.cells.voltage_v.tolist()
        return max(cell_v) >= target_v if self._rising else min(cell_v) <= target_v

    def _balanced(self, snapshot: Snapshot) -> bool:
        if snapshot.balancing:
            self._balanced_since_s = snapshot.time_s
        for_s = self._step.until_balanced_s
        return for_s is not None and snapshot.time_s - self._balanced_since_s >= for_s

    def _tapered(self, snapshot: Snapshot) -> bool:
        if self._taper_a is None:
            return False
        tapered = self._plant.current_a <= self._taper_a
        self._was_above_taper |= not tapered
        # An open switch is no taper.
        return self._was_above_taper and snapshot.switches.charge and tapered
