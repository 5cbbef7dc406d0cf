"""The state machine. It names where the BMS stands; the faults decide what is permitted."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from transitions import Machine


class State(StrEnum):
    BOOT = "boot"
    SELF_TEST = "self_test"
    STANDBY = "standby"
    PRECHARGE = "precharge"
    ACTIVE = "active"
    FAULT = "fault"
    LOCKED = "locked"
    SHUTDOWN = "shutdown"


class Facts(NamedTuple):
    configured: bool = False
    tested: bool = False
    blocked: bool = False
    locked: bool = False
    connecting: bool = False
    connected: bool = False
    stopped: bool = False


class Transition(NamedTuple):
    sources: tuple[State, ...]
    dest: State
    label: str
    when: Callable[[Facts], bool]


_HEALTHY = (State.STANDBY, State.PRECHARGE, State.ACTIVE)
IN_SERVICE = (*_HEALTHY, State.FAULT, State.LOCKED)

# The first row that applies is taken.
# fmt: off
TRANSITIONS = (
    Transition((State.BOOT, State.SELF_TEST, *IN_SERVICE), State.SHUTDOWN,
               "told to stop", lambda f: f.stopped),
    Transition((State.SELF_TEST, *IN_SERVICE), State.BOOT,
               "front end lost", lambda f: not f.configured),
    Transition(IN_SERVICE, State.SELF_TEST,
               "programmed again", lambda f: not f.tested),
    Transition((State.BOOT,), State.SELF_TEST,
               "protections read back", lambda f: f.configured),
    Transition((State.SELF_TEST,), State.STANDBY,
               "a valid measurement", lambda f: f.tested),
    Transition((*_HEALTHY, State.FAULT), State.LOCKED,
               "a fault needs a person", lambda f: f.locked),
    Transition(_HEALTHY, State.FAULT,
               "a fault blocks", lambda f: f.blocked),
    Transition((State.LOCKED,), State.FAULT,
               "cleared", lambda f: not f.locked),
    Transition((State.FAULT,), State.STANDBY,
               "released", lambda f: not f.blocked),
    Transition((State.STANDBY,), State.PRECHARGE,
               "a switch may close", lambda f: f.connecting),
    Transition((State.PRECHARGE,), State.ACTIVE,
               "connected", lambda f: f.connecting and f.connected),
    Transition((State.PRECHARGE, State.ACTIVE), State.STANDBY,
               "both switches open", lambda f: not f.connecting),
    Transition((State.ACTIVE,), State.PRECHARGE,
               "disconnected", lambda f: not f.connected),
)
# fmt: on


class Lifecycle:
    state: State
    _advance: Callable[[Facts], bool]

    def __init__(self) -> None:
        self._facts = Facts()
        machine = Machine(self, states=State, initial=State.BOOT, auto_transitions=False)
        for row in TRANSITIONS:
            machine.add_transition("_advance", list(row.sources), row.dest, conditions=row.when)

    def __getstate__(self) -> tuple[State, Facts]:
        """For a trace's checkpoint, without what the machine has attached."""
        return self.state, self._facts

    def __setstate__(self, saved: tuple[State, Facts]) -> None:
        Lifecycle.__init__(self)
        self.state, self._facts = saved

    def update(self, facts: Facts) -> State:
        if facts != self._facts:
            self._facts = facts
            while self.state is not State.SHUTDOWN and self._advance(facts):
                pass
        return self.state
