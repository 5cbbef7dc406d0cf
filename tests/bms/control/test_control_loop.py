"""The loop on a fake front end. tests/bms/test_loop.py has it on the simulator."""

from dataclasses import replace

import pytest

from bms.control.commands import Clear, Hold, Reload
from bms.control.controller import Controller
from bms.control.memory import Memory
from bms.control.timing import Timing
from bms.loop import ControlLoop
from bms.safety import BOTH, Latches
from hal.errors import HardwareError, NoAnswerError, SettingsLostError
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, NOT_BALANCING
from hal.lines import Input, Lines, Output
from tests.bms.safety.support import FakeFrontEnd, FakeLine, FakeMover
from tests.support import make_pack, run_until

PACK = make_pack(series=3)
WIRED = make_pack(series=3, gpio={"contactor": 9, "heartbeat": 10, "interlock": 11})
ACTIVE = make_pack(series=3, balancing={"method": "neighbour"})
CALIBRATED = make_pack(series=3, calibration={"cell_mv": [10, 10, 10]})


class Clock:
    def __init__(self):
        self.time_s, self.slept = 100.0, []

    def now_s(self):
        return self.time_s

    def sleep(self, seconds):
        self.slept.append(seconds)
        self.time_s += seconds


class Run:
    def __init__(self, pack=PACK, kind=FakeFrontEnd, memory=None):
        self.front_end, self.clock, self.snapshots = kind(), Clock(), []
        self.contactor, self.heartbeat, self.interlock = FakeLine(), FakeLine(), FakeLine()
        outputs = {Output.CONTACTOR: self.contactor, Output.HEARTBEAT: self.heartbeat}
        lines = Lines(outputs, {Input.INTERLOCK: self.interlock}) if pack is WIRED else None
        # How long each of the next cycles takes.
        self.takes_s = []
        self.loop = ControlLoop(pack, self.front_end, self._publish, lines, memory)

    def _publish(self, snapshot):
        self.snapshots.append(snapshot)
        self.clock.time_s += self.takes_s.pop(0) if self.takes_s else 0

    def cycle(self, after_s=0.25, *expected_s):
        self.clock.time_s += after_s
        self.loop.cycle(self.clock.time_s, *expected_s)
        return self.snapshots[-1]

    @property
    def causes(self):
        return {fault.name: fault.cause for fault in self.snapshots[-1].faults}


def running(pack=PACK):
    run = Run(pack)
    assert run.cycle().switches == run.front_end.switches == BOTH_CLOSED
    return run


def broken(*_):
    raise KeyError("bug")


def test_it_touches_nothing_until_it_is_started():
    run = Run()
    assert (run.front_end.calls, run.loop.healthy, run.loop.timing) == ([], False, Timing())


def test_moving_charge_needs_a_front_end_that_can():
    with pytest.raises(
        HardwareError, match=r"^This front end cannot move charge from cell to cell"
    ):
        Run(ACTIVE)
    assert Run(ACTIVE, FakeMover).cycle().state == "active"


def test_the_front_end_is_programmed_once_and_read_before_a_switch_closes():
    run = running()
    snapshot = run.cycle()
    assert run.front_end.calls == [
        ("configure", PACK.protections), ("read",), ("set_switches", BOTH_CLOSED), ("read",),
    ]  # fmt: skip
    assert (snapshot.time_s, snapshot.faults, run.loop.healthy) == (100.5, (), True)
    assert (snapshot.measurement.off_s, run.snapshots[0].balancing) == (0, NOT_BALANCING)


def test_the_calibration_corrects_the_trips_and_the_readings():
    run = Run(CALIBRATED)
    assert run.loop.start().cell_max_v == pytest.approx(4.25)
    assert run.front_end.calls[0][1].cell_max_v == pytest.approx(4.24)
    assert run.cycle().measurement.cell_v == pytest.approx([3.71] * 3)


def test_a_failure_to_program_is_raised_at_the_start_and_is_a_fault_later():
    run = Run()
    run.front_end.failures["configure"] = NoAnswerError("silent")
    with pytest.raises(NoAnswerError):
        run.loop.start()
    assert [run.cycle(2).state for _ in range(2)] == ["boot", "boot"]
    assert (run.causes, run.loop.healthy) == ({"measurement_timeout": "silent"}, True)


def test_a_front_end_that_has_lost_its_settings_is_turned_off_and_programmed_again():
    run = running()
    run.front_end.calls.clear()
    run.front_end.failures["read"] = SettingsLostError("reset")
    assert (run.cycle().measurement, run.causes) == (None, {"front_end_reset": "reset"})
    run.front_end.failures.clear()
    run.cycle()
    assert [call[0] for call in run.front_end.calls] == ["read", "shut_down", "configure", "read"]


@pytest.mark.parametrize("reads", [None, {"cell_v": [3.7] * 3, "partial": True}])
def test_nothing_closes_while_the_front_end_settles(reads):
    run = Run()
    run.front_end.reads = reads
    snapshot = run.cycle()
    assert (snapshot.state, run.front_end.switches) == ("self_test", BOTH_OPEN)
    assert (snapshot.measurement is not None, snapshot.valid) == (bool(reads), False)


def test_a_switch_that_cannot_be_opened_becomes_a_fault():
    run = running()
    run.loop.submit(Hold("operator", BOTH))
    run.front_end.failures["set_switches"] = HardwareError("no answer")
    for _ in range(3):
        run.cycle(2)
    assert run.causes == {"outputs_ignored": "no answer"}


@pytest.mark.parametrize("front_end", ["sound", "partial", "silent"])
def test_the_inputs_are_judged_whatever_the_front_end_gives(front_end):
    run = running(WIRED)
    run.interlock.active, run.front_end.reads["partial"] = False, front_end == "partial"
    run.front_end.failures["read"] = NoAnswerError() if front_end == "silent" else None
    run.cycle()
    run.cycle()
    assert (list(run.causes), run.contactor.written) == (["interlock_open"], [True, False])


def test_an_input_that_cannot_be_read_is_a_fault():
    run = running(WIRED)
    run.interlock.failure = HardwareError("busy")
    run.cycle()
    assert (run.cycle().switches, run.causes) == (BOTH_OPEN, {"line_failed": "busy"})


def test_it_goes_on_from_its_memory():
    run = Run(memory=Memory(latches=Latches(holds={"operator": BOTH})))
    assert run.cycle().charge_reasons == ("held_by_operator",)


def test_commands_are_obeyed_in_their_order_before_the_switches_are_set():
    run = running()
    assert run.loop.submit(Hold("a", BOTH)) is run.loop.submit(Hold("a", ("charge",))) is True
    snapshot = run.cycle()
    assert snapshot.switches == (False, True)
    assert [event.time_s for event in snapshot.events if event.kind == "command"] == [100.5] * 2


def test_no_more_than_sixty_four_commands_wait():
    run = Run()
    assert [run.loop.submit(Clear()) for _ in range(65)] == [True] * 64 + [False]
    run.cycle()
    assert run.loop.submit(Clear())


def test_the_time_that_nobody_measured_adds_up():
    run = running()
    run.loop.was_off(30)
    run.loop.was_off(12)
    reads, run.front_end.reads = run.front_end.reads, None
    assert (run.cycle().measurement, run.causes) == (None, {})
    run.front_end.reads = reads
    assert run.cycle().measurement.off_s == 42


@pytest.mark.parametrize(
    ("expected_s", "after_s", "written"),
    [((), 1.5, [True, False, True]), ((), 1.75, [True, False]), ((60,), 61, [True, False, True])],
)
def test_the_heartbeat_skips_an_edge_after_a_cycle_that_is_late(expected_s, after_s, written):
    run = running(WIRED)
    run.cycle(0.25, *expected_s)
    run.cycle(after_s)
    assert run.heartbeat.written == written


@pytest.mark.parametrize("failure", [None, NoAnswerError()])
def test_a_cycle_without_a_whole_measurement_can_be_late_too(failure):
    run = running(WIRED)
    run.front_end.reads["partial"], run.front_end.failures["read"] = True, failure
    run.cycle(1.75)
    assert run.heartbeat.written == [True]


def test_it_sleeps_until_each_deadline_until_it_is_done():
    run = Run()
    run.takes_s = [0.125, 0.0625]
    run_until(run.loop, run.clock, lambda: len(run.snapshots) == 3)
    assert [snapshot.time_s for snapshot in run.snapshots] == [100, 100.25, 100.5]
    assert (run.clock.slept, run.causes) == ([0.125, 0.1875], {})
    assert run.loop.timing == Timing(3, 0, 0, 0.0625, 0.125)


def test_it_never_sleeps_for_less_than_no_time():
    run = Run()

    def slow_to_ask():
        run.clock.time_s += 0.375
        return len(run.snapshots) == 2

    run_until(run.loop, run.clock, slow_to_ask)
    assert (run.clock.slept, run.loop.timing.late_cycles) == ([0], 1)


def test_a_slow_cycle_is_counted_and_never_caught_up():
    run = Run()
    run.takes_s = [0.875]
    run_until(run.loop, run.clock, lambda: len(run.snapshots) == 3)
    assert [snapshot.time_s for snapshot in run.snapshots] == [100, 101, 101.25]
    assert run.causes == {"overrun": "0.75 s of cycles were missed"}
    assert run.loop.timing.overruns == 3


@pytest.mark.parametrize(
    ("stall_s", "off_s", "cause"),
    [
        (120, 0, "120 s of cycles were missed"),
        (122, 122, "122 s of cycles were missed, and no charge is counted for them"),
    ],
)
def test_no_charge_is_counted_for_a_stall_of_over_two_minutes(stall_s, off_s, cause):
    run = Run()
    cycles = run.loop.cycles(run.clock, 2.0)
    run.clock.time_s = next(cycles) + stall_s
    run.clock.time_s = next(cycles)
    assert (run.clock.time_s, run.snapshots[-1].measurement.off_s) == (104 + stall_s, off_s)
    next(cycles)
    assert run.causes == {"overrun": cause}


def test_a_cycle_that_was_postponed_is_not_late():
    run = Run(WIRED)
    cycles = run.loop.cycles(run.clock)
    run.clock.time_s = next(cycles) + 600
    run.loop.postpone(600)
    assert (next(cycles), run.snapshots[-1].measurement.off_s) == (700.5, 0)
    assert (run.loop.timing[:3], run.heartbeat.written) == ((2, 0, 0), [True, False])


def test_a_stop_turns_everything_off_for_good():
    run = running(WIRED)
    run.loop.stop(101)
    run.loop.publish(101)
    snapshot = run.snapshots[-1]
    assert (snapshot.state, snapshot.balancing) == ("shutdown", NOT_BALANCING)
    assert snapshot.switches == run.front_end.switches == BOTH_OPEN
    assert (run.cycle(1).switches, run.contactor.written) == (BOTH_OPEN, [True, False])


def test_a_stop_that_fails_is_raised_and_shows_the_switches_as_they_are():
    run = running()
    run.front_end.failures["shut_down"] = NoAnswerError()
    with pytest.raises(NoAnswerError):
        run.loop.stop(101)
    run.loop.publish(101)
    assert (run.snapshots[-1].state, run.snapshots[-1].switches) == ("shutdown", BOTH_CLOSED)


def test_an_exception_in_the_safety_task_opens_everything_in_the_same_cycle_and_locks():
    run = running(WIRED)
    run.front_end.failures["read"] = KeyError("bug")
    snapshot = run.cycle()
    assert snapshot.switches == run.front_end.switches == BOTH_OPEN
    assert (snapshot.state, snapshot.balancing) == ("locked", NOT_BALANCING)
    assert run.causes == {"internal_error": "protect: KeyError: 'bug'"}
    assert (snapshot.faults[0].time_s, run.loop.healthy) == (100.5, False)
    assert run.contactor.written == [True, False]


def test_once_that_is_cleared_the_heartbeat_resumes_with_an_edge():
    run = running(WIRED)
    run.front_end.failures["read"] = KeyError("bug")
    run.cycle()
    run.front_end.failures.clear()
    run.loop.submit(Clear())
    assert (run.cycle().state, run.heartbeat.written) == ("active", [True, False, True])


def test_the_switches_open_even_if_the_controller_is_what_is_broken(monkeypatch):
    run = running()
    for method in ("protect", "safety_task_failed"):
        monkeypatch.setattr(Controller, method, broken)
    assert run.cycle().switches == run.front_end.switches == BOTH_OPEN


def test_it_locks_even_if_the_switches_cannot_be_opened():
    run = running()
    run.front_end.failures = {"read": KeyError(), "shut_down": KeyError()}
    snapshot = run.cycle()
    assert (snapshot.state, snapshot.switches) == ("locked", BOTH_CLOSED)


@pytest.mark.parametrize(
    ("methods", "task"), [(["balance"], "balance"), (["count", "lose_soc"], "count")]
)
def test_an_exception_elsewhere_warns_and_protection_goes_on(monkeypatch, methods, task):
    for method in methods:
        monkeypatch.setattr(Controller, method, broken)
    run = running()
    assert (run.cycle().switches, run.loop.healthy) == (BOTH_CLOSED, True)
    assert run.causes == {"task_error": f"{task}: KeyError: 'bug'"}


def test_a_task_that_fails_withdraws_what_it_vouched_for(monkeypatch):
    lost = []
    monkeypatch.setattr(Controller, "count", broken)
    monkeypatch.setattr(Controller, "lose_soc", lambda _, *given: lost.append(given))
    running()
    assert lost == [(100.25, "count: KeyError: 'bug'")]


def test_the_hosts_supply_is_cut_only_when_whoever_runs_the_loop_says_so():
    front_end, line = FakeFrontEnd(), FakeLine()
    front_end.reads = {"cell_v": [2.7] * 3}
    pack = replace(make_pack(series=3, gpio={"host_off": 9}), likely_host_w=5.0)
    lines = Lines({Output.HOST_OFF: line})
    loop, wanted = ControlLoop(pack, front_end, lambda _: None, lines), []
    for now_s in (0, 10, 20):
        loop.cycle(now_s)
        wanted.append(loop.wants_host_off)
    loop.stop(20)
    assert (wanted, any(line.written)) == ([False, False, True], False)
    loop.cut_supply()
    assert line.written[-1] is True


def test_after_a_reload_the_front_end_is_programmed_as_at_the_start():
    run, reload = Run(), Reload(make_pack(series=3, limits={"charge_min_c": 5}))
    first = run.loop.start()
    run.loop.submit(reload)
    run.cycle()
    assert run.loop.obeyed == [reload]
    assert run.loop.start() == first


def test_a_command_can_be_withdrawn_until_it_is_taken():
    run, reload = Run(), Reload(make_pack(series=3))
    run.loop.submit(reload)
    assert run.loop.withdraw(reload)
    run.cycle()
    assert (run.loop.obeyed, run.loop.withdraw(reload)) == ([], False)


def test_cycles_go_on_from_a_deadline_that_is_there():
    run = Run()
    first_s = next(run.loop.cycles(run.clock))
    run.clock.time_s += 0.3
    assert next(run.loop.cycles(run.clock)) == first_s + 0.25
