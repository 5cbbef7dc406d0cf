import pytest

from bms.safety import Actuator, Outputs
from bms.safety import signals as s
from hal.errors import HardwareError, PartlyOffError
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, NOT_BALANCING, Balancing, Switches, Transfer, Trip
from hal.lines import Lines, Output
from tests.bms.safety.support import FakeFrontEnd, FakeLine, FakeMover

CHARGE_ONLY, DISCHARGE_ONLY = Switches(True, False), Switches(False, True)
BLEED = Balancing(frozenset({1}))
MOVE = Balancing(transfers=frozenset({Transfer(0, 1)}))
FOLLOWED = {s.OUTPUTS_IGNORED: s.CLEAR}


class Board:
    def __init__(self, *lines, kind=FakeFrontEnd, switches=BOTH_OPEN, balancing=NOT_BALANCING):
        self.front_end, self.lines = kind(), {name: FakeLine() for name in lines}
        self.actuator = Actuator(self.front_end, Lines(self.lines))
        if (switches, balancing) != (BOTH_OPEN, NOT_BALANCING):
            self.apply(switches, balancing)

    def apply(self, switches=BOTH_OPEN, balancing=NOT_BALANCING, trips=(), lines=(), blind=False):
        measurement = None if blind else self.front_end.read()
        self.front_end.calls.clear()
        outputs = Outputs(switches, balancing, frozenset(trips), frozenset(lines))
        return self.actuator.apply(outputs, measurement)

    @property
    def believed(self):
        return self.actuator.switches, self.actuator.balancing

    @property
    def calls(self):
        return self.front_end.calls

    @property
    def written(self):
        return [line.written for line in self.lines.values()]


def test_it_starts_with_everything_off_and_writes_nothing():
    board = Board(Output.FAN)
    assert (board.believed, board.calls, board.written) == ((BOTH_OPEN, NOT_BALANCING), [], [[]])


def test_trips_are_cleared_before_the_switches_are_set_and_balancing_comes_last():
    board = Board(kind=FakeMover)
    board.front_end.trips = frozenset({Trip.OVERVOLTAGE})
    both = Balancing(BLEED.bleeding, MOVE.transfers)
    assert board.apply(BOTH_CLOSED, both, [Trip.OVERVOLTAGE]) == FOLLOWED
    assert board.calls == [
        ("clear_trips", {Trip.OVERVOLTAGE}),
        ("set_switches", BOTH_CLOSED),
        ("set_bleeding", {1}),
        ("set_transfers", {(0, 1)}),
    ]
    assert board.believed == (BOTH_CLOSED, both)


@pytest.mark.parametrize(
    ("outputs", "calls"),
    [
        ({}, []),
        ({"trips": [Trip.OVERRIDE]}, [("clear_trips", {Trip.OVERRIDE})]),
        ({"switches": CHARGE_ONLY}, [("set_switches", CHARGE_ONLY)]),
        ({"balancing": BLEED}, [("set_bleeding", {1})]),
        ({"balancing": MOVE}, [("set_transfers", {(0, 1)})]),
    ],
)
def test_only_what_differs_from_the_measurement_is_written(outputs, calls):
    board = Board(kind=FakeMover)
    assert (board.apply(**outputs), board.calls) == (FOLLOWED, calls)


def test_outputs_that_something_else_has_changed_are_put_right():
    board = Board()
    board.front_end.switches, board.front_end.balancing = BOTH_CLOSED, BLEED
    board.apply()
    assert board.calls == [("set_switches", BOTH_OPEN), ("set_bleeding", set())]


def test_a_switch_that_does_not_read_back_is_reported(monkeypatch):
    board = Board()
    monkeypatch.setattr(board.front_end, "set_switches", lambda wanted: DISCHARGE_ONLY)
    problem = "The switches do not read back as they were set."
    assert board.apply(BOTH_CLOSED) == {s.OUTPUTS_IGNORED: s.flag(problem)}
    assert board.actuator.switches == DISCHARGE_ONLY


@pytest.mark.parametrize(
    ("trip", "followed"), [(Trip.CHARGE_COLD, True), (Trip.UNDERVOLTAGE, False)]
)
def test_a_switch_that_a_standing_trip_keeps_open_is_not_reported(monkeypatch, trip, followed):
    board = Board()
    board.front_end.trips = frozenset({trip})
    monkeypatch.setattr(board.front_end, "set_switches", lambda wanted: DISCHARGE_ONLY)
    assert (board.apply(BOTH_CLOSED) == FOLLOWED) is followed


def test_a_switch_that_will_not_open_is_reported(monkeypatch):
    board = Board(switches=BOTH_CLOSED)
    monkeypatch.setattr(board.front_end, "set_switches", lambda wanted: BOTH_CLOSED)
    assert board.apply(DISCHARGE_ONLY) != FOLLOWED


def test_after_a_failed_write_each_switch_that_may_be_closed_counts_as_closed():
    board = Board(switches=CHARGE_ONLY)
    board.front_end.failures["set_switches"] = HardwareError("no answer")
    assert board.apply(DISCHARGE_ONLY) == {s.OUTPUTS_IGNORED: s.flag("no answer")}
    assert board.actuator.switches == BOTH_CLOSED


def test_each_output_is_tried_and_the_first_failure_is_reported():
    board = Board()
    board.front_end.failures = {
        "clear_trips": HardwareError("first"),
        "set_bleeding": HardwareError("second"),
    }
    assert board.apply(BOTH_CLOSED, BLEED, [Trip.OVERRIDE]) == {s.OUTPUTS_IGNORED: s.flag("first")}
    assert board.believed == (BOTH_CLOSED, NOT_BALANCING)


def test_a_bug_does_not_hide_behind_a_bus_error():
    board = Board()
    board.front_end.failures = {"set_switches": HardwareError(), "set_bleeding": ValueError("bug")}
    with pytest.raises(ValueError, match="bug"):
        board.apply(BOTH_CLOSED, BLEED)


@pytest.mark.parametrize(
    ("before", "wanted"),
    [
        (BOTH_CLOSED, CHARGE_ONLY),
        (BOTH_CLOSED, DISCHARGE_ONLY),
        (CHARGE_ONLY, DISCHARGE_ONLY),
        (BOTH_OPEN, BOTH_OPEN),
    ],
)
def test_without_a_measurement_any_opening_turns_everything_off(before, wanted):
    board = Board(switches=before, balancing=BLEED)
    assert (board.apply(wanted, BLEED, blind=True), board.calls) == ({}, [("shut_down",)])
    assert board.believed == (BOTH_OPEN, NOT_BALANCING)


@pytest.mark.parametrize("before", [BOTH_OPEN, CHARGE_ONLY, DISCHARGE_ONLY, BOTH_CLOSED])
def test_without_a_measurement_nothing_is_turned_on(before):
    board = Board(switches=before)
    board.apply(BOTH_CLOSED, BLEED, [Trip.OVERRIDE], blind=True)
    assert (board.calls, board.believed) == ([], (before, NOT_BALANCING))


def test_without_a_measurement_balancing_can_stop_alone():
    board = Board(switches=BOTH_CLOSED, balancing=BLEED)
    board.apply(BOTH_CLOSED, blind=True)
    assert board.calls == [("set_bleeding", set())]
    assert board.believed == (BOTH_CLOSED, NOT_BALANCING)


def test_each_line_is_written_at_first_and_then_only_when_it_changes():
    board = Board(Output.FAN, Output.LED)
    for lines in ([Output.FAN], [Output.FAN], [Output.LED, Output.BUZZER]):
        assert board.apply(lines=lines) == FOLLOWED
    assert board.written == [[True, False], [False, True]]


def test_a_line_that_fails_is_reported_and_holds_up_no_other_output():
    board = Board(Output.FAN, Output.LED)
    board.lines[Output.FAN].failure = HardwareError("busy")
    went = board.apply(BOTH_CLOSED, lines=[Output.LED])
    assert went == FOLLOWED | {s.LINE_FAILED: s.flag("busy")}
    assert (board.written, board.front_end.switches) == ([[False], [True]], BOTH_CLOSED)


def test_a_line_whose_write_failed_may_have_either_level():
    board = Board(Output.HEATER)
    board.apply()
    board.lines[Output.HEATER].failure = HardwareError()
    board.apply(lines=[Output.HEATER])
    board.apply()
    assert board.written == [[False, True, False]]


def test_the_lines_do_not_wait_for_the_bus():
    board = Board(Output.CONTACTOR)
    board.lines[Output.CONTACTOR].written = board.calls
    board.apply(blind=True)
    assert board.calls == [False, ("shut_down",)]


def test_a_shutdown_writes_everything_off_each_time():
    board = Board(Output.HEATER, switches=BOTH_CLOSED, balancing=BLEED)
    board.calls.clear()
    for _ in range(2):
        board.actuator.shut_down()
    assert (board.written, board.calls) == ([[False] * 3], [("shut_down",)] * 2)
    assert board.believed == (BOTH_OPEN, NOT_BALANCING)


def test_a_shutdown_goes_on_past_a_failed_line_and_then_raises():
    board = Board(Output.HEATER, switches=BOTH_CLOSED)
    board.lines[Output.HEATER].failure = HardwareError("busy")
    with pytest.raises(HardwareError, match="busy"):
        board.actuator.shut_down()
    assert board.front_end.switches == BOTH_OPEN


@pytest.mark.parametrize(
    ("error", "switches"), [(HardwareError, BOTH_CLOSED), (PartlyOffError, BOTH_OPEN)]
)
def test_after_a_failed_shutdown_only_what_is_known_to_be_off_counts_as_off(error, switches):
    board = Board(switches=BOTH_CLOSED, balancing=BLEED)
    board.front_end.failures["shut_down"] = error()
    with pytest.raises(error):
        board.actuator.shut_down()
    assert board.believed == (switches, BLEED)
