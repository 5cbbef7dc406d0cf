"""Notices readings that stand still when they must have moved.

A sound pack can read the same for hours, on a plateau or at a charger's voltage. So once enough
charge has passed unseen, the BMS does something that has to show, and only then believes it.
In a stack one chip can freeze alone, so the readings have moved only once every module's have.
"""

import zlib
from enum import IntEnum, auto
from itertools import accumulate, pairwise
from statistics import median

import numpy as np

from bms.diagnostics.evidence import Stillness
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Measurement

# Far more than one step of any converter.
_MUST_SHOW_V = 0.01
# Two steps of the coarsest converter, and the most by which a reading may be low.
_MAY_SHOW_V, _READING_V = 0.002, 0.04
# The share of the capacity that may pass unseen before a probe: less where the curve is steep.
_PROBE_SOC = (0.0003, 0.01)
# And before a discharge is paused, which a load minds more than a charger does.
_DISCHARGE_SOC = (0.001, 0.05)
# With what passes before a probe, this is less than the 2 % that harms a cold cell.
_MOST_SPARE = 0.008
# A charger that holds its voltage lets the current taper, but never this fast.
_STEP_WITHIN_S = 1.5
# How long each probe has to show. The second leaves the cells time to relax.
_BLEED_S, _PAUSE_S = 1.5, 30.0
_MONTH_S, _HOTTEST_C = 30 * 86_400, 80.0
_Seen = tuple[bytes, tuple[float, ...]]


class Probe(IntEnum):
    NONE = auto()
    # A bleed shifts its cell's reading by the drop in the sense wires.
    BLEED = auto()
    PAUSE_CHARGE = auto()
    PAUSE_DISCHARGE = auto()


class FrozenReadings:
    def __init__(self, pack: Pack, saved: Stillness | None = None) -> None:
        self._pack, self._modules = pack, _modules(pack)
        least_mohm = min(min(at.r0_mohm) for at in pack.cell.model.at) / pack.parallel
        self._step_a = 1000 * _MUST_SHOW_V / least_mohm
        self._unmeasured_w = 0.0 if pack.host_through_shunt else pack.host_draw_w
        self._doubt = Timer()
        self._last_s = self._last_a = self._last_v = self._seen_s = self._paused_s = 0.0
        # Whether all the readings have just shown a step, and whether the current has.
        self._stepped = self._jumped = False
        # The current that a pause has ended. The mean may be of hours in which little flowed.
        self._paused_a = 0.0
        # What a pause has shown to be no current, or none that a switch stops.
        self._standing_a = 0.0
        # Each module's readings, of those that have not moved since all last had.
        self._still: dict[int, _Seen] = {}
        self._saved: Stillness | None
        self.clear()
        self._saved = saved

    @property
    def evidence(self) -> Stillness | None:
        if not self._still:
            return self._saved
        checksums, still_s = (
            tuple(map(_checksum, self._still.values())),
            self._last_s - self._seen_s,
        )
        return Stillness(
            checksums, self._frozen, self._drained, self._moved, self._moving_s, still_s
        )

    @property
    def doubted(self) -> slice:
        """The cells of a module whose readings stand still."""
        return self._modules[next(iter(self._still), 0)][0]

    def clear(self) -> None:
        self.probe, self._frozen, self._saved = Probe.NONE, False, None
        # Since the readings last moved: the share of the capacity, and the time that it took.
        self._moved = self._moving_s = 0.0
        self._drained = False
        self._shows: float | None = None
        # The current before a step that no reading has shown.
        self._before_a: float | None = None
        # What a charge that is too weak to show may put in on top, and what the host and the
        # loads have taken while it was paused.
        self._spare = self._drawn = 0.0
        self._meanwhile_a: list[float] = []
        self._doubt.reset()

    def update(self, now_s: float, measurement: Measurement) -> bool:
        current_a = measurement.current_a
        dt_s, last_a = now_s - self._last_s, self._last_a
        step_v = abs(measurement.pack_v - (self._last_v or measurement.pack_v)) / self._pack.series
        self._last_s, self._last_a, self._last_v = now_s, current_a, measurement.pack_v
        # A counter gives the mean of its window, so it may follow the voltage a sample late.
        # And the end of an inrush is no step from a current that any voltage has shown.
        shown = self._stepped or self._jumped
        self._stepped = False
        self._jumped = bool(self._still) and abs(current_a - last_a) > self._step_a
        cell_v, celsius = measurement.cell_v, measurement.temperature_c
        seen = [(cell_v[cells].tobytes(), celsius[sensors]) for cells, sensors in self._modules]
        if self._still:
            before = self._still
            self._still = {n: s for n, s in before.items() if s == seen[n]}
            self._shows = self._shows if len(self._still) == len(before) else None
        elif self._saved and self._restore(now_s, self._saved, seen):
            return self._frozen
        if not self._still:
            self._still, self._seen_s = dict(enumerate(seen)), now_s
            self._stepped = step_v > _MUST_SHOW_V / 2
            self.clear()
        elif not self._frozen:
            current_a -= self._standing_a + self._unmeasured_w / max(measurement.pack_v, 1.0)
            if self.probe in (Probe.PAUSE_CHARGE, Probe.PAUSE_DISCHARGE):
                self._judge_pause(now_s, current_a, measurement)
            elif current_a or self._moved:
                self._moved += current_a * dt_s / 3600 / self._pack.capacity_ah
                self._moving_s += dt_s
                self.probe = self._choose_probe(now_s, measurement)
            self._follow_step(last_a, dt_s <= _STEP_WITHIN_S and not shown)
        return self._frozen

    def _follow_step(self, last_a: float, unseen: bool) -> None:
        """A step must last for two samples. An inrush can come and go between two voltages."""
        before_a, self._before_a = self._before_a, None
        if before_a is not None:
            self._frozen |= abs(self._last_a - before_a) > self._step_a
        elif unseen and abs(self._last_a - last_a) > self._step_a:
            self._before_a = last_a

    def may_have_run_down(self, now_s: float, measurement: Measurement) -> bool:
        """Near empty, self-discharge alone has to show within days, and does harm in a week."""
        if self._drained or now_s == self._seen_s:
            return self._drained
        cell = self._pack.cell
        hottest_c = min(max(measurement.temperature_c, default=25.0), _HOTTEST_C)
        # It doubles every 10 K.
        per_month = cell.cell.self_discharge_percent_per_month / 100 * 2 ** (hottest_c / 10 - 2.5)
        lost = (now_s - self._seen_s) / _MONTH_S * per_month
        return bool(
            lost > _DISCHARGE_SOC[0]
            and measurement.cell_v.min() < cell.low_v
            and self._charge_that_shows(measurement) < min(lost, _PROBE_SOC[1])
        )

    def _restore(self, now_s: float, saved: Stillness, seen: list[_Seen]) -> bool:
        """Returns whether any module reads as it did before the restart."""
        self._still = {n: s for n, s in enumerate(seen) if _checksum(s) in saved.checksums}
        self._frozen, self._drained = saved.frozen, saved.drained
        self._moved, self._moving_s = saved.moved, saved.moving_s
        self._seen_s = now_s - saved.still_s
        return bool(self._still)

    def _choose_probe(self, now_s: float, measurement: Measurement) -> Probe:
        if self._shows is None:
            self._shows = self._charge_that_shows(measurement)
        unseen = _within(self._shows, _PROBE_SOC)
        doubted = not -unseen <= self._moved <= unseen + self._spare
        if not self._doubt.held(doubted, now_s, _BLEED_S):
            return Probe.BLEED if doubted else Probe.NONE
        if -_within(self._shows, _DISCHARGE_SOC) <= self._moved < 0:
            return Probe.NONE
        self._paused_s, self._paused_a = now_s, measurement.current_a
        return Probe.PAUSE_CHARGE if self._moved > 0 else Probe.PAUSE_DISCHARGE

    def _judge_pause(self, now_s: float, current_a: float, measurement: Measurement) -> None:
        """A current that the pause has not ended is the sensor's offset, with nothing to show."""
        if now_s >= self._paused_s + _BLEED_S:
            self._meanwhile_a.append(current_a)
        if now_s < self._paused_s + _PAUSE_S:
            return
        before_a = self._moved * 3600 * self._pack.capacity_ah / self._moving_s
        after_a = median(self._meanwhile_a)
        goes_on = abs(before_a - after_a) < abs(before_a) / 2
        host, trickle_a = bool(self._pack.host_draw_w), self._step_a * _MAY_SHOW_V / _MUST_SHOW_V
        # A larger one is passing a failed switch.
        if goes_on and not host and abs(after_a) < self._pack.soc.rest_current_a:
            self._standing_a += after_a
            self.clear()
        elif (
            goes_on and host and before_a < 0 and measurement.cell_v.max() <= self._pack.cell.low_v
        ):
            # The host's draw is real, but cells this low have had no bleed to answer.
            self.clear()
            self._drained = True
        elif not goes_on and before_a > 0 and max(before_a, self._paused_a) < trickle_a:
            self._pause_again(now_s, after_a, measurement)
        else:
            self._frozen = True

    def _pause_again(self, now_s: float, after_a: float, measurement: Measurement) -> None:
        """The end of a trickle need not show, so it is no proof. It stays off until one comes.

        It may first fill half of the room that the readings showed when they last moved, as far
        as the OCV curve is too flat to show that. The cells may have become too cold meanwhile.
        """
        pack, ocv, cell_v = self._pack, self._pack.cell.ocv, measurement.cell_v
        drawn_a = pack.likely_host_w / max(measurement.pack_v, 1.0)
        if after_a < -2 * pack.soc.current_offset_a:
            drawn_a = max(drawn_a, -after_a)
        self._drawn += drawn_a * (now_s - self._paused_s) / 3600 / pack.capacity_ah
        self._frozen = self._drawn > _DISCHARGE_SOC[bool(cell_v.min() > pack.cell.low_v)]
        fullest = np.interp(cell_v.max() + _READING_V, ocv.voltage_v, ocv.soc_percent)
        flat = self._charge_that_shows(measurement) * _MAY_SHOW_V / _MUST_SHOW_V
        self._spare = min((100 - float(fullest)) / 200, flat, _MOST_SPARE)
        self._meanwhile_a = []
        self.probe = self._choose_probe(now_s, measurement)

    def _charge_that_shows(self, measurement: Measurement) -> float:
        """The share of the capacity that moves the still cell that is nearest to either end."""
        ocv = self._pack.cell.ocv
        cell_v = np.concatenate([measurement.cell_v[self._modules[n][0]] for n in self._still])
        ends_v = np.array([cell_v.min(), cell_v.max()])
        low, high = (
            np.interp(ends_v + off_v, ocv.voltage_v, ocv.soc_percent)
            for off_v in (-_MUST_SHOW_V, _MUST_SHOW_V)
        )
        return float((high - low).min()) / 100


def _modules(pack: Pack) -> list[tuple[slice, slice]]:
    """The cells and the thermistors of each."""
    if not (pack.afe and pack.afe.module):
        return [(slice(0, None), slice(0, None))]
    counts = pack.afe.cell_counts(pack.series), [len(m.thermistors) for m in pack.afe.modules]
    cells, sensors = ([slice(*ends) for ends in pairwise([0, *accumulate(n)])] for n in counts)
    return list(zip(cells, sensors, strict=True))


def _within(value: float, ends: tuple[float, float]) -> float:
    return min(max(value, ends[0]), ends[1])


def _checksum(seen: _Seen) -> int:
    return zlib.crc32(seen[0] + repr(seen[1]).encode())
