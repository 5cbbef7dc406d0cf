"""The cell's capacity and voltage window, and the slow tests' charge made to agree with them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bms.lab.fit.campaign import CellTest

_WARM_C = 20.0
_SAME_V, _LEAST_SHARE = 0.025, 0.8


@dataclass(frozen=True)
class Basics:
    capacity_ah: float
    empty_v: float
    full_v: float
    # The test that they come from.
    test: CellTest


def find_basics(tests: list[CellTest]) -> Basics:
    """From the slow discharge nearest 25 °C, or failing that from the deepest log."""
    deepest = min(tests, key=lambda test: test.charge_ah.min())
    slow = [
        t for t in tests if t.kind == "slow" and t.charge_ah.min() < 0.8 * deepest.charge_ah.min()
    ]
    test = min(slow, key=lambda test: abs(test.typical_c - 25), default=deepest)
    end = _end_of_discharge(test) if slow else int(test.charge_ah.argmin())
    tops_v = [t.voltage_v.max() if t.kind == "slow" else t.voltage_v[0] for t in tests]
    return Basics(
        capacity_ah=float(-test.charge_ah[end]),
        empty_v=round(float(test.voltage_v[: end + 2].min()) * 20) / 20,
        full_v=math.ceil(float(max(tops_v)) * 20 - 0.3) / 20,
        test=test,
    )


def even_out(tests: list[CellTest], basics: Basics) -> list[CellTest]:
    """Corrects the count of slow tests, which is least sure and sets the ends of the curve."""
    evened = []
    for test in tests:
        charge_ah, at = test.charge_ah.copy(), test.charge_ah.argmin()
        if test.kind == "slow":
            # A small offset makes a slow charge count more than the discharge before it.
            scale = max(1.0, _recharged_share(test), _recharged_share(basics.test))
            if _ends_full(test, basics):
                # And one of the other sign less, which would pass for a wide hysteresis.
                scale = max(_recharged_share(test), _LEAST_SHARE)
            charge_ah[at:] = charge_ah[at] + (charge_ah[at:] - charge_ah[at]) / scale
            # A warm cell is empty where its slow discharge ends, give or take a few percent.
            depth = -charge_ah[at] / basics.capacity_ah
            if test.temperature_c[at] > _WARM_C and 0.95 < depth < 1:
                tail = [charge_ah[at], -0.9 * basics.capacity_ah]
                charge_ah -= np.interp(charge_ah, tail, [(1 - depth) * basics.capacity_ah, 0])
        evened.append(replace(test, charge_ah=charge_ah))
    return evened


def _ends_full(test: CellTest, basics: Basics) -> bool:
    """Whether it is charged to the full voltage, and then rests where it began."""
    emptiest = int(test.charge_ah.argmin())
    fullest = emptiest + int(test.charge_ah[emptiest:].argmax())
    rested_v = test.voltage_v[fullest:][test.current_a[fullest:] == 0]
    if test.current_a[0] or not len(rested_v):
        return False
    charged = test.voltage_v[emptiest:].max() > basics.full_v - _SAME_V
    return bool(charged and abs(np.median(rested_v) - test.voltage_v[0]) < _SAME_V)


def _recharged_share(test: CellTest) -> float:
    """What a slow test put back, as a share of what it took out. For any other test, 1."""
    if test.kind != "slow":
        return 1.0
    lowest_ah, at = test.charge_ah.min(), test.charge_ah.argmin()
    return float((test.charge_ah[at:].max() - lowest_ah) / -lowest_ah)


def _end_of_discharge(test: CellTest) -> int:
    """Where the first long discharge stops, before any further emptying."""
    stopped = (test.current_a >= 0) & (test.charge_ah < 0.8 * test.charge_ah.min())
    return int(stopped.argmax()) if stopped.any() else int(test.charge_ah.argmin())
