"""Whether the front end is fit for service, and when it must be programmed or unlatched."""

from bms.safety.readings import Observation
from bms.timer import Timer
from hal.errors import CounterStalledError, SettingsLostError
from hal.front_end import Trip

# A front end needs a few seconds before these are cleared. The others are cleared once noted,
# since a latched trip may keep the healthy direction from closing.
_SLOW_TRIPS = frozenset({Trip.INTERNAL, Trip.OVERRIDE})
_SLOW_TRIP_S = 3.0
# While a front end answers with nonsense, it is programmed afresh this often.
_RECONFIGURE_S = 10.0


class Readiness:
    def __init__(self) -> None:
        # Its protections are programmed, and it has given a trusted measurement since.
        self.configured = self.tested = False
        self._slow_trips = Timer()
        self._nonsense = Timer()

    def programmed(self) -> None:
        self.configured, self.tested = True, False

    def update(
        self, now_s: float, seen: Observation, nonsense: bool, trusted: bool, timed_out: bool
    ) -> None:
        if self._nonsense.held(nonsense, now_s, _RECONFIGURE_S):
            self._nonsense.reset()
            self.configured = False
        elif seen.failure and (
            timed_out or isinstance(seen.failure, SettingsLostError | CounterStalledError)
        ):
            self.configured = False
        self.tested = self.configured and (self.tested or trusted)

    def trips_to_clear(self, now_s: float, trips: frozenset[Trip]) -> frozenset[Trip]:
        if self._slow_trips.held(not trips.isdisjoint(_SLOW_TRIPS), now_s, _SLOW_TRIP_S):
            self._slow_trips.reset()
            return trips
        return trips - _SLOW_TRIPS
