from math import exp, sqrt

import pytest

from bms.diagnostics.pulses import Pulses
from bms.safety import signals as s
from bms.safety.signals import Reading
from hal.front_end import BOTH_CLOSED, Switches
from tests.support import make_pack, measure

# The RMS looks back over 10 s of charging, which is the least, and 8 × 2 s of discharging.
PACK = make_pack(limits={"charge_max_a": 10, "discharge_max_a": 30, "discharge_delay_s": 2})
HIGH, LOW = s.HIGH_PEAKS, s.LOW_DIPS


class Train:
    def __init__(self):
        self.pulses, self.now_s = Pulses(PACK), 100.0
        self.amps(0.0)

    def amps(self, current_a, times=1, step_s=1.0, cells=None, switches=BOTH_CLOSED):
        for _ in range(times):
            self.now_s += step_s
            measurement = measure([3.7], current_a, switches=switches)
            flags = self.pulses.update(
                self.now_s, measurement, *map((cells or {}).get, (HIGH, LOW))
            )
        return flags

    def volts(self, signal, cell_v, times=1, step_s=1.0, switches=BOTH_CLOSED):
        """Returns the peak that is flagged, if any."""
        flag = self.amps(0.0, times, step_s, {signal: Reading(cell_v, 3)}, switches).get(signal)
        return flag and float(flag.detail.split()[5])


def rms(rms_a, limit_a=10):
    return s.flag(f"pulses of {rms_a:.4g} A RMS, above {limit_a} A")


@pytest.mark.parametrize(
    ("signal", "limit_a", "current_a", "over_s"),
    [(s.CHARGE_I2T, 10, 20.0, 10), (s.DISCHARGE_I2T, 30, -70.0, 16)],
)
def test_in_a_gap_the_rms_is_flagged(signal, limit_a, current_a, over_s):
    train = Train()
    assert train.amps(current_a, 12, 0.5) == {}
    rms_a = abs(current_a) * sqrt((1 - exp(-6 / over_s)) * exp(-1 / over_s))
    assert train.amps(0.0) == {signal: rms(rms_a, limit_a)}


@pytest.mark.parametrize(("gap_s", "flags"), [(4.5, {s.CHARGE_I2T: rms(10.02)}), (4.6, {})])
def test_the_rms_is_flagged_until_it_has_fallen_to_the_limit(gap_s, flags):
    # 400 A² × (1 − e^−0.5) is 157.4 A², which falls to 100 A² in 4.54 s.
    train = Train()
    train.amps(20.0, 5)
    assert train.amps(0.0, step_s=gap_s) == flags


@pytest.mark.parametrize(("current_a", "flagged"), [(10.0, True), (10.1, False)])
def test_a_current_above_the_limit_speaks_for_itself(current_a, flagged):
    train = Train()
    train.amps(20.0, 5)
    assert bool(train.amps(current_a)) is flagged


def test_a_steady_current_at_the_limit_never_gets_there():
    assert Train().amps(10.0, 100) == {}


@pytest.mark.parametrize(("before_a", "counts_a"), [(10.0, 25), (10.5, 100)])
def test_a_lone_peak_counts_as_two_and_a_half_times_the_limit(before_a, counts_a):
    train = Train()
    train.amps(before_a, 20)
    train.amps(100.0)
    square = before_a**2 * (1 - exp(-2)) * exp(-0.1) + counts_a**2 * (1 - exp(-0.1))
    assert train.amps(0.0)[s.CHARGE_I2T] == rms(sqrt(square * exp(-0.1)))


def test_a_sample_after_a_stall_counts_for_one_second():
    train = Train()
    train.amps(11.0)
    train.amps(100.0, step_s=600)
    assert train.amps(0.0)[s.CHARGE_I2T] == rms(100 * sqrt((1 - exp(-0.1)) * exp(-0.1)))


# The limits are 4.25 V for 2 s and 2.8 V for 4 s. The time beyond them fades over 20 delays, so
# 7 s count as 6.50 s, which is over three delays, and 13 s as 12.07 s.
@pytest.mark.parametrize(
    ("signal", "peak_v", "seconds", "flagged_v"),
    [
        (HIGH, 4.271, 7, 4.271),
        (HIGH, 4.271, 6, None),
        (HIGH, 4.269, 20, None),
        (LOW, 2.779, 13, 2.779),
        (LOW, 2.779, 12, None),
        (LOW, 2.781, 20, None),
    ],
)
def test_after_three_delays_clearly_beyond_a_limit_the_peak_is_flagged(
    signal, peak_v, seconds, flagged_v
):
    train = Train()
    assert train.volts(signal, peak_v, seconds) is None
    assert train.volts(signal, 3.7) == flagged_v


@pytest.mark.parametrize(("pulses", "flagged_v"), [(14, None), (15, 4.3)])
def test_short_pulses_add_up_across_their_gaps(pulses, flagged_v):
    # 0.5 s × (1 − e^(−n/40)) / (1 − e^(−1/40)) is 5.98 s for 14, and 6.33 s for 15.
    train = Train()
    for _ in range(pulses):
        train.volts(HIGH, 4.3, step_s=0.5)
        shown = train.volts(HIGH, 3.7, step_s=0.5)
    assert shown == flagged_v


@pytest.mark.parametrize(("gap_s", "flagged_v"), [(30.5, 4.3), (31.5, None)])
def test_a_peak_is_flagged_until_the_memory_is_down_to_one_and_a_half_delays(gap_s, flagged_v):
    # 6.50 s fade to 3 s in 30.9 s.
    train = Train()
    train.volts(HIGH, 4.3, 7)
    assert train.volts(HIGH, 3.7, step_s=gap_s) == flagged_v


def test_the_latest_peak_is_the_one_that_is_flagged():
    train = Train()
    train.volts(HIGH, 4.4, 7)
    assert [train.volts(HIGH, cell_v) for cell_v in (4.3, 3.7, 3.6)] == [None, 4.3, 4.3]


def test_one_voltage_after_a_stall_leaves_no_memory():
    train = Train()
    train.volts(HIGH, 4.4, step_s=600)
    assert train.volts(HIGH, 3.7) is None


@pytest.mark.parametrize(
    ("signal", "peak_v", "switches", "flagged_v"),
    [
        (HIGH, 4.3, Switches(False, True), None),
        (HIGH, 4.3, Switches(True, False), 4.3),
        (LOW, 2.7, Switches(True, False), None),
        (LOW, 2.7, Switches(False, True), 2.7),
    ],
)
def test_only_opening_its_own_switch_ends_the_memory(signal, peak_v, switches, flagged_v):
    train = Train()
    train.volts(signal, peak_v, 13)
    assert train.volts(signal, 3.7, switches=switches) == flagged_v
    train.volts(signal, peak_v, 6)
    assert train.volts(signal, 3.7) == flagged_v


def test_a_voltage_that_is_unknown_stays_unknown():
    train = Train()
    train.volts(HIGH, 4.3, 7)
    assert train.amps(0.0) == {}


def test_a_new_peak_speaks_for_itself_and_a_faded_memory_keeps_the_old_one():
    # 6.50 s fade to 3.94 s, and the new peak brings them to 4.84 s: not over three delays.
    train = Train()
    train.volts(HIGH, 4.4, 7)
    train.volts(HIGH, 3.7, step_s=20)
    assert [train.volts(HIGH, cell_v) for cell_v in (4.3, 3.7)] == [None, 4.4]


def test_a_peak_is_flagged_with_its_cell():
    train = Train()
    train.volts(HIGH, 4.31234, 7)
    flags = train.amps(0.0, cells={HIGH: Reading(3.7, 0)})
    assert flags == {HIGH: Reading(1, 3, "pulses take cell 4 to 4.312 V, past 4.25 V")}


# The pack is rated for 10 A, so a diode may carry 2.5 A. 5 A gets there after ln 2 of a minute.
@pytest.mark.parametrize(
    ("signal", "current_a", "switches"),
    [(s.CHARGE_I2T, 5.0, Switches(True, False)), (s.DISCHARGE_I2T, -5.0, Switches(False, True))],
)
def test_a_body_diode_that_the_bypass_does_not_spare_is_flagged(signal, current_a, switches):
    train = Train()
    assert train.amps(current_a, 100) == train.amps(-current_a, 100, switches=switches) == {}
    assert train.amps(current_a, 41, switches=switches) == {}
    assert train.amps(current_a, switches=switches) == {
        signal: s.flag("a mean of 2.54 A heats the open FET's body diode")
    }
    assert train.amps(0.0) == {}


def test_a_diode_is_not_judged_by_one_long_wait_nor_without_a_bypass():
    train, one_open = Train(), Switches(False, True)
    assert train.amps(-9.0, 3, 600.0, switches=one_open) == {}
    assert train.amps(-0.9, 600, switches=one_open) == {}
    for tables in (
        {"switches": {"diode_bypass_a": 2.6}},
        {"switches": {"diode_bypass": False}},
        {"afe": {"chip": "bq76952", "shunt_mohm": 1}},
    ):
        train.pulses = Pulses(make_pack(**tables))
        assert train.amps(-9.0, 600, switches=one_open) == {}


def test_the_boards_fets_carry_the_current_behind_two_contactors_too():
    train = Train()
    train.pulses = Pulses(make_pack(gpio={"contactor": 22, "charge_contactor": 24}))
    assert train.amps(-9.0, 600, switches=Switches(False, True))
