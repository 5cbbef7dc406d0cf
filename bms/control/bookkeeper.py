"""The controller's side that only watches: SOC, health and totals."""

import math
from contextlib import suppress

from bms.control.memory import Memory
from bms.estimation.counting import Counting
from bms.estimation.estimator import Estimator
from bms.estimation.findings import Findings
from bms.estimation.gauge import Gauge
from bms.estimation.health import Health
from bms.estimation.power import Estimate
from bms.estimation.soc import Soc
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

# After a failure, the estimator is built afresh and tried again this often.
_RETRY_S, _ON_TRIAL_S = 600.0, 10.0


class Bookkeeper:
    """Its results are plain attributes, so that no failure of an estimator reaches a snapshot.

    When the estimator fails, plain counting goes on from its last answer. When that fails too,
    the SOC is unknown.
    """

    def __init__(self, pack: Pack, bleed_duty: float, memory: Memory) -> None:
        self.cell_socs, self.totals = memory.socs, memory.totals
        self.health = memory.health or Health.of_new(pack)
        self.offset, self.learnt = memory.offset, memory.learnt
        self.soc: Soc | None = None
        self.gauge: Gauge | None = None
        self.findings, self.net_ah = Findings(), 0.0
        # Why the estimator is not at work.
        self.problem: str | None = None
        self._pack, self._bleed_duty = pack, bleed_duty
        self._noise_a = 2 * pack.soc.current_offset_a
        self._notes: list[str] = []
        self._counted_s = self._built_s = self._base_ah = 0.0
        self._plain: Counting | None = None
        self._retry_s, self._cells_s = -math.inf, math.inf
        self._estimator: Estimator | Counting | None = None
        # A failure here comes again in the first count, and is reported from there.
        with suppress(Exception):
            self._build()

    def reload(self, pack: Pack) -> None:
        """At the next measurement, a new estimator takes over all that this one knows."""
        self._pack, self._retry_s = pack, -math.inf

    def fall_back(self, now_s: float, problem: str, trusted: Measurement | None) -> None:
        """From the estimator to plain counting, and from that to an unknown SOC."""
        failed, cells, cells_s = self._estimator, self.cell_socs, min(self._cells_s, now_s)
        self._estimator = self.soc = self.gauge = self.cell_socs = None
        self._cells_s = math.inf
        if now_s >= self._retry_s or not self.problem:
            self.problem, self._retry_s = problem, now_s + _RETRY_S
        plain, self._plain = self._plain, None
        if isinstance(failed, Counting):
            return
        with suppress(Exception):
            # After a retry that has failed at once, the count goes on as it was.
            if not plain or now_s > self._built_s + _ON_TRIAL_S:
                # With no measurement now, nothing says how old the cells are.
                plain = Counting(self._pack, cells if trusted else None, self.health.capacity_ah)
                if trusted:
                    plain.count(cells_s, trusted)
            if trusted:
                plain.count(now_s, trusted)
            self._estimator = self._plain = plain
            self._base_ah = self.net_ah - plain.net_ah
            self.update_soc(now_s)

    def set_soc(self, percent: float) -> str:
        """Returns what came of it, as does `forget_cell`."""
        if not (self.soc and self._estimator):
            return f"SOC not set: {self.problem or 'there is no measurement yet'}"
        self._estimator.set_soc(percent / 100)
        return f"SOC set from {100 * self.soc.value:.1f} % to {percent:g} %"

    def forget_cell(self, number: int, trusted: Measurement | None) -> str:
        if not (self.soc and trusted and isinstance(self._estimator, Estimator)):
            return f"cell {number} not forgotten: {self.problem or 'there is no valid measurement'}"
        self._estimator.forget_cell(number - 1, trusted)
        return f"cell {number} forgotten: its SOC, capacity and resistance start afresh"

    def count(self, now_s: float, trusted: Measurement | None, lost: bool) -> None:
        """A short gap is bridged by the next sample. `lost` says that this is a long one."""
        if trusted and now_s >= self._retry_s:
            self._built_s = now_s
            self._build()
        if not (estimator := self._estimator):
            return
        if trusted:
            estimator.count(now_s, trusted)
            before_ah, self.net_ah = self.net_ah, self._base_ah + estimator.net_ah
            # At rest, the sensor's noise would add up to cycles that never happened.
            if abs(trusted.current_a) > self._noise_a:
                self.totals = self.totals.plus(self.net_ah - before_ah, trusted.pack_v)
        elif lost and estimator.cells:
            estimator.lose_track(now_s - self._counted_s)
        else:
            return
        self._counted_s = now_s

    def correct(self, now_s: float, trusted: Measurement) -> None:
        if self._estimator and self._estimator.cells:
            self._estimator.correct(now_s, trusted)

    def update_soc(self, now_s: float) -> None:
        if not ((estimator := self._estimator) and (cells := estimator.cells)):
            return
        soc = estimator.soc()
        if not 0 <= soc.value <= 1 or math.isnan(soc.low + soc.high):
            raise ArithmeticError(f"the estimate is {soc}")
        if isinstance(estimator, Estimator):
            if cells is not self.cell_socs:
                self._cells_s = now_s
                self.offset, self.learnt = estimator.offset, estimator.learnt
            self.health, self.findings = estimator.health, estimator.findings
            if estimator.notes:
                self._notes, estimator.notes = self._notes + estimator.notes, []
        self.cell_socs, self.soc = cells, soc

    def catch_up(self, now_s: float) -> None:
        """Before the cells' SOCs are saved or handed over. A failure shows in the next task."""
        if self.soc and isinstance(self._estimator, Estimator):
            with suppress(Exception):
                self._estimator.catch_up()
                self.update_soc(now_s)

    def read_gauge(self) -> None:
        if self.cell_socs and self.soc and isinstance(self._estimator, Estimator):
            self.gauge = self._estimator.gauge(self.cell_socs)

    def estimate(self) -> Estimate | None:
        if not (self.cell_socs and self.soc and self._estimator):
            return None
        return self._estimator.estimate(self.soc, self.cell_socs)

    def surplus_ah(self) -> tuple[Floats, Floats] | None:
        """What each cell holds too much, and what it has been bled of so far."""
        if not (self.cell_socs and self.soc and isinstance(self._estimator, Estimator)):
            return None
        return self._estimator.surplus_ah(self.cell_socs), self._estimator.counter.bled_ah

    def take_notes(self) -> list[str]:
        """What the estimator has had to say since the last call."""
        notes, self._notes = self._notes, []
        return notes

    def _build(self) -> None:
        self._estimator = None
        known = self.cell_socs, self.health, self.offset, self.learnt
        self._estimator = Estimator(self._pack, self._bleed_duty, *known)
        self.problem, self._retry_s, self._base_ah = None, math.inf, self.net_ah
