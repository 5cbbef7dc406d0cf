"""What is broken in a simulated pack. Each part looks here; a new `Failures` is a sound pack."""

from dataclasses import dataclass, field


@dataclass
class Failures:
    # The front end and its bus
    bus_error_rate: float = 0.0
    writes_ignored: bool = False
    frozen: bool = False
    counter_stalled: bool = False
    internal_fault: bool = False
    overridden: bool = False

    # The harness. Wire n lies between the cells n and n + 1.
    garbage_s: float = 0.0
    forced_c: dict[int, float] = field(default_factory=dict)
    open_wire: int | None = None

    # The power path
    charge_switch_shorted: bool = False
    discharge_switch_shorted: bool = False
    bleed_stuck: set[int] = field(default_factory=set)
    bleed_open: set[int] = field(default_factory=set)
    contactor_welded: bool = False
    contactor_stuck_open: bool = False
    interlock_open: bool = False
    lines_broken: bool = False

    def repair(self) -> None:
        vars(self).update(vars(Failures()))
