"""How old a pack's status is, judged by the pack's own clock, which need not agree with ours."""

import math

# A backlog arrives in a burst. A living pack's clock runs on for this long of our time.
_PROOF_S = 0.5
# Two clocks part by this share at most. It is allowed for only while the messages are on time,
# so that a path which stays late never comes to count as fresh.
_DRIFT, _ON_TIME_S = 0.001, 2.0


class Freshness:
    def __init__(self) -> None:
        self._last_s = self._first_s = self._heard_s = -math.inf
        # The least by which our clock has been ahead of the pack's.
        self._lag_s = math.inf
        self._run: object = None

    def age_s(self, now_s: float, pack_s: float, run: object = None) -> float:
        """Infinite for a repeat, and until the pack's clock has been seen to run."""
        last_s, self._last_s, lag_s = self._last_s, pack_s, now_s - pack_s
        if pack_s == last_s:
            return math.inf
        if pack_s < last_s or run != self._run or self._lag_s == math.inf:
            # The pack has restarted, or this is an old message.
            self._first_s, self._heard_s, self._lag_s = now_s, now_s, lag_s
            self._run = run
        allowed_s = self._lag_s + _DRIFT * (now_s - self._heard_s)
        # After a silence the clocks may have parted, but not while late messages keep coming.
        self._heard_s = now_s
        if lag_s < allowed_s + _ON_TIME_S:
            self._lag_s = min(allowed_s, lag_s)
        return math.inf if now_s - self._first_s < _PROOF_S else lag_s - self._lag_s
