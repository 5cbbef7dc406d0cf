"""What a run came to, as text or as JSON."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from bms.control.snapshot import Event, Snapshot
from bms.estimation.soc import Soc
from bms.links.status import fault_json, health_json
from bms.safety import Fault
from bms.settings.pack import Pack
from bms.wording import clock_time, event_text, soc_text, soh_text, switch_text

_MOST_EVENTS = 10_000
_SHOWN_EVENTS = 40


class Summary:
    def __init__(self, pack: Pack, most_faults: int | None = None) -> None:
        self.last: Snapshot | None = None
        self.pack = pack
        self._first_s = 0.0
        self._first_soc: Soc | None = None
        self._faults: deque[Fault] = deque(maxlen=most_faults)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._balancing_s = 0.0

    def add(self, snapshot: Snapshot) -> None:
        if self.last is None:
            self._first_s = snapshot.time_s
        elif self.last.balancing:
            self._balancing_s += snapshot.time_s - self.last.time_s
        self.last = snapshot
        self._first_soc = self._first_soc or snapshot.soc
        for event in snapshot.events:
            if event.kind != "state":
                self._events.append(event)
            if event.kind == "fault" and event.fault:
                self._faults.append(event.fault)

    def as_json(self) -> dict[str, Any]:
        last = self.last
        assert last is not None
        return {
            "duration_s": round(last.time_s - self._first_s, 6),
            "cells": self.pack.cells,
            "net_ah": round(last.net_ah, 6),
            "soc_start": _percent(self._first_soc),
            "soc_end": _percent(last.soc),
            "state": last.state.value,
            "faults": [fault_json(fault) for fault in self._faults],
            **health_json(last, self.pack),
        }

    def timeline(self, headings: Sequence[tuple[float, str]] = ()) -> Iterator[str]:
        """The latest events, under the heading that began before each."""
        events = list(self._events)[-_SHOWN_EVENTS:]
        if len(self._events) > len(events):
            yield f"Only the last {len(events)} events are shown. --json lists every fault."
        entries = [
            (event.time_s, 0, f"{'  ' * bool(headings)}{event_text(event)}") for event in events
        ]
        entries += [(time_s, 1, text) for time_s, text in headings]
        for time_s, _, text in sorted(entries, key=lambda entry: entry[:2]):
            yield f"{clock_time(time_s):>9}  {text}"

    def totals(self) -> Iterator[str]:
        last = self.last
        if last is None:
            return
        gauge = last.gauge
        blocking = sum(bool(fault.blocks) for fault in self._faults)
        rows = {
            "Duration": clock_time(last.time_s - self._first_s),
            "Net charge": f"{last.net_ah:+.3f} Ah",
            "SOC at start": soc_text(self._first_soc),
            "SOC at end": soc_text(last.soc),
            "SOH": soh_text(100 * gauge.soh, 100 * gauge.soh_sd) if gauge else "unknown",
            "Balancing": clock_time(self._balancing_s),
            "Faults": f"{blocking} blocking, {len(self._faults) - blocking} warning",
            "State": last.state.value,
            "Switches": f"charge {switch_text(last.switches.charge, last.charge_reasons)}, "
            f"discharge {switch_text(last.switches.discharge, last.discharge_reasons)}",
        }
        for name, value in rows.items():
            yield f"{name:<13} {value}"


def _percent(soc: Soc | None) -> float | None:
    return None if soc is None else round(100 * soc.value, 3)
