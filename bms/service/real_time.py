"""The simulator, slowed to the pace of a real clock."""

from hal.clock import Clock
from sim_backend.pack import SimulatedPack


class PacedPack:
    """A real clock that brings the simulated pack up to date whenever it has slept."""

    def __init__(self, plant: SimulatedPack, clock: Clock) -> None:
        self._plant = plant
        self._clock = clock
        self._start_s = clock.now_s() - plant.now_s()

    def now_s(self) -> float:
        return self._clock.now_s() - self._start_s

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)
        self._plant.sleep(max(self.now_s() - self._plant.now_s(), 0.0))
