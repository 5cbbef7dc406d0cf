"""Each cell's SOC: the count and the voltage, each weighed by how far it may be out.

The two are kept apart, and joined afresh each time, so that one wrong voltage seen for a month
counts no more than seen once. The count starts again only from something that is surer than it.
"""

from dataclasses import replace

import numpy as np

from bms.estimation.counting import Count
from bms.estimation.current_offset import CurrentOffset
from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.soc import OVERFULL, ZERO, CellSocs, Counted, Flags, within
from bms.estimation.voltage_soc import Seen, VoltageSoc
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# The voltage is weighed this often. A curve that was not fitted has less to say: after the first
# hour it is asked only when so much charge has moved, or so much time has passed.
_EVERY_S, _YOUNG_S, _EVERY_SOC, _IDLE_S = 4.0, 3600.0, 0.005, 300.0
# How far a saved or given SOC is taken to be out, until the voltage says otherwise.
_TOLD_DOUBT, _STALE_DOUBT = 0.05, 0.4
_POOR_GUESS, _COULD_TELL = 0.06, 0.12
_NO_IDEA = 100.0
_IN_USE_C_RATE = 0.1
# From the first to the second of these times what their doubts allow, a told SOC loses its say.
_AGREES, _DISAGREES = 0.8, 1.3
# A voltage that rules the count out for this long replaces it.
_OVERRULE_S = 300.0
# After a restart or an owner's word, the voltage gains its say over this time.
_SAY_S = 600.0
_FULL_ERROR = 0.005
# What is shown follows the voltage no faster than this, and by no more at a time.
_SLEW_PER_S, _LARGEST_STEP = 0.002, 0.05


class Tracker:
    def __init__(
        self, pack: Pack, model: CellModel, history: History, offset: CurrentOffset, health: Health
    ) -> None:
        self.voltage = VoltageSoc(pack, model, history)
        self._pack, self._offset, self._health = pack, offset, health
        self._count = Count(pack, offset, health)
        # The SOC, and how far the truth may be below and above it.
        self.soc = self._below = self._above = np.zeros(pack.cells)
        # What the voltage alone said at the start.
        self.first_seen = self._count.cells()
        self._offset_c_rate = self._age_s = 0.0
        # Whether the count rests on a saved or given SOC that nothing has confirmed.
        self._told = False
        # The share of its say that the voltage has gained since then.
        self._say = 1.0
        # Since the voltage was last weighed.
        self._counted: Counted | None = None
        self._overruled, self._rest = Timer(), Timer()

    def start(
        self, measurement: Measurement, saved: CellSocs | None, hysteresis: float | None
    ) -> bool:
        """Returns whether the voltage speaks against the saved SOC."""
        seen = self.voltage.start(measurement, self._health, hysteresis, self._offset.vouched)
        self.first_seen = seen.socs
        self._counted, self._told = None, saved is not None
        in_use = abs(measurement.current_a) > _IN_USE_C_RATE * self._pack.capacity_ah
        if saved is None:
            # From a guess under load, the count knows nothing that the voltage does not.
            doubt = np.maximum(seen.below, seen.above)
            self._count.place(seen.socs, np.where(in_use & (doubt > _POOR_GUESS), _NO_IDEA, doubt))
        else:
            seen = self._start_from(saved, seen, in_use)
        # What comes with bounds of its own stands at first, unless the voltage rules it out.
        bounded = (
            saved and (saved.high - saved.low).max() < 1 and not _apart(seen.socs, saved).any()
        )
        self._say = 0.0 if bounded else 1.0
        joined, disagreement = self._join(seen)
        self._show(joined, 1.0)
        return bool(self._say and disagreement.max() >= 1)

    def learn(self, health: Health) -> None:
        if health.capacity_ah is not self._health.capacity_ah:
            self._take_count()
            self._count.learn(health)
            self.voltage.learn_capacity(health)
        if health.resistance is not self._health.resistance:
            self.voltage.learn_resistance(health)
        self._health = health

    def count(self, counted: Counted) -> None:
        self._counted = self._counted.then(counted) if self._counted else counted
        self.soc = within(self.soc + counted.change)

    def correct(self, now_s: float, measurement: Measurement) -> str | None:
        """Returns the cause if the count has been given up."""
        counted = self._counted
        if counted is None or not self._is_due(counted):
            return None
        self._age_s += counted.dt_s
        self._take_count(measurement)
        seen, count = self.voltage.look(), self._count.cells()
        self._offset_c_rate, self._say = seen.offset, min(self._say + counted.dt_s / _SAY_S, 1.0)
        joined, _ = self._join(seen, count)
        self._show(joined, min(_SLEW_PER_S * counted.dt_s, _LARGEST_STEP))
        apart = _apart(seen.socs, count)
        rested = self._rest.held(counted.at_rest, now_s, self._pack.soc.rest_s)
        # Under load, a curve that was not fitted is likelier to be wrong than a count is.
        may_overrule = rested or self._told or self.voltage.fitted
        if self._overruled.held(may_overrule and bool(apart.any()), now_s, _OVERRULE_S):
            self._overruled.reset()
            self._restart_count(seen.socs, apart, np.maximum(seen.below, seen.above))
            return "the voltage had ruled the count out"
        # New bounds forget which errors would cancel on the way back, so they must gain much.
        gain = 1 if rested else 2
        surer = gain * (seen.socs.high - seen.socs.low) < count.high - count.low
        if surer.any():
            own, other = self._count.doubt(), np.maximum(seen.below, seen.above)
            # Or each time would take the count a little nearer to a voltage that knows no better.
            value = np.where(other < own, joined.value, count.value.clip(joined.low, joined.high))
            self._restart_count(
                replace(joined, value=value), surer & ~apart, np.minimum(own, other)
            )
        return None

    def anchor(self, known: CellSocs) -> None:
        """One moment's voltages give these. Each counts where it is surer than the count."""
        self._take_count()
        now = self.cells()
        apart = _apart(known, now)
        surer = apart | (known.high - known.low < now.high - now.low)
        low = np.where(apart, known.low, np.maximum(known.low, now.low))
        high = np.where(apart, known.high, np.minimum(known.high, now.high))
        self.place(CellSocs(np.clip(known.value, low, high), low, high), surer)

    def narrow(self, seen: CellSocs) -> None:
        """The voltage rules out what lies beyond these bounds, and says no more."""
        now = self.cells()
        low, high = np.maximum(now.low, seen.low), np.minimum(now.high, seen.high)
        value = np.clip(now.value, low, np.minimum(high, 1.0))
        if (value != now.value).any() and (low <= high).all():
            self.place(CellSocs(value, low, high))

    def charge_completed(self, rested_v: Floats, curve_v: Floats, full_soc: float) -> None:
        """The cells share the count's errors. So each keeps its distance from the fullest, as far
        as its voltage allows.
        """
        fullest = int(rested_v.argmax())
        errors_v = self._pack.soc.voltage_error_v * np.array([[-1], [-0.5], [0.5], [1]])
        seen = float(np.interp(rested_v[fullest], curve_v, SOC_GRID))
        top = max(seen, full_soc)
        lowest, low, high, highest = np.minimum(
            np.interp(rested_v + errors_v, curve_v, SOC_GRID) + top - seen, top
        )
        self._take_count()
        counted = self._count.soc
        value = np.clip(counted + top - counted[fullest], low, high)
        self.place(CellSocs(value, lowest - (top - seen) - _FULL_ERROR, highest + _FULL_ERROR))

    def place(self, cells: CellSocs, which: Flags | None = None, told: bool = False) -> None:
        """Start again from these, with all cells or some. What is `told` stays open to doubt."""
        self._told, self._say = told or (self._told and which is not None), float(not told)
        which = np.ones(len(self.soc), bool) if which is None else which
        if which.any():
            self._take_count()
            self._restart_count(cells, which, (cells.high - cells.low) / 2)
            self.voltage.place(cells, which & (not told))
            self._show(_choose(which, cells, self.cells()), 1.0)

    def pin(self, cell: int, soc: float) -> None:
        """This cell is full or empty. The others share an error that kept it from being full."""
        now, only = self.cells(), np.arange(len(self.soc)) == cell
        value = np.where(only, soc, within(now.value + max(soc - now.value[cell], 0)))
        moved = CellSocs(value, np.minimum(now.low, value), np.maximum(now.high, value))
        self.place(moved, value != now.value)

    def cells(self) -> CellSocs:
        low, high = self.soc - self._below, self.soc + self._above
        if self._counted and (isinstance(self._counted.unseen, np.ndarray) or self._counted.unseen):
            low, high = low - self._counted.unseen, high + self._counted.unseen
        return CellSocs(self.soc, np.maximum(low, ZERO), np.minimum(high, 1 + OVERFULL))

    def lose_track(self) -> None:
        """No voltage is weighed, so the bounds are the count's to widen."""
        if self._counted and self._counted.dt_s >= _EVERY_S:
            before = self._count.cells()
            change = self._counted.change
            self._take_count()
            after = self._count.cells()
            self._below = self._below + np.maximum(before.low + change - after.low, ZERO)
            self._above = self._above + np.maximum(after.high - change - before.high, ZERO)

    def _is_due(self, counted: Counted) -> bool:
        if counted.dt_s < _EVERY_S:
            return False
        eager = self.voltage.fitted or self._age_s < _YOUNG_S or self._say < 1
        return eager or counted.dt_s >= _IDLE_S or abs(counted.change.item(0)) >= _EVERY_SOC

    def _start_from(self, saved: CellSocs, seen: Seen, in_use: bool) -> Seen:
        # If a current flows, the pack has been in use while nobody counted.
        doubt = np.minimum((saved.high - saved.low) / 2, _STALE_DOUBT if in_use else _TOLD_DOUBT)
        # Where the voltage could have told, and agrees, it may go on from the saved value.
        likely = (seen.socs.low <= saved.value) & (saved.value <= seen.socs.high)
        own_doubt = np.maximum(seen.below, seen.above)
        agrees = likely & (own_doubt < _COULD_TELL) & (not in_use)
        doubt = np.where(agrees, np.minimum(doubt, own_doubt), doubt)
        self._count.place(saved, doubt)
        self.voltage.place(CellSocs(saved.value, saved.value - doubt, saved.value + doubt), agrees)
        return self.voltage.look()._replace(
            socs=replace(seen.socs, value=np.where(agrees, saved.value, seen.socs.value))
        )

    def _take_count(self, measurement: Measurement | None = None) -> None:
        counted, self._counted = self._counted, None
        if counted:
            self._count.count(counted, self._offset_c_rate)
            self.voltage.update(measurement, counted)

    def _join(self, seen: Seen, count: CellSocs | None = None) -> tuple[CellSocs, Floats]:
        """Also returns how far the two disagree, from 0 to 1."""
        count, socs = count or self._count.cells(), seen.socs
        gap = socs.value - count.value
        # Only the side on which the count lies matters.
        own, other = self._count.doubt() ** 2, np.where(gap > 0, seen.below, seen.above) ** 2
        both = own + other + 1e-9
        disagreement = ZERO
        if self._told:
            disagreement = within((abs(gap) / np.sqrt(both) - _AGREES) / (_DISAGREES - _AGREES))
        value = socs.value - gap * (1 - disagreement) * seen.sound * other / both
        low, high = np.maximum(count.low, socs.low), np.minimum(count.high, socs.high)
        # Where they cannot both be right, either may be.
        if (apart := low > high).any():
            low = np.where(apart, np.minimum(count.low, socs.low), low)
            high = np.where(apart, np.maximum(count.high, socs.high), high)
        value = np.minimum(np.maximum(value, low), high)
        if self._say < 1:
            value = count.value + self._say**2 * (value - count.value)
        return CellSocs(value, low, high), disagreement

    def _restart_count(self, cells: CellSocs, which: Flags, doubt: Floats) -> None:
        count = self._count
        count.place(_choose(which, cells, count.cells()), np.where(which, doubt, count.doubt()))

    def _show(self, cells: CellSocs, most: float) -> None:
        """What is shown moves by no more than `most`. The bounds cover the rest."""
        self.soc = soc = within(self.soc + (cells.value - self.soc).clip(-most, most))
        self._below = np.maximum(soc - cells.low, ZERO)
        self._above = np.maximum(cells.high - soc, ZERO)


def _apart(first: CellSocs, second: CellSocs) -> Flags:
    return (first.low > second.high) | (second.low > first.high)


def _choose(which: Flags, these: CellSocs, others: CellSocs) -> CellSocs:
    return CellSocs(
        np.where(which, these.value, others.value),
        np.where(which, these.low, others.low),
        np.where(which, these.high, others.high),
    )
