"""One extended Kalman filter for a group of cells: their SOCs, capacities and differences.

A full charge, an empty cell and a reading at no current are measurements like any other, so the
current sensor's offset and the capacities follow from them with no further method.
"""

import math
from enum import IntEnum
from statistics import median
from typing import NamedTuple

import numpy as np

from bms.estimation import states as s
from bms.estimation.counter import Counted
from bms.estimation.health import Health
from bms.estimation.kalman import Gaussian, Hunch
from bms.estimation.model import SOC_GRID, CellModel, History
from bms.estimation.ocv import band_of
from bms.estimation.reference import read_reference
from bms.estimation.soc import CellSocs, Offset
from bms.estimation.surprises import MOST_RESISTANCE, SHOWS_V, Surprises
from bms.estimation.tuning import tuning_for
from bms.estimation.voltage_fit import Fit, fit_voltages
from bms.settings.pack import Pack
from hal.front_end import Floats

# A miss of the count by this many deviations needs a cause.
_MISS_SD = 2.0
# With a fitted file, an offset that was never measured may be this large.
_LARGE_OFFSET_SD, _PLATEAU = 0.075, 0.4
_LEAST_SD, _SLACK, _HYSTERESIS_SD = 0.003, 0.01, 0.3
# Passing errors last over this much SOC, or this long.
_ROUGH_SOC, _ROUGH_S, _LOAD_S, _POLARISATION_S = 0.06, 5400.0, 600.0, 120.0
# Once a cell has relaxed, its distance from the curve stands, however often it is read.
_RELAXED_C_RATE, _RESTED_ROUGH_S = 0.005, 86_400.0
_OWN_READING_SOC, _OWN_READING_S = 400.0, 1000 * 86_400.0
# Deviations that grow while one capacity passes, and within a day: the offset's by its tolerance.
_GAIN_WANDER, _CURVE_WANDER, _HYSTERESIS_WANDER, _OFFSET_WANDER = 0.004, 0.24, 0.14, 0.02
_CURVE_WANDER_A_DAY = 0.03
# What the voltages add to the gain is in doubt until this much has passed.
_WORN_SOC = 0.5
# A run from above the first SOC to below the second measures the capacity afresh, from this doubt.
_DEEP_FROM, _DEEP_TO, _AFRESH_SD = 0.6, 0.1, 0.05
# Balancing leaves a cell polarised, which no state follows. It counts as this noise for each C.
_BALANCING_V = 5.0
_LEAST_SWING, _LIKELY_OFFSET = 0.2, 0.005
_OWN_WANDER = np.array([0.002, 0.002, 0.0002, 0.05, 0.0, 0.0])


class Verdict(IntEnum):
    USED = 0
    # The readings have ruled the count out.
    JUMPED = 1
    # They are a surprise, and wait for the next.
    DOUBTED = 2


class Result(NamedTuple):
    """For each cell. `gain` is the nominal capacity over the true one."""

    soc: Floats
    low: Floats
    high: Floats
    gain: Floats
    gain_sd: Floats
    offset: Floats
    offset_sd: Floats
    # The modelled drop's scale in a usual cell.
    resistance: Floats
    # A row for each own state: how far it lies from the middle cell's, and its deviation.
    own: Floats
    own_sd: Floats


class SocFilter:
    def __init__(
        self, pack: Pack, model: CellModel, history: History, health: Health, offset: Offset | None
    ) -> None:
        self._pack, self._model, self._history, self._band = pack, model, history, band_of(pack)
        self._tuning = tuning = tuning_for(model.fitted)
        self._own = s.own_states(cells := len(health.capacity_ah))
        self.belief = belief = s.prior(pack, tuning, health)
        self._own_sd = s.own_sd(pack)
        self._hunches: dict[int, Hunch] = {}
        self._tolerance = offset_sd = pack.soc.current_offset_a / pack.capacity_ah
        if model.fitted:
            gain_sd, offset_sd = (
                pack.soc.capacity_error_percent / 100,
                max(offset_sd, _LARGE_OFFSET_SD),
            )
            self._suspect(Hunch(s.GAIN, tuning.nameplate_sd, gain_sd, tuning.nameplate_odds))
            self._suspect(Hunch(s.OFFSET, tuning.sound_sd, offset_sd, tuning.sound_odds))
        belief.place(s.OFFSET, 0.0, offset_sd)
        if offset:
            self.zero(offset._replace(sd_a=max(2 * offset.sd_a, 1e-9)))
        self._lowest, self._highest = np.full((2, len(belief.mean)), np.inf) * [[-1], [1]]
        confined = [s.SOC, s.BY_CURVE, s.GAIN, s.OFFSET, s.BLEED, s.RESISTANCE, s.SLOW]
        self._lowest[confined] = -0.05, -0.05, -0.4, -0.3, -0.9, -0.8, -0.9
        self._highest[confined] = 1.01, 1.01, 9.0, 0.3, 9.0, 20.0, 20.0
        self._wander = np.zeros(len(belief.mean))
        self._wander[[s.SOC, s.GAIN, s.BY_CURVE]] = tuning.count_sd, _GAIN_WANDER, _CURVE_WANDER
        self._wander[s.HYSTERESIS] = _HYSTERESIS_WANDER * math.sqrt(model.hysteresis_per_soc)
        self._wander[self._own] = _OWN_WANDER[:, None] * (cells > 1)
        self._surprises = Surprises(cells, model.fitted)
        self._deep_run = self._on_plateau = False
        # What is left of the first SOC's deviation, which no reading on a plateau can lessen.
        self._vague_sd, self._reads_plateau = 0.0, model.fitted and model.is_lfp
        # What the voltages have added to the gain of late. It is known no better than that.
        self._worn = 0.0
        # The C-rate at which each cell has been balanced of late.
        self._balancing = np.zeros(cells)
        # Squares to take off the bounds below and above, since a reference point is lopsided.
        self._spare = 0.0, 0.0

    def start(self, by_curve: float, sd: float, hysteresis_sd: float, history_v: float) -> None:
        """`history_v` is the slow drop of the load that may have flowed before.

        With no `hysteresis_sd`, what was saved of the hysteresis stands.
        """
        belief = self.belief
        belief.place(s.BY_CURVE, by_curve, sd)
        if hysteresis_sd or not belief.variance[s.HYSTERESIS]:
            belief.place(s.HYSTERESIS, 0.0, hysteresis_sd or _HYSTERESIS_SD)
        belief.place(s.POLARISATION, 0.0, self._tuning.polarisation_sd * history_v)
        if not belief.variance[s.ROUGHNESS]:
            belief.place(s.ROUGHNESS, 0.0, 1.0)
        belief.place(s.LOAD, 0.0, 1.0)

    def place(self, soc: float, sd: float, hunch: tuple[float, float, float] | None = None) -> None:
        """The cells keep their distances. `hunch` is an SOC, its deviation and its odds."""
        belief = self.belief
        belief.place(s.SOC, soc - median(belief.mean[self._own[s.OWN_SOC]].tolist()), sd)
        self._hunches.pop(s.START, None)
        self._spare, self._vague_sd = (0.0, 0.0), sd * self._reads_plateau
        if hunch:
            belief.place(s.START, soc - hunch[0], sd)
            belief.covariance[s.SOC, s.START] = belief.covariance[s.START, s.SOC] = sd * sd
            self._suspect(Hunch(s.START, hunch[1], sd, hunch[2]))

    def set_apart(self, soc: Floats) -> None:
        """The cells lie about this far from each other."""
        states, apart = self._own[s.OWN_SOC], soc - median(soc.tolist())
        self.belief.mean[states] = apart
        self.belief.variance[states] += (apart / 2) ** 2

    def move_to(self, soc: Floats, sd: float) -> None:
        """To these SOCs, and no surer than this. All else that is known stays."""
        belief, moved = self.belief, soc - self.result().soc
        belief.mean[s.SOC] += moved.mean()
        belief.mean[self._own[s.OWN_SOC]] += moved - moved.mean()
        known = median(s.each_cell(belief, s.SOC, s.OWN_SOC)[1].tolist())
        belief.variance[s.SOC] += max(sd * sd - known, 0.0)
        self._vague_sd = sd * self._reads_plateau

    def forget(self, cell: int, by_voltage: float) -> None:
        for states, sd in zip(self._own, self._own_sd.tolist(), strict=True):
            self.belief.place(
                states[cell], np.sort(self.belief.mean[states])[(len(states) - 1) // 2], sd
            )
        soc, gain, *_ = self._own[:, cell].tolist()
        self._surprises.forget()
        self.belief.place(soc, by_voltage - self.belief.mean.item(s.SOC), s.UNKNOWN_SD)
        gain_sd = self._pack.soc.capacity_error_percent / 100
        self.belief.place(gain, -self.belief.mean.item(s.GAIN), gain_sd)

    def predict(self, counted: Counted) -> None:
        belief, (dt_s, moved, bled, unseen) = self.belief, counted
        x, hours = belief.mean, dt_s / 3600
        soc, gain, leak, _, reading, rough = s.own_slices(self._own.shape[1])
        moved -= x.item(s.OFFSET) * hours
        per_offset, days = hours * (1 + x.item(s.GAIN)), hours / 24
        x[s.SOC] += moved * (1 + x.item(s.GAIN)) - days * x.item(s.DRAIN)
        x[s.BY_CURVE] += moved * (1 + x.item(s.GAIN))
        x[soc] += moved * x[gain] - days * x[leak] - bled * (1 + x.item(s.BLEED))
        for rows in (belief.covariance, belief.covariance.T):
            rows[s.SOC] += moved * rows[s.GAIN] - per_offset * rows[s.OFFSET] - days * rows[s.DRAIN]
            rows[soc] += moved * rows[gain] - days * rows[leak] - bled[:, None] * rows[s.BLEED]

        size, kept, full = abs(moved), np.ones(len(x)), np.zeros(len(x))
        kept[s.POLARISATION] = math.exp(-dt_s / _POLARISATION_S)
        rough_s = _ROUGH_S if abs(self._history.lasting) > _RELAXED_C_RATE else _RESTED_ROUGH_S
        kept[s.ROUGHNESS] = kept[rough] = math.exp(-size / _ROUGH_SOC - dt_s / rough_s)
        kept[s.LOAD] = math.exp(-dt_s / _LOAD_S)
        kept[reading] = math.exp(-size / _OWN_READING_SOC - dt_s / _OWN_READING_S)
        if abs(self._history.hysteresis) == 1:
            kept[s.HYSTERESIS] = math.exp(-size * self._model.hysteresis_per_soc)
        full[s.ROUGHNESS] = full[s.LOAD] = full[rough] = 1.0
        full[reading] = self._own_sd[s.OWN_READING] ** 2 * (self._own.shape[1] > 1)
        x *= kept
        belief.covariance *= kept[:, None] * kept
        belief.variance += full * (1 - kept * kept) + self._wander**2 * size
        belief.variance[[s.SOC, s.BY_CURVE]] += min(unseen / 2, s.UNKNOWN_SD) ** 2
        belief.variance[s.BY_CURVE] += _CURVE_WANDER_A_DAY**2 * days
        tuning = self._tuning
        for state, sd in ((s.RESISTANCE, tuning.resistance_sd), (s.SLOW, tuning.slow_sd)):
            room = max(sd * sd - belief.variance.item(state), 0)
            belief.variance[state] += min(tuning.wander**2 * size, 1) * room
        self._worn *= math.exp(-size * (1 + x.item(s.GAIN)) / _WORN_SOC)
        self._balancing *= math.exp(-dt_s / _LOAD_S)
        self._balancing += abs(bled) * (3600 / max(dt_s, _LOAD_S))
        self._surprises.count(dt_s, moved, unseen)
        belief.variance[s.OFFSET] += (_OFFSET_WANDER * self._tolerance) ** 2 * days
        x[s.SOC] = min(max(x.item(s.SOC), -1.0), 2.0)

    def measure(self, cell_v: Floats, dt_s: float, confirmed: bool) -> Verdict:
        """Readings that are a surprise are used only if they are `confirmed`."""
        belief, jumped, unrest_v = self.belief, False, _BALANCING_V * self._balancing
        for _ in range(len(cell_v) + 2):
            fit = fit_voltages(belief, self._model, self._history, cell_v, unrest_v, dt_s)
            if not (jumps := self._surprises.find(belief, cell_v, fit)):
                break
            if not (confirmed and self._surprises.are_possible(jumps)):
                return Verdict.DOUBTED
            jumped |= s.SOC in jumps
            for state, sd in jumps.items():
                belief.variance[state] += sd * sd
        spread = belief.covariance @ fit.sensitivity.T
        weight = np.linalg.inv(fit.sensitivity @ spread + fit.noise).astype(float, copy=False)
        self._worn -= belief.mean.item(s.GAIN)
        belief.update(spread, weight, fit.miss_v)
        self._worn += belief.mean.item(s.GAIN)
        belief.loosen(s.GAIN, max(self._worn, 0.0))
        belief.confine(self._lowest, self._highest)
        if self._vague_sd:
            self._vague_sd = min(self._vague_sd, self._plateau_sd())
        self._surprises.remember(cell_v, fit)
        verdict = Verdict.JUMPED if jumped else Verdict.USED
        if self._model.fitted and abs(fit.drop_v) + abs(fit.slow_v) > SHOWS_V:
            return verdict
        resistance = s.each_cell(belief, s.RESISTANCE, s.OWN_RESISTANCE)
        seen = read_reference(self._model, self._band, self._history, cell_v, fit, resistance)
        return max(verdict, self._weigh_reference(seen, fit, confirmed))

    def anchor(self, cell: int, soc: float, sd: float, again: bool) -> None:
        """This cell is full or empty. Said `again`, that teaches nothing of the count."""
        states, self._spare = [s.SOC, int(self._own[s.OWN_SOC, cell])], (0.0, 0.0)
        self._vague_sd = 0.0
        if not again:
            self._allow_for(soc - self.belief.mean[states].sum(), states, alone=False)
        self.belief.observe(states, soc, sd, 0.0 if again else s.SURPRISE_SD)

    def hold(self, cell: int, soc: float, sd: float) -> None:
        """This cell is still full."""
        states = [s.SOC, int(self._own[s.OWN_SOC, cell])]
        if abs(miss := soc - self.belief.sum_of(states)[0]) > _MISS_SD * sd:
            self.belief.variance[s.SOC] += miss**2
        self.belief.sharpen(states, soc, sd)

    def zero(self, offset: Offset) -> None:
        """The current sensor has read this with no current."""
        self._hunches.pop(s.OFFSET, None)
        c_rate, sd = (value / self._pack.capacity_ah for value in offset)
        self.belief.observe([s.OFFSET], c_rate, sd, s.SURPRISE_SD)

    def result(self) -> Result:
        belief, own = self.belief, self._own
        if offset := self._hunches.get(s.OFFSET):
            # This hunch alone narrows the bounds: few sensors are far outside their data sheet.
            belief = _with(belief, offset)
        socs, variance = s.each_cell(belief, s.SOC, s.OWN_SOC)
        # On a plateau, a reading that is out by its tolerance makes all the difference.
        bias, shared = belief.variance.item(s.BIAS), belief.covariance.item(s.SOC, s.BIAS)
        variance += (shared / bias) ** 2 * max(self._pack.soc.voltage_error_v**2 - bias, 0)
        reach = s.BOUNDS_SD**2 * np.maximum(variance, self._vague_sd**2)
        below, above = (
            np.sqrt(np.maximum(reach - spare, variance) + (s.BOUNDS_SD * _LEAST_SD) ** 2)
            for spare in self._spare
        )
        likely = belief
        for state in (s.START, s.GAIN):
            if hunch := self._hunches.get(state):
                likely = _with(likely, hunch)
        x = likely.mean
        soc, variances = x.item(s.SOC) + x[own[s.OWN_SOC]], belief.variance[own]
        blocks = belief.covariance[own[:, :, None], own[:, None]].sum(axis=2) / len(soc)
        ones = np.ones(len(soc))
        return Result(
            soc,
            np.minimum(soc, socs) - below,
            np.maximum(soc, socs + above),
            1 + x.item(s.GAIN) + x[own[s.OWN_GAIN]],
            np.sqrt(s.each_cell(belief, s.GAIN, s.OWN_GAIN)[1]),
            ones * x.item(s.OFFSET),
            ones * math.sqrt(abs(belief.variance.item(s.OFFSET))),
            ones * (1 + x.item(s.RESISTANCE)),
            x[own] - np.sort(x[own])[:, (len(soc) - 1) // 2, None],
            np.sqrt(abs(variances - 2 * blocks + blocks.mean(axis=1, keepdims=True))),
        )

    def _plateau_sd(self) -> float:
        """The filter goes by the slope where it stands, which is far too steep beside a plateau."""
        curve_v, soc = self._model.rested_v(self._history.hysteresis), self.belief.mean.item(s.SOC)
        volts = np.interp(soc, SOC_GRID, curve_v)
        error_v = s.BOUNDS_SD * self._pack.soc.voltage_error_v
        low, high = np.interp([volts - error_v, volts + error_v], curve_v, SOC_GRID)
        return float(max(soc - low, high - soc)) / s.BOUNDS_SD

    def _suspect(self, hunch: Hunch) -> None:
        if hunch.sd < hunch.wide_sd:
            self._hunches[hunch.state] = hunch

    def _weigh_reference(self, seen: CellSocs, fit: Fit, confirmed: bool) -> Verdict:
        """It counts only as far as it is surer than what is known, however often it is seen."""
        belief, own = self.belief, self._own[s.OWN_SOC].tolist()
        squares = np.maximum(seen.value - seen.low, seen.high - seen.value) ** 2
        middle = int(seen.value.argsort()[(len(own) - 1) // 2])
        # Any other cell speaks only at an end of its curve, unless a joint may have put it there.
        cell = int(squares.argmin())
        parted_v = abs(fit.miss_v[cell] - fit.miss_v[middle])
        by_joint = 5 * SHOWS_V < parted_v < MOST_RESISTANCE * abs(fit.drop_v)
        if squares[cell] > _DEEP_TO**2 or by_joint:
            cell = middle
        if self._model.fitted and cell == middle:
            return Verdict.USED
        states, verdict = [s.SOC, own[cell]], Verdict.USED
        soc, variance = belief.sum_of(states)
        # In the middle of the curve, a make that lies high is likelier than a count that is low.
        slack = _SLACK + _MISS_SD * math.sqrt(variance) * (squares[cell] > _DEEP_TO**2)
        beyond = min(max(soc, seen.low[cell] - slack), seen.high[cell] + _SLACK) - soc
        if beyond**2 > s.BOUNDS_SD**2 * variance + _SLACK**2:
            if not confirmed:
                return Verdict.DOUBTED
            verdict, alone = Verdict.JUMPED, squares[middle] > max(4 * squares[cell], _DEEP_TO**2)
            self._allow_for(seen.value[cell] - soc, states, alone)
        elif beyond:
            # Unless the capacity can explain them, many small pushes add up to a jump.
            by_gain = belief.covariance[s.GAIN, states].sum() ** 2 / belief.variance[s.GAIN]
            belief.variance[s.SOC] += (unsure := abs(beyond) * _AFRESH_SD * (by_gain < _SLACK**2))
            belief.mean += belief.covariance[states].sum(axis=0) * (beyond / (variance + unsure))
        deep = seen.value[cell] < _DEEP_TO / 2 and squares[cell] < (s.BOUNDS_SD * _AFRESH_SD) ** 2
        if deep and self._deep_run:
            belief.loosen(s.GAIN, _AFRESH_SD * (1 + belief.mean.item(s.GAIN)))
        self._deep_run = soc > _DEEP_FROM or (self._deep_run and not deep)
        sd = math.sqrt(squares[cell]) / s.BOUNDS_SD
        # One place on a plateau is as good as another, so a later reading must be twice as sure.
        vague = self._model.is_lfp and squares[cell] > _PLATEAU**2
        repeated = vague and self._on_plateau and (2 * sd) ** 2 > variance
        self._on_plateau |= vague
        if not repeated and belief.sharpen(states, seen.value[cell], sd):
            soc = belief.sum_of(states)[0]
            sides = soc - seen.low[cell], seen.high[cell] - soc
            below, above = (max(squares[cell] - max(side, 0) ** 2, 0.0) for side in sides)
            self._spare = below, above
        return verdict

    def _allow_for(self, miss: float, states: list[int], alone: bool) -> None:
        """A large miss of the count goes to a capacity that was a guess, or to the offset."""
        belief = self.belief
        if miss**2 <= _MISS_SD**2 * belief.sum_of(states)[1]:
            return
        per_gain, per_offset = (
            belief.covariance[state, states].sum() / max(belief.variance.item(state), 1e-15)
            for state in (s.GAIN, s.OFFSET)
        )
        guessed = belief.variance.item(s.GAIN) > _AFRESH_SD**2
        if guessed and abs(per_gain) > _LEAST_SWING and miss / per_gain > 0:
            belief.loosen(s.GAIN, miss / per_gain)
        elif abs(miss) < _LIKELY_OFFSET * abs(per_offset):
            belief.loosen(s.OFFSET, miss / per_offset)
        else:
            # The count has failed, or this cell has left the rest. A second miss is the capacity's.
            belief.variance[states[: 1 + alone]] += (5 * miss) ** 2
            afresh = 1.5 * _AFRESH_SD**2 * (abs(per_gain) > max(abs(miss), _LEAST_SWING))
            belief.variance[s.GAIN] = max(belief.variance[s.GAIN], afresh)


def _with(belief: Gaussian, hunch: Hunch) -> Gaussian:
    shift, gain, factor = belief.weigh(hunch)
    return Gaussian(belief.mean + shift, belief.covariance + np.outer(factor * gain, gain))
