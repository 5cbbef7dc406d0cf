"""The kernel as a whole, with plain measurements and no diagnostics."""

import math
from dataclasses import replace

import pytest

from bms.safety import BOTH, Fault, Findings, Kernel, Latches, Observation, Rule
from bms.safety import signals as s
from bms.safety.holds import Hold
from bms.safety.rule import CHARGE, DISCHARGE, above, below
from bms.settings.safety_limits import safety_limits
from hal.errors import NoAnswerError
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, NOT_BALANCING, Balancing, Switches, Trip
from hal.lines import Input, Output
from tests.support import make_pack, measure

PLAIN = safety_limits(make_pack(series=3))
WATCHED = safety_limits(make_pack(series=3, gpio={"contactor": 9, "heartbeat": 10}))
PRECHARGED = safety_limits(
    make_pack(
        series=3,
        gpio={"contactor": 9, "heartbeat": 10, "precharge": 11},
        precharge={"resistor_ohm": 2},
    )
)
CHARGE_ONLY, DISCHARGE_ONLY = Switches(True, False), Switches(False, True)
BLEED = Balancing(frozenset({1}))
SHORT = frozenset({Trip.SHORT_CIRCUIT})


class Run:
    """A programmed front end that does as it is told."""

    def __init__(self, limits=PLAIN, latches=None):
        self.kernel, self.now_s = Kernel(limits, latches or Latches()), 100.0
        self.kernel.readiness.programmed()

    def see(self, seen, after_s=0.25, signals=None, holds=None):
        self.now_s += after_s
        self.kernel.step(self.now_s, seen, Findings(signals or {}, holds or {}))
        return self.kernel.outputs(BLEED, frozenset())

    def step(self, after_s=0.25, signals=None, holds=None, late_s=0.0, inputs=None, **seen):
        self.measurement = measure(
            **{"cell_v": [3.7] * 3, "switches": self.kernel.path.switches} | seen
        )
        seen = Observation(self.measurement, None, inputs or {}, late_s)
        return self.see(seen, after_s, signals, holds)

    @property
    def reasons(self):
        return self.kernel.path.charge_reasons, self.kernel.path.discharge_reasons

    @property
    def faults(self):
        return self.kernel.protection.active


def running(limits=PLAIN):
    run = Run(limits)
    assert run.step().switches == BOTH_CLOSED
    return run


def test_it_starts_with_everything_off_and_nothing_known():
    kernel = Kernel(WATCHED, Latches())
    assert kernel.outputs(BLEED, frozenset()) == (BOTH_OPEN, NOT_BALANCING, set(), set())
    assert (kernel.readings, kernel.valid, kernel.trusted) == ({}, None, None)
    assert (kernel.frozen, kernel.stopped, kernel.has_news) == (False, False, False)
    assert (kernel.needs_configuring, kernel.path.readings) == (True, {})


def test_no_switch_closes_before_the_protections_are_programmed():
    run = Run()
    run.kernel = Kernel(PLAIN, Latches())
    assert run.step() == (BOTH_OPEN, NOT_BALANCING, set(), set())
    assert run.reasons == (("boot",), ("boot",))


def test_the_first_sound_measurement_closes_both_switches_and_permits_balancing():
    run = Run()
    assert run.step() == (BOTH_CLOSED, BLEED, set(), set())
    assert run.kernel.valid is run.kernel.trusted is run.measurement
    assert (run.reasons, run.faults, run.kernel.needs_configuring) == (((), ()), set(), False)
    assert run.kernel.readings[s.LOWEST_CELL] == s.Reading(3.7, 0)


@pytest.mark.parametrize(
    ("seen", "valid"),
    [
        ({"current_a": math.nan}, False),
        ({"cell_v": [3.7, 0.2, 3.7]}, True),
        ({"signals": {s.OPEN_WIRE: s.SET}}, True),
        ({"signals": {s.UNCONFIRMED: s.SET}}, True),
    ],
)
def test_a_doubtful_measurement_passes_no_self_test_and_moves_no_estimate(seen, valid):
    run = Run()
    assert run.step(**seen).switches == BOTH_OPEN
    assert (run.kernel.valid, run.kernel.trusted) == (run.measurement if valid else None, None)
    assert run.reasons == (("self_test",), ("self_test",))


def test_a_front_end_that_is_still_settling_raises_no_fault():
    run = Run()
    for _ in range(2):
        run.see(Observation(None), 5)
    assert (run.faults, run.kernel.valid) == (set(), None)


def test_one_corrupt_sample_opens_nothing_and_closes_nothing():
    run = running()
    assert run.step(cell_v=[3.7, 9.0, 3.7]).switches == BOTH_CLOSED
    run.step(holds={Hold.READING_CHECK: CHARGE})
    assert run.step(cell_v=[3.7, 9.0, 3.7]).switches == DISCHARGE_ONLY


@pytest.mark.parametrize(("failure", "reprograms"), [(None, False), (NoAnswerError(), True)])
def test_two_seconds_without_a_measurement_open_both_and_stop_balancing(failure, reprograms):
    run, nothing = running(), Observation(None, failure)
    assert [run.see(nothing, after_s)[:2] for after_s in (0.25, 1.75, 0.25)] == [
        (BOTH_CLOSED, BLEED),
        (BOTH_CLOSED, BLEED),
        (BOTH_OPEN, NOT_BALANCING),
    ]
    assert (run.faults, run.kernel.needs_configuring) == ({"measurement_timeout"}, reprograms)


def test_a_harmful_condition_opens_its_own_direction_after_its_delay():
    run = running()
    outputs = [run.step(after_s, cell_v=[4.2, 4.3, 4.2]) for after_s in (0.25, 1.75, 0.25)]
    assert [each.switches for each in outputs] == [BOTH_CLOSED, BOTH_CLOSED, DISCHARGE_ONLY]
    assert (run.reasons, outputs[-1].balancing) == ((("cell_overvoltage",), ()), BLEED)


@pytest.mark.parametrize(("tripped_in", "by"), [("", "the front end"), ("module 2", "module 2")])
def test_a_trip_of_the_front_end_raises_its_fault_and_is_cleared(tripped_in, by):
    run, trips = running(), frozenset({Trip.CHARGE_OVERCURRENT})
    outputs = run.step(trips=trips, tripped_in=tripped_in)
    assert (outputs.switches, outputs.clear_trips) == (DISCHARGE_ONLY, trips)
    assert run.kernel.protection.faults[0].cause == f"{by} tripped on charge over-current"
    assert run.see(Observation(None)).clear_trips == set()


def test_an_override_is_cleared_only_after_three_seconds():
    run, trips = running(), frozenset({Trip.OVERRIDE})
    assert [run.step(after_s, trips=trips).clear_trips for after_s in (1, 3)] == [set(), trips]


def test_frozen_readings_are_distrusted_from_their_fault_until_they_move():
    run, kernel_saw = running(), []
    for after_s, flag in [(1, s.SET), (3, s.SET), (0.25, s.SET), (0.25, s.CLEAR)]:
        run.step(after_s, {s.FROZEN: flag})
        kernel_saw.append((run.kernel.frozen, run.kernel.trusted is not None))
    assert kernel_saw == [(False, True), (False, True), (True, False), (False, True)]


@pytest.mark.parametrize("seen", [{"signals": {s.FROZEN: s.SET}}, {"current_a": math.nan}])
def test_frozen_or_corrupt_readings_have_the_front_end_programmed_again(seen):
    run = Run(latches=Latches((Fault("frozen_readings", 0, BOTH, ""),)))
    run.step(**seen)
    assert not run.kernel.needs_configuring
    run.step(10, **seen)
    assert run.kernel.needs_configuring


def test_given_rules_replace_the_fault_table():
    run = Run()
    rule = Rule("mine", s.PACK_VOLTAGE, above(11, 0), below(10, 0), DISCHARGE)
    run.kernel = Kernel(PLAIN, Latches(), [rule])
    run.step(signals={s.REVERSED: s.SET})
    assert run.faults == {"mine"}


@pytest.mark.parametrize(("lasting", "faults"), [({}, set()), ({"lasting": True}, {"overrun"})])
def test_a_report_counts_once_unless_it_is_lasting(lasting, faults):
    run = running()
    run.kernel.report({s.OVERRUN: s.SET}, **lasting)
    run.step()
    assert run.faults == {"overrun"}
    run.step()
    run.step(60)
    assert run.faults == faults


def test_a_diagnostics_hold_lasts_as_long_as_it_is_asked_for():
    run = running()
    assert run.step(holds={Hold.READING_CHECK: DISCHARGE}).switches == CHARGE_ONLY
    assert run.reasons == ((), ("reading_check",))
    assert run.step().switches == BOTH_CLOSED


def test_a_far_bus_keeps_a_switch_open_but_opens_none():
    run, far = running(), {Hold.BUS_VOLTAGE: BOTH}
    assert run.step(holds=far).switches == BOTH_CLOSED
    run.step(holds={Hold.READING_CHECK: CHARGE})
    assert (run.step(holds=far).switches, run.reasons) == (DISCHARGE_ONLY, (("bus_voltage",), ()))


def test_a_fault_is_a_better_reason_than_a_far_bus():
    run = Run(latches=Latches((Fault("cell_undervoltage", 0, DISCHARGE, ""),)))
    run.step(holds={Hold.BUS_VOLTAGE: BOTH, Hold.READING_CHECK: CHARGE})
    assert run.reasons == (("bus_voltage", "reading_check"), ("cell_undervoltage",))


@pytest.mark.parametrize(
    ("seen", "left"),
    [
        ({"switches": DISCHARGE_ONLY, "temperature_c": (-30.0,)}, DISCHARGE_ONLY),
        ({"switches": CHARGE_ONLY, "temperature_c": (-30.0,)}, CHARGE_ONLY),
    ],
)
def test_a_switch_that_reads_back_open_does_not_close_during_a_trip_time(seen, left):
    assert running().step(**seen).switches == left


def test_a_hold_replaces_the_same_sources_and_no_other():
    run = running()
    changes = [
        run.kernel.hold(*hold)
        for hold in [("a", BOTH), ("b", CHARGE), ("b", CHARGE), ("a", DISCHARGE), ("c", ())]
    ]
    assert changes == [True, True, False, True, False]
    assert (run.step().switches, run.reasons) == (BOTH_OPEN, (("held_by_b",), ("held_by_a",)))
    assert run.kernel.hold("a", ())
    assert run.step().switches == DISCHARGE_ONLY


@pytest.mark.parametrize(("directions", "balancing"), [(BOTH, NOT_BALANCING), (CHARGE, BLEED)])
def test_only_a_hold_of_both_directions_is_off_and_stops_balancing(directions, balancing):
    run = running()
    run.kernel.hold("operator", directions)
    assert (run.step().balancing, run.kernel.off) == (balancing, directions == BOTH)


def test_no_command_closes_a_switch_that_a_fault_holds_open():
    run = running()
    run.step(signals={s.REVERSED: s.SET})
    run.kernel.hold("operator", ())
    assert run.kernel.clear(run.now_s) == ["shunt_reversed"]
    assert run.step(signals={s.REVERSED: s.SET}).switches == BOTH_OPEN


def test_clearing_gives_an_hours_consent_to_charge_a_deeply_discharged_cell():
    run = Run(latches=Latches((Fault("deep_discharge", 0, CHARGE, "", None, True),)))
    assert run.kernel.clear(run.now_s) == ["deep_discharge"]
    assert [run.step(s, cell_v=[1.5] * 3).switches.charge for s in (1, 3598)] == [True, True]
    assert [run.step(s, cell_v=[1.5] * 3).switches.charge for s in (1, 10)] == [True, False]


@pytest.mark.parametrize(("cleared", "faults"), [(False, {"short_circuit"}), (True, set())])
def test_a_short_stands_while_its_load_is_there_unless_a_person_clears_it(cleared, faults):
    run = running()
    run.step(trips=SHORT)
    if cleared:
        assert run.kernel.clear(run.now_s) == []
    for _ in range(2):
        run.step(10, load_present=True)
    assert run.faults == faults


def test_nobody_else_can_drive_the_contactors_or_the_heartbeat():
    kernel = Kernel(WATCHED, Latches())
    assert set(Output) - kernel.outputs(BLEED, frozenset(Output)).lines == {
        "contactor", "precharge", "charge_contactor", "heartbeat",
    }  # fmt: skip


def test_its_own_lines_join_the_others():
    lines = running(WATCHED).kernel.outputs(BLEED, frozenset({Output.FAN})).lines
    assert lines == {"contactor", "heartbeat", "fan"}


def test_the_heartbeat_runs_from_the_self_test_until_the_stop():
    run = Run(WATCHED)
    assert run.see(Observation(None)).lines == set()
    assert [Output.HEARTBEAT in run.step().lines for _ in range(3)] == [True, False, True]
    run.kernel.stop(run.now_s)
    assert [run.step().lines for _ in range(2)] == [set(), set()]


def test_a_weld_that_the_feedback_shows_locks_and_stops_the_heartbeat():
    run, closed = Run(WATCHED), {Input.CONTACTOR_FEEDBACK: True}
    run.kernel.hold("operator", BOTH)
    beats = [Output.HEARTBEAT in run.step(1, inputs=closed).lines for _ in range(4)]
    assert (beats, run.faults) == ([True, False, False, False], {"contactor_welded"})


@pytest.mark.parametrize(("late_s", "lines"), [(1.25, {"contactor", "heartbeat"}), (1.5, set())])
def test_after_a_stall_the_contactor_opens_before_the_heartbeat_resumes(late_s, lines):
    run = Run(PRECHARGED)
    assert [run.step(2).lines for _ in range(6)][-1] == {"contactor"}
    assert run.step(late_s=late_s).lines == lines


def test_a_failed_safety_task_opens_both_and_locks_without_another_step():
    run = running(WATCHED)
    run.kernel.fail(101, "a bug")
    assert run.kernel.protection.faults == (
        Fault("internal_error", 101, BOTH, "a bug", None, True),
    )
    assert (run.kernel.path.switches, run.kernel.path.lines) == (BOTH_OPEN, set())
    assert run.reasons == (("internal_error",), ("internal_error",))
    assert run.step(2) == (BOTH_OPEN, NOT_BALANCING, set(), set())


def test_a_stop_opens_both_for_good_and_programs_nothing_more():
    run = running(WATCHED)
    run.kernel.stop(101)
    assert (run.kernel.path.switches, run.reasons) == (BOTH_OPEN, (("shutdown",), ("shutdown",)))
    assert run.step(2) == (BOTH_OPEN, NOT_BALANCING, set(), set())
    unprogrammed = Kernel(PLAIN, Latches())
    unprogrammed.stop(0)
    assert not unprogrammed.needs_configuring


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run.kernel.hold("operator", BOTH),
        lambda run: run.step(signals={s.REVERSED: s.SET}),
        lambda run: run.kernel.clear(run.now_s),
    ],
    ids=["a hold", "a fault", "the end of the wait for the load"],
)
def test_there_is_news_from_a_change_until_the_latches_are_taken(change):
    run = running()
    run.step(trips=SHORT)
    run.kernel.take_latches(run.now_s)
    run.step()
    assert not run.kernel.has_news
    change(run)
    assert run.kernel.has_news
    run.kernel.take_latches(run.now_s)
    assert not run.kernel.has_news


def test_the_latches_hold_the_faults_the_retries_the_holds_and_the_wait_for_the_load():
    run = running()
    assert run.kernel.take_latches(run.now_s) == Latches()
    run.kernel.hold("mqtt", CHARGE)
    run.step(trips=SHORT)
    fault = Fault("short_circuit", 100.5, DISCHARGE, "the front end tripped on short circuit")
    latches = run.kernel.take_latches(run.now_s)
    none = {"short_circuit": 0}
    assert latches == Latches((fault,), none, {"mqtt": CHARGE}, True, none)


@pytest.mark.parametrize(("waits", "faults"), [(True, {"short_circuit"}), (False, set())])
def test_a_restart_goes_on_from_the_latches(waits, faults):
    fault = Fault("short_circuit", 0, DISCHARGE, "before")
    latches = Latches((fault,), {"short_circuit": 1}, {"mqtt": CHARGE}, waits, {"short_circuit": 0})
    run = Run(latches=latches)
    assert (run.kernel.has_news, run.kernel.take_latches(0)) == (False, latches)
    run.step(load_present=True)
    assert run.reasons == (("held_by_mqtt",), ("short_circuit",))
    run.step(20, load_present=True)
    assert run.faults == faults


def test_a_faults_quiet_time_is_handed_from_run_to_run():
    run = Run(latches=Latches(repeats={"short_circuit": 1}, quiet_s={"short_circuit": 400.0}))
    run.step()
    assert run.kernel.take_latches(run.now_s + 150).quiet_s == {"short_circuit": 550}
    assert run.kernel.take_latches(run.now_s + 200) == Latches()


def test_a_cause_names_a_thermistor_as_the_limits_do():
    run = running(replace(PLAIN, thermistor_names=("thermistor 1 (TS3)",)))
    for _ in range(2):
        run.step(3, temperature_c=(-5.0,))
    assert run.kernel.protection.faults[0].cause.startswith("thermistor 1 (TS3) at -5 °C")


def test_swapped_wires_open_both_in_a_second_and_no_cell_is_blamed():
    run, seen = running(), {"signals": {s.SWAPPED: s.SET}, "cell_v": [6.2, 0.0, 6.2]}
    outputs = [run.step(after_s, **seen) for after_s in (0.25, 0.75, 0.25, 20)]
    assert [each.switches for each in outputs] == [BOTH_CLOSED] * 2 + [BOTH_OPEN] * 2
    assert (run.faults, run.kernel.trusted) == ({"swapped_sense_wires"}, None)
