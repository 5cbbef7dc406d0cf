"""Keeps the measurements around each fault."""

import gzip
import io
import math
import uuid
from collections import deque

from bms.control.snapshot import Snapshot
from bms.safety import Fault
from bms.settings.pack import Pack
from bms.storage.database import Capture
from bms.storage.run_log import RunLog

BEFORE_S = 60.0
AFTER_S = 10.0
# A warning that comes and goes must not wear the disk.
_SAME_WARNING_S = 600.0


class Captures:
    """A capture is saved at once, in case the host dies, and again when it is complete."""

    def __init__(self, pack: Pack, thermistors: int) -> None:
        self._shape = pack, thermistors
        self._recent: deque[Snapshot] = deque()
        # The time of each incomplete capture, and whether its fault blocks.
        self._open: dict[str, tuple[float, bool]] = {}
        self._warned_s: dict[str, float] = {}

    def add(self, snapshot: Snapshot) -> list[Capture]:
        """Returns the captures that this snapshot completes."""
        self._recent.append(snapshot)
        while self._recent[0].time_s < snapshot.time_s - BEFORE_S - AFTER_S - 1:
            self._recent.popleft()
        return self.finish(snapshot.time_s - AFTER_S)

    def begin(self, now_s: float, fault: Fault) -> Capture | None:
        blocking = bool(fault.blocks)
        if not blocking:
            if now_s - self._warned_s.get(fault.name, -math.inf) < _SAME_WARNING_S:
                return None
            self._warned_s[fault.name] = now_s
        # Faults of one cycle share a capture.
        same = (key for key, what in self._open.items() if what == (now_s, blocking))
        key = next(same, uuid.uuid4().hex)
        self._open[key] = now_s, blocking
        return self._render(key)

    def finish(self, until_s: float = math.inf) -> list[Capture]:
        done = [self._render(key) for key, (time_s, _) in self._open.items() if time_s <= until_s]
        for capture in done:
            del self._open[capture.key]
        return done

    def _render(self, key: str) -> Capture:
        time_s, blocking = self._open[key]
        text = io.StringIO()
        log = RunLog(text, *self._shape)
        for snapshot in self._recent:
            if snapshot.time_s >= time_s - BEFORE_S:
                log.write(snapshot)
        return Capture(key, blocking, gzip.compress(text.getvalue().encode(), 6))
