"""The exhaustive check can fail: it finds each bug that is planted in the kernel's source."""

import inspect
import textwrap

import pytest

from bms.safety.actuator import Actuator
from bms.safety.faults import Protection
from bms.safety.fet import Fet
from bms.safety.kernel import Kernel
from bms.safety.load_check import LoadCheck
from bms.safety.monitor import FaultMonitor
from bms.safety.path import PowerPath
from tests.exhaustive.check import TABLES, CounterexampleError, explore

# The method, its text before and after, the table that shows it, and the promise that breaks.
# fmt: off
BUGS = {
    "a hold is ignored": (
        Fet.decide, "held + protection", "protection", "manual", "closed against"),
    "it closes during a trip time": (
        Fet.decide, "protection.pending(self._direction)", "()", "manual", "trip time"),
    "the bypass ignores the other direction's hold": (
        Fet._diode_is_loaded, "not any(other in blocks for blocks in holds.values())", "True",
        "body-diode", "closed against"),
    "an unknown reading releases": (
        FaultMonitor.update, "None, False", "None, True", "automatic", "before its cause"),
    "there is no hysteresis": (
        FaultMonitor.update, "rule.release.holds(value)", "not rule.trip.holds(value)",
        "automatic", "before its cause"),
    "a lock ends by itself": (
        FaultMonitor.update, "gone and not self.locked", "gone", "manual", "unlocked itself"),
    "a chip trip is missed in a quiet cycle": (
        Protection.update, "not trips and ", "", "automatic", "not raised"),
    "there is one retry too many": (
        FaultMonitor._raise, ">= rule.retries", "> rule.retries", "retries", "should have locked"),
    "a restart forgets a fault that is no lock": (
        Protection.remembered, "if fault.name in counts", "if fault.locked", "automatic",
        "before the restart"),
    "a restart forgets the retries": (
        FaultMonitor.restore, "False, quiet_s", "False, math.inf", "retries",
        "should have locked"),
    "a restart forgets a hold": (
        Kernel.__init__, "dict(latches.holds)", "{}", "manual", "closed against"),
    "a restart forgets the load": (
        LoadCheck.restore, "tripped and waiting", "False", "an over-current", "load has gone"),
    "the load is judged with the charge switch closed": (
        LoadCheck.update, " or measurement.switches.charge", "", "an over-current",
        "load has gone"),
    "the load check never ends": (
        LoadCheck.update, "measurement.load_present or", "True or", "an over-current", "no cure"),
    "an unacknowledged write is taken for a lost one": (
        Actuator._switch, "map(max,", "map(min,", "manual", "closed against"),
    "nothing opens without a measurement": (
        Actuator._drive_front_end, " or _opens(self.switches, outputs.switches)", "", "manual",
        "closed against"),
    "it precharges a blocked load": (
        PowerPath._follow, "not self.discharge_reasons", "True", "contactor", "precharges"),
}
# fmt: on


@pytest.mark.parametrize("bug", BUGS)
def test_it_is_found(monkeypatch, bug):
    method, old, new, table, promise = BUGS[bug]
    source, planted = textwrap.dedent(inspect.getsource(method)), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), method.__globals__, planted)
    owner = method.__globals__[method.__qualname__.split(".")[0]]
    monkeypatch.setattr(owner, method.__name__, planted[method.__name__])
    with pytest.raises(CounterexampleError, match=promise) as found:
        explore(next(each for name, each in TABLES.items() if name.startswith(table)))
    assert len(str(found.value).splitlines()) <= 12
