"""From the faults and holds to one FET."""

from bms.safety.faults import Protection
from bms.safety.holds import Hold, Holds
from bms.safety.rule import Direction
from bms.timer import Timer

_BYPASS_AFTER_S = 1.0


class Fet:
    def __init__(self, direction: Direction, bypass_a: float | None) -> None:
        self.closed = False
        # Why it is not permitted. It can be closed all the same, to spare its body diode.
        self.reasons: tuple[str, ...] = (Hold.BOOT,)
        self._direction = direction
        self._bypass_a = bypass_a
        self._bypass = Timer()

    def decide(
        self, now_s: float, protection: Protection, holds: Holds, current_a: float | None
    ) -> None:
        """`current_a` is None without a valid sample."""
        was_permitted = self.closed and not self.reasons
        held = tuple(name for name, blocks in holds.items() if self._direction in blocks)
        reasons = held + protection.blocking(self._direction)
        if not reasons and not was_permitted:
            # The delays are there to keep a switch closed, never to let it close.
            reasons = protection.pending(self._direction)
            if current_a is None:
                reasons += (Hold.NO_MEASUREMENT,)
        self.reasons = reasons
        bypass = bool(reasons) and self._diode_is_loaded(protection, holds, current_a)
        self.closed = self._bypass.held(bypass, now_s, _BYPASS_AFTER_S) or not reasons

    def _diode_is_loaded(
        self, protection: Protection, holds: Holds, current_a: float | None
    ) -> bool:
        if self._bypass_a is None or current_a is None:
            return False
        other: Direction = "discharge" if self._direction == "charge" else "charge"
        other_way_a = -current_a if other == "discharge" else current_a
        return (
            other_way_a > self._bypass_a
            and not any(other in blocks for blocks in holds.values())
            and not protection.blocking(other)
            and not protection.pending(other)
        )
