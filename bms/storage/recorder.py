"""Saves state, events, captures and history. It waits for the disk, so it runs behind a relay."""

import math
import shutil
import sqlite3
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bms.control.commands import Report
from bms.control.snapshot import Event, Snapshot
from bms.estimation.totals import Totals
from bms.safety import signals as s
from bms.settings.pack import Pack
from bms.storage import saved_state
from bms.storage.captures import Captures
from bms.storage.database import Capture, DamagedError, EventRow, Writer
from bms.storage.lock_keeper import LockKeeper
from bms.storage.sampler import Sampler
from bms.wording import event_text

_RETRY_S = 10.0
_JUMP_S = 5.0
# What is held in memory while the disk refuses it.
_MOST_EVENTS, _MOST_CAPTURES = 1000, 20
# The history leaves this much of the disk to the state, the events and the journal.
_RESERVE_BYTES = 8_000_000


class Recorder:
    def __init__(
        self,
        path: Path,
        pack: Pack,
        thermistors: int,
        started_unix_s: Callable[[], float],
        report: Callable[[Report], object],
    ) -> None:
        """`started_unix_s` gives the date of the loop's time zero, by the wall clock of now."""
        self.problem: str | None = None
        # As the disk has them, once this run has saved any.
        self.saved_totals: Totals | None = None
        self.locks = LockKeeper(path)
        # The time of the last snapshot that has been dealt with.
        self.recorded_s = -math.inf
        self._totals: Totals | None = None
        self.sampler = Sampler(pack)
        self._path = path
        self._pack = pack
        self._writer = Writer(path)
        self._captures = Captures(pack, thermistors)
        self._wall = started_unix_s
        self._report = report
        self._started_unix_s = started_unix_s()
        self._state: dict[str, Any] | None = None
        self._dirty = False
        self._events: deque[EventRow] = deque(maxlen=_MOST_EVENTS)
        self._unsaved: deque[Capture] = deque(maxlen=_MOST_CAPTURES)
        self._retry_s = -math.inf

    def note(self, time_s: float, text: str, name: str | None = None) -> None:
        self._events.append(EventRow(time_s, "note", text, name))

    def record(self, snapshot: Snapshot) -> None:
        self._unsaved += self._captures.add(snapshot)
        self._events += [self._row(event) for event in snapshot.events]
        if snapshot.memory:
            if self.locks.take(snapshot.memory):
                # A lock does not wait for the next retry.
                self._retry_s = -math.inf
            state = saved_state.encode(snapshot.memory, self._pack)
            self._state, self._dirty = state | {"serial": self.locks.serial}, True
            self._totals = snapshot.memory.totals
        self.sampler.add(snapshot)
        self._follow_the_clock()
        if (self._dirty or self._events or self._unsaved) and snapshot.time_s >= self._retry_s:
            self._save(snapshot.time_s)
        self.recorded_s = snapshot.time_s

    def close(self, time_s: float) -> None:
        self._unsaved += self._captures.finish()
        self._save(time_s)
        self._writer.close()

    def _row(self, event: Event) -> EventRow:
        fault, capture = event.fault, None
        if (
            fault
            and event.kind == "fault"
            and (capture := self._captures.begin(event.time_s, fault))
        ):
            self._unsaved.append(capture)
        return EventRow(
            event.time_s,
            event.kind,
            event_text(event),
            # A named note would count as one more of its fault.
            fault.name if fault and event.kind != "note" else None,
            fault.cell if fault else None,
            capture.key if capture else None,
        )

    def _follow_the_clock(self) -> None:
        """A Pi has no RTC, so its date is wrong until the network sets it."""
        jump_s = self._wall() - self._started_unix_s
        if abs(jump_s) > _JUMP_S:
            self._started_unix_s += jump_s
            self._dirty = True
            text = f"the wall clock jumped by {jump_s:+.0f} s; this run's dates follow it"
            self._report(Report(s.CLOCK_JUMPED, text))

    def _save(self, time_s: float) -> None:
        no_copy = self.locks.before_commit()
        try:
            try:
                problem = self._write()
            except DamagedError as error:
                kept = self._writer.start_afresh()
                self.note(
                    time_s, f"{self._path.name} was damaged ({error}) and is kept as {kept.name}."
                )
                self._dirty = True
                problem = self._write()
            self.locks.after_commit()
        except (sqlite3.Error, OSError, DamagedError) as error:
            problem = f"{self._path}: {error}"
            self._retry_s = time_s + _RETRY_S
        problem = problem or no_copy
        if problem != self.problem:
            self.problem = problem
            self._report(Report(s.STORAGE_FAILED, problem, lasting=True))

    def _write(self) -> str | None:
        """With the history if it can be, and else without. Returns why not."""
        cause = "the disk is nearly full"
        if shutil.disk_usage(self._path.parent).free >= _RESERVE_BYTES:
            try:
                self._commit(self.sampler.unsaved())
                self.sampler.saved()
                return None
            except sqlite3.Error as error:
                cause = str(error)
        self._commit(None)
        return f"{self._path}: the state is saved, but no history: {cause}"

    def _commit(self, points: list[tuple[int, bytes]] | None) -> None:
        state = self._state if self._dirty else None
        self._writer.write(self._started_unix_s, state, self._events, self._unsaved, points)
        self._dirty, self.saved_totals = False, self._totals
        self._events.clear()
        self._unsaved.clear()
