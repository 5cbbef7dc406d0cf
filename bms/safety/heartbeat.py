"""Feeds an external watchdog, whose own relay cuts the power when the edges stop."""

from bms.safety.faults import Protection

# A cycle that is this late may have let the watchdog act.
_LATE_S = 1.25


class Heartbeat:
    def __init__(self) -> None:
        self.high = self.lapsed = False

    def update(self, late_s: float, tested: bool, protection: Protection) -> None:
        """After a lapse it skips an edge, so the contactor is open before the relay closes."""
        self.lapsed = late_s > _LATE_S
        self.high ^= tested and not (protection.stops_heartbeat or self.lapsed)
