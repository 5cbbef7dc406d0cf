from math import exp, sqrt

import pytest

from bms.control.sensing import signals as s
from bms.control.sensing.pulses import Pulses
from bms.control.sensing.signals import Reading
from hal.front_end import BOTH_CLOSED, Switches
from tests.support import make_pack

# The RMS looks back over 10 s of charging, which is the least, and 8 × 2 s of discharging.
PACK = make_pack(limits={"charge_max_a": 10, "discharge_max_a": 30, "discharge_delay_s": 2})
HIGH, LOW = s.HIGHEST_CELL, s.LOWEST_CELL


class Train:
    def __init__(self):
        self.pulses, self.now_s = Pulses(PACK), 100.0
        self.amps(0.0)

    def amps(self, current_a, times=1, step_s=1.0, cells=None, switches=BOTH_CLOSED):
        for _ in range(times):
            self.now_s += step_s
            readings = {
                s.CHARGE_CURRENT: Reading(current_a),
                s.DISCHARGE_CURRENT: Reading(-current_a),
                **(cells or {}),
            }
            self.pulses.update(self.now_s, readings, switches)
        return readings

    def volts(self, signal, cell_v, times=1, step_s=1.0, switches=BOTH_CLOSED):
        return self.amps(0.0, times, step_s, {signal: Reading(cell_v, 3)}, switches)[signal]


@pytest.mark.parametrize(
    ("signal", "other", "current_a", "over_s"),
    [
        (s.CHARGE_CURRENT, s.DISCHARGE_CURRENT, 20.0, 10),
        (s.DISCHARGE_CURRENT, s.CHARGE_CURRENT, -70.0, 16),
    ],
)
def test_in_a_gap_the_rms_stands_in_for_the_current(signal, other, current_a, over_s):
    train = Train()
    assert train.amps(current_a, 12, 0.5)[signal] == Reading(abs(current_a))
    gap = train.amps(0.0)
    rms_a = abs(current_a) * sqrt((1 - exp(-6 / over_s)) * exp(-1 / over_s))
    assert (gap[signal].value, gap[other]) == (pytest.approx(rms_a), Reading(0))


@pytest.mark.parametrize(
    ("gap_s", "detail"), [(4.5, "pulses of 10.02 A RMS, above 10 A"), (4.6, "")]
)
def test_the_rms_stands_in_until_it_has_fallen_to_the_limit(gap_s, detail):
    # 400 A² × (1 − e^−0.5) is 157.4 A², which falls to 100 A² in 4.54 s.
    train = Train()
    train.amps(20.0, 5)
    assert train.amps(0.0, step_s=gap_s)[s.CHARGE_CURRENT].detail == detail


@pytest.mark.parametrize(("current_a", "stands_in"), [(10.0, True), (10.1, False)])
def test_a_current_above_the_limit_speaks_for_itself(current_a, stands_in):
    train = Train()
    train.amps(20.0, 5)
    assert (train.amps(current_a)[s.CHARGE_CURRENT].value > 12) is stands_in


def test_a_steady_current_at_the_limit_never_gets_there():
    assert Train().amps(10.0, 100)[s.CHARGE_CURRENT] == Reading(10)


@pytest.mark.parametrize(("before_a", "counts_a"), [(10.0, 25), (10.5, 100)])
def test_a_lone_peak_counts_as_two_and_a_half_times_the_limit(before_a, counts_a):
    train = Train()
    train.amps(before_a, 20)
    train.amps(100.0)
    square = before_a**2 * (1 - exp(-2)) * exp(-0.1) + counts_a**2 * (1 - exp(-0.1))
    assert train.amps(0.0)[s.CHARGE_CURRENT].value == pytest.approx(sqrt(square * exp(-0.1)))


def test_a_sample_after_a_stall_counts_for_one_second():
    train = Train()
    train.amps(11.0)
    train.amps(100.0, step_s=600)
    rms_a = 100 * sqrt((1 - exp(-0.1)) * exp(-0.1))
    assert train.amps(0.0)[s.CHARGE_CURRENT].value == pytest.approx(rms_a)


# The limits are 4.25 V for 2 s and 2.8 V for 4 s. The time beyond them fades over 20 delays, so
# 7 s count as 6.50 s, which is over three delays, and 13 s as 12.07 s.
@pytest.mark.parametrize(
    ("signal", "peak_v", "seconds", "shown_v"),
    [
        (HIGH, 4.271, 7, 4.271),
        (HIGH, 4.271, 6, 3.7),
        (HIGH, 4.269, 20, 3.7),
        (LOW, 2.779, 13, 2.779),
        (LOW, 2.779, 12, 3.7),
        (LOW, 2.781, 20, 3.7),
    ],
)
def test_after_three_delays_clearly_beyond_a_limit_the_peak_stands_in(
    signal, peak_v, seconds, shown_v
):
    train = Train()
    assert train.volts(signal, peak_v, seconds) == Reading(peak_v, 3)
    assert train.volts(signal, 3.7) == Reading(shown_v, 3)


@pytest.mark.parametrize(("pulses", "shown_v"), [(14, 3.7), (15, 4.3)])
def test_short_pulses_add_up_across_their_gaps(pulses, shown_v):
    # 0.5 s × (1 − e^(−n/40)) / (1 − e^(−1/40)) is 5.98 s for 14, and 6.33 s for 15.
    train = Train()
    for _ in range(pulses):
        train.volts(HIGH, 4.3, step_s=0.5)
        shown = train.volts(HIGH, 3.7, step_s=0.5)
    assert shown.value == shown_v


@pytest.mark.parametrize(("gap_s", "shown_v"), [(30.5, 4.3), (31.5, 3.7)])
def test_a_peak_stands_in_until_the_memory_is_down_to_one_and_a_half_delays(gap_s, shown_v):
    # 6.50 s fade to 3 s in 30.9 s.
    train = Train()
    train.volts(HIGH, 4.3, 7)
    assert train.volts(HIGH, 3.7, step_s=gap_s).value == shown_v


def test_the_latest_peak_is_the_one_that_stands_in():
    train = Train()
    train.volts(HIGH, 4.4, 7)
    assert [train.volts(HIGH, cell_v).value for cell_v in (4.3, 3.7, 3.6)] == [4.3] * 3


def test_one_voltage_after_a_stall_leaves_no_memory():
    train = Train()
    train.volts(HIGH, 4.4, step_s=600)
    assert train.volts(HIGH, 3.7).value == 3.7


@pytest.mark.parametrize(
    ("signal", "peak_v", "switches", "shown_v"),
    [
        (HIGH, 4.3, Switches(False, True), 3.7),
        (HIGH, 4.3, Switches(True, False), 4.3),
        (LOW, 2.7, Switches(True, False), 3.7),
        (LOW, 2.7, Switches(False, True), 2.7),
    ],
)
def test_only_opening_its_own_switch_ends_the_memory(signal, peak_v, switches, shown_v):
    train = Train()
    train.volts(signal, peak_v, 13)
    assert train.volts(signal, 3.7, switches=switches).value == shown_v
    train.volts(signal, peak_v, 6)
    assert train.volts(signal, 3.7).value == shown_v


def test_a_voltage_that_is_unknown_stays_unknown():
    train = Train()
    train.volts(HIGH, 4.3, 7)
    assert train.amps(0.0).keys() == {s.CHARGE_CURRENT, s.DISCHARGE_CURRENT}


def test_a_new_peak_speaks_for_itself_and_a_faded_memory_keeps_the_old_one():
    # 6.50 s fade to 3.94 s, and the new peak brings them to 4.84 s: not over three delays.
    train = Train()
    train.volts(HIGH, 4.4, 7)
    train.volts(HIGH, 3.7, step_s=20)
    assert [train.volts(HIGH, cell_v).value for cell_v in (4.3, 3.7)] == [4.3, 4.4]
