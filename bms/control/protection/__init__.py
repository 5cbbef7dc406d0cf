"""Protection: from the readings to the active faults, by one table of rules."""

from bms.control.protection.faults import Fault, Protection
from bms.control.protection.monitor import FaultMonitor
from bms.control.protection.rule import BOTH, Blocks, Direction, Rule
from bms.control.protection.table import fault_table

__all__ = [
    "BOTH", "Blocks", "Direction", "Fault", "FaultMonitor", "Protection", "Rule", "fault_table",
]  # fmt: skip
