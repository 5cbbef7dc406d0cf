"""What the controller carries over a restart."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bms.control.auxiliaries import Unanswered
from bms.control.charging import Progress, Wish
from bms.diagnostics import Evidence
from bms.estimation.health import Health
from bms.estimation.soc import CellSocs, Offset
from bms.estimation.totals import Totals
from bms.estimation.tracker import Learnt
from bms.safety import Latches


@dataclass(frozen=True)
class Memory:
    socs: CellSocs | None = None
    health: Health | None = None
    totals: Totals = field(default_factory=Totals)
    latches: Latches = field(default_factory=Latches)
    evidence: Evidence = field(default_factory=Evidence)
    heater: Unanswered | None = None
    offset: Offset | None = None
    charging: Progress = field(default_factory=Progress)
    wishes: Mapping[str, Wish] = field(default_factory=dict)
    learnt: Learnt = field(default_factory=Learnt)
