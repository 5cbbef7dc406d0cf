"""`bms run`."""

import math
import sys
from collections.abc import Callable
from pathlib import Path

from bms.control.snapshot import Snapshot
from bms.links.status import Status
from bms.service.run import View, run_live
from bms.settings.pack import Pack
from bms.wording import clock_time, event_text, status_line

_STATUS_EVERY_S = 60.0


def run(
    name: str,
    scenario: str | None,
    folder: Path | None,
    out: Path | None,
    duration_s: float | None,
    trace: Path | None,
) -> None:
    summary, timing = run_live(name, scenario, folder, out, duration_s, _view, trace)
    print("", *summary.totals(), f"{'Overruns':<13} {timing.overruns}", sep="\n")
    print("Stopped. Both switches are open and balancing is off.")


def _view(pack: Pack, status: Callable[[], Status | None]) -> View:
    if not sys.stdout.isatty():
        return _LogLines()
    from bms.cli.live_view import LiveView

    return LiveView(pack, status)


class _LogLines:
    def __init__(self) -> None:
        self._status_due_s = -math.inf

    def wants(self, snapshot: Snapshot) -> bool:
        return bool(snapshot.events) or snapshot.time_s >= self._status_due_s

    def show(self, snapshot: Snapshot) -> None:
        lines = [event_text(event) for event in snapshot.events]
        if snapshot.soc and snapshot.time_s >= self._status_due_s:
            self._status_due_s = snapshot.time_s + _STATUS_EVERY_S
            lines.append(status_line(snapshot))
        for line in lines:
            print(f"{clock_time(snapshot.time_s)} {line}", flush=True)

    def close(self) -> None:
        sys.stdout.flush()
