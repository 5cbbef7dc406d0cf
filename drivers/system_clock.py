"""The host's monotonic clock."""

import time


class SystemClock:
    """Counts from its own creation."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
