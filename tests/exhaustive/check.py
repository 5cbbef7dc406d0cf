"""Explores every state of the kernel that small fault tables reach.

python -m tests.exhaustive.check [--full]
"""

import sys
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

from bms.fault_names import Name
from bms.safety import signals as s
from bms.safety.limits import Precharge
from bms.safety.rule import BOTH, CHARGE, DISCHARGE, Recovery, Rule, above, below
from hal.front_end import BOTH_CLOSED, Trip
from hal.lines import Output
from tests.exhaustive.model import BYPASS_A, CLEAR, RESTART, VALUES, Hold, Model, Tick, short_times
from tests.exhaustive.promises import Broken, Past, Witnessed, follow


def rule(name, signal, blocks, recovery, trip=None):
    return Rule(name, signal, above(2, 1), below(1, 1), blocks, recovery, 1, trip)


AUTOMATIC = rule("automatic", s.SOC, CHARGE, Recovery.AUTOMATIC, Trip.OVERVOLTAGE)
RETRY = rule("retry", s.RISE, DISCHARGE, Recovery.RETRY, Trip.UNDERVOLTAGE)
MANUAL = rule("manual", s.BUS_ERRORS, BOTH, Recovery.MANUAL)
CONSENT = rule("consent", s.CHARGE_FET_CURRENT, CHARGE, Recovery.CONSENT)
OVERCURRENT = rule(Name.DISCHARGE_OVERCURRENT, s.RISE, DISCHARGE, Recovery.RETRY, Trip.OVERCURRENT)
RELAYS = {
    "lines": frozenset({"contactor", "precharge"}),
    "precharge": Precharge(33, 5, 4, 3, 0.1, 5),
}
BY_CHIP = {"lines": frozenset({"contactor"}), "precharge": Precharge(33, 5, 4, 3, 0.1, 5, True)}


class Table(NamedTuple):
    rules: tuple[Rule, ...]
    limits: dict = {}
    writes: tuple[str, ...] = ("good", "lost", "unacknowledged")
    holds: tuple[tuple[str, ...], ...] = ((), CHARGE, DISCHARGE, BOTH)

    def events(self):
        words = product([*VALUES, "unknown"], repeat=len(self.rules))
        trips = [None, *(each.hardware for each in self.rules if each.hardware)]
        currents = (0, -2 * BYPASS_A, 2 * BYPASS_A) if self.limits.get("diode_bypass_a") else (0,)
        loads = (False, True) if OVERCURRENT in self.rules else (False,)
        ticks = [Tick(*facts) for facts in product(words, trips, self.writes, currents, loads)]
        blind = [Tick(None, write=write) for write in self.writes]
        return [*ticks, *blind, *map(Hold, self.holds), CLEAR, RESTART]


GOOD, NO_HOLD = ("good",), ((),)
TABLES = {
    "automatic, charge": Table((AUTOMATIC,), holds=((), DISCHARGE)),
    "retries, discharge": Table((RETRY,), holds=((), CHARGE)),
    "manual, both": Table((MANUAL,)),
    "consent, charge": Table((CONSENT,), holds=((), BOTH)),
    "an over-current and its load": Table((OVERCURRENT,), {"wait_for_load": True}, holds=NO_HOLD),
    "body-diode bypass": Table((CONSENT,), {"diode_bypass_a": BYPASS_A}, GOOD, ((), DISCHARGE)),
    "contactor and precharge": Table((CONSENT,), RELAYS, GOOD, ((), DISCHARGE)),
    "pre-discharge by the chip": Table((CONSENT,), BY_CHIP, GOOD, ((), DISCHARGE)),
    "two rules, two directions": Table((CONSENT, RETRY), {}, GOOD, NO_HOLD),
}
# For `make test-long`: every write and every hold on each, and the other two kinds together.
FULL_TABLES = {name: Table(*table[:2]) for name, table in TABLES.items() if len(table.rules) == 1}
FULL_TABLES["two rules, one direction"] = Table((AUTOMATIC, MANUAL), holds=NO_HOLD)


class CounterexampleError(Exception):
    pass


def explore(table):
    """Returns the numbers of states and of transitions. Breadth first, so a failure is short."""
    with short_times():
        model, events = Model(table.rules, **table.limits), table.events()
        witnessed = Witnessed((Past(),) * len(table.rules))
        numbers = {(model.key(), witnessed): 0}
        came_by, mended, connected = [None], {}, set()
        waiting = deque([(0, model.save(), witnessed)])
        while waiting:
            number, saved, witnessed = waiting.popleft()
            cure = _cure(table, witnessed)
            for event in events:
                model.restore(saved)
                model.play(event)
                try:
                    after = follow(model, witnessed, event)
                except Broken as broken:
                    raise _counterexample(broken, came_by, number, event) from None
                reached = numbers.setdefault((model.key(), after), len(numbers))
                if reached == len(came_by):
                    came_by.append((number, event))
                    waiting.append((reached, model.save(), after))
                if event == cure:
                    mended[number] = reached
                    if _is_connected(model):
                        connected.add(number)
    _check_way_back(mended, connected, came_by)
    return len(numbers), len(numbers) * len(events)


def _cure(table, witnessed):
    """What an owner does: withdraw each hold, clear a lock, and wait with sound readings."""
    if witnessed.held:
        return Hold(())
    if any(past.locked for past in witnessed.rules):
        return CLEAR
    return Tick(("inside",) * len(table.rules))


def _is_connected(model):
    relay = Output.CONTACTOR in model.lines or Output.CONTACTOR not in model.limits.lines
    return model.chip.switches == BOTH_CLOSED and relay


def _check_way_back(mended, connected, came_by):
    """From each state, the cure must end in a cycle in which both switches stay closed."""
    good = set()
    for first in mended:
        path, state = [], first
        while state not in good and state not in path:
            path.append(state)
            state = mended[state]
        if state not in good and not connected.issuperset(path[path.index(state) :]):
            raise _counterexample("no cure closes both switches from here", came_by, first)
        good.update(path)


def _counterexample(problem, came_by, number, *last):
    events = list(last)
    while came_by[number]:
        number, event = came_by[number]
        events.insert(0, event)
    return CounterexampleError("\n  ".join([f"{problem}, after:", *map(str, events)]))


def main():
    total, tables = 0, FULL_TABLES if "--full" in sys.argv else TABLES
    with ProcessPoolExecutor() as pool:
        for name, future in [(name, pool.submit(explore, table)) for name, table in tables.items()]:
            try:
                states, transitions = future.result()
            except CounterexampleError as error:
                sys.exit(f"{name}: {error}")
            print(f"{states:>7} states {transitions:>9} transitions  {name}")
            total += states
    print(f"{total:>7} states of the kernel keep every promise.")


if __name__ == "__main__":
    main()
