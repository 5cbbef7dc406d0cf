"""What is broken in a simulated pack. Each part looks here; a new `Failures` is a sound pack."""

from dataclasses import dataclass, field


@dataclass
class Failures:
    # Noise
    bus_error_rate: float = 0.0
    garbage_s: float = 0.0
    # The front end
    writes_ignored: bool = False
    # It has lost its settings or its power at some time. Only `serious` reads this.
    upset: bool = False
    frozen: bool = False
    counter_stalled: bool = False
    internal_fault: bool = False
    overridden: bool = False
    second_master: bool = False

    # The harness. Wire n lies between the cells n and n + 1.
    forced_c: dict[int, float] = field(default_factory=dict)
    open_wire: int | None = None
    # The cell whose two wires are swapped.
    swapped_wires: int | None = None
    # From this cell's upper wire on, each is one tap too low.
    shifted_wires: int | None = None

    # The power path
    charge_switch_shorted: bool = False
    discharge_switch_shorted: bool = False
    bleed_stuck: set[int] = field(default_factory=set)
    bleed_open: set[int] = field(default_factory=set)
    contactor_welded: bool = False
    contactor_stuck_open: bool = False
    interlock_open: bool = False
    insulation_fault: bool = False
    lines_broken: bool = False

    @property
    def serious(self) -> bool:
        """Whether anything is broken but for noise: a corrupt sample, or a few failed transfers."""
        _, _, *others = vars(self).values()
        noisy = self.bus_error_rate > 0.1 or self.garbage_s > 0.25
        wires = self.open_wire, self.swapped_wires, self.shifted_wires
        return noisy or wires != (None, None, None) or any(others)

    def repair(self) -> None:
        vars(self).update(vars(Failures()))
