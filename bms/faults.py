"""The public Python interface: test a pack's fault rules with plain numbers."""

from os import PathLike, fspath

from bms.errors import InputError
from bms.safety import FaultMonitor as _Monitor
from bms.safety import Rule, fault_table
from bms.settings.pack_file import load_pack
from bms.settings.safety_limits import safety_limits

__all__ = ["FaultMonitor", "InputError", "monitors"]


class FaultMonitor:
    """One fault rule, as the BMS runs it. Get these from `monitors`."""

    def __init__(self, rule: Rule) -> None:
        self._monitor = _Monitor(rule)

    @property
    def blocks(self) -> tuple[str, ...]:
        """What the fault blocks while it is active: "charge", "discharge", both or neither."""
        return self._monitor.rule.blocks

    @property
    def locked(self) -> bool:
        """Whether it stays active until a person clears it."""
        return self._monitor.locked

    def update(self, time_s: float, value: float | None) -> bool:
        """Feed the watched value, or None if it is unknown. Returns whether the fault is active."""
        return self._monitor.update(time_s, value)


def monitors(pack: str | PathLike[str]) -> dict[str, FaultMonitor]:
    """A fresh monitor for each fault of a pack file or shipped pack. Raises InputError."""
    rules = fault_table(safety_limits(load_pack(fspath(pack))))
    return {rule.name: FaultMonitor(rule) for rule in rules}
