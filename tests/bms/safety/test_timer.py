import pytest

from bms.timer import Timer


@pytest.mark.parametrize(("after_s", "held"), [(1.999, False), (2 - 1e-6, True), (2, True)])
def test_a_condition_has_held_once_its_time_is_up_to_within_a_microsecond(after_s, held):
    timer = Timer()
    assert [timer.held(True, 0, 2), timer.held(True, after_s, 2)] == [False, held]


def test_a_break_or_a_reset_starts_the_time_again():
    timer = Timer()
    timer.held(True, 10, 2)
    assert [timer.held(False, 13, 2), timer.held(True, 14, 2)] == [False, False]
    timer.reset()
    assert [timer.held(True, now_s, 2) for now_s in (17, 19)] == [False, True]
