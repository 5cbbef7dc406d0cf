import math

import pytest

from bms.safety import signals as s
from bms.safety.signals import Reading
from hal.front_end import Balancing
from tests.bms.safety.support import Judge
from tests.support import make_pack, measure

PACK = make_pack(series=3)
CELLS = [3.7] * 3


def new(pack=PACK):
    return Judge(pack)


def see(judge, now_s, cell_v=CELLS, *args, **more):
    return judge(now_s, measure(cell_v, *args, **more)).readings


def test_a_good_measurement_clears_every_flag_and_asks_for_no_hold():
    judge = new()
    see(judge, 5, CELLS, 2.0)
    signals = {
        s.BLEED_STUCK, s.BLEED_INEFFECTIVE, s.REVERSED, s.FROZEN, s.BUS_ERRORS, s.RISE, s.OPEN_WIRE,
        s.THERMISTOR_JUMPED, s.CHARGE_FET_CURRENT, s.DISCHARGE_FET_CURRENT, s.SWAPPED,
        s.EXCESS_CHARGE,
    }  # fmt: skip
    assert judge.findings == (dict.fromkeys(signals, s.CLEAR), {})


def test_bus_errors_add_up_and_fade_over_a_minute():
    judge = new()
    counts = [
        see(judge, now_s, bus_errors=errors)[s.BUS_ERRORS].value
        for now_s, errors in [(10, 0), (20, 4), (80, 0), (140, 3)]
    ]
    assert counts == pytest.approx([0, 4, 4 / math.e, 4 / math.e**2 + 3])


def test_a_broken_thermistor_does_not_spoil_the_rise_of_the_others():
    judge = new()
    see(judge, 10, temperature_c=(20.0, 20.0))
    assert see(judge, 14, temperature_c=(math.inf, 22.0))[s.RISE] == Reading(0.5, 1)


def test_pulses_show_in_the_gap_after_them():
    judge = new()
    for now_s in range(9):
        see(judge, now_s, [4.3] * 3, 40.0)
    gap = see(judge, 9, [4.2] * 3)
    assert (gap[s.HIGHEST_CELL].value, gap[s.CHARGE_CURRENT].value) == (4.2, 0)
    assert "4.3 V" in gap[s.HIGH_PEAKS].detail
    # 8 s of 40 A and 1 s of none, over 10 s.
    assert "28.24 A RMS" in gap[s.CHARGE_I2T].detail


@pytest.mark.parametrize(
    ("pack", "frozen", "probe"),
    [
        (PACK, s.SET, slice(0, None)),
        (make_pack(series=3, checks={"frozen_readings": False}), s.CLEAR, None),
    ],
)
def test_readings_that_ignore_the_current_are_frozen_unless_that_check_is_off(pack, frozen, probe):
    judge = new(pack)
    for now_s in (10, 110):
        assert see(judge, now_s, CELLS, 10.0)[s.FROZEN] == s.CLEAR
    assert judge.diagnostics.bleed_probe == probe
    assert [see(judge, now_s)[s.FROZEN] for now_s in (111, 111.25)] == [s.CLEAR, frozen]


def test_a_verdict_of_frozen_is_handed_to_the_next_run_and_can_be_forgotten():
    first = new()
    see(first, 10)
    for now_s in (10.75, 11):
        see(first, now_s, CELLS, 10.0)
    second = Judge(PACK, first.diagnostics.take_evidence())
    assert see(second, 0)[s.FROZEN] == s.SET
    second.diagnostics.clear()
    assert (see(second, 1)[s.FROZEN], second.diagnostics.take_evidence().stillness.frozen) == (
        s.CLEAR,
        False,
    )


def test_the_verdict_of_a_slow_check_stands_until_it_is_forgotten():
    judge, bled = new(), {"balancing": Balancing(frozenset({1}))}
    # Twice, the second cell is bled for three hours and does not fall.
    for now_s, seen in [
        (0, {}), (600, {}), (11_400, bled), (11_401, {}), (11_402, {}),
        (22_202, bled), (22_203, {}), (22_204, {}),
    ]:  # fmt: skip
        judge.diagnostics.check_bleeding(now_s, measure(CELLS, **seen))
    assert [see(judge, now_s)[s.BLEED_INEFFECTIVE] for now_s in (22_205, 22_206)] == [
        Reading(1, 1)
    ] * 2
    judge.diagnostics.clear()
    assert see(judge, 22_207)[s.BLEED_INEFFECTIVE] == s.CLEAR


def test_a_low_cell_that_reads_the_same_for_days_counts_as_under_its_limit():
    judge, low = new(), [3.7, 2.85, 3.7]
    for now_s in (0, 86_400):
        assert s.STILL_NEAR_EMPTY not in see(judge, now_s, low)
    for now_s in (2 * 86_400, 2 * 86_400 + 4):
        assert see(judge, now_s, low)[s.LOWEST_CELL] == Reading(2.85, 1)
    assert judge.findings.signals[s.STILL_NEAR_EMPTY][:2] == (1, 1)
    (fault,) = (fault for fault in judge.kernel.protection.faults if fault.blocks)
    assert (fault.name, fault.cell) == ("cell_undervoltage", 2)
    assert fault.cause == "the lowest cell has read 2.850 V for days, and may have run down"


def test_a_person_ends_the_verdicts_of_a_reversed_shunt_and_of_a_jump():
    judge = new()
    see(judge, 0)
    see(judge, 1)
    signals = (s.REVERSED, s.THERMISTOR_OPEN)
    for now_s in (2, 12):
        readings = see(judge, now_s, [3.6] * 3, 1.0, (5.0,))
    assert [readings[signal].value for signal in signals] == [1, 1]
    judge.diagnostics.clear()
    readings = see(judge, 13, [3.6] * 3, 1.0, (5.0,))
    assert [readings[signal] for signal in signals] == [s.CLEAR] * 2


def test_temperatures_may_jump_when_frozen_readings_move_again():
    judge = new()
    see(judge, 10)
    see(judge, 10.75, CELLS, 10.0)
    for now_s in (11, 12):
        assert see(judge, now_s, CELLS, 10.0)[s.FROZEN] == s.SET
    assert see(judge, 13, [3.8] * 3, 10.0, (5.0,))[s.THERMISTOR_OPEN] == s.CLEAR


def test_an_open_wire_is_named_by_the_cell_below_it_whichever_way_it_floats():
    for cell_v in ([2.7, 4.7, 3.7], [4.7, 2.7, 3.7]):
        assert see(new(), 0, cell_v)[s.OPEN_WIRE] == Reading(1, 0)


@pytest.mark.parametrize(
    ("cell_v", "causes"),
    [
        ([2.7, 3.0, 3.0], ["pulses take cell 1 to 2.7 V, past 2.8 V"]),
        ([2.7, 4.7, 3.7], []),
        ([0.2, 3.7, 3.7], []),
    ],
    ids=["a low cell", "an open wire", "a dead cell"],
)
def test_only_the_readings_of_real_cells_count_as_pulses(cell_v, causes):
    judge = new()
    for now_s in range(20):
        see(judge, now_s, cell_v)
    gap = see(judge, 20)
    assert [gap[flag].detail for flag in (s.LOW_DIPS, s.HIGH_PEAKS) if flag in gap] == causes


def test_a_dead_cell_confirms_nothing_and_is_not_taken_for_one_that_has_run_down():
    judge = new()
    for now_s in (0, 10 * 86_400):
        readings = see(judge, now_s, [3.7, 0.2, 3.7])
        assert (readings[s.UNCONFIRMED], s.STILL_NEAR_EMPTY in readings) == (s.SET, False)


@pytest.mark.parametrize(("current_a", "way"), [(10.0, "charge"), (-10.0, "discharge")])
def test_readings_that_ignore_a_bleed_have_the_direction_in_use_paused(current_a, way):
    judge = new()
    # In 200 s, over 5 % of the capacity passes.
    for now_s in (10, 210, 212):
        see(judge, now_s, CELLS, current_a)
    assert judge.findings.holds == {"reading_check": (way,)}


def test_swapped_wires_are_flagged_and_no_other_detector_sees_their_readings():
    judge = new()
    assert see(judge, 0, [4.5, 0.0, 4.5])[s.SWAPPED][:2] == (1, 1)
    assert judge.findings.signals.keys().isdisjoint({s.OPEN_WIRE, s.FROZEN, s.CHARGE_FET_CURRENT})
    assert see(judge, 1, [3.7, 0.0, 3.7])[s.SWAPPED] == s.CLEAR


def test_charge_forced_into_cold_cells_is_summed_and_handed_to_the_next_run():
    # At 10 °C they take 3 A. Another 9 A for 10 s are 0.25 % of 10 Ah.
    judge = new()
    for now_s in (0, 10):
        readings = see(judge, now_s, CELLS, 12.0, (25.0, 10.0))
    restarted = Judge(PACK, judge.diagnostics.take_evidence())
    assert readings[s.EXCESS_CHARGE].value == pytest.approx(0.25)
    assert see(restarted, 0)[s.EXCESS_CHARGE].value == pytest.approx(0.25)
