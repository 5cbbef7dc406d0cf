"""The real kernel and actuator on a toy chip, as a state that can be copied and compared.

A tick is 1 s. The time is always 0: after each tick every stored time moves back instead, and stops
where its age no longer matters. That makes the states finite.
"""

import math
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

from bms.safety import (
    Actuator,
    Findings,
    Kernel,
    Latches,
    Observation,
    contactors,
    load_check,
    monitor,
)
from bms.safety.signals import Reading
from bms.settings.safety_limits import safety_limits
from hal.errors import HardwareError
from hal.front_end import BOTH_OPEN, NOT_BALANCING
from hal.lines import Lines
from tests.support import make_pack, measure

FORGET_TICKS = CONSENT_TICKS = 3
# Every rule trips above 2 for a tick, and releases below 1 for a tick.
VALUES = {"inside": 0.0, "between": 1.5, "beyond": 3.0}
BYPASS_A = 5.0
_SHORTENED = (
    (monitor, "FORGET_S", FORGET_TICKS),
    (monitor, "CONSENT_S", CONSENT_TICKS),
    (monitor, "_MOST_DOUBLINGS", 1),
    (load_check, "_FIRST_LOOK_S", 1),
    (load_check, "_LOOK_EVERY_S", 3),
    (contactors, "_COOLING_S", 1),
)
# Each stored time, and the age beyond which nothing depends on it.
_OLDEST = {
    "since_s": 2, "_released_s": FORGET_TICKS, "_consent_until_s": 0, "_look_s": 1, "_since_s": 4,
    "_cut_short_s": 2,
}  # fmt: skip
# No rule here tells this many repeats from more.
_MOST_REPEATS = 1
# These are constant, or worked out afresh before they are next read.
_NO_STATE = {
    "readings", "valid", "trusted", "rule", "faults", "_blocking", "_taken", "_watched", "_flags",
    "_monitors", "_lines", "_clear_trips", "_front_end", "_reader", "_driven",
}  # fmt: skip
LIMITS = safety_limits(make_pack())


class Tick(NamedTuple):
    # For each rule: inside, between, beyond or unknown. None without any measurement.
    readings: tuple[str, ...] | None
    trip: object = None
    # "lost" raises an error and does nothing, and "unacknowledged" raises one and is applied.
    write: str = "good"
    current_a: float = 0.0
    load: bool = False

    def __str__(self):
        words = [", ".join(self.readings or ["no measurement"])]
        words += [f"the chip trips on {self.trip}"] * bool(self.trip)
        words += [f"the write is {self.write}"] * (self.write != "good")
        words += [f"{self.current_a:+g} A"] * bool(self.current_a) + ["a load"] * self.load
        return "tick: " + "; ".join(words)


class Hold(NamedTuple):
    directions: tuple[str, ...]

    def __str__(self):
        return f"hold {' and '.join(self.directions) or 'nothing'}"


CLEAR, RESTART = "clear", "restart"


class Chip:
    def __init__(self):
        self.switches, self.write = BOTH_OPEN, "good"

    def set_switches(self, switches):
        if self.write != "lost":
            self.switches = switches
        if self.write != "good":
            raise HardwareError("no acknowledgement")
        return switches

    def shut_down(self):
        self.set_switches(BOTH_OPEN)

    def clear_trips(self, trips):
        pass


@contextmanager
def short_times():
    with ExitStack() as stack:
        for module, name, value in _SHORTENED:
            stack.enter_context(patch.object(module, name, value))
        yield


class Model:
    def __init__(self, rules, **limits):
        self.rules, self.limits = rules, replace(LIMITS, **{"diode_bypass_a": None} | limits)
        self.chip, self.disk = Chip(), Latches()
        self._measurements = {}
        self._start()

    def play(self, event):
        kernel = self.kernel
        if event == RESTART:
            self._start()
            return
        if event == CLEAR:
            kernel.clear(0.0)
        elif isinstance(event, Hold):
            kernel.hold("operator", event.directions)
        else:
            self._tick(event)
        if kernel.has_news:
            self.disk = kernel.take_latches(0.0)

    def save(self):
        copies = [vars(part).copy() for part in self._parts]
        run = self.kernel, self.actuator, self._parts, self._times
        return run, copies, self.chip.switches, self.disk

    def restore(self, saved):
        run, copies, self.chip.switches, self.disk = saved
        self.kernel, self.actuator, self._parts, self._times = run
        for part, copy in zip(self._parts, copies, strict=True):
            part.__dict__.update(copy)

    def key(self):
        """Every attribute of every part, so that a new one cannot be forgotten."""
        repeats = [(name, min(n, _MOST_REPEATS)) for name, n in self.disk.repeats.items()]
        return (
            *[vars(self._parts[number])[name] for number, name in self._state],
            *self.kernel._commanded.values(),
            frozenset((fault.name, fault.locked) for fault in self.disk.faults),
            (
                *repeats,
                *self.disk.quiet_s.values(),
                *self.disk.holds.values(),
                self.disk.waits_for_load,
            ),
            self.chip.switches,
        )

    def _start(self):
        self.kernel = Kernel(self.limits, self.disk, self.rules)
        self.actuator = Actuator(self.chip, Lines())
        self.lines = frozenset()
        monitors = self.kernel.protection._monitors.values()
        self._parts = parts = [self.actuator, *_parts(self.kernel, *monitors)]
        self._times = [
            (vars(p), name, -age) for p in parts for name, age in _OLDEST.items() if name in vars(p)
        ]
        self._state = [
            (number, name)
            for number, part in enumerate(parts)
            for name, value in vars(part).items()
            if name not in _NO_STATE | {"_commanded"} and not any(value is p for p in parts)
        ]

    def _tick(self, tick):
        """As the control loop does it."""
        kernel, chip, measurement, signals = self.kernel, self.chip, None, {}
        chip.write = tick.write
        if tick.readings:
            if kernel.needs_configuring:
                chip.switches = BOTH_OPEN
                kernel.readiness.programmed()
            measurement = self._measure(tick.trip, tick.current_a, tick.load, chip.switches)
            for rule, word in zip(self.rules, tick.readings, strict=True):
                if word in VALUES:
                    signals[rule.watches] = Reading(VALUES[word])
        self.before = chip.switches
        seen = Observation(measurement, None if measurement else HardwareError("silence"))
        kernel.step(0.0, seen, Findings(signals))
        outputs = kernel.outputs(NOT_BALANCING, frozenset())
        self.actuator.apply(outputs, measurement)
        self.lines = outputs.lines
        for attributes, name, oldest_s in self._times:
            if (time_s := attributes[name]) is not None:
                attributes[name] = time_s - 1 if time_s - 1 > oldest_s else _aged(name, oldest_s)
        for each in kernel.protection._monitors.values():
            each._repeats = min(each._repeats, _MOST_REPEATS)

    def _measure(self, *facts):
        if facts not in self._measurements:
            trip, current_a, load, switches = facts
            more = {"trips": frozenset([trip] if trip else []), "load_present": load}
            self._measurements[facts] = measure([3.7] * 3, current_a, switches=switches, **more)
        return self._measurements[facts]


def _aged(name, oldest_s):
    """One that starts at minus infinity goes back there, so that the two count as one state."""
    return oldest_s if name in ("since_s", "_look_s") else -math.inf


def _parts(*roots):
    for root in roots:
        yield root
        for name, value in vars(root).items():
            ours = type(value).__module__.startswith("bms.") and hasattr(value, "__dict__")
            if ours and name not in _NO_STATE and not hasattr(value, "_value_"):
                yield from _parts(value)
