"""Against the published results, and a recomputation of them by someone else."""

import pytest

from bms.lab.design.topologies import balance, break_even, random_packs

TWELVE = random_packs(12, 300, seed=1)


@pytest.mark.parametrize(
    ("name", "time", "efficiency", "throughput"),
    [
        ("passive", 1.76, 0, 2.09),
        ("cells_to_pack", 1.76, 0.66, 1.92),
        ("pack_to_cells", 1.96, 0.62, 1.88),
        ("cells_and_pack", 0.93, 0.77, 1.23),
        ("multiplexed", 5.22, 0.81, 1.76),
        ("dc_bus", 1.10, 0.81, 1.01),
        ("neighbour", 1.35, 0.67, 1.83),
    ],
)
def test_twelve_cells(name, time, efficiency, throughput):
    assert balance(name, TWELVE) == pytest.approx((time, efficiency, throughput), rel=0.04)


def test_passive_and_cells_to_pack_take_exactly_the_same_time():
    passive, active = (balance(name, TWELVE[:50]) for name in ("passive", "cells_to_pack"))
    assert passive.time == pytest.approx(active.time, rel=1e-9)


def test_one_multiplexed_converter_is_slow_on_a_hundred_cells():
    assert balance("multiplexed", random_packs(100, 20, seed=1)).time == pytest.approx(30, rel=0.1)


def test_the_published_break_even():
    assert break_even(8.4, 60 * 3.7, 537) == pytest.approx(0.087, abs=0.0001)
