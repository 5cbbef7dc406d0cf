"""50 V and 40 Ω, by default with 5 s for a try and a gap of 5 %. A reading may be 0.5 V out."""

import math

import pytest

from bms.diagnostics import Diagnostics, Evidence
from bms.diagnostics.predischarge import Predischarge
from bms.diagnostics.shared_bus import SharedBus
from bms.diagnostics.thermistor_jump import ThermistorJump
from bms.safety import signals as s
from bms.settings.gpio import Precharge
from hal.front_end import BOTH_CLOSED, BOTH_OPEN
from tests.support import make_pack, measure

AFE = {"chip": "bq76952", "shunt_mohm": 1, "thermistors": [1, 3]}


def seen(share, on_s, current_a=0.0, switches=BOTH_CLOSED, pack_v=50.0):
    cell_v = [pack_v / 16] * 16
    return measure(cell_v, current_a, (25.0,), switches, load_share=share, predischarged_s=on_s)


class Watch:
    def __init__(self, **settings):
        self.watch = Predischarge(Precharge(**{"resistor_ohm": 40} | settings))
        self.now_s = 100.0
        assert self.watch.pause is False
        self.wait(0)

    def see(self, after_s, *args, **more):
        """The cause of a failure, or else whether it asks for a pause."""
        self.now_s += after_s
        reading = self.watch.update(self.now_s, seen(*args, **more))
        assert reading.value == bool(reading.detail)
        return reading.detail or self.watch.pause

    def wait(self, after_s, switches=BOTH_OPEN):
        assert self.see(after_s, 0.0, None, switches=switches) is False

    def burst(self, share, cycle_s=0.25, **more):
        """`share` is of the time. Returns when it stepped in, and how."""
        for n in range(1, 400):
            if verdict := self.see(cycle_s, share(n * cycle_s), (n - 1) * cycle_s, **more):
                return pytest.approx(n * cycle_s), verdict
        raise AssertionError("it never steps in")


def capacitor(farads, leak_ohm=math.inf):
    tau_s = farads / (1 / 40 + 1 / leak_ohm)
    return lambda t: (1 - math.exp(-t / tau_s)) / (1 + 40 / leak_ohm)


def test_a_load_that_is_near_is_left_to_the_chip_for_its_time_out_and_a_second():
    took_s, cause = Watch(timeout_s=2.5).burst(capacitor(0.005))
    assert (took_s, cause) == (4, "the front end has not ended its pre-discharge. Check the board")
    assert Watch().see(0.25, 1.0, 3.55) is False


@pytest.mark.parametrize(("share", "pause"), [(0.875, False), (0.874, True)])
def test_near_is_within_the_gap(share, pause):
    assert Watch(gap_percent=12.5).see(2.25, share, 2.0) is pause


@pytest.mark.parametrize(
    ("cycle_s", "at_s"), [(0.07, 2.38), (0.25, 2.25), (1, 2), (1.19, 2.38), (1.21, 1.21)]
)
def test_one_that_is_not_gets_a_pause_in_the_last_cycle_before_2_4_s(cycle_s, at_s):
    assert Watch(timeout_s=10).burst(capacitor(0.048), cycle_s) == (at_s, True)


def test_a_next_cycle_at_just_2_4_s_is_in_time():
    watch = Predischarge(Precharge(resistor_ohm=40))
    watch.update(0, seen(0.0, None))
    assert (watch.update(1.2, seen(0.9, 0.0)), watch.pause) == (s.CLEAR, False)


def test_each_burst_has_the_chips_whole_time_and_the_try_is_their_sum():
    watch = Watch(timeout_s=5)
    for _ in range(2):
        assert watch.burst(lambda _: 0.945) == (2.25, True)
        watch.wait(0.75)
    # Half a second is left, and the next try has all five again.
    assert watch.burst(lambda _: 0.945)[0] == 0.75
    for _ in range(2):
        watch.wait(10)
        assert watch.burst(lambda _: 0.945) == (2.25, True)
    watch.wait(0.75)
    assert watch.burst(lambda _: 0.945)[0] == 0.75


@pytest.mark.parametrize(
    ("pause_s", "switches", "left_s"),
    [(60, BOTH_OPEN, 0.5), (60.25, BOTH_OPEN, 2.25), (1, BOTH_CLOSED, 2.25)],
)
def test_a_burst_counts_until_the_resistor_has_cooled_or_the_load_is_up(pause_s, switches, left_s):
    watch = Watch(timeout_s=2.5)
    assert watch.burst(lambda _: 0.945) == (2.25, True)
    watch.wait(pause_s, switches)
    assert watch.burst(lambda _: 0.945)[0] == left_s


def test_one_that_runs_at_the_first_sample_has_had_no_time_yet():
    watch = Predischarge(Precharge(resistor_ohm=40, timeout_s=2.5))
    verdicts = [(watch.update(n / 4, seen(0.945, 0.0)).value, watch.pause) for n in range(12)]
    assert verdicts == [(0, False)] * 9 + [(0, True)] * 2 + [(1, True)]


@pytest.mark.parametrize("share", [0.0, None])
def test_a_short_is_given_up_at_the_first_reading_that_is_sure_to_be_fresh(share):
    assert Watch().burst(lambda _: share, current_a=-1.26) == (
        0.5,
        "the load stayed at 0.0 V of 50.0 V while 1.3 A flowed. Look for a short circuit or, if no "
        "current flowed, for an open resistor",
    )


@pytest.mark.parametrize(("share", "said"), [(0.049, "stayed at 2.5 V"), (0.051, "rose only")])
def test_under_a_twentieth_it_has_not_risen(share, said):
    assert said in Watch().see(1, share, 0.75)


def test_a_standing_load_is_named_with_the_resistor_that_would_carry_it():
    # 60 Ω takes 60 % of the voltage, and 95 % behind 60 / 19 Ω.
    assert Watch().burst(capacitor(0.001, 60))[1] == (
        "the load stopped rising at 30.0 V of 50.0 V, since it draws 0.50 A. Keep it off until the "
        "pack has connected, or fit a precharge resistor under 3.16 Ω"
    )


def test_a_capacitor_that_is_too_large_is_given_up_long_before_its_time():
    # 100 mF would take 12 s. After 0.75 s it has 17 % of the voltage.
    assert Watch().burst(capacitor(0.1)) == (
        1,
        "the load rose only to 11.1 V of 50.0 V in 1.0 s, too slowly for [precharge] timeout_s = "
        "5. Keep the load off until the pack has connected, as even its idle draw slows that. "
        "With [pack] load_capacitance_f, `bms check` gives a resistor and a time that suit it",
    )


@pytest.mark.parametrize(("rate", "said"), [(0.24, "stopped rising"), (0.26, "rose only")])
def test_it_has_stopped_at_a_quarter_of_its_mean_rate(rate, said):
    # Half of the gap has gone in 2 s, so the mean rate halves it in four such cycles.
    watch = Watch()
    assert watch.see(1.5, 1 - 0.5 * 2 ** (rate / 4), 0.0) is True
    assert said in watch.see(0.5, 0.5, 1.75)


@pytest.mark.parametrize(("timeout_s", "fails"), [(2.99, True), (3.01, False)])
@pytest.mark.parametrize(("pack_v", "share"), [(50, 0.49), (10, 0.45), (0, 0.0)])
def test_the_forecast_gives_a_reading_its_age_and_its_error(pack_v, share, timeout_s, fails):
    # At best the gap has halved in 0.5 s. Three more halvings take 1.5 s, on top of 1.5 s so far.
    verdict = Watch(gap_percent=6.25, timeout_s=timeout_s).see(1.5, share, 0.7, pack_v=pack_v)
    assert isinstance(verdict, str) is fails


@pytest.mark.parametrize("age_s", [0, 0.19])
@pytest.mark.parametrize("farads", [0.001, 0.01, 0.02, 0.03])
def test_no_load_that_has_the_time_is_given_up(farads, age_s):
    def reading(t):
        return max(capacitor(farads)(max(t - 0.25 - age_s, 0)) - 0.01, 0)

    watch = Watch()
    assert not any(isinstance(watch.see(0.25, reading(t), t - 0.25), str) for t in BURST)


BURST = [n / 4 for n in range(1, 10)]


def test_the_detectors_pass_on_its_pause_and_its_verdict():
    pack = make_pack("generic-lfp", 16, afe=AFE, precharge={"resistor_ohm": 40})
    diagnostics = Diagnostics(pack, 1.0, Evidence())
    found = [
        diagnostics.examine(now_s, seen(share, on_s), frozenset(), frozenset())
        for now_s, share, on_s in [(0, 0, None), (2, 0.9, 1.75), (3, 0, None), (4, 0, 0.75)]
    ]
    assert [each.holds for each in found] == [{}, {"precharge": ("discharge",)}, {}, {}]
    assert [each.signals[s.PREDISCHARGE_FAILED].value for each in found] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("bus_v", "free_s"),
    [(lambda _: 0, 13), (lambda t: min(10 * t, 50), 13), (lambda t: min(10 * t, 45), 11)],
)
def test_on_a_dead_shared_bus_charge_waits_until_every_pack_could_have_lifted_it(bus_v, free_s):
    # A try of 5 s has 2.5 s of pauses, and may end 3.5 s late. A bus that is near takes 2 s more.
    bus = SharedBus(make_pack("generic-lfp", 16, afe=AFE, precharge={"resistor_ohm": 40}))
    far = [
        bus.too_far(t, measure([3.125] * 16, switches=BOTH_OPEN, terminal_v=bus_v(t)))
        for t in (n / 2 for n in range(30))
    ]
    assert far[0] == ("charge",)
    assert ["charge" in each for each in far] == [n / 2 < free_s for n in range(30)]


def test_a_jump_names_its_thermistor_by_the_pin():
    jump = ThermistorJump(make_pack(afe=AFE))
    for now_s in (0, 1):
        jump.update(now_s, (25.0, 25.0))
    assert jump.update(2, (25.0, 5.0)).detail == "thermistor 2 (TS3) jumped from 25 to 5 °C"
