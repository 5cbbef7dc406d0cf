"""The kernel, its diagnostics and some fake hardware, with no simulator."""

from typing import NamedTuple

from bms.diagnostics import Diagnostics, Evidence
from bms.safety import Kernel, Latches, Observation, fault_table
from bms.safety import signals as s
from bms.settings.safety_limits import safety_limits
from hal.front_end import BOTH_OPEN, NOT_BALANCING, permitted
from tests.support import measure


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


class FakeFrontEnd:
    """Notes each call, and does as it is told unless `failures` has an error for that method."""

    bleed_duty = 1.0

    def __init__(self):
        self.calls, self.failures = [], {}
        self.switches, self.balancing, self.trips = BOTH_OPEN, NOT_BALANCING, frozenset()
        self.reads = {"cell_v": [3.7] * 3}

    def configure(self, wanted):
        self._note("configure", wanted)
        self.switches, self.balancing = BOTH_OPEN, NOT_BALANCING
        return wanted

    def read(self):
        self._note("read")
        outputs = {"switches": self.switches, "balancing": self.balancing, "trips": self.trips}
        return self.reads and measure(**outputs | self.reads)

    def set_switches(self, wanted):
        self._note("set_switches", wanted)
        self.switches = permitted(self.trips, wanted)
        return self.switches

    def set_bleeding(self, cells):
        self._note("set_bleeding", cells)
        self.balancing = self.balancing._replace(bleeding=cells)

    def clear_trips(self, trips):
        self._note("clear_trips", trips)
        self.trips -= trips

    def shut_down(self):
        self._note("shut_down")
        self.switches, self.balancing = BOTH_OPEN, NOT_BALANCING

    def _note(self, method, *arguments):
        self.calls.append((method, *arguments))
        if error := self.failures.get(method):
            raise error


class FakeMover(FakeFrontEnd):
    def set_transfers(self, transfers):
        self._note("set_transfers", transfers)
        self.balancing = self.balancing._replace(transfers=transfers)


class FakeLine:
    """An input or an output. It notes each level that is written, even if the write fails."""

    def __init__(self):
        self.written, self.active, self.failure = [], True, None

    def set(self, active):
        self.written.append(active)
        if self.failure:
            raise self.failure

    def get(self):
        if self.failure:
            raise self.failure
        return self.active
