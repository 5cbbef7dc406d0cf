"""The safety kernel: all that decides whether a switch is open. docs/kernel.md is its guide."""

from bms.safety.actuator import Actuator, Outputs
from bms.safety.faults import Fault, Protection
from bms.safety.kernel import Findings, Kernel, Latches
from bms.safety.limits import SafetyLimits
from bms.safety.monitor import FaultMonitor
from bms.safety.readings import Observation
from bms.safety.rule import BOTH, Blocks, Direction, Rule
from bms.safety.table import fault_table

__all__ = [
    "BOTH", "Actuator", "Blocks", "Direction", "Fault", "FaultMonitor", "Findings", "Kernel",
    "Latches", "Observation", "Outputs", "Protection", "Rule", "SafetyLimits", "fault_table",
]  # fmt: skip
