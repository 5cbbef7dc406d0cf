"""The controller's side that only watches: SOC, health, totals and limits."""

from bms.control.limits import Limiter
from bms.control.memory import Memory
from bms.estimation.estimator import Estimator
from bms.estimation.gauge import Gauge
from bms.estimation.soc import Soc
from bms.settings.pack import Pack
from hal.front_end import Measurement


class Bookkeeper:
    """Its results are plain attributes, so that snapshots go on if one of its tasks fails."""

    def __init__(self, pack: Pack, bleed_duty: float, memory: Memory) -> None:
        self.estimator = Estimator(pack, bleed_duty, memory.socs, memory.health)
        self.limiter = Limiter(pack, self.estimator)
        self.cell_socs = memory.socs
        self.soc: Soc | None = None
        self.gauge: Gauge | None = None
        self.totals = memory.totals
        # This cycle's measurement, if the estimates may use it.
        self.trusted: Measurement | None = None
        # A short gap is bridged by the next sample. Only a fault makes it a long one.
        self.lost = False
        self._noise_a = 2 * pack.soc.current_offset_a
        self._counted_s = 0.0

    def count(self, now_s: float) -> None:
        estimator, trusted = self.estimator, self.trusted
        if trusted:
            before_ah = estimator.counter.net_ah
            estimator.count(now_s, trusted)
            # At rest, the sensor's noise would add up to cycles that never happened.
            if abs(trusted.current_a) > self._noise_a:
                moved_ah = estimator.counter.net_ah - before_ah
                self.totals = self.totals.plus(moved_ah, trusted.pack_v)
        elif self.lost and estimator.cells:
            estimator.lose_track(now_s - self._counted_s)
        else:
            return
        self._counted_s = now_s

    def correct(self, now_s: float) -> None:
        if self.trusted and self.estimator.cells:
            self.estimator.correct(now_s, self.trusted)

    def estimate(self, now_s: float) -> None:
        if cells := self.estimator.cells:
            self.cell_socs, self.soc = cells, self.estimator.soc()

    def limit(self, now_s: float) -> None:
        if self.trusted and self.cell_socs and self.soc:
            self.limiter.update(now_s, self.trusted, self.cell_socs.value, self.soc)

    def read_gauge(self, now_s: float) -> None:
        if self.cell_socs and self.soc:
            self.gauge = self.estimator.gauge(self.cell_socs)
