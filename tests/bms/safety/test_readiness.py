import pytest

from bms.safety import Observation
from bms.safety.readiness import Readiness
from hal.errors import CounterStalledError, NoAnswerError, SecondMasterError, SettingsLostError
from hal.front_end import Trip


def after(readiness, now_s=0.0, failure=None, nonsense=False, trusted=False, timed_out=False):
    readiness.update(now_s, Observation(None, failure), nonsense, trusted, timed_out)
    return readiness.configured, readiness.tested


def in_service():
    readiness = Readiness()
    readiness.programmed()
    assert after(readiness, trusted=True) == (True, True)
    return readiness


def test_no_measurement_counts_before_the_protections_are_programmed():
    readiness = Readiness()
    assert (readiness.configured, readiness.tested) == (False, False)
    assert after(readiness, trusted=True) == (False, False)


def test_each_programming_needs_one_trusted_measurement_after_it():
    readiness = in_service()
    readiness.programmed()
    states = [after(readiness, trusted=trusted) for trusted in (False, True, False)]
    assert states == [(True, False), (True, True), (True, True)]


@pytest.mark.parametrize(
    ("failure", "timed_out", "fit"),
    [
        (SettingsLostError(), False, False),
        (SecondMasterError(), False, False),
        (CounterStalledError(), False, False),
        (NoAnswerError(), False, True),
        (NoAnswerError(), True, False),
        # It answers again, and must be left to settle.
        (None, True, True),
    ],
)
def test_it_is_programmed_again_after_a_reset_a_stall_or_a_long_silence(failure, timed_out, fit):
    assert after(in_service(), failure=failure, timed_out=timed_out) == (fit, fit)


def test_a_front_end_that_answers_with_nonsense_is_programmed_again_every_ten_seconds():
    readiness = in_service()
    for from_s in (100, 111):
        states = [after(readiness, from_s + s, nonsense=True)[0] for s in (0, 9.9, 10)]
        assert states == [True, True, False]
        readiness.programmed()


def test_an_ordinary_trip_is_cleared_once_it_is_noted():
    trips = frozenset({Trip.OVERVOLTAGE, Trip.SHORT_CIRCUIT})
    assert Readiness().trips_to_clear(0, trips) == trips


@pytest.mark.parametrize("slow", [Trip.INTERNAL, Trip.OVERRIDE])
def test_an_internal_fault_or_an_override_is_cleared_every_three_seconds(slow):
    readiness, quick = Readiness(), frozenset({Trip.OVERVOLTAGE})
    readiness.trips_to_clear(0, quick)
    for from_s in (10, 14):
        cleared = [readiness.trips_to_clear(from_s + s, quick | {slow}) for s in (0, 2.9, 3)]
        assert cleared == [quick, quick, quick | {slow}]
