"""Turns changes into events."""

from bms.control.lifecycle import State
from bms.control.snapshot import Event
from bms.safety import Fault


class Journal:
    def __init__(self, restored: tuple[Fault, ...]) -> None:
        self._pending: list[Event] = []
        self._faults = self._restored = restored
        self._state = State.BOOT

    def note(self, event: Event) -> None:
        self._pending.append(event)

    def take(self, now_s: float, state: State, faults: tuple[Fault, ...]) -> tuple[Event, ...]:
        """Everything since the last call."""
        events = self._pending
        if restored := self._restored:
            events[:0] = [Event(now_s, "note", _still(fault), fault) for fault in restored]
            self._restored = ()
        if not events and faults is self._faults and state is self._state:
            return ()
        if faults is not self._faults:
            was, now = ({(f.name, f.time_s): f for f in group} for group in (self._faults, faults))
            events += [Event(now_s, "release", f.name, f) for k, f in was.items() if k not in now]
            events += [Event(now_s, "fault", f.name, f) for k, f in now.items() if k not in was]
        if state is not self._state:
            events.append(Event(now_s, "state", state.value))
        self._pending, self._faults, self._state = [], faults, state
        return tuple(events)


def _still(fault: Fault) -> str:
    return f"{fault.name} is still {'locked' if fault.locked else 'active'}"
