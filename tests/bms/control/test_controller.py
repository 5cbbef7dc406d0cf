"""The controller with plain measurements, and no loop."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bms.control.auxiliaries import Unanswered
from bms.control.bookkeeper import Bookkeeper
from bms.control.charging import Limit, Progress, Stage, Wish
from bms.control.commands import Clear, ForgetCell, Hold, Lower, Moved, Reload, Report, SetSoc
from bms.control.controller import Controller
from bms.control.memory import Memory
from bms.control.snapshot import Event
from bms.control.tasks import task_table
from bms.diagnostics import Diagnostics, Evidence
from bms.diagnostics.evidence import Jump
from bms.estimation.tracker import Learnt
from bms.safety import BOTH, Fault, Latches, Observation
from bms.safety import signals as s
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, NOT_BALANCING, Balancing, Switches
from tests.support import make_pack, measure

PACK = make_pack(series=3)
HEATED = make_pack(series=3, gpio={"heater": 9, "led": 10})
PRECHARGED = make_pack(series=3, gpio={"precharge": 9}, precharge={"resistor_ohm": 2})
RESERVE = {"name": "reserve", "watch": "soc_percent", "below": 20, "blocks": ["discharge"]}
RESERVED = make_pack(series=3, rule=[RESERVE])
EVEN, UNEVEN = [3.7, 3.71, 3.7], [4.0, 4.0, 4.15]
LOCK = Latches((Fault("shunt_reversed", 0, BOTH, "before", None, True),))
JUMPED = Evidence(jumps=(Jump(0, 45.0, 25.0),))


class Run:
    """Each cycle runs every task but `remember`, on a front end that does as it is told."""

    def __init__(self, pack=PACK, memory=None, programmed=None):
        self.controller, self.now_s = Controller(pack, 1.0, memory or Memory()), 100.0
        self.controller.configured(programmed or pack.protections)
        self.switches, self.balancing = BOTH_OPEN, NOT_BALANCING

    def see(self, seen, after_s=1.0, without=()):
        def protect(now_s):
            self.outputs = self.controller.protect(now_s, seen)
            self.switches, self.balancing = self.outputs[:2]
            self.controller.switched(self.switches, self.balancing)

        self.now_s += after_s
        for task in task_table(self.controller, None, protect, None):
            if task.run and task.name not in ("remember", *without):
                task.run(self.now_s)
        return self.snapshot()

    def cycle(self, cell_v=EVEN, after_s=1.0, without=(), **seen):
        seen = {"switches": self.switches, "balancing": self.balancing} | seen
        self.measurement = measure(cell_v, **seen)
        return self.see(Observation(self.measurement), after_s, without)

    def cycles(self, count, *args, **seen):
        return [self.cycle(*args, **seen) for _ in range(count)][-1]

    def snapshot(self):
        return self.controller.snapshot(self.now_s)

    def obey(self, command):
        self.controller.obey(self.now_s, command)
        return self.snapshot()

    def memory(self):
        self.controller.remember(self.now_s)
        return self.snapshot().memory


def running(pack=PACK, cell_v=EVEN):
    run = Run(pack)
    assert run.cycles(2, cell_v).state == "active"
    return run


def names(snapshot):
    return {fault.name for fault in snapshot.faults}


def texts(snapshot, kind):
    return [event.text for event in snapshot.events if event.kind == kind]


def test_before_the_first_cycle_nothing_is_known_and_everything_is_off():
    controller = Controller(PACK, 1.0, Memory())
    snapshot = controller.snapshot(5)
    assert (snapshot.time_s, snapshot.state, controller.needs_configuring) == (5, "boot", True)
    assert (snapshot.measurement, snapshot.valid, snapshot.soc) == (None, False, None)
    assert (snapshot.switches, snapshot.balancing) == (BOTH_OPEN, NOT_BALANCING)
    assert (snapshot.charge_reasons, snapshot.discharge_reasons) == (("boot",), ("boot",))
    assert snapshot.limits.charge == snapshot.limits.discharge == Limit(0, 0, "boot")
    assert (snapshot.lines, snapshot.events, snapshot.memory) == (set(), (), None)


def test_a_sound_measurement_puts_the_pack_into_service():
    run = Run()
    snapshot = run.cycle()
    assert (snapshot.state, snapshot.switches, snapshot.faults) == ("active", BOTH_CLOSED, ())
    assert (snapshot.measurement, snapshot.valid) == (run.measurement, True)
    assert (snapshot.charge_reasons, snapshot.discharge_reasons) == ((), ())
    assert Event(101, "state", "active") in snapshot.events
    assert snapshot.soc.low < snapshot.soc.value < snapshot.soc.high
    assert (snapshot.charging.stage, list(snapshot.health.capacity_ah)) == (Stage.BULK, [10] * 3)
    assert snapshot.gauge is not None


def test_a_partial_measurement_is_shown_and_nothing_is_decided_on_it():
    partial = measure(EVEN, partial=True)
    snapshot = Run().see(Observation(None, preview=partial))
    assert (snapshot.measurement, snapshot.valid, snapshot.soc) == (partial, False, None)
    assert (snapshot.state, snapshot.switches) == ("self_test", BOTH_OPEN)


def test_a_corrupt_sample_is_shown_as_invalid_and_moves_no_estimate():
    run = running()
    before, snapshot = run.snapshot(), run.cycle([3.7, 9.0, 3.7], current_a=15.0)
    assert (snapshot.measurement, snapshot.valid) == (run.measurement, False)
    assert (snapshot.soc, snapshot.net_ah) == (before.soc, before.net_ah)


def test_frozen_readings_are_not_shown_as_valid():
    snapshot = running().cycles(6, current_a=10.0)
    assert (names(snapshot), snapshot.valid) == ({"frozen_readings"}, False)


def test_readings_that_stand_still_are_probed_by_a_bleed():
    assert running().cycle(after_s=400, current_a=1.0).balancing == Balancing(frozenset({1}))


@pytest.mark.parametrize(
    ("switches", "reasons"),
    [(Switches(False, True), (("front_end",), ())), (Switches(True, False), ((), ("front_end",)))],
)
def test_a_switch_that_the_front_end_leaves_open_has_a_reason_and_no_limit(switches, reasons):
    run = running()
    run.controller.protect(103, Observation(measure(EVEN, switches=switches)))
    snapshot = run.snapshot()
    assert (snapshot.charge_reasons, snapshot.discharge_reasons) == reasons
    assert (snapshot.switches, snapshot.balancing) == (switches, NOT_BALANCING)
    limits = snapshot.limits.charge, snapshot.limits.discharge
    assert tuple(limit.current_a > 0 for limit in limits) == switches


def test_programming_the_front_end_again_opens_its_switches():
    run = running()
    run.controller.configured(PACK.protections)
    assert (run.snapshot().switches, run.snapshot().balancing) == (BOTH_OPEN, NOT_BALANCING)


def test_the_limits_keep_under_the_trip_that_was_really_programmed():
    run = Run(programmed=replace(PACK.protections, lowest_trip_a=4.0))
    assert 0 < run.cycles(3, after_s=30).limits.discharge.current_a < 4


def test_the_resistors_current_is_no_stuck_fet_during_a_precharge():
    run = Run(PRECHARGED)
    run.cycles(2)
    snapshot = run.cycles(4, [3.6, 3.61, 3.6], 0.75, current_a=-2.0)
    assert (snapshot.state, snapshot.lines, snapshot.faults) == ("precharge", {"precharge"}, ())


def test_charge_is_counted():
    run = Run()
    run.cycle(current_a=3.6)
    snapshot = run.cycle([3.71] * 3, 10, current_a=3.6)
    assert snapshot.net_ah == pytest.approx(0.01, rel=0.01)
    assert snapshot.totals == run.memory().totals != Memory().totals


def test_the_socs_bounds_grow_once_the_measurements_are_lost():
    run = running()
    socs = [run.see(Observation(None), after_s).soc for after_s in (1, 1, 600)]
    assert socs[0] == socs[1]
    assert socs[2].high - socs[2].low > socs[1].high - socs[1].low


@pytest.mark.parametrize(("percent", "faults"), [(14.9, {"soc_low"}), (15.1, set())])
def test_the_fault_table_sees_the_soc_in_percent(percent, faults):
    run = running()
    run.obey(SetSoc(percent))
    assert names(run.cycles(2, without=["correct_soc"])) == faults


def test_what_a_rule_on_soc_blocks_is_held_until_there_is_a_soc():
    run = Run(RESERVED)
    first, second = run.cycle(), run.cycle()
    assert (first.switches, first.discharge_reasons) == ((True, False), ("soc_unknown",))
    assert second.switches == BOTH_CLOSED


def test_a_high_cell_is_bled_until_the_pack_is_held_off():
    run = running(cell_v=UNEVEN)
    assert run.cycles(2, UNEVEN).balancing == Balancing(frozenset({2}))
    run.obey(Hold("operator", BOTH))
    assert run.cycle(UNEVEN).balancing == NOT_BALANCING


def test_heat_ends_a_bleed_in_the_same_cycle():
    run = Run()
    assert run.cycles(4, UNEVEN, temperature_c=(PACK.balancing.max_c,)).balancing
    assert not run.cycle(UNEVEN, temperature_c=(PACK.balancing.max_c + 0.1,)).balancing


@pytest.mark.parametrize(
    ("then", "bleeding"),
    [
        (lambda run: None, {1}),
        (lambda run: run.obey(ForgetCell(2)), set()),
        (lambda run: run.controller.lose_soc(run.now_s, "a bug"), set()),
    ],
    ids=["nothing", "a new cell", "a lost SOC"],
)
def test_a_surplus_is_bled_unless_its_proof_has_gone(monkeypatch, then, bleeding):
    monkeypatch.setattr(Bookkeeper, "surplus_ah", lambda _: (np.array([0, 0.5, 0]), np.zeros(3)))
    run = running()
    then(run)
    assert run.cycles(2, without=["surplus"]).balancing.bleeding == bleeding


def test_the_bleed_check_sees_only_trusted_measurements(monkeypatch):
    seen = []
    monkeypatch.setattr(Diagnostics, "check_bleeding", lambda _, *given: seen.append(given))
    run = Run()
    first = run.cycle().measurement
    run.cycle(current_a=math.nan)
    assert seen == [(101, first)]


def test_a_cell_that_is_bled_twice_for_three_hours_and_does_not_fall_is_a_warning():
    run, idle, bled = Run(), NOT_BALANCING, Balancing(frozenset({1}))
    stretch = [(10_800, bled), (1, idle), (1, idle)]
    for after_s, balancing in [(1, idle), (600, idle), *stretch, *stretch]:
        run.cycle(after_s=after_s, balancing=balancing)
    assert [(fault.name, fault.cell) for fault in run.cycle().faults] == [("bleed_ineffective", 2)]


def test_the_heater_runs_in_the_cold_unless_the_pack_is_held_off():
    run = Run(HEATED)
    assert run.cycle(temperature_c=(3.0,)).lines == run.outputs.lines == {"heater", "led"}
    run.obey(Hold("operator", BOTH))
    assert run.cycle(temperature_c=(3.0,)).lines == set()


@pytest.mark.parametrize(
    ("command", "text"),
    [
        (Clear(), "cleared: nothing was locked"),
        (Hold("mqtt", BOTH), "mqtt holds charge and discharge off"),
        (Lower("mqtt", Wish(charge_a=2)), "mqtt asks for at most 2 A of charge"),
        (SetSoc(50), "SOC not set: there is no measurement yet"),
        (ForgetCell(2), "cell 2 not forgotten: there is no valid measurement"),
    ],
)
def test_a_command_is_logged_and_saved(command, text):
    snapshot = Run().obey(command)
    assert snapshot.events == (Event(100, "command", text),)
    assert snapshot.memory is not None


@pytest.mark.parametrize(
    "command", [Hold("mqtt", ()), Lower("mqtt", Wish()), Moved(), Report(s.OVERRUN, "late")]
)
def test_a_command_that_changes_no_setting_is_neither_logged_nor_saved(command):
    snapshot = Run().obey(command)
    assert (snapshot.events, snapshot.memory) == ((), None)


def test_what_is_no_command_is_refused_by_name():
    with pytest.raises(AssertionError, match="'on'"):
        Run().obey("on")


def test_a_hold_lasts_until_its_source_withdraws_it():
    run = running()
    run.obey(Hold("mqtt", ("charge",)))
    assert run.cycle().charge_reasons == ("held_by_mqtt",)
    assert texts(run.obey(Hold("mqtt", ())), "command") == ["mqtt has released its hold"]
    assert run.cycle().switches == BOTH_CLOSED


def test_a_links_limit_applies_and_outlives_a_restart():
    memory = running().obey(Lower("mqtt", Wish(discharge_a=0.5))).memory
    limit = Run(memory=memory).cycles(3, after_s=30).limits.discharge
    assert (limit.current_a, limit.reason) == (0.5, "set_by_mqtt")


def test_a_cell_can_be_forgotten():
    assert texts(running().obey(ForgetCell(2)), "command")[0].startswith("cell 2 forgotten")


def test_a_restored_lock_is_announced_and_stands_until_it_is_cleared():
    deep = Fault("deep_discharge", 0, ("charge",), "before", None, True)
    run = Run(memory=Memory(latches=Latches((*LOCK.faults, deep))))
    snapshot = run.cycle()
    assert (snapshot.state, snapshot.switches) == ("locked", BOTH_OPEN)
    assert "shunt_reversed is still locked" in texts(snapshot, "note")
    assert texts(run.obey(Clear()), "command") == ["cleared: shunt_reversed, deep_discharge"]
    assert run.cycle().state == "active"


@pytest.mark.parametrize(
    ("command", "state"), [(Hold("mqtt", ()), "fault"), (Clear(), "active"), (Moved(), "active")]
)
def test_a_person_at_the_pack_ends_a_thermistors_jump(command, state):
    run = Run(memory=Memory(evidence=JUMPED))
    run.obey(command)
    assert run.cycles(4).state == state


@pytest.mark.parametrize(("lasting", "faults"), [(False, set()), (True, {"storage_failed"})])
def test_a_hosts_problem_warns_for_a_minute_or_for_as_long_as_it_lasts(lasting, faults):
    run = running()
    run.obey(Report(s.STORAGE_FAILED, "disk full", lasting))
    assert [fault.cause for fault in run.cycle().faults] == ["disk full"]
    assert names(run.cycles(2, after_s=60)) == faults


def test_the_state_is_saved_when_the_soc_comes_and_then_only_when_asked():
    run = Run()
    assert run.cycle().memory.socs is not None
    assert run.cycle().memory is None
    assert (run.memory().socs is not None, run.snapshot().memory) == (True, None)


def test_a_fault_is_saved_at_once():
    run = running()
    run.controller.report({s.SETTINGS_LOST: s.SET})
    run.controller.protect(103, Observation(None))
    assert [fault.name for fault in run.snapshot().memory.latches.faults] == ["front_end_reset"]


def test_a_verdict_is_saved_before_its_fault_is_raised():
    snapshot = running().cycle(temperature_c=(10.0,))
    assert (snapshot.faults, snapshot.memory.evidence.jumps) == ((), (Jump(0, 25, 10),))


def test_the_estimators_notes_are_logged_and_saved(monkeypatch):
    run = running()
    monkeypatch.setattr(Bookkeeper, "take_notes", lambda _: ["full"])
    snapshot = run.snapshot()
    assert (snapshot.events, bool(snapshot.memory)) == ((Event(102, "soc", "full"),), True)


def test_a_new_charge_stage_is_logged_and_saved():
    run = running()
    run.obey(Lower("mqtt", Wish(ceiling_percent=20)))
    run.obey(SetSoc(60))
    snapshots = [run.cycle(after_s=30) for _ in range(3)]
    (snapshot,) = (each for each in snapshots if texts(each, "stage"))
    assert Event(snapshot.time_s, "stage", "rest (ceiling)") in snapshot.events
    assert snapshot.memory.charging.stage is Stage.REST


def test_a_run_that_measures_nothing_hands_on_all_that_it_was_given():
    memory = replace(
        running().memory(),
        latches=LOCK._replace(repeats={"shunt_reversed": 0}, quiet_s={"shunt_reversed": 0}),
        evidence=JUMPED,
        heater=Unanswered(-5, -5, 100),
        charging=Progress(stage=Stage.REST),
        wishes={"mqtt": Wish(charge_a=2)},
        learnt=Learnt(hysteresis=0.5),
    )
    handed_on = Run(HEATED, memory).memory()
    assert None not in vars(handed_on).values()
    assert handed_on == memory


@pytest.mark.parametrize(
    ("failures", "has_soc"),
    [
        (["lose_soc"], True),
        (["lose_model"], True),
        (["lose_soc", "lose_soc"], False),
        (["lose_soc", "lose_model"], True),
    ],
)
def test_a_failed_estimator_leaves_plain_counting_and_failed_counting_no_soc(failures, has_soc):
    run = running()
    for failure in failures:
        getattr(run.controller, failure)(run.now_s, "a bug")
    snapshot = run.cycle()
    assert [(fault.name, fault.cause) for fault in snapshot.faults] == [("task_error", "a bug")]
    assert (snapshot.soc is not None, snapshot.switches) == (has_soc, BOTH_CLOSED)


@pytest.mark.parametrize(
    ("failing", "current_a", "reason"),
    [(True, 0.0, "task_error"), (True, math.nan, "no_measurement"), (False, 0.0, "no_measurement")],
)
def test_limits_that_are_not_renewed_expire_and_say_why(failing, current_a, reason):
    run = running()
    if failing:
        run.controller.report({s.TASK_FAILED: s.SET})
    snapshot = run.cycle(after_s=30, without=["limits"], current_a=current_a)
    assert snapshot.limits.charge == Limit(0, 0, reason)


def test_after_a_failed_safety_task_no_old_measurement_is_shown_or_counted():
    run = Run(HEATED)
    before = run.cycle(current_a=3.6)
    run.controller.safety_task_failed(102, "a bug")
    run.controller.count(102)
    snapshot = run.snapshot()
    assert (snapshot.state, snapshot.lines, snapshot.net_ah) == ("locked", set(), before.net_ah)
    assert (snapshot.measurement, snapshot.valid) == (None, False)
    assert snapshot.faults == (Fault("internal_error", 102, BOTH, "a bug", None, True),)


def test_a_stop_turns_the_lines_off_and_saves_the_state():
    run = running(HEATED)
    run.controller.stop(run.now_s)
    snapshot = run.snapshot()
    assert (snapshot.state, snapshot.lines, bool(snapshot.memory)) == ("shutdown", set(), True)
    assert (snapshot.charge_reasons, run.cycle().lines) == (("shutdown",), set())


def test_plain_counting_starts_from_the_measurement_on_which_the_estimator_failed():
    run = Run()
    assert run.cycle(without=["count"]).soc is None
    run.controller.lose_soc(run.now_s, "a bug")
    assert run.snapshot().soc is not None


PARKS = replace(make_pack(series=3, gpio={"host_off": 9}), likely_host_w=5.0)
SPENT = [2.7, 2.71, 2.7]


@pytest.mark.parametrize(("pack", "leaves"), [(PARKS, True), (PACK, False)])
def test_a_spent_pack_warns_and_then_wants_its_host_off_if_that_is_fitted(pack, leaves):
    run = Run(replace(pack, likely_host_w=5.0))
    run.cycles(2, SPENT, 10)
    for _ in range(3):
        causes = {fault.name: fault.cause for fault in run.cycle(SPENT).faults}
    assert causes.get("host_shutdown") == (
        "the pack is empty, and no charge has come" if leaves else None
    )
    assert run.controller.wants_host_off is False
    run.cycle(SPENT, 7)
    assert run.controller.wants_host_off is leaves


def test_a_broken_wire_keeps_no_spent_pack_from_parking_and_parks_no_sound_one():
    for cell_v, leaves in (([2.7, 0.1, 2.7], True), ([3.7, 0.1, 3.7], False)):
        run = Run(PARKS)
        run.cycles(4, cell_v, 10)
        assert run.controller.wants_host_off is leaves


@pytest.mark.parametrize(("celsius", "leaves"), [(-5.0, False), (25.0, True)])
def test_a_spent_pack_stays_on_only_while_its_outside_heater_runs(celsius, leaves):
    tables = {"gpio": {"host_off": 9, "heater": 10}, "thermal": {"heater_supply": "external"}}
    run = Run(replace(make_pack(series=3, **tables), likely_host_w=5.0))
    run.cycles(5, SPENT, 10, temperature_c=(celsius,))
    assert run.controller.wants_host_off is leaves


@pytest.mark.parametrize(
    ("celsius", "latches", "leaves"),
    [(-5.0, Latches(), True), (25.0, Latches(), False), (-5.0, LOCK, False)],
)
def test_it_leaves_sooner_if_no_charger_could_get_in_and_no_person_could_help(
    celsius, latches, leaves
):
    run = Run(replace(PARKS, likely_host_w=0.1), Memory(latches=latches))
    run.cycles(6, SPENT, 10, temperature_c=(celsius,))
    assert run.controller.wants_host_off is leaves


def test_one_spent_cell_is_enough():
    run, one_spent = Run(PARKS), [3.6, 2.7, 3.6]
    run.cycles(2, one_spent, 10)
    assert "host_shutdown" in names(run.cycle(one_spent))


def test_the_warning_of_a_shutdown_ends_when_a_charge_comes():
    run = Run(PARKS)
    run.cycles(2, SPENT, 10)
    assert "host_shutdown" in names(run.cycle(SPENT))
    run.cycle([2.9, 2.91, 2.9], current_a=1.0)
    assert "host_shutdown" not in names(run.cycle([2.9, 2.91, 2.9], current_a=1.0))


@pytest.mark.parametrize(("percent", "warns"), [(2, True), (25, False)])
def test_parking_heeds_the_gauge(percent, warns):
    run = running(PARKS, [3.5, 3.51, 3.5])
    run.obey(SetSoc(percent))
    run.cycle([3.5, 3.51, 3.5], without=["correct_soc"])
    run.controller.park(run.now_s + 4 * 3600)
    snapshot = run.cycle([3.5, 3.51, 3.5], without=["park"])
    assert ("host_shutdown" in names(snapshot)) is warns


ALTERNATOR = make_pack(series=3, gpio={"charge_allowed": 9})


@pytest.mark.parametrize(("held", "lines"), [("charge", set()), ("discharge", {"charge_allowed"})])
def test_charge_allowed_follows_the_permission_to_charge(held, lines):
    run = running(ALTERNATOR)
    run.obey(Hold("mqtt", (held,)))
    assert run.cycle().lines == lines


@pytest.mark.parametrize(("trip_v", "lines"), [(4.25, {"charge_allowed"}), (4.23, set())])
def test_charge_allowed_keeps_under_the_trip_that_was_really_programmed(trip_v, lines):
    run = Run(ALTERNATOR, programmed=replace(ALTERNATOR.protections, cell_max_v=trip_v))
    assert run.cycle([4.2, 4.22, 4.2]).lines == lines


def test_a_reload_keeps_a_running_debounce_and_the_limits():
    run = Run()
    before = run.cycles(60)
    run.cycles(2, temperature_c=(50.0,))
    run.obey(Reload(make_pack(series=3, limits={"charge_max_c": 44}, rule=[RESERVE])))
    assert run.cycle(temperature_c=(50.0,)).switches == BOTH_CLOSED
    after = run.cycle(temperature_c=(50.0,))
    assert after.charge_reasons == ("charge_overtemperature",)
    assert after.limits.discharge.current_a == before.limits.discharge.current_a
    assert after.soc.value == pytest.approx(before.soc.value, abs=0.005)


def test_a_reload_keeps_a_fault_as_it_is_and_ends_that_of_a_rule_that_has_gone():
    parked = {"series": 3, "gpio": {"host_off": 21}}
    run = Run(make_pack(**parked, rule=[RESERVE | {"below": 90}]), Memory(latches=LOCK))
    lock, reserve = run.cycles(5).faults
    events = run.obey(Reload(make_pack(**parked, rule=[RESERVE | {"below": 90}]))).events
    assert [event.text for event in events] == ["settings reloaded"]
    assert run.cycle().faults == (lock, reserve)
    run.obey(Reload(make_pack(**parked)))
    assert run.cycle().faults == (lock,)
