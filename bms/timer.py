"""How long a condition has held."""


class Timer:
    """Counts in seconds, not in calls, and starts again whenever the condition breaks."""

    def __init__(self) -> None:
        self.since_s: float | None = None

    def held(self, condition: bool, now_s: float, for_s: float) -> bool:
        if not condition:
            self.since_s = None
            return False
        if self.since_s is None:
            self.since_s = now_s
        # Sums of steps fall a hair short of round numbers.
        return now_s - self.since_s >= for_s - 1e-6

    def reset(self) -> None:
        self.since_s = None
