"""The source of time."""

from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds from an arbitrary start. Never steps, whatever the wall clock does."""

    def sleep(self, seconds: float) -> None: ...
