"""The simulator, slowed to the pace of a real clock."""

from hal.clock import Clock
from sim_backend.bench import Bench


class PacedBench:
    """A real clock that brings the simulated pack up to date whenever it has slept."""

    def __init__(self, bench: Bench, clock: Clock) -> None:
        self._bench = bench
        self._clock = clock
        self._start_s = clock.now_s() - bench.now_s()

    def now_s(self) -> float:
        return self._clock.now_s() - self._start_s

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)
        self._bench.sleep(max(self.now_s() - self._bench.now_s(), 0.0))
