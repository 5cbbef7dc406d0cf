"""Each cell's SOC by the Kalman filter: when it reads the voltages, and what is shown between."""

from typing import NamedTuple

import numpy as np

from bms.estimation.counter import Counted
from bms.estimation.health import Health
from bms.estimation.kalman import Gaussian
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import OVERFULL, ZERO, CellSocs, Offset, median_of, within
from bms.estimation.soc_filter import Result, SocFilter, Verdict
from bms.estimation.states import BOUNDS_SD, UNKNOWN_SD
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

# A filter's work grows with the cube of its cells, so a larger pack has several.
_MOST_CELLS = 32
# It looks each second at first, and then ever less often unless the charge or the OCV has moved.
_OFTEN_S, _SHARE_OF_AGE, _SELDOM_S, _MOVED, _MOVED_V = 4.0, 1 / 30, 300.0, 0.005, 0.05
# A pack that carries less than this has little new to show.
_IDLE_C_RATE, _IDLE_S = 0.02, 900.0
_PARTED_V = 0.2
# What is shown follows the filter no faster than this, and by no more at a time, until the end.
_SLEW_PER_S, _LARGEST_STEP, _NEARLY_EMPTY = 0.002, 0.05, 0.12
_CAUGHT_UP = 0.001
_TOLD_SD, _BLINDING_V = 0.02, 1.0
# How likely a given SOC is to be right: at rest, and under a load that nobody has counted.
_TOLD_ODDS, _STALE_ODDS, _IN_USE_C_RATE = 10.0, 0.2, 0.1
# This near the top of the OCV curve a cell is full, and this near it was last charged.
_FULL_V, _CHARGED_V, _FULL_SD = 0.03, 0.06, 0.01
# Under load it is likely to be full if the drop explains the rest, up to this.
_LOADED_V, _FULL_ODDS = 0.2, 20.0
_HYSTERESIS_SD, _UNKNOWN_HYSTERESIS_SD, _FLOWING_C_RATE = 0.3, 0.7, 0.03
# This much may have flowed until a moment before the start, on top of what flows now.
_HISTORY_C_RATE = 0.11


class Learnt(NamedTuple):
    """What is kept over a restart, besides the SOCs and the health."""

    hysteresis: float | None = None
    beliefs: tuple[Gaussian, ...] = ()


def groups_of(cells: int) -> list[slice]:
    groups = -(-cells // _MOST_CELLS)
    return [slice(n * cells // groups, (n + 1) * cells // groups) for n in range(groups)]


class Tracker:
    def __init__(
        self,
        pack: Pack,
        model: CellModel,
        history: History,
        health: Health,
        offset: Offset | None,
        learnt: Learnt,
    ) -> None:
        self._pack, self._model, self._history, self.learnt = pack, model, history, learnt
        self._groups = [
            (cells, SocFilter(pack, model, history, health.of(cells), offset))
            for cells in groups_of(pack.cells)
        ]
        for (_, group), belief in zip(self._groups, learnt.beliefs, strict=False):
            group.belief = Gaussian(belief.mean, belief.covariance)
        # Since the last look.
        self._counted = self._nothing = Counted(0.0, 0.0, np.zeros(pack.cells), 0.0)
        # How far what is shown lies from the filter's SOC.
        self._behind = self._seen_v = np.zeros(pack.cells)
        self._age_s = 0.0
        # Whether the last readings were a surprise that waits for the next.
        self.doubts = False
        # While the pack stands full: the fullest cell, its SOC and the deviation of that.
        self.held: tuple[int, float, float] | None = None

    def start(self, measurement: Measurement, saved: CellSocs | None, seen: CellSocs) -> None:
        """`seen` is the quick-OCV. A saved SOC that spans everything is only a hunch."""
        model, history, cell_v = self._model, self._history, measurement.cell_v
        c_rate, index = history.inputs.item(0), int(median_of(index_of(seen.value)))
        drop_v, top_v = float(history.inputs @ model.terms[:, index]), model.rested_v(1)[-1]
        history.hysteresis, hysteresis_sd = 0.0, _HYSTERESIS_SD
        if cell_v.max() - drop_v > top_v - _CHARGED_V:
            history.hysteresis = 1.0
        elif self.learnt.hysteresis is not None:
            history.hysteresis, hysteresis_sd = self.learnt.hysteresis, 0.0
        elif abs(c_rate) > _FLOWING_C_RATE:
            history.hysteresis = float(np.sign(c_rate)) / 2
        else:
            hysteresis_sd = _UNKNOWN_HYSTERESIS_SD
        slow_v = model.terms[1:-1, index] @ (model.tau_s > 30) * model.distrust**model.fitted
        history_v = float(slow_v) * (_HISTORY_C_RATE + min(abs(c_rate), 1.0))
        in_use, curve_v = abs(c_rate) > _IN_USE_C_RATE, model.rested_v(history.hysteresis)
        for cells, group in self._groups:
            volts = median_of(cell_v[cells])
            soc, sd, hunch = float(np.interp(volts - drop_v, curve_v, SOC_GRID)), UNKNOWN_SD, None
            # The larger the drop, the less is left of the reading.
            soc += (0.5 - soc) * drop_v**2 / (drop_v**2 + _BLINDING_V**2)
            if saved:
                hunch = saved.value[cells].mean(), _TOLD_SD, _STALE_ODDS if in_use else _TOLD_ODDS
            if not in_use and volts > top_v - _FULL_V:
                # The top of a curve may be flat, and the cell anywhere along it.
                soc = float(np.interp(volts, curve_v, SOC_GRID))
                sd, hunch = max(_FULL_SD, (1 - soc) / (BOUNDS_SD - 1)), None
            elif c_rate < 0 and volts > top_v + max(drop_v - _FULL_V, -_LOADED_V):
                least = float(np.interp(volts - drop_v / 3, curve_v, SOC_GRID))
                soc, sd, hunch = (
                    1.0,
                    (1 - least) / BOUNDS_SD + _FULL_SD,
                    (1.0, _FULL_SD, _FULL_ODDS),
                )
            history.unknown *= sd == UNKNOWN_SD
            group.start(soc, sd, hysteresis_sd, history_v if sd == UNKNOWN_SD else history_v / 10)
            if saved and (width := median_of(saved.high[cells] - saved.low[cells])) < 1:
                group.move_to(saved.value[cells], float(width) / 5)
            else:
                group.set_apart(seen.value[cells])
                group.place(soc, sd, hunch)
        self._counted, self._seen_v = self._nothing, cell_v - drop_v
        self._measure(cell_v, np.inf, confirmed=True)
        self._publish()
        self._behind = self._nothing.bled
        if (
            saved
            and (self.result.low <= saved.value).all()
            and (saved.value <= self.result.high).all()
        ):
            self._behind = (saved.value - self.result.soc) * (not in_use)

    def count(self, counted: Counted, follow: bool = True) -> None:
        self._counted, self._age_s = self._counted.then(counted), self._age_s + counted.dt_s
        if follow and self._behind is not self._nothing.bled:
            most = min(_SLEW_PER_S * counted.dt_s, _LARGEST_STEP)
            behind = self._behind - np.minimum(np.maximum(self._behind, -most), most)
            self._behind = behind if np.count_nonzero(behind) else self._nothing.bled

    @property
    def caught_up(self) -> bool:
        """Whether what is shown has reached the filter's SOC."""
        return bool(max(map(abs, self._behind.tolist())) <= _CAUGHT_UP)

    @property
    def due(self) -> bool:
        """Whether it is to look, whatever the voltages are."""
        dt_s, moved, _, _ = self._counted
        idle = max(abs(self._history.inputs.item(0)), abs(self._history.lasting)) < _IDLE_C_RATE
        longest_s = _IDLE_S if idle else _SELDOM_S
        if self.doubts or dt_s >= min(0.9 + _SHARE_OF_AGE * self._age_s, longest_s):
            return True
        return dt_s >= _OFTEN_S and abs(moved) >= _MOVED

    def look(self, cell_v: Floats, rested_v: Floats) -> bool:
        """Weighs the voltages if that is due. Returns whether they have ruled the count out."""
        dt_s = self._counted.dt_s
        if not (self.due or (dt_s >= _OFTEN_S and abs(rested_v - self._seen_v).max() > _MOVED_V)):
            return False
        shown, confirmed = self._shown(), self.doubts
        self._predict()
        if self.held:
            group, number = self._find(self.held[0])
            group.hold(number, *self.held[1:])
        verdict = self._measure(cell_v, dt_s, confirmed)
        self.doubts, self._seen_v = verdict is Verdict.DOUBTED, rested_v
        self._publish()
        at_once = verdict is Verdict.JUMPED or self.result.high.min() < _NEARLY_EMPTY
        self._behind = (shown - self.result.soc) * (not at_once)
        return verdict is Verdict.JUMPED

    def has_weighed(self, rested_v: Floats) -> bool:
        """Whether the filter has accepted how far apart these cells lie."""
        moved_v = rested_v - self._seen_v
        return len(moved_v) == 1 or not (self.doubts or np.ptp(moved_v) > _PARTED_V)

    def cells(self) -> CellSocs:
        result, moved, soc = self.result, self._moved(), within(self._shown())
        unsure = self._counted.unseen + self._drift_per_s * self._counted.dt_s
        unsure += self._gain_error * abs(self._counted.moved)
        low, high = result.low + moved - unsure, result.high + moved + unsure
        low, high = np.maximum(np.minimum(low, soc), ZERO), np.maximum(high, soc)
        return CellSocs(soc, low, np.minimum(high, 1 + OVERFULL))

    def anchor(self, cell: int, soc: float, sd: float, again: bool = False) -> None:
        """This cell is full or empty."""
        self._predict()
        group, number = self._find(cell)
        group.anchor(number, soc, sd, again)
        self._publish()
        self._behind = self._nothing.bled

    def show(self, cell: int, soc: float) -> None:
        """All cells are shown as if this one were exactly here, and then follow the filter."""
        self._behind = np.full(self._pack.cells, soc - (self.result.soc + self._moved())[cell])

    def zero(self, offset: Offset) -> None:
        shown = self._shown()
        self._predict()
        for _, group in self._groups:
            group.zero(offset)
        self._publish()
        self._behind = shown - self.result.soc

    def set_socs(self, socs: Floats) -> None:
        self._predict()
        for cells, group in self._groups:
            group.place(0.5, _TOLD_SD)
            group.move_to(socs[cells], 0.0)
        self._publish()
        self._behind = self._nothing.bled

    def forget(self, cell: int, cell_v: Floats, seen: CellSocs) -> None:
        self._predict()
        group, number = self._find(cell)
        group.forget(number, seen.value.item(cell))
        self._measure(cell_v, _SELDOM_S, confirmed=True)
        self._publish()
        self._behind = self._nothing.bled

    def _find(self, cell: int) -> tuple[SocFilter, int]:
        cells, group = next(each for each in self._groups if cell < each[0].stop)
        return group, cell - cells.start

    def _moved(self) -> Floats:
        dt_s, moved, bled, _ = self._counted
        change: Floats = (moved - self._history.offset * dt_s / 3600) * self.result.gain - bled
        return change

    def _shown(self) -> Floats:
        return self.result.soc + self._moved() + self._behind

    def _predict(self) -> None:
        counted, self._counted = self._counted, self._nothing
        for cells, group in self._groups:
            group.predict(counted._replace(bled=counted.bled[cells]))

    def _measure(self, cell_v: Floats, dt_s: float, confirmed: bool) -> Verdict:
        return max(group.measure(cell_v[cells], dt_s, confirmed) for cells, group in self._groups)

    def _publish(self) -> None:
        results = [group.result() for _, group in self._groups]
        self.result = result = results[0]
        if results[1:]:
            self.result = result = Result(*map(np.hstack, zip(*results, strict=True)))
        self._history.offset = result.offset.item(result.offset_sd.argmin())
        self._drift_per_s = BOUNDS_SD * result.offset_sd.item(0) / 3600
        self._gain_error = BOUNDS_SD * result.gain_sd.item(0)
        beliefs = (group.belief for _, group in self._groups)
        copies = tuple(Gaussian(belief.mean, belief.covariance) for belief in beliefs)
        self.learnt = Learnt(self._history.hysteresis, copies)
