"""The kernel and its diagnostics, with no simulator."""

from typing import NamedTuple

from bms.diagnostics import Diagnostics, Evidence
from bms.safety import Kernel, Latches, Observation, fault_table
from bms.safety import signals as s
from bms.settings.safety_limits import safety_limits


def rules_of(pack):
    return fault_table(safety_limits(pack))


class Sample(NamedTuple):
    readings: dict
    corrupt: str | None
    trusted: bool


class Judge:
    """Gives what the kernel makes of each measurement."""

    def __init__(self, pack, evidence=None):
        self.diagnostics = Diagnostics(pack, 1.0, evidence or Evidence())
        self.kernel = Kernel(safety_limits(pack), Latches())
        self.kernel.readiness.programmed()

    def __call__(self, now_s, measurement):
        kernel = self.kernel
        self.findings = self.diagnostics.examine(
            now_s, measurement, kernel.protection.active, frozenset()
        )
        kernel.step(now_s, Observation(measurement), self.findings)
        corrupt = kernel.readings.get(s.CORRUPT, s.CLEAR).detail or None
        return Sample(kernel.readings, corrupt, kernel.trusted is not None)
