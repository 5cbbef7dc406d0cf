"""The roll of the packs: who is heard, who is listed twice, and what each last said."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bms.bank.current import KEYS, aim_a, rating_a
from bms.bank.report import Demands, Fault, Report, read_report
from bms.safety import BOTH, Direction
from bms.settings.bank import Member
from bms.settings.ratings import Ratings, more_cautious

SILENT_S = 5.0
TOTALS = ("charged_ah", "discharged_ah", "charged_wh", "discharged_wh")
# For a pack that may have closed its switch unheard, and has never been heard to ask for a current.
_UNKNOWN_C_RATE = 0.05

_Amount = Annotated[float, Field(ge=0, le=1e15)]


class Known(BaseModel):
    """What stays known of a pack that falls silent, also over a restart of the bank."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    ratings: Ratings | None = None
    totals: dict[str, _Amount] = {}
    # By limit: the most that the bank may offer, from when that switch was last closed.
    ceilings_a: dict[str, _Amount] = {}
    protective_v: _Amount | None = None
    # The switches that were open, and those of them that only a person can close.
    open: list[Direction] = []
    off: list[Direction] = []
    faults: list[Fault] = []


class Entry:
    """One [[pack]] of the bank file."""

    def __init__(self, member: Member, known: Known) -> None:
        self.member, self.known = member, known
        # The owner's word that it is off the bus, until it is heard.
        self.disconnected = member.disconnected
        self.report: Report | None = None
        self.measured_s, self.problem = -math.inf, "it has not been heard yet"
        # Its latest currents, each with its time.
        self._currents: deque[tuple[float, float]] = deque(maxlen=32)
        # When its present run was first heard.
        self.since_s = -math.inf
        # The more cautious of the bank's copy of its file and of what it says itself.
        self.pack = more_cautious(member.pack, known.ratings) if known.ratings else member.pack

    def hear(self, message: Any, made_s: float) -> None:
        try:
            report = read_report(message)
        except ValueError as error:
            self.problem = str(error)
            with suppress(ValidationError):
                self._heed(Demands.model_validate(message))
            return
        self._learn(report)
        if (cells := len(report.cell_v)) != self.pack.cells:
            self.problem = f"it has {cells} cells, and its pack file {self.pack.cells}"
            return
        if not self.report or report.run_id != self.report.run_id:
            self.since_s = made_s
        self.report, self.measured_s = report, made_s - max(report.age_s, 0.0)
        self.problem = "it has gone silent, or its status arrives late"
        self._currents.append((self.measured_s, report.current_a))

    def current_a(self, then_s: float) -> float:
        return min(self._currents, key=lambda sample: abs(sample[0] - then_s))[1]

    def ceiling_a(self, key: str) -> float:
        """While it is not counted, it may be on the bus and take all of the current."""
        known, way = self.known, KEYS[key]
        if self.disconnected or way in known.off:
            return math.inf
        unknown_a = _UNKNOWN_C_RATE * self.pack.capacity_ah if way in known.open else math.inf
        return min(known.ceilings_a.get(key, unknown_a), rating_a(self.pack, key))

    def ceiling_v(self) -> float:
        off = self.disconnected or "charge" in self.known.off
        return math.inf if off else self.known.protective_v or math.inf

    def _heed(self, demands: Demands) -> None:
        """A status that cannot be counted may lower the ceilings, and never raises them."""
        known = self.known
        known.faults = demands.faults or known.faults
        self.disconnected = self.disconnected and not any(map(demands.closed, BOTH))
        known.off = [way for way in known.off if not demands.closed(way)]
        for key, way in KEYS.items():
            if demands.closed(way):
                known.ceilings_a[key] = min(self.ceiling_a(key), aim_a(demands, self.pack, key))
        if demands.charge_switch:
            known.protective_v = min(self.ceiling_v(), demands.limits.protective_v)

    def _learn(self, report: Report) -> None:
        known, copy = self.known, self.member.pack
        known.faults, self.disconnected = report.faults, False
        if report.ratings != known.ratings:
            known.ratings = report.ratings
            self.pack = more_cautious(copy, report.ratings) if report.ratings else copy
        known.totals = {key: max(getattr(report, key), 0.0) for key in TOTALS}
        known.open = [way for way in BOTH if not report.closed(way)]
        known.off = [way for way in BOTH if report.stays_open(way)]
        for key, way in KEYS.items():
            if report.closed(way):
                known.ceilings_a[key] = aim_a(report, self.pack, key)
        if report.charge_switch:
            known.protective_v = report.limits.protective_v


class Roll:
    def __init__(self, members: tuple[Member, ...], saved: Mapping[str, Known]) -> None:
        self.entries = {m.name: Entry(m, saved.get(m.source) or Known()) for m in members}
        # By name: the earlier entry that is the same pack.
        self.doubles: dict[str, str] = {}

    def packs(self) -> dict[str, Entry]:
        """Each pack once, by the entry that has heard it last."""
        self._find_doubles()
        packs = {name: e for name, e in self.entries.items() if name not in self.doubles}
        for name, first in self.doubles.items():
            if first in packs and self.entries[name].measured_s > packs[first].measured_s:
                packs[first] = self.entries[name]
        return packs

    def remembered(self) -> dict[str, Known]:
        packs = self.packs().items()
        return {
            self.entries[name].member.source: e.known.model_copy(deep=True) for name, e in packs
        }

    def _find_doubles(self) -> None:
        for (first, one), (name, other) in combinations(self.entries.items(), 2):
            if not (one.report and one.report.run_id and other.report) or first in self.doubles:
                continue
            if one.report.run_id == other.report.run_id:
                self.doubles[name] = first
            elif self.doubles.get(name) == first and (
                # After a restart of the pack, one path has the new run before the other.
                min(one.measured_s, other.measured_s) > max(one.since_s, other.since_s) + SILENT_S
            ):
                del self.doubles[name]
