"""Seven balancing circuits on the same random packs, with ideal cells of 1 Ah.

Each array has a row for each pack and a column for each cell. Currents are in units of one
converter's, so time is in units of the time for which one converter would move 1 Ah.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hal.front_end import Floats

EFFICIENCY = 0.9
_SPREAD_AH = 0.035
_BALANCED_AH = 0.001
_STEP_SHARE = 0.01


class Outcome(NamedTuple):
    """Means over the packs."""

    # Against one converter that puts the furthest cell right.
    time: float
    # What the low cells gained, over what the high ones lost.
    efficiency: float
    # The charge moved in and out of the cells, against their first deviations.
    throughput: float


# From each cell's surplus and one step's charge, to the currents into the cells.
_Circuit = Callable[[Floats, Floats], Floats]


def _to_pack(on: Floats) -> Floats:
    into: Floats = EFFICIENCY * on.mean(axis=1, keepdims=True) - on
    return into


def _from_pack(on: Floats) -> Floats:
    into: Floats = EFFICIENCY * on - on.mean(axis=1, keepdims=True)
    return into


def _above(values: Floats, level: Floats) -> Floats:
    return (values > level).astype(float)


def _both_ways(surplus: Floats, step: Floats) -> Floats:
    giving = _above(surplus, step)
    into = _to_pack(giving)
    after = surplus + step * (into - into.mean(axis=1, keepdims=True))
    return into + _from_pack(_above(-after, step) * (1 - giving))


def _multiplexed(surplus: Floats, step: Floats) -> Floats:
    packs, furthest = np.arange(len(surplus)), np.abs(surplus).argmax(axis=1)
    gives = surplus[packs, furthest] > 0
    into = np.empty_like(surplus)
    into[:] = np.where(gives, EFFICIENCY, -1.0)[:, None] / surplus.shape[1]
    into[packs, furthest] += np.where(gives, -1.0, EFFICIENCY)
    return into


def _dc_bus(surplus: Floats, step: Floats) -> Floats:
    """The furthest cells on each side, as many donors as receivers."""
    pairs = np.minimum((surplus > step).sum(axis=1), (surplus < -step).sum(axis=1))
    packs, ordered = np.arange(len(surplus)), np.sort(surplus, axis=1)
    receives = surplus <= ordered[packs, pairs - 1, None]
    gives = surplus >= ordered[packs, -pairs, None]
    into: Floats = EFFICIENCY**2 * receives - gives
    return into


def _neighbour(surplus: Floats, step: Floats) -> Floats:
    fall = surplus[:, :-1] - surplus[:, 1:]
    up, down = _above(fall, 2 * step), _above(-fall, 2 * step)
    into = np.zeros_like(surplus)
    into[:, :-1] = EFFICIENCY * down - up
    into[:, 1:] += EFFICIENCY * up - down
    return into


CIRCUITS: dict[str, _Circuit] = {
    "passive": lambda surplus, step: -_above(surplus, step),
    "cells_to_pack": lambda surplus, step: _to_pack(_above(surplus, step)),
    "pack_to_cells": lambda surplus, step: _from_pack(_above(-surplus, step)),
    "cells_and_pack": _both_ways,
    "multiplexed": _multiplexed,
    "dc_bus": _dc_bus,
    "neighbour": _neighbour,
}


def random_packs(cells: int, samples: int, seed: int) -> Floats:
    return np.random.default_rng(seed).normal(0.5, _SPREAD_AH, (samples, cells))


def balance(name: str, first_ah: Floats) -> Outcome:
    circuit = CIRCUITS[name]
    final_ah, time, moved = first_ah.copy(), np.zeros(len(first_ah)), np.zeros(len(first_ah))
    packs, charge_ah = np.arange(len(first_ah)), first_ah.copy()
    while len(packs):
        surplus = charge_ah - charge_ah.mean(axis=1, keepdims=True)
        highest, lowest = surplus.max(axis=1), surplus.min(axis=1)
        step = _STEP_SHARE * np.minimum(highest, -lowest)
        into = circuit(surplus, step[:, None])
        flowing = np.abs(into).sum(axis=1)
        # A long chain of neighbours can come to rest on a slope, each nearly level with the next.
        busy = (highest - lowest >= _BALANCED_AH) & (flowing > 0)
        if not busy.all():
            final_ah[packs] = charge_ah
            packs, charge_ah, step, into, flowing = (
                values[busy] for values in (packs, charge_ah, step, into, flowing)
            )
        charge_ah += into * step[:, None]
        time[packs] += step
        moved[packs] += flowing * step
    deviation_ah = np.abs(first_ah - first_ah.mean(axis=1, keepdims=True))
    change_ah = final_ah - first_ah
    lost_ah = np.maximum(-change_ah.clip(None, 0).sum(axis=1), 1e-12)
    return Outcome(
        time=float((time / deviation_ah.max(axis=1)).mean()),
        efficiency=float((change_ah.clip(0).sum(axis=1) / lost_ah).mean()),
        throughput=float((moved / deviation_ah.sum(axis=1)).mean()),
    )


def break_even(extra_cost: float, cell_wh: float, price_per_kwh: float) -> float:
    """How far the weakest cell must be below the nominal capacity for active balancing to pay."""
    return extra_cost / (EFFICIENCY**2 * cell_wh / 1000 * price_per_kwh)
