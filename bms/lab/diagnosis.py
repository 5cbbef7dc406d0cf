"""Compares a pack's cells with each other: resistance, capacity and balance.

It needs no cell file. Each cell is measured against the median cell of the same log.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bms.estimation.findings import would_show
from bms.lab.lag import lagged
from bms.lab.reader.log import Table
from hal.front_end import Floats

_WINDOW_S = 2.0
# A step counts if it is this share of the log's large currents, over no longer than this.
_STEP_SHARE, _LONGEST_STEP_S = 0.3, 130.0
_READING_SD_V = 0.001
_LEAST_RESPONSE_V = 0.01
# A cell this far from the others, and from where it is in the middle of the log's charge, is ahead.
_AHEAD_V, _MIDDLE = 0.03, 0.35
_LAGS_S = (20.0, 200.0)
_BLOCKS, _KNOTS = 400, 16
# Less fall than this, as on LFP's plateau, shows nothing about capacity.
_LEAST_FALL_V = 0.12
# The blocks' errors are far from independent. They count as this many.
_INDEPENDENT = 12
# A cell is named only if it passes these, three deviations of its own estimate, and this many
# of the pack's own spread.
HIGH_RESISTANCE, LOW_CAPACITY, OUT_OF_BALANCE, _OUTLIER = 0.12, 0.045, 0.04, 2.7
# Two ordinary deviations can add up to a cell that runs out early, so that takes more spread.
RUNS_OUT_EARLY, _DEEP_FALL_V, _FAR_OUTLIER = 0.035, 0.35, 3.5
_LEAST_IMBALANCE_V = 0.012


class Resistances(NamedTuple):
    ohm: Floats
    # Against the median cell, and its standard deviation.
    share: Floats
    sd: Floats
    steps: int
    # How alike the cells' deviations are from one half of the steps to the other.
    repeatability: float | None


class Capacities(NamedTuple):
    # Against the median cell, and its standard deviation.
    share: Floats
    sd: Floats
    # How much more than the median cell each holds at the top of the log.
    surplus_ah: Floats
    surplus_sd_ah: Floats
    # The same at the bottom of the log: capacity and balance together.
    reserve_ah: Floats
    reserve_sd_ah: Floats
    span_ah: float
    fall_v: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    resistances: Resistances | None
    capacities: Capacities | None
    # For each cell: any of high_resistance, low_capacity, out_of_balance and runs_out_early.
    findings: list[list[str]]


def diagnose(log: Table) -> Diagnosis:
    sound = np.isfinite(log.current_a) & ((log.cell_v > 0.5) & (log.cell_v < 5.5)).all(axis=1)
    findings: list[list[str]] = [[] for _ in range(log.cell_v.shape[1])]
    if sound.sum() < 6:
        return Diagnosis(None, None, findings)
    time_s, current_a, cell_v = log.time_s[sound], log.current_a[sound], log.cell_v[sound]
    resistances = _resistances(time_s, current_a, cell_v)
    capacities = _capacities(log.on_s[sound], current_a, cell_v)
    named = {}
    if resistances:
        named["high_resistance"] = _outliers(resistances.share, resistances.sd, HIGH_RESISTANCE)
    if capacities:
        weak = named["low_capacity"] = _outliers(-capacities.share, capacities.sd, LOW_CAPACITY)
        span_ah = capacities.span_ah
        least = max(OUT_OF_BALANCE, _LEAST_IMBALANCE_V / capacities.fall_v)
        # A weak cell drifts from the others by itself, wherever the pack was balanced.
        named["out_of_balance"] = ~weak & (
            _outliers(capacities.surplus_ah / span_ah, capacities.surplus_sd_ah / span_ah, least)
            | _outliers(-capacities.surplus_ah / span_ah, capacities.surplus_sd_ah / span_ah, least)
        )
        # A little of each, so that neither can be blamed alone.
        early, early_sd = -capacities.reserve_ah / span_ah, capacities.reserve_sd_ah / span_ah
        short = _outliers(early, early_sd, RUNS_OUT_EARLY, _FAR_OUTLIER)
        named["runs_out_early"] = (
            short & ~weak & ~named["out_of_balance"] & (capacities.fall_v > _DEEP_FALL_V)
        )
    for name, cells in named.items():
        for cell in np.flatnonzero(cells):
            findings[cell].append(name)
    return Diagnosis(resistances, capacities, findings)


def usable_ah(capacities: Capacities) -> tuple[float, float, float]:
    """Over the log's range of voltage: as it is, balanced, and with ideal active balancing."""
    width_ah = capacities.span_ah * (1 + capacities.share)
    held_ah = width_ah + capacities.surplus_ah - capacities.surplus_ah.max()
    return max(float(held_ah.min()), 0.0), float(width_ah.min()), float(width_ah.mean())


def _outliers(
    value: Floats, sd: Floats, least: float, spreads: float = _OUTLIER
) -> NDArray[np.bool_]:
    # In a small pack, two bad cells would make the spread look normal.
    spread = 1.48 * np.median(np.abs(value)) if len(value) >= 8 else 0.0
    return (value > max(least, spreads * float(spread))) & would_show(value, sd)


def _means(groups: NDArray[np.intp], *series: Floats) -> list[Floats]:
    """Over runs of equal group numbers."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    counts = np.diff(starts, append=len(groups))
    return [(np.add.reduceat(values, starts).T / counts).T for values in series]


def _resistances(time_s: Floats, current_a: Floats, cell_v: Floats) -> Resistances | None:
    """ΔU/ΔI between the windows on each side of a step. The one with the step in it is left out."""
    windows = ((time_s - time_s[0]) // _WINDOW_S).astype(np.intp)
    time_s, current_a, cell_v = _means(windows, time_s, current_a, cell_v)
    step_a, step_v = current_a[2:] - current_a[:-2], cell_v[2:] - cell_v[:-2]
    size = np.abs(step_a) * (time_s[2:] - time_s[:-2] <= _LONGEST_STEP_S)
    size *= np.median(step_v, axis=1) * np.sign(step_a) > _LEAST_RESPONSE_V
    padded = np.pad(size, 2)
    neighbours = np.array([padded[n : n + len(size)] for n in (0, 1, 3, 4)])
    peaks = (size > neighbours[:2].max(axis=0, initial=0)) & (
        size >= neighbours[2:].max(axis=0, initial=0)
    )
    events = peaks & (size >= _STEP_SHARE * np.percentile(np.abs(current_a), 98))
    events &= ~_at_a_knee(time_s, current_a, cell_v)
    if not events.any():
        return None
    ohm = step_v[events] / step_a[events, None]
    typical_ohm = np.median(ohm, axis=1, keepdims=True)
    shares, count = ohm / typical_ohm - 1, len(ohm)
    share = np.median(shares, axis=0)
    scatter = 1.25 * 1.48 * np.median(np.abs(shares - share), axis=0)
    floor = 2 * _READING_SD_V / np.median(np.abs(step_v[events]))
    halves = [shares[first::2].mean(axis=0) for first in (0, 1)] if count >= 4 else []
    alike = float(np.corrcoef(halves)[0, 1]) if halves and min(map(np.ptp, halves)) > 0 else None
    sd = np.hypot(scatter, floor) / np.sqrt(count)
    return Resistances(np.median(typical_ohm) * (1 + share), share, sd, count, alike)


def _at_a_knee(time_s: Floats, current_a: Floats, cell_v: Floats) -> NDArray[np.bool_]:
    """For each step: whether some cell has run ahead into an end of the OCV curve.

    There its voltage moves with the charge, and says nothing of its resistance.
    """
    charge = np.cumsum(current_a * np.minimum(np.diff(time_s, prepend=time_s[0]), _LONGEST_STEP_S))
    place = (charge - charge.min()) / (np.ptp(charge) or 1.0)
    offset_v, middle = cell_v - np.median(cell_v, axis=1, keepdims=True), abs(place - 0.5) < _MIDDLE
    usual_v = np.median(offset_v[middle] if middle.any() else offset_v, axis=0)
    apart = ((abs(offset_v) > _AHEAD_V) & (abs(offset_v - usual_v) > _AHEAD_V)).any(
        axis=1
    ) & ~middle
    # Judged on the side with less current, where a high resistance hardly shows.
    lighter_after = abs(current_a[2:]) < abs(current_a[:-2])
    return np.asarray(np.where(lighter_after, apart[2:], apart[:-2]), bool)


def _capacities(time_s: Floats, current_a: Floats, cell_v: Floats) -> Capacities | None:
    """Each cell follows the median cell's curve, shifted by its balance and scaled by its capacity.

    With rests and a straight curve this is ΔC = ΔQ · ΔU / ΔU_mean. Terms in the current and
    its lags take up the differences in resistance, so that loaded readings serve too.
    """
    dt_s = np.diff(time_s, prepend=time_s[0])
    mean_a = (current_a + np.append(current_a[0], current_a[:-1])) / 2
    charge_ah = np.cumsum(mean_a * dt_s) / 3600
    span_ah = float(np.ptp(charge_ah))
    if not span_ah:
        return None
    loads = np.column_stack([current_a, *(lagged(mean_a, dt_s, tau_s) for tau_s in _LAGS_S)])
    # Blocks are as long in charge as in time, so that a long rest does not outweigh the rest.
    way = np.cumsum(np.abs(mean_a) * dt_s)
    way = way / way[-1] + (time_s - time_s[0]) / np.ptp(time_s) / 4
    blocks = (way * _BLOCKS).astype(np.intp)
    place, loads, cell_v = _means(
        blocks, (charge_ah - charge_ah.max()) / span_ah, loads / np.abs(current_a).max(), cell_v
    )
    if len(place) < 2 * _KNOTS:
        return None
    median_v = np.median(cell_v, axis=1)
    knots = -(np.linspace(1, 0, _KNOTS) ** 0.75)
    hats = np.column_stack([np.interp(place, knots, unit) for unit in np.eye(_KNOTS)])
    curve_v = _ridge(np.hstack([hats, loads]), median_v, np.append(np.zeros(_KNOTS), [0.01] * 3))[
        0
    ][:_KNOTS]
    curve_v = np.maximum.accumulate(curve_v)
    if curve_v[-1] - curve_v[0] < _LEAST_FALL_V:
        return None
    fits = np.array([_follow(place, loads, volts - median_v, knots, curve_v) for volts in cell_v.T])
    shift, stretch, shift_sd, stretch_sd, reserve_sd = fits.T
    share = 1 / (1 + stretch) - 1
    return Capacities(
        share,
        stretch_sd,
        shift * span_ah,
        shift_sd * span_ah,
        (shift - stretch) * span_ah,
        reserve_sd * span_ah,
        span_ah,
        float(np.ptp(curve_v)),
    )


def _follow(
    place: Floats, loads: Floats, gap_v: Floats, knots: Floats, curve_v: Floats
) -> list[float]:
    """One cell's shift and stretch by Gauss-Newton, and the deviations of both and of the gap."""
    found = np.zeros(2)
    for _ in range(12):
        own = place + found[0] + found[1] * place
        # Where a cell goes beyond what the median cell has shown, the curve is not known.
        known = (own >= knots[0] - 0.01) & (own <= 0.01)
        if known.sum() < _KNOTS:
            return [0.0, 0.0, 1.0, 1.0, 1.0]
        low, high = np.clip(own - 0.02, -1, -0.02), np.clip(own + 0.02, -0.98, 0)
        slope = (np.interp(high, knots, curve_v) - np.interp(low, knots, curve_v)) / (high - low)
        miss_v = gap_v - np.interp(own, knots, curve_v) + np.interp(place, knots, curve_v)
        terms = np.column_stack([slope, slope * place, loads])[known]
        step, covariance = _ridge(terms, miss_v[known], np.array([0.003, 0.003, 0.02, 0.05, 0.1]))
        found += np.clip(step[:2], -0.05, 0.05)
    (of_shift, shared), (_, of_stretch) = covariance[:2, :2]
    return [*found, *np.sqrt([of_shift, of_stretch, of_shift + of_stretch - 2 * shared])]


def _ridge(terms: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Least squares with each unknown pulled gently to zero, and the unknowns' covariance."""
    inverse = np.linalg.inv(terms.T @ terms / len(values) + np.diag(weights**2 + 1e-10))
    found = inverse @ terms.T @ values / len(values)
    variance = np.mean((terms @ found - values) ** 2) + (_READING_SD_V / 2) ** 2
    return found, inverse * variance / _INDEPENDENT
