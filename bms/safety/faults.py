"""The whole fault table at work: which faults are active, and what they block."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from bms.safety import signals as s
from bms.safety.monitor import FaultMonitor
from bms.safety.rule import BOTH, Blocks, Direction, Rule, is_clear, is_set
from bms.safety.signals import CLEAR, Readings, Signal
from hal.front_end import Trip


@dataclass(frozen=True, slots=True)
class Fault:
    name: str
    time_s: float
    blocks: Blocks
    cause: str
    # Counted from 1, as people do.
    cell: int | None = None
    locked: bool = False


class Protection:
    thermistor_names: tuple[str, ...] = ()

    def __init__(
        self,
        rules: Iterable[Rule],
        faults: Iterable[Fault] = (),
        repeats: Mapping[str, int] = {},
        quiet_s: Mapping[str, float] = {},
    ) -> None:
        """All but `rules` are what `remembered` and `quiet_s` gave before a restart."""
        self._monitors = monitors = {rule.name: FaultMonitor(rule) for rule in rules}
        for name in repeats.keys() & monitors.keys():
            monitors[name].restore(False, False, repeats[name], quiet_s.get(name, 0.0))
        self._watch(replace(fault, time_s=0.0) for fault in faults)
        for fault in self.faults:
            monitors[fault.name].restore(True, fault.locked, repeats.get(fault.name, 0))

    def replace_rules(self, rules: Iterable[Rule]) -> None:
        """A rule that keeps its name keeps its fault, its debounce and its retries."""
        old, self._monitors = self._monitors, {}
        for rule in rules:
            monitor = self._monitors[rule.name] = old.get(rule.name) or FaultMonitor(rule)
            monitor.rule = rule
        self._watch(self.faults)

    def update(
        self, now_s: float, readings: Readings, trips: frozenset[Trip], tripped_in: str = ""
    ) -> None:
        read, quiet = readings.get, not trips and readings.keys().isdisjoint(self._flags)
        for monitor, signal, lowest, highest in self._watched:
            reading = read(signal)
            # Nearly always, nothing is the matter. That case is kept cheap.
            if quiet and monitor.idle and (reading is None or lowest <= reading[0] <= highest):
                continue
            rule, before = monitor.rule, (monitor.active, monitor.locked)
            flag = next((flag for flag in rule.also if read(flag, CLEAR).value), None)
            value, tripped = reading and reading.value, rule.hardware in trips
            active = monitor.update(now_s, value, tripped=tripped, diagnosed=bool(flag))
            if (active, monitor.locked) != before:
                faults = tuple(fault for fault in self.faults if fault.name != rule.name)
                if active:
                    by = (tripped_in or "the front end") if tripped else None
                    names = self.thermistor_names
                    faults += (_fault(now_s, monitor, flag or signal, readings, by, names),)
                self._set(faults)

    def blocking(self, direction: Direction) -> tuple[str, ...]:
        return self._blocking[direction]

    def pending(self, direction: Direction) -> tuple[str, ...]:
        """The faults that will block this direction if their condition lasts.

        A switch that will not close is not among them, since only trying on can decide that.
        """
        due = (m.rule for m in self._monitors.values() if m.pending and direction in m.rule.blocks)
        return tuple(rule.name for rule in due if rule.watches is not s.OUTPUTS_IGNORED)

    def is_pending(self, name: str) -> bool:
        return self._monitors[name].pending

    def is_releasing(self, name: str) -> bool:
        return self._monitors[name].release.since_s is not None

    def unlock(self, now_s: float) -> list[str]:
        """Returns the faults that were locked."""
        names = [fault.name for fault in self.faults if fault.locked]
        for name in names:
            self._monitors[name].unlock(now_s)
        left = (fault for fault in self.faults if self._monitors[fault.name].active)
        self._set(tuple(replace(fault, locked=False) for fault in left))
        return names

    def remembered(self, now_s: float) -> tuple[tuple[Fault, ...], dict[str, int]]:
        """The faults to carry over a restart, and the counts of those that were active of late."""
        counts = {name: m.repeats(now_s) for name, m in self._monitors.items() if m.rule.remembered}
        faults = tuple(fault for fault in self.faults if fault.name in counts)
        return faults, {name: count for name, count in counts.items() if count is not None}

    def quiet_s(self, now_s: float, names: Iterable[str]) -> dict[str, float]:
        return {name: self._monitors[name].quiet_s(now_s) for name in names}

    def _watch(self, faults: Iterable[Fault]) -> None:
        monitors, kept = self._monitors, []
        for fault in faults:
            if fault.locked and fault.name not in monitors:
                # Taking a rule out of the settings ends its fault, but is no way to unlock it.
                retired = Rule(fault.name, s.RETIRED, is_set(0), is_clear(0), fault.blocks)
                monitors[fault.name] = FaultMonitor(retired)
                monitors[fault.name].restore(True, True, 0)
            if monitor := monitors.get(fault.name):
                kept.append(replace(fault, blocks=monitor.rule.blocks))
        self._watched = [(m, m.rule.watches, *m.rule.trip.outside) for m in monitors.values()]
        self._flags = {flag for monitor in monitors.values() for flag in monitor.rule.also}
        self._set(tuple(kept))

    def _set(self, faults: tuple[Fault, ...]) -> None:
        # A new tuple whenever anything changes, oldest fault first.
        self.faults = faults
        self.active = frozenset(fault.name for fault in faults)
        self.blocks = any(fault.blocks for fault in faults)
        self.locked = any(fault.locked for fault in faults)
        rules = [self._monitors[name].rule for name in self.active]
        # One fault blocks both directions: the BMS cannot trust its sensors or its switches.
        self.stops_everything = any(rule.blocks == BOTH and not rule.own for rule in rules)
        self.stops_heartbeat = any(rule.stops_heartbeat for rule in rules)
        self._blocking = {
            direction: tuple(fault.name for fault in faults if direction in fault.blocks)
            for direction in BOTH
        }


def _fault(
    now_s: float, monitor: FaultMonitor, signal: Signal, readings: Readings, tripped: str | None,
    thermistor_names: tuple[str, ...],
) -> Fault:  # fmt: skip
    if tripped and signal.place == "thermistor":
        # The front end takes a broken thermistor for cold or heat. The others are not to blame.
        broken = s.THERMISTOR_OPEN if signal is s.COLDEST else s.THERMISTOR_SHORTED
        signal = broken if readings.get(broken, CLEAR).value else signal
    rule, reading = monitor.rule, readings.get(signal, CLEAR)
    place = None if reading.place is None else reading.place + 1
    subject = signal.label if place is None else f"{signal.place} {place}"
    if place and place <= len(thermistor_names) and signal.place == "thermistor":
        subject = thermistor_names[place - 1]
    seen = f"{subject} at {reading.value:.4g} {signal.unit}"
    if not signal.unit:
        seen = reading.detail or signal.label + (f": {subject}" if place else "")
    if tripped:
        # By now the switch is open, so a current reading would say nothing about the trip.
        cause = f"{tripped} tripped on {rule.hardware}" + (f", {seen}" if place else "")
    else:
        cause = f"{seen}, {rule.describe(rule.trip)}" if signal.unit else seen
    cell = place if signal.place == "cell" else None
    return Fault(rule.name, now_s, rule.blocks, cause, cell, monitor.locked)
