import math

import numpy as np
import pytest

from bms.diagnostics.open_wire import OpenWire, swapped_wires
from bms.safety.signals import CLEAR, Reading
from tests.support import make_pack

# The cell's own limit of 4.25 V counts, and not the owner's.
PACK = make_pack(series=4, limits={"cell_max_v": 4.1})
LEVEL = [3.5] * 4


def broken(*samples):
    """The verdict on the last sample."""
    wires = OpenWire(PACK)
    for sample in samples:
        cell_v = np.array(sample, float)
        places = int(cell_v.argmax()), int(cell_v.argmin())
        found = wires.update(cell_v, *(Reading(sample[place], place) for place in places))
    return found


def parted(by_v, wire=1):
    """The cell below the wire gains what the one above it loses."""
    return [3.5 + by_v * ((cell == wire) - (cell == wire + 1)) for cell in range(4)]


@pytest.mark.parametrize("wire", [0, 1, 2])
@pytest.mark.parametrize(("by_v", "found"), [(0.25, False), (0.26, True), (-0.26, True)])
def test_neighbours_that_part_by_over_half_a_volt(by_v, wire, found):
    assert broken(LEVEL, parted(by_v, wire)) is found


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slow_drift_adds_up(sign):
    assert broken(*(parted(sign * 0.03 * step) for step in range(10)))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("first_v", "found"), [(0.16, False), (0.14, True)])
def test_each_must_be_seen_to_move_by_150_millivolts(first_v, sign, found):
    assert broken(parted(sign * first_v), parted(sign * 0.3)) is found


@pytest.mark.parametrize("before", [[3.5, 3.7, 3.5, 3.5], [3.5, 3.5, 3.3, 3.5]])
def test_the_smaller_of_the_two_moves_counts(before):
    assert not broken(before, parted(0.3))


@pytest.mark.parametrize("before_v", [2.7, 3.6])
@pytest.mark.parametrize("after", [[3.1, 3.4, 2.8, 3.1], [3.1, 2.8, 3.4, 3.1]])
def test_sound_cells_that_part_while_they_move_the_same_way(before_v, after):
    assert not broken([before_v] * 4, after)


@pytest.mark.parametrize(("spread_v", "found"), [(0.09, False), (0.11, True)])
def test_cells_that_come_together_leave_no_history(spread_v, found):
    # They part by 0.2 V each, close up one at a time, and part again one at a time.
    there = [LEVEL, parted(0.2), [3.5, 3.5, 3.3, 3.5], [3.5, 3.5, 3.5 - spread_v, 3.5]]
    assert broken(*there, [3.5, 3.5, 3.2, 3.5], parted(0.3)) is found


@pytest.mark.parametrize(("high_v", "found"), [(4.39, False), (4.4, False), (4.41, True)])
def test_where_nobody_saw_them_part_the_higher_must_be_no_real_cell(high_v, found):
    assert broken([4.0, high_v, 3.6, 4.0]) is found


@pytest.mark.parametrize("wild_v", [math.nan, 14.5])
def test_a_wild_sample_is_passed_over(wild_v):
    wild = [3.5, wild_v, 3.5, 3.5]
    assert (broken(LEVEL, wild), broken(LEVEL, wild, parted(0.3))) == (False, True)


@pytest.mark.parametrize(
    ("cell_v", "found"),
    [
        ([3.5, 4.5, 2.64, 3.5], True),
        ([3.5, 4.5, 2.66, 3.5], False),
        ([3.5, 4.5, 2.36, 3.5], True),
        ([3.5, 4.5, 2.34, 3.5], False),
        ([3.5, 4.5, 2.5, 3.5, 4.2], True),  # the median of the others
        # The converter is at its end, and the lower cell lies over 1 V below the others.
        ([3.5, 6.0, 2.49, 3.5], True),
        ([3.5, 6.0, 2.5, 3.5], False),
        ([3.5, 5.5, 2.0, 3.5], False),
        ([3.5, 10.9, 2.0, 3.5], True),
        ([3.5, 11.0, 2.0, 3.5], False),
        # The others have to be cells.
        ([0.5, 6.0, -0.9, 0.5], True),
        ([0.49, 6.0, -0.9, 0.5], False),
        ([5.5, 6.0, 5.0, 5.5], True),
        ([5.51, 6.0, 5.0, 5.5], False),
        ([4.5, 2.5], False),
        ([4.5, 3.5, 2.5], False),
    ],
)
def test_their_sum_must_match_the_other_cells(cell_v, found):
    assert broken(cell_v) is found


@pytest.mark.parametrize(("noise_v", "found"), [(0.049, False), (0.051, True)])
def test_noise_of_up_to_50_millivolts_does_not_add_up(noise_v, found):
    # The two move apart together, and back one at a time.
    apart = parted(0.3)
    noisy = [parted(0.3 + noise_v), [3.5, 3.8, 3.2 - noise_v, 3.5], apart]
    assert broken(apart, *noisy * 4) is found


@pytest.mark.parametrize(
    ("cell_v", "cell"),
    [
        ([3.5, 7.0, -3.5, 7.0, 3.5], 2),
        # As a BQ769x0 and a BQ76952 cut them off.
        ([6.27, 0.0, 6.27, 3.5], 1),
        ([3.5, -6.06, -3.5, -6.06], 2),
        # At an end, only a reversal tells it from an open wire.
        ([-0.51, 7.0, 3.5, 3.5], 0),
        ([3.5, 3.5, 7.0, -0.51], 3),
        ([-0.5, 7.0, 3.5, 3.5], None),
        ([3.5, 3.5, 7.0, 0.0], None),
        # The cell reads nothing, and each neighbour more than one cell can, and less than two.
        ([4.41, 0.49, 10.9], 1),
        ([4.41, 0.5, 10.9], None),
        ([4.4, 0.0, 7.0], None),
        ([7.0, 0.0, 11.0], None),
        ([3.5, 0.0, 3.5], None),
        ([-6.06, -6.06, -6.06], None),
        # A dead cell hides no swap further up.
        ([3.5, 0.0, 3.5, 7.0, 0.0, 7.0], 4),
    ],
)
def test_a_cell_with_swapped_wires_reads_nothing_between_two_that_read_double(cell_v, cell):
    found = swapped_wires(np.array(cell_v), 4.4)
    if cell is None:
        assert found == CLEAR
    else:
        cause = f"the two sense wires of cell {cell + 1} are swapped: check the wiring"
        assert found == Reading(1, cell, cause)
