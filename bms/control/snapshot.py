"""What leaves the controller."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from bms.control.charging import Charging, PowerLimits
from bms.control.lifecycle import State
from bms.control.memory import Memory
from bms.estimation.findings import Findings
from bms.estimation.gauge import Gauge
from bms.estimation.health import Health
from bms.estimation.soc import Soc
from bms.estimation.totals import Totals
from bms.safety import Fault
from hal.front_end import Balancing, Measurement, Switches
from hal.lines import Output


@dataclass(frozen=True, slots=True)
class Event:
    time_s: float
    kind: Literal["fault", "release", "state", "soc", "stage", "command", "note"]
    text: str
    fault: Fault | None = None


class Snapshot(NamedTuple):
    time_s: float
    state: State
    # This cycle's, as it was read: it may be corrupt or partial. None if there was none.
    measurement: Measurement | None
    # Whether there is one, and it is whole, and neither corrupt nor frozen.
    valid: bool
    soc: Soc | None
    net_ah: float
    totals: Totals
    health: Health
    gauge: Gauge | None
    limits: PowerLimits
    charging: Charging
    # As last read back.
    switches: Switches
    # Why each direction is off. Empty while it is on.
    charge_reasons: tuple[str, ...]
    discharge_reasons: tuple[str, ...]
    balancing: Balancing
    lines: frozenset[Output]
    faults: tuple[Fault, ...]
    # What happened since the snapshot before.
    events: tuple[Event, ...]
    # Set whenever it should be saved.
    memory: Memory | None
    findings: Findings = Findings()
