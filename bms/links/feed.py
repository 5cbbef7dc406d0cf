"""All that a link can see of the BMS, and all that it can ask."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bms.control.charging import Wish
from bms.control.commands import Command, Hold, Lower, Report
from bms.control.snapshot import Event, Snapshot
from bms.control.timing import Timing
from bms.estimation.totals import Totals
from bms.fault_names import Name
from bms.links.changes import Changes
from bms.links.status import Status, offer_json, status_json
from bms.links.wishes import lowered
from bms.safety import BOTH, Blocks, Direction
from bms.safety import signals as s
from bms.settings.links import Links
from bms.settings.pack import Pack
from bms.wording import event_text
from hal.front_end import Measurement

STALE_S = 3.0
# However fast a client toggles, a switch closes again no sooner than this.
_SHORTEST_HOLD_S = 2.0
# Each change is an event and a write to the disk.
_BETWEEN_WISHES_S = 5.0
_HEARD_S = 60.0
_HISTORY_STEP_S, _HISTORY_POINTS, _EVENTS = 5.0, 720, 50


class Feed:
    """`publish` runs on the control thread and never waits. The rest is for the links' threads.

    Links only leave wishes here, so no flood of theirs can fill the loop's command queue.
    """

    def __init__(
        self,
        pack: Pack,
        now_s: Callable[[], float],
        unix_s: Callable[[], float],
        holds: Mapping[str, Blocks],
        simulated: bool = False,
        wishes: Mapping[str, Wish] | None = None,
    ) -> None:
        self.pack = pack
        self.simulated = simulated
        # New at each start of a live BMS, so that a bank can tell one pack from another.
        self.run_id: str | None = None
        # How often each fault was raised, and as "start" how often the BMS started.
        self.counts: Counter[str] = Counter()
        self.timing = Timing()
        # Where the history is stored, if anywhere.
        self.database: Path | None = None
        # If set, these are shown in place of the running totals, which a crash would set back.
        self.saved_totals: Totals | None = None
        self._now_s = now_s
        self.unix_s = unix_s
        self._latest: tuple[Snapshot, Measurement | None, float] | None = None
        self._wanted = {link: holds[link] for link in Links.model_fields if link in holds}
        self._held = {link: (blocks, -math.inf) for link, blocks in self._wanted.items()}
        self._wishes = dict(wishes or {})
        self._granted = {link: (wish, -math.inf) for link, wish in self._wishes.items()}
        self._lock = threading.Lock()
        self._problems: dict[str, str] = {}
        self._reported: str | None = None
        self._changes = Changes()
        self._heard_s: dict[str, float] = {}
        self._history: deque[tuple[float, float, float, float]] = deque(maxlen=_HISTORY_POINTS)
        self._events: deque[tuple[float, str, str]] = deque(maxlen=_EVENTS)
        self._outcomes: deque[str] = deque(maxlen=_EVENTS)

    def recall(self, events: Iterable[Mapping[str, Any]]) -> None:
        """From the event log, before the first snapshot."""
        for event in events:
            time_s = event["unix_s"] - self.unix_s() + self._now_s()
            self._events.append((time_s, event["kind"], event["text"]))
            if event["kind"] in ("fault", "note") and event["name"]:
                self.counts[event["name"]] += 1

    def with_link_events(self, snapshot: Snapshot) -> Snapshot:
        """For the control thread. The warning alone would name only the first link that fails."""
        lines = self._changes.lines(snapshot.time_s, self._problems.copy())
        notes = tuple(Event(snapshot.time_s, "note", line) for line in lines)
        return snapshot._replace(events=snapshot.events + notes) if notes else snapshot

    def publish(self, snapshot: Snapshot, submit: Callable[[Command], bool]) -> None:
        now_s, measurement, soc = snapshot.time_s, snapshot.measurement, snapshot.soc
        # First, so that whoever sees this cycle's status finds its events too.
        for event in snapshot.events:
            self._events.append((event.time_s, event.kind, event_text(event)))
            if event.kind == "fault":
                self.counts[event.text] += 1
            elif event.kind == "command":
                self._outcomes.append(event.text)
        if measurement and snapshot.valid:
            self._latest = snapshot, measurement, now_s
            if soc:
                self._remember(now_s, 100 * soc.value, measurement.pack_v, measurement.current_a)
        else:
            self._latest = (snapshot, *self._latest[1:]) if self._latest else (snapshot, None, 0.0)
        self._pass_on_holds(now_s, submit)
        self._pass_on_wishes(now_s, submit)
        problem = "; ".join(map(": ".join, self._problems.copy().items())) or None
        if problem != self._reported and submit(Report(s.LINK_FAILED, problem, lasting=True)):
            self._reported = problem

    def _remember(self, now_s: float, percent: float, pack_v: float, current_a: float) -> None:
        if not self._history or now_s >= self._history[-1][0] + _HISTORY_STEP_S:
            self._history.append((now_s, percent, pack_v, current_a))

    def _pass_on_holds(self, now_s: float, submit: Callable[[Command], bool]) -> None:
        for link, wanted in self._wanted.copy().items():
            held, since_s = self._held.get(link, ((), -math.inf))
            if now_s < since_s + _SHORTEST_HOLD_S:
                wanted = tuple(direction for direction in BOTH if direction in held + wanted)
            if wanted != held and submit(Hold(link, wanted)):
                self._held[link] = wanted, now_s

    def _pass_on_wishes(self, now_s: float, submit: Callable[[Command], bool]) -> None:
        for link, wish in self._wishes.copy().items():
            granted, since_s = self._granted.get(link, (Wish(), -math.inf))
            if (
                wish != granted
                and now_s >= since_s + _BETWEEN_WISHES_S
                and submit(Lower(link, wish))
            ):
                self._granted[link] = wish, now_s

    def status(self) -> Status | None:
        """With the last valid measurement, and its age. None before the first cycle."""
        return self._status(as_read=False)

    def status_as_read(self) -> Status | None:
        """For a person who seeks a failure: with the last cycle's measurement, whatever it was."""
        status, afe = self._status(as_read=True), self.pack.afe
        return status and status | {"i2c_bus": afe.i2c_bus if afe else None}

    def not_ready(self) -> str:
        """Why there is no status yet."""
        return "The BMS is still starting."

    def is_cycling(self) -> bool:
        """Whether a wish that is left now would be passed on at once."""
        return self._latest is not None and self._now_s() - self._latest[0].time_s <= STALE_S

    def offer(self) -> Status | None:
        """Only what an inverter's frames need of the status, for a third of the work."""
        if (latest := self._latest) is None:
            return None
        snapshot, measurement, measured_s = latest
        stale = measurement is None or self._now_s() - measured_s > STALE_S
        return offer_json(snapshot._replace(measurement=measurement)) | {"stale": stale}

    def _status(self, as_read: bool) -> Status | None:
        if (latest := self._latest) is None:
            return None
        snapshot, measurement, measured_s = latest
        age_s, snapshot = self._now_s() - measured_s, self._with_link_problems(snapshot)
        snapshot = snapshot._replace(totals=self.saved_totals or snapshot.totals)
        shown = snapshot if as_read else snapshot._replace(measurement=measurement)
        return status_json(shown, self.pack) | {
            "age_s": round(age_s, 3),
            "stale": measurement is None or age_s > STALE_S,
            **self._about_links(),
        }

    def _about_links(self) -> Status:
        return {
            "simulated": self.simulated,
            "run_id": self.run_id,
            "inverter": {link: self._hearing(link) for link in self.pack.links.inverters},
            "wishes": self.wishes(),
            "loop": {name: round(value, 6) for name, value in self.timing._asdict().items()},
        }

    def _hearing(self, link: str) -> dict[str, Any]:
        if (heard_s := self._heard_s.get(link)) is None:
            return {"heard": False, "age_s": None}
        age_s = self._now_s() - heard_s
        return {"heard": age_s < _HEARD_S, "age_s": round(age_s, 1)}

    def heard(self, link: str) -> None:
        """An inverter has said something on this link."""
        self._heard_s[link] = self._now_s()

    def _with_link_problems(self, snapshot: Snapshot) -> Snapshot:
        """A fault keeps its first cause, but other links may have failed or come back since."""
        cause = self._reported or "every link is back"
        faults = (
            replace(f, cause=cause) if f.name == Name.LINK_FAILED else f for f in snapshot.faults
        )
        return snapshot._replace(faults=tuple(faults))

    def history(self) -> list[dict[str, float]]:
        now_s, keys = self._now_s(), ("age_s", "soc", "pack_v", "current_a")
        rows = [(now_s - time_s, *values) for time_s, *values in self._history.copy()]
        return [{k: round(v, 2) for k, v in zip(keys, row, strict=True)} for row in rows]

    def events(self) -> list[dict[str, Any]]:
        zero_s = self.unix_s() - self._now_s()
        return [
            {"unix_s": round(zero_s + time_s, 1), "kind": kind, "text": text}
            for time_s, kind, text in self._events.copy()
        ]

    def take_outcomes(self) -> list[str]:
        """What the controller has said of commands since the last call. For one thread only."""
        return [self._outcomes.popleft() for _ in range(len(self._outcomes))]

    def held(self, link: str) -> Blocks:
        return self._wanted.get(link, ())

    def hold(self, link: str, changes: Mapping[Direction, bool]) -> bool:
        """Sets or withdraws this link's own holds. Returns False if it is read-only."""
        if not self.pack.links.may_write(link):
            return False
        with self._lock:
            held = self.held(link)
            self._wanted[link] = tuple(d for d in BOTH if changes.get(d, d in held))
        return True

    def wishes(self) -> dict[str, dict[str, float]]:
        """By link, only what it has lowered."""
        return {
            link: {name: value for name, value in wish._asdict().items() if value is not None}
            for link, wish in self._wishes.copy().items()
            if wish != Wish()
        }

    def lower(self, link: str, changes: Mapping[str, Any]) -> bool:
        """Sets or withdraws this link's own limits. Returns False if it is read-only.

        Raises InputError if any is bad, and then changes none.
        """
        if not self.pack.links.may_write(link):
            return False
        checked = {name: lowered(self.pack, name, value) for name, value in changes.items()}
        with self._lock:
            self._wishes[link] = self._wishes.get(link, Wish())._replace(**checked)
        return True

    def release_orphans(self) -> None:
        """Ends the saved holds and wishes of links that can no longer do so themselves."""
        for link in self._wanted.copy():
            if not self.pack.links.may_write(link):
                self._wanted[link] = ()
        for link in self._wishes.copy():
            if not self.pack.links.may_write(link):
                self._wishes[link] = Wish()

    def report(self, link: str, problem: str | None) -> None:
        if problem is None:
            self._problems.pop(link, None)
        else:
            self._problems[link] = problem
