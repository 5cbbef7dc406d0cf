import numpy as np
import pytest

from bms.control.memory import Memory
from bms.diagnostics import Diagnostics, Evidence
from bms.diagnostics.bleed_drop import BleedDrop
from bms.safety import signals as s
from bms.storage import saved_state
from hal.front_end import Balancing
from tests.support import make_pack, measure

PACK = make_pack(series=5)
DUTY = 0.7


class Board:
    """A resistor that is on all the time drops `wire_v` in each of its two wires."""

    def __init__(self, pack=PACK, wire_v=0.04, evidence=None):
        self.diagnostics = Diagnostics(pack, DUTY, evidence or Evidence())
        self.pack, self.wire_v, self.now_s = pack, wire_v, 0.0
        self.cell_v = np.full(pack.cells, 4.1)
        self.stuck, self.broken = set(), set()
        self.run()

    def run(self, *bleeding, samples=3, dt_s=1.0, current_a=0.0):
        cell_v = self.cell_v.copy()
        for cell in {*bleeding, *self.stuck} - self.broken:
            drop_v = self.wire_v * (1 if cell in self.stuck else DUTY)
            first = cell - cell % self.pack.series
            cell_v[max(cell - 1, first) : min(cell + 2, first + self.pack.series)] += drop_v
            cell_v[cell] -= 3 * drop_v
        self.seen = measure(cell_v, current_a, balancing=Balancing(frozenset(bleeding)))
        for _ in range(samples):
            self.now_s += dt_s
            self.diagnostics.check_bleeding(self.now_s, self.seen)
        return self

    def stick(self, cell):
        self.stuck.add(cell)
        return self

    @property
    def found(self):
        return {cell: round(v, 3) for cell, v in self.diagnostics.take_evidence().bleed_drops}

    def flag(self, *faults):
        findings = self.diagnostics.examine(self.now_s, self.seen, frozenset(faults), frozenset())
        return findings.signals.get(s.HIDDEN_HIGH)


@pytest.mark.parametrize("cells", [(0,), (2,), (4,), (0, 2, 4), (1, 3)])
def test_a_sound_bleed_steps_back(cells):
    assert Board().run(*cells).run().run(*cells, dt_s=300).run(dt_s=300).found == {}


@pytest.mark.parametrize("cell", [0, 2, 4])
def test_one_that_sticks_while_it_is_off_is_found_by_its_step(cell):
    assert Board().stick(cell).run().found == {cell: 0.08}


@pytest.mark.parametrize("dt_s", [1, 300])
def test_one_that_sticks_in_a_burst_does_not_step_back(dt_s):
    board = Board().run(2).run().run(2, dt_s=dt_s)
    assert board.stick(2).run(dt_s=dt_s).run(2).run().found == {2: 0.08}


@pytest.mark.parametrize("masked", [{"dt_s": 300}, {"current_a": -20.0}])
def test_a_step_back_that_the_cells_own_fall_masks_convicts_nothing(masked):
    board = Board().run(2)
    board.cell_v[2] -= 0.08
    assert board.run(**masked).found == {}


def test_nor_does_a_cell_that_collapses_near_empty():
    board = Board()
    board.cell_v[:] = 3.0
    assert board.run().stick(2).run().found == {}


def test_a_step_that_two_conversions_share_counts_in_full():
    board = Board(wire_v=0.02).stick(2).run(samples=1)
    board.wire_v = 0.04
    assert board.run().found == {2: 0.08}


def test_the_last_cell_of_a_string_has_one_neighbour():
    assert Board(make_pack(series=3, strings=2)).stick(2).run().found == {2: 0.08}


def test_a_resistor_that_breaks_in_a_burst_is_not_stuck():
    board = Board().run(2)
    board.broken.add(2)
    assert board.run(2).run().run(2).run().found == {}


@pytest.mark.parametrize(
    ("moved_v", "dt_s"),
    [
        ([-0.1, -0.1, -0.15, -0.1, -0.1], 1),
        ([0, 0, -0.1, 0, 0], 1),
        ([0, 0.04, -0.08, 0.04, 0], 60),
    ],
)
def test_a_load_one_odd_reading_or_a_slow_parting_is_no_bleed(moved_v, dt_s):
    board = Board()
    board.cell_v += moved_v
    assert board.run(dt_s=dt_s).found == {}


def test_thick_wires_hide_nothing_and_the_check_can_be_turned_off():
    assert Board(wire_v=0.008).run(2).stick(2).run().found == {}
    assert Board(make_pack(series=5, checks={"bleeding": False})).stick(2).run().found == {}


@pytest.mark.parametrize(
    ("true_v", "faults", "flagged"),
    [(4.24, (), False), (4.26, (), True), (4.16, ["cell_overvoltage"], True),
     (4.14, ["cell_overvoltage"], False)],
)  # fmt: skip
def test_the_over_voltage_trips_and_releases_by_the_true_voltage(true_v, faults, flagged):
    board = Board().stick(2).run()
    board.cell_v[2] = true_v
    flag = board.run().flag(*faults)
    assert bool(flag) == flagged
    assert not flag or (flag.place, f"cell 3 at {true_v} V" in flag.detail) == (2, True)


def test_a_repair_or_a_person_ends_it():
    board = Board().stick(1).run()
    board.stuck.clear()
    assert board.run().found == {}
    board.stick(1).run().diagnostics.clear()
    assert board.found == {}


@pytest.mark.parametrize("repaired", [False, True])
def test_it_survives_a_restart_and_a_probe_acquits_a_bleed_that_was_repaired(repaired):
    before = Board().stick(2).run().diagnostics
    assert before.has_news
    saved = saved_state.encode_locks(Memory(evidence=before.take_evidence()))
    assert not before.has_news
    board = Board(evidence=saved_state.decode_locks(saved).evidence)
    assert (board.found, board.diagnostics.bleed_probe) == ({2: 0.08}, slice(2, 3))
    board.stuck = set() if repaired else {2}
    assert board.run().run(2).diagnostics.bleed_probe is None
    assert board.run().found == ({} if repaired else {2: 0.08})
    assert bool(board.run(dt_s=300).diagnostics.bleed_probe) != repaired


def test_a_saved_cell_that_the_pack_no_longer_has_is_forgotten():
    assert Board(evidence=Evidence(bleed_drops=((7, 0.08),))).found == {}


def test_the_flag_is_set_and_names_the_cell():
    board = Board().stick(2).run()
    board.cell_v[2] = 4.3
    assert board.run(dt_s=300).flag()[:2] == (1.0, 2)


@pytest.mark.parametrize(("current_a", "found"), [(5.9, {2: 0.08}), (6.1, {})])
def test_a_missing_step_convicts_only_while_the_current_changes_by_under_a_tenth(current_a, found):
    board = Board().run(current_a=5.0).run(2, current_a=5.0)
    assert board.stick(2).run(current_a=current_a).found.keys() == found.keys()


def test_two_cells_are_enough():
    assert Board(make_pack(series=2)).stick(0).run().found == {0: 0.08}


@pytest.mark.parametrize(("dt_s", "found"), [(15.0, {2: 0.08}), (15.25, {})])
def test_a_step_counts_if_it_comes_within_fifteen_seconds(dt_s, found):
    assert Board().stick(2).run(samples=1, dt_s=dt_s).found == found


def test_a_cell_that_has_no_neighbour_is_not_judged():
    assert Board(make_pack(series=1)).run(0).stick(0).run().found == {}


@pytest.mark.parametrize(("left", "found"), [(0.45, set()), (0.6, {2})])
def test_half_of_the_step_must_come_back(left, found):
    board = Board(wire_v=0.1).run(2)
    board.cell_v[1:4] += left * DUTY * np.array([0.1, -0.2, 0.1])
    assert board.run().found.keys() == found


def test_the_neighbour_that_moves_less_gives_the_drop():
    board = Board().stick(2)
    board.cell_v[[1, 3]] += 0.03, 0.0
    assert board.run().found == {2: 0.08}
    board.stuck.clear()
    board = Board().run(2)
    board.cell_v[1] -= 0.1
    assert board.run().found == {}


def test_a_stuck_one_is_probed_after_ten_minutes_and_no_sooner():
    board = Board().stick(2).run().run(2)
    assert board.run(samples=1, dt_s=600).diagnostics.bleed_probe is None
    assert board.run(samples=1, dt_s=0.25).diagnostics.bleed_probe == slice(2, 3)


def test_the_first_reading_is_compared_with_the_next_at_once():
    check = BleedDrop(PACK, DUTY, ())
    for now_s, cell_v in ((0, [4.1] * 5), (2, [4.1, 4.14, 4.02, 4.14, 4.1])):
        check.update(now_s, measure(cell_v))
    assert check.stuck.keys() == {2}


@pytest.mark.parametrize(("after_s", "found"), [(1.5, set()), (1.75, {2})])
def test_a_reading_that_still_moves_counts_only_after_a_second_and_a_half(after_s, found):
    check = BleedDrop(PACK, DUTY, ())
    for now_s, cell_v in ((0, [4.1] * 5), (after_s, [4.1, 4.14, 4.02, 4.14, 4.1])):
        check.update(now_s, measure(cell_v))
    assert check.stuck.keys() == found


def test_a_true_voltage_just_at_the_limit_is_not_over_it():
    check = BleedDrop(PACK, DUTY, ((2, 0.25),))
    assert check.readings(measure([4.0] * 5), tripped=False) == {}


def test_a_change_of_just_a_tenth_in_the_current_may_mask_the_step():
    assert Board().run(2).stick(2).run(current_a=1.0).found == {}


def test_a_cell_just_at_a_quarter_is_too_low_to_judge():
    check, low_v = BleedDrop(PACK, DUTY, ()), PACK.cell.low_v
    for now_s, cell_v in (
        (0, [3.9, 3.9, low_v + 0.08, 3.9, 3.9]),
        (2, [3.9, 3.94, low_v, 3.94, 3.9]),
    ):
        check.update(now_s, measure(cell_v))
    assert check.stuck == {}
