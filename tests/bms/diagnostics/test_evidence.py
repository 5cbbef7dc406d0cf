"""What each detector hands to the next run, and what that run makes of it."""

import math

import pytest

from bms.diagnostics import Diagnostics, Evidence
from bms.diagnostics.evidence import Jump, Leakage, Overcharge, Parting, Stillness, Trickle
from bms.safety import signals as s
from bms.safety.holds import Hold
from hal.front_end import BOTH_OPEN
from tests.support import make_pack, measure

PACK = make_pack(series=4)
# These let current flow while the voltages stand still. 18 As through an open FET are suspect.
STILL = make_pack(
    series=4,
    gpio={"contactor": 9},
    checks={"frozen_readings": False},
    soc={"current_offset_a": 0.05, "rest_current_a": 1},
)
EVEN, PARTED = [3.7] * 4, [3.7, 4.0, 3.4, 3.7]
JUMPED = Evidence(jumps=(Jump(1, 25.0, 5.0),))


class Run:
    def __init__(self, pack=PACK, evidence=None):
        self.pack, self.diagnostics = pack, Diagnostics(pack, 1.0, evidence or Evidence())

    def see(self, now_s, cell_v=EVEN, *args, faults=(), **more):
        measurement = measure(cell_v, *args, **more)
        signals, self.holds = self.diagnostics.examine(
            now_s, measurement, frozenset(faults), frozenset()
        )
        return signals

    @property
    def evidence(self):
        return self.diagnostics.take_evidence()

    def restarted(self):
        return Run(self.pack, self.evidence)


def test_a_new_pack_has_no_evidence():
    run = Run()
    assert (run.diagnostics.has_news, run.evidence) == (False, Evidence())


def test_a_run_that_ends_before_its_first_measurement_loses_nothing():
    evidence = Evidence(
        JUMPED.jumps,
        Parting(tuple(PARTED), (0.0, 0.3, 0.0)),
        Stillness((123,), True, False, 0.01, 60.0, 90.0),
        Leakage(Trickle("in", 1.0, 1), Trickle("out", 2.0, 0), Overcharge("rose", (4.3, 4.1))),
        (3.0, 4.0),
        2,
    )
    assert Run(evidence=evidence).evidence == evidence


def test_a_verdict_is_news_until_its_evidence_is_taken():
    run = Run()
    run.see(0)
    assert not run.diagnostics.has_news
    run.see(1, PARTED)
    assert run.diagnostics.has_news
    run.diagnostics.take_evidence()
    run.see(2, PARTED)
    assert not run.diagnostics.has_news


def test_a_jump_is_kept_with_the_readings_before_and_after_it():
    run = Run()
    for now_s, celsius in enumerate([25.0, 25.0, 5.0]):
        run.see(now_s, temperature_c=(24.0, celsius))
    assert run.evidence.jumps == JUMPED.jumps


@pytest.mark.parametrize(
    ("temperature_c", "flag"),
    [
        ((24.0, 8.0), s.Reading(1, 1, "thermistor 2 jumped from 25 to 8 °C")),
        ((24.0, 8.1), s.CLEAR),
        ((24.0, 1.9), s.CLEAR),
        ((5.0,), s.CLEAR),
    ],
)
def test_a_jump_outlives_a_restart_if_the_thermistor_reads_as_it_did(temperature_c, flag):
    run = Run(evidence=JUMPED)
    assert run.see(0, temperature_c=temperature_c)[s.THERMISTOR_JUMPED] == flag
    assert run.evidence.jumps == ((Jump(1, 25.0, 8.0),) if flag.value else ())


@pytest.mark.parametrize("how", ["clear", "moved"])
def test_a_person_at_the_pack_ends_a_restored_jump(how):
    run = Run(evidence=JUMPED)
    getattr(run.diagnostics, how)()
    assert run.see(0, temperature_c=(24.0, 5.0))[s.THERMISTOR_JUMPED] == s.CLEAR


def test_neighbours_that_were_seen_to_part_are_an_open_wire_after_a_restart_too():
    run = Run()
    run.see(0)
    run.see(1, PARTED)
    assert run.evidence.parting == Parting(tuple(PARTED), pytest.approx((0, 0.3, 0)))
    assert run.restarted().see(0, PARTED)[s.OPEN_WIRE] == s.Reading(1, 1)
    assert Run().see(0, PARTED)[s.OPEN_WIRE] == s.CLEAR


@pytest.mark.parametrize(
    "evidence",
    [
        Evidence(parting=Parting((3.7,) * 5, (0.3,) * 4)),
        Evidence(parting=Parting((3.7,) * 4, (0.3,) * 4)),
        Evidence(bleed_stuck=4),
    ],
)
def test_evidence_that_does_not_fit_the_pack_is_dropped(evidence):
    assert Run(evidence=evidence).evidence == Evidence()


@pytest.mark.parametrize(("cell_v", "flag"), [(EVEN, s.SET), ([3.71] * 4, s.CLEAR)])
def test_readings_stay_frozen_over_a_restart_unless_they_have_moved(cell_v, flag):
    run = Run()
    run.see(10)
    for now_s in (10.75, 11):
        run.see(now_s, EVEN, 10.0)
    assert run.restarted().see(0, cell_v)[s.FROZEN] == flag


def test_the_charge_and_the_time_of_still_readings_add_up_over_a_restart():
    run = Run()
    for _ in range(2):
        # 1 A for 36 s is 0.1 % of 10 Ah.
        for now_s in (100, 136):
            run.see(now_s, EVEN, 1.0)
        run = run.restarted()
    still = run.evidence.stillness
    assert (still.moved, still.moving_s, still.still_s) == pytest.approx((0.002, 72, 72))
    assert (still.frozen, still.drained) == (False, False)


@pytest.mark.parametrize(("sign", "signal"), [(1, s.CHARGE_I2T), (-1, s.DISCHARGE_I2T)])
def test_a_restart_forgets_no_pulses(sign, signal):
    run = Run(STILL)
    for now_s in range(11):
        run.see(now_s, EVEN, sign * 40.0)
    # Discharge looks back over eight delays of 1.28 s, and charge over 10 s.
    rms_a = 40 * math.sqrt(1 - math.exp(-10 / (10 if sign > 0 else 10.24)))
    assert run.evidence.rms_a == pytest.approx((rms_a, 0)[::sign])
    # It goes on from the limit, which may have been lowered, so the next pulse passes that.
    for each, found in [(run.restarted(), {signal}), (Run(STILL), set())]:
        signals = [each.see(now_s, EVEN, sign * amps) for now_s, amps in enumerate((0, 40.0, 0))]
        assert signals[0].keys().isdisjoint({s.CHARGE_I2T, s.DISCHARGE_I2T})
        assert signals[2].keys() & {s.CHARGE_I2T, s.DISCHARGE_I2T} == found


@pytest.mark.parametrize(("sign", "way"), [(1, "charge"), (-1, "discharge")])
def test_a_trickle_adds_up_over_a_restart(sign, way):
    run, holds = Run(STILL), []
    for _ in range(2):
        # It counts from 1.5 s on, with the 1 A that is clear of the offset.
        for now_s in range(12):
            run.see(now_s, EVEN, sign * 1.1, switches=BOTH_OPEN)
        holds.append(list(run.holds))
        leaked_as, run = getattr(run.evidence.leakage, way).leaked_as, run.restarted()
        assert leaked_as >= 10 - 1e-9
    assert holds == [[], [Hold.SWITCH_CHECK]]


@pytest.mark.parametrize(
    ("leakage", "signal"),
    [
        (Leakage(charge=Trickle("proven")), s.CHARGE_FET_STUCK),
        (Leakage(discharge=Trickle("proven")), s.DISCHARGE_FET_STUCK),
        (Leakage(overcharge=Overcharge("proven")), s.CHARGE_FET_STUCK),
    ],
)
def test_the_proof_of_a_stuck_fet_stands_until_it_is_cleared(leakage, signal):
    run = Run(evidence=Evidence(leakage=leakage))
    assert run.see(0)[signal] == s.flag("proven")
    run.diagnostics.clear()
    assert (signal in run.see(1), run.evidence.leakage) == (False, Leakage())


def test_a_cell_that_rises_right_after_a_restart_with_the_switch_open_proves_it_stuck():
    run = Run(STILL)
    for now_s in (0, 600):
        run.see(now_s, [4.26, 4.2, 4.2, 4.2], switches=BOTH_OPEN)
    assert run.evidence.leakage.overcharge == Overcharge(None, (4.26, 4.2))
    for each, proven in [(run.restarted(), True), (Run(STILL), False)]:
        for now_s, volts in enumerate((4.26, 4.29, 4.29)):
            signals = each.see(now_s, [volts, 4.2, 4.2, 4.2], 0.01, switches=BOTH_OPEN)
        assert (s.CHARGE_FET_STUCK in signals) is proven


@pytest.mark.parametrize(("checked", "flag"), [(True, s.Reading(1, 0)), (False, s.CLEAR)])
def test_a_stuck_bleed_outlives_a_restart_unless_that_check_is_turned_off(checked, flag):
    run = Run(make_pack(series=4, checks={"bleeding": checked}), Evidence(bleed_stuck=0))
    assert run.see(0)[s.BLEED_STUCK] == flag


@pytest.mark.parametrize(
    ("frozen", "faults", "judged"),
    [(True, ["frozen_readings"], False), (True, [], True), (False, ["frozen_readings"], True)],
)
def test_readings_that_are_known_to_be_frozen_convict_no_fet(frozen, faults, judged):
    run = Run()
    run.see(10)
    for now_s in (10.75, 11):
        signals = run.see(now_s, EVEN if frozen else [3.8] * 4, 10.0, faults=faults)
    assert (s.CHARGE_FET_CURRENT in signals) is judged


def test_pulses_that_were_just_at_the_limit_raise_no_flag():
    run = Run(evidence=Evidence(rms_a=(PACK.limits.charge_max_a, 0.0)))
    assert s.CHARGE_I2T not in run.see(0)


@pytest.mark.parametrize(("other_c", "broken"), [(8.0, False), (2.0, False), (8.1, True)])
def test_a_thermistor_that_reads_as_the_others_do_after_a_restart_is_repaired(other_c, broken):
    signals = Run(evidence=JUMPED).see(0, temperature_c=(other_c, 5.0))
    assert signals[s.THERMISTOR_JUMPED].value == broken


def test_a_lone_thermistor_has_no_other_to_acquit_it():
    run = Run(evidence=Evidence(jumps=(Jump(0, 25.0, 5.0),)))
    assert run.see(0, temperature_c=(5.0,))[s.THERMISTOR_JUMPED].value == 1


@pytest.mark.parametrize("loose_c", [-math.inf, math.inf])
def test_a_loose_contact_at_a_restart_acquits_no_thermistor(loose_c):
    run = Run(evidence=JUMPED)
    assert run.see(0, temperature_c=(24.0, loose_c))[s.THERMISTOR_JUMPED].value == 1
    assert run.evidence.jumps == JUMPED.jumps


def test_a_fuller_cell_that_was_fitted_before_a_restart_proves_no_switch_stuck():
    run = Run(STILL, Evidence(leakage=Leakage(overcharge=Overcharge(None, (4.26, 4.2)))))
    for now_s in range(5):
        signals = run.see(now_s, [4.3, 4.2, 4.2, 4.2], 0.01, switches=BOTH_OPEN)
    assert s.CHARGE_FET_STUCK not in signals
    assert run.evidence.leakage.overcharge == Overcharge(None, (4.3, 4.2))


def test_pulses_from_under_a_higher_limit_count_as_just_at_this_one():
    assert Run(evidence=Evidence(rms_a=(90.0, 90.0))).evidence.rms_a == (20, 20)
