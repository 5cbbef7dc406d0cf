"""Ten NMC cells at 4 V, rated 10 A, beside a bus that something else holds."""

import pytest

from bms.diagnostics.shared_bus import SharedBus
from hal.front_end import BOTH_CLOSED, BOTH_OPEN
from tests.bms.safety.test_path import COLD, CONTACTOR, Path
from tests.support import make_pack, measure

SHARED = {"switches": {"shared_bus": True, "diode_bypass": False}}
# 32 V and cells of 2.5 to 3.75 V. 70 % of their 0.319 Ω drop 1.116 V at 5 A, and 2.231 V at 10 A.
TEXTBOOK = make_pack("textbook", 10, charge={"current_a": 5}, soc={"rest_current_a": 0.125})


def too_far(bus_v, joined_v=None, current_a=0.0, apart_s=60):
    """With `joined_v`, that is what the terminals read before, with both switches closed."""
    bus = SharedBus(TEXTBOOK)
    for now_s in (0, 1) if joined_v else ():
        bus.too_far(
            now_s, measure([3.2] * 10, current_a, (25.0,), BOTH_CLOSED, terminal_v=joined_v)
        )
    for now_s in (2, 1 + apart_s):
        far = bus.too_far(now_s, measure([3.2] * 10, switches=BOTH_OPEN, terminal_v=bus_v))
    return far


@pytest.mark.parametrize(
    ("bus_v", "far"), [(32.61, ()), (32.62, ("charge",)), (30.27, ()), (30.26, ("discharge",))]
)
def test_each_window_is_the_drop_at_its_own_current_less_half_a_volt(bus_v, far):
    assert too_far(bus_v) == far


@pytest.mark.parametrize(
    ("bus_v", "far"), [(24.49, ()), (24.5, ("discharge",)), (38.0, ("charge",)), (38.01, ())]
)
def test_a_pack_could_hold_a_bus_within_half_a_volt_of_its_limits(bus_v, far):
    assert too_far(bus_v) == far


@pytest.mark.parametrize(
    ("joined_v", "current_a", "most_v"),
    [
        (32.2, 0.0, 33.266),  # 0.2 V of offset, and 0.05 V of error left
        (31.8, 0.0, 32.866),
        (33.0, 0.0, 33.566),  # half a volt at the most
        (31.0, 0.0, 32.566),
        (32.2, 0.125, 32.616),  # no rest, so nothing is learnt
    ],
)
def test_a_reading_at_rest_moves_and_widens_the_window(joined_v, current_a, most_v):
    found = [too_far(most_v + off_v, joined_v, current_a) for off_v in (-0.002, 0.002)]
    assert found == [(), ("charge",)]


@pytest.mark.parametrize(("apart_s", "far"), [(30, ()), (30.25, ("charge",))])
def test_a_short_pause_is_thirty_seconds(apart_s, far):
    assert too_far(35.0, 32.0, apart_s=apart_s) == far


def test_without_the_setting_or_a_reading_nothing_waits():
    assert Path().run(1, terminal_v=35.0) == [("CD", 1)]
    assert Path(**SHARED).run(1) == [("CD", 1)]


@pytest.mark.parametrize(
    ("bus_v", "closed", "waits"), [(42.0, "D", "charge"), (37.0, "C", "discharge")]
)
def test_only_the_direction_that_would_carry_the_difference_waits(bus_v, closed, waits):
    path = Path(**SHARED)
    assert path.run(60, terminal_v=bus_v) == [(closed, 60)]
    assert getattr(path.path, f"{waits}_reasons") == ("bus_voltage",)
    assert path.run(3, terminal_v=40.0) == [(closed, 2), ("CD", 1)]


@pytest.mark.parametrize("bus_v", [0.0, 20.0, 48.0])
def test_a_bus_that_no_pack_could_hold_is_joined_with_discharge_first(bus_v):
    assert Path(**SHARED).run(3, terminal_v=bus_v) == [("D", 2), ("CD", 1)]


def test_a_closed_switch_never_opens_for_the_bus():
    path = Path(**SHARED)
    path.run(3, terminal_v=40.0)
    assert path.run(5, terminal_v=42.0, current_a=5.0) == [("CD", 5)]


@pytest.mark.parametrize(("pause_s", "closed"), [(5, "CD"), (60, "D")])
def test_a_short_pause_does_not_lock_a_pack_out(pause_s, closed):
    path = Path(**SHARED)
    path.run(3, terminal_v=40.0)
    path.run(pause_s, terminal_v=42.0, holds={"held": ("charge",)})
    assert path.run(5, terminal_v=42.0) == [(closed, 5)]


def test_a_fault_is_named_before_the_bus_which_is_waited_for_afterwards():
    path = Path(**SHARED)
    path.run(5, COLD, terminal_v=42.0)
    assert path.path.charge_reasons == ("charge_undertemperature",)
    assert path.run(60, terminal_v=42.0) == [("D", 60)]
    assert (path.faults, path.path.charge_reasons) == ([], ("bus_voltage",))


def test_the_error_of_the_reading_is_learnt_while_the_switches_are_closed():
    fresh, taught = Path(**SHARED), Path(**SHARED)
    taught.run(3, terminal_v=0.0, current_a=-1.0)
    taught.run(1, terminal_v=40.5)
    taught.run(60, terminal_v=40.5, holds={"held": ("charge",)})
    assert [path.run(5, terminal_v=40.7)[-1][0] for path in (fresh, taught)] == ["D", "CD"]


def test_a_bus_that_the_precharge_lifts_does_not_stop_it():
    path = Path(**SHARED, **CONTACTOR)
    path.run(0.25, terminal_v=0.0)
    path.run(0.5, terminal_v=33.0, current_a=-1.0)
    assert path.path.discharge_reasons == ("precharge",)


def test_a_gap_in_the_reading_closes_nothing_unless_it_lasts():
    path = Path(**SHARED)
    path.run(5, terminal_v=42.0)
    assert path.run(1) + path.run(5, terminal_v=42.0) == [("D", 1), ("D", 5)]
    assert path.run(40) == [("D", 30), ("CD", 10)]


def test_no_error_is_learnt_from_a_switch_that_has_yet_to_conduct():
    path = Path(**SHARED)
    assert path.run(2.5, terminal_v=48.0) == [("D", 2), ("CD", 0.5)]
    path.run(60, terminal_v=40.7, current_a=-5.0, holds={"held": ("charge",)})
    assert path.run(5, terminal_v=40.7) == [("D", 5)]
