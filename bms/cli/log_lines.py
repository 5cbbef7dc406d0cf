"""What `bms run` shows anywhere but on a terminal."""

import math
import sys

from bms.control.snapshot import Snapshot
from bms.wording import clock_time, event_text, status_line

_STATUS_EVERY_S = 60.0


class LogLines:
    def __init__(self) -> None:
        self._status_due_s = -math.inf

    def show(self, snapshot: Snapshot) -> None:
        lines = [event_text(event) for event in snapshot.events]
        if snapshot.soc and snapshot.time_s >= self._status_due_s:
            self._status_due_s = snapshot.time_s + _STATUS_EVERY_S
            lines.append(status_line(snapshot))
        for line in lines:
            print(f"{clock_time(snapshot.time_s)} {line}", flush=True)

    def close(self) -> None:
        sys.stdout.flush()
