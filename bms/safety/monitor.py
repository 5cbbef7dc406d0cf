"""Debouncing and recovery for one rule."""

import math

from bms.safety.rule import Recovery, Rule
from bms.timer import Timer

# A fault that stays away this long after its release starts its count afresh.
FORGET_S = 600.0
_MOST_DOUBLINGS, _LONGEST_WAIT_S = 5, 1800.0
# How long a consent lasts if the value does not reach its release level first.
CONSENT_S = 3600.0


class FaultMonitor:
    """Follows one rule through time. It needs nothing but numbers."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.active = False
        # Active until a person clears it.
        self.locked = False
        # Whether a value inside the trip level would change nothing.
        self.idle = True
        self._trip = Timer()
        self.release = Timer()
        self._repeats = 0
        self._released_s = -math.inf
        self._consent_until_s = -math.inf
        # Set from a restart until the first update, which brings the new run's clock.
        self._restored_quiet_s: float | None = None

    @property
    def pending(self) -> bool:
        """The trip level is passed, and its time is running."""
        return self._trip.since_s is not None

    def update(
        self, now_s: float, value: float | None, *, tripped: bool = False, diagnosed: bool = False
    ) -> bool:
        """Returns whether the fault is active.

        `value` is None when it is unknown, which leaves the trip time running and restarts the
        release time. `tripped` says that the front end has tripped for this hazard, and
        `diagnosed` that one of the rule's further flags is set.
        """
        rule, beyond, back = self.rule, None, False
        if self._restored_quiet_s is not None:
            self._released_s, self._restored_quiet_s = now_s - self._restored_quiet_s, None
        if diagnosed:
            beyond = True
        elif value is not None and not math.isnan(value):
            beyond, back = rule.trip.holds(value), rule.release.holds(value)
        if now_s < self._consent_until_s:
            if back:
                self._consent_until_s = -math.inf
        elif self.active:
            gone = self.release.held(back and not tripped, now_s, self._release_s())
            if gone and not self.locked:
                self.active = False
                self._released_s = now_s
            elif rule.recovery is Recovery.MANUAL and not self.locked:
                # Cleared, but not mended.
                self.locked = self._due(now_s, beyond)
        elif tripped or self._due(now_s, beyond):
            self._raise(now_s)
        self.idle = not (self.active or self.pending or now_s < self._consent_until_s)
        return self.active

    def repeats(self, now_s: float) -> int | None:
        """How often it has come back. None once it has stayed away for long enough."""
        return self._repeats if self.quiet_s(now_s) < FORGET_S else None

    def quiet_s(self, now_s: float) -> float:
        """For how long it has stayed away."""
        if self._restored_quiet_s is not None:
            return self._restored_quiet_s
        return 0.0 if self.active else now_s - self._released_s

    def restore(self, active: bool, locked: bool, repeats: int, quiet_s: float = 0.0) -> None:
        """After a restart. Nobody knows for how long the BMS was off, so that counts as no time."""
        self.active, self.locked, self._repeats = active, locked, repeats
        self.idle, self._restored_quiet_s = False, quiet_s

    def unlock(self, now_s: float) -> None:
        """Unless it waits for consent, the fault then releases only once its cause has gone."""
        self.locked = False
        self._repeats = 0
        self._trip.reset()
        if self.rule.recovery is Recovery.CONSENT:
            self.active, self._consent_until_s = False, now_s + CONSENT_S

    def _due(self, now_s: float, beyond: bool | None) -> bool:
        return beyond is not None and self._trip.held(beyond, now_s, self.rule.trip.for_s)

    def _raise(self, now_s: float) -> None:
        rule = self.rule
        self.active = True
        self._trip.reset()
        self.release.reset()
        self._repeats = self._repeats + 1 if now_s - self._released_s < FORGET_S else 0
        self.locked = rule.recovery in (Recovery.MANUAL, Recovery.CONSENT) or (
            rule.recovery is Recovery.RETRY and self._repeats >= rule.retries
        )

    def _release_s(self) -> float:
        doublings = min(self._repeats, _MOST_DOUBLINGS) if self.rule.blocks else 0
        first_s = self.rule.release.for_s
        return min(first_s * (1 << doublings), max(first_s, _LONGEST_WAIT_S))
