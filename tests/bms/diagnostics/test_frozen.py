from dataclasses import replace

import pytest

from bms.diagnostics.frozen import FrozenReadings, Probe
from bms.settings.cell import Ocv
from tests.support import make_pack, measure

# 20 mV span 0.02 % of this curve's first part, then 0.8 %, 2 %, 16 % and 0.25 %.
CURVE = Ocv(soc_percent=[0, 1, 5, 15, 95, 100], voltage_v=[2.5, 3.5, 3.6, 3.7, 3.8, 4.2])
_PLAIN = make_pack(series=2)
# 1 % is 360 As, and less than 0.1 A is a rest.
PACK = replace(_PLAIN, cell=_PLAIN.cell.model_copy(update={"ocv": CURVE}))
HOST = replace(PACK, host_draw_w=5.8, host_through_shunt=True)
# Five cells of 25 mΩ in parallel, so 2 A make 10 mV.
FIVE = make_pack(series=2, capacity_ah=15)
_UPPER = {"chip": "bq76920", "address": 0x18}
STACK = make_pack(
    series=6, afe={"chip": "bq76920", "cells": 3, "shunt_mohm": 2, "module": [_UPPER]}
)
FINE, BLEED, PAUSE = (False, Probe.NONE), (False, Probe.BLEED), (False, Probe.PAUSE_CHARGE)
PAUSE_LOAD = (False, Probe.PAUSE_DISCHARGE)


class Still:
    """Readings that stay as they are. At 3.55 V, 288 As have to show."""

    def __init__(self, current_a, cell_v=(3.55, 3.55), pack=PACK, **more):
        self.check, self.now_s = FrozenReadings(pack), 1000.0
        self.seen = {"cell_v": cell_v, "current_a": current_a} | more
        assert self.after(0) == FINE

    def after(self, seconds, **changes):
        self.now_s += seconds
        self.seen |= changes
        return self.check.update(self.now_s, measure(**self.seen)), self.check.probe

    def paused(self, after_s):
        assert self.after(after_s) == BLEED
        assert self.after(2) == (PAUSE if self.seen["current_a"] > 0 else PAUSE_LOAD)
        return self


def test_it_starts_with_no_probe():
    assert FrozenReadings(PACK).probe is Probe.NONE


@pytest.mark.parametrize(
    ("after_s", "current_a", "frozen"),
    [
        (1.5, 7.001, True),
        (1.5, 2.999, True),
        (1.5, 7.0, False),
        (1.5, 3.0, False),
        (1.75, 9.0, False),
    ],
)
def test_a_sudden_step_that_is_worth_over_ten_millivolts_must_show(after_s, current_a, frozen):
    still = Still(5.0, pack=FIVE)
    assert still.after(after_s, current_a=current_a) == FINE
    assert [still.after(0.25), still.after(1)] == [(frozen, Probe.NONE)] * 2


@pytest.mark.parametrize(("then_a", "frozen"), [(5.0, False), (7.0, False), (7.001, True)])
def test_an_inrush_of_one_sample_need_not_show(then_a, frozen):
    still = Still(5.0, pack=FIVE)
    assert still.after(0.25, current_a=20.0) == FINE
    assert [still.after(0.25, current_a=then_a)[0] for _ in range(3)] == [frozen] * 3


def test_the_end_of_an_inrush_need_not_show_either():
    still = Still(5.0, pack=FIVE)
    still.after(0.25, current_a=20.0, cell_v=(3.5501, 3.55))
    assert [still.after(0.25, current_a=5.0)[0] for _ in range(3)] == [False] * 3


@pytest.mark.parametrize(
    ("cell_v", "late_samples", "frozen"),
    [(3.556, 1, False), (3.544, 1, False), (3.554, 1, True), (3.556, 2, True)],
)
def test_the_current_may_follow_a_step_in_the_voltage_one_sample_late(cell_v, late_samples, frozen):
    still = Still(5.0, pack=FIVE)
    for _ in range(late_samples):
        still.after(0.25, cell_v=(cell_v, cell_v))
    assert [still.after(0.25, current_a=0.0)[0] for _ in range(2)] == [False, frozen]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("cell_v", "unseen_as"),
    [
        ((3.55, 3.55), 288),
        ((3.0, 3.0), 10.8),  # never under 0.03 %
        ((3.75, 3.75), 360),  # never over 1 %
        ((3.75, 3.55), 288),  # the steeper end counts
        ((3.75, 4.0), 90),
        ((3.75, 4.2), 45),  # only 10 mV of the curve are left
        ((3.75, 4.3), 10.8),  # and past it, none
    ],
)
def test_a_probe_starts_once_enough_charge_has_passed_unseen(cell_v, unseen_as, sign):
    still = Still(sign * 2.0, cell_v)
    assert [still.after(unseen_as / 2 - 0.01), still.after(0.02)] == [FINE, BLEED]


def test_below_the_curve_the_least_charge_has_to_show():
    still = Still(-1.0, (2.7, 3.7), _PLAIN)
    assert [still.after(seconds) for seconds in (10.7, 0.2, 25, 0.2)] == [
        FINE,
        BLEED,
        FINE,
        PAUSE_LOAD,
    ]


@pytest.mark.parametrize(
    ("cell_v", "days", "run_down"),
    [
        ((3.0, 4.0), 1.49, False),  # 2 % a month are 0.1 % in a day and a half
        ((3.0, 4.0), 1.51, True),
        ((3.55, 3.55), 11.9, False),  # and 0.8 % in twelve days
        ((3.55, 3.55), 12.1, True),
        ((3.65, 3.65), 365, False),  # too flat to tell
        ((4.0, 4.0), 365, False),  # far from empty
    ],
)
def test_near_empty_self_discharge_has_to_show(cell_v, days, run_down):
    still = Still(0.0, cell_v)
    assert still.after(days * 86_400) == FINE
    assert still.check.may_have_run_down(still.now_s, measure(cell_v)) == run_down


@pytest.mark.parametrize("paused_a", [0.0, 1.0])
def test_a_charge_is_probed_by_a_bleed_and_then_by_a_pause(paused_a):
    still = Still(1.0)
    assert [still.after(seconds) for seconds in (289, 1.25, 0.25)] == [BLEED, BLEED, PAUSE]
    assert still.after(29.75, current_a=paused_a) == PAUSE
    assert still.after(0.25) == (True, Probe.PAUSE_CHARGE)


def test_however_far_apart_the_samples_are_the_pause_comes_before_the_verdict():
    still = Still(1.0)
    assert [still.after(300) for _ in range(3)] == [BLEED, PAUSE, (True, Probe.PAUSE_CHARGE)]


@pytest.mark.parametrize(
    ("cell_v", "probe_as", "unseen_as"),
    [(3.65, 360, 720), (3.75, 360, 1800)],  # 5 % at most
)
def test_more_has_to_pass_before_a_discharge_is_paused(cell_v, probe_as, unseen_as):
    still = Still(-1.0, (cell_v, cell_v))
    assert still.after(probe_as + 1) == BLEED
    assert still.after(unseen_as - probe_as - 1.1) == FINE
    assert still.after(0.2) == PAUSE_LOAD
    assert still.after(30, current_a=0.0) == (True, Probe.PAUSE_DISCHARGE)


@pytest.mark.parametrize(("seconds", "outcome"), [(360, FINE), (360.25, BLEED)])
def test_one_percent_itself_is_not_yet_a_doubt(seconds, outcome):
    assert Still(1.0, (3.75, 3.75)).after(seconds) == outcome


def test_five_percent_itself_pauses_no_load():
    still = Still(-1.0, (3.75, 3.75))
    assert [still.after(seconds) for seconds in (900, 900, 0.25)] == [BLEED, FINE, PAUSE_LOAD]


@pytest.mark.parametrize("change", [{"cell_v": (3.55, 3.5501)}, {"temperature_c": (25.1,)}])
def test_any_movement_ends_the_verdict_and_the_count_starts_afresh(change):
    still = Still(1.0)
    assert [still.after(300)[0] for _ in range(3)] == [False, False, True]
    assert still.after(1, **change) == FINE
    assert [still.after(287.9), still.after(0.2)] == [FINE, BLEED]


def test_a_new_doubt_starts_with_the_bleed_and_at_the_new_voltage():
    still = Still(1.0)
    assert [still.after(300), still.after(2)] == [BLEED, PAUSE]
    assert [still.after(1, cell_v=(4.0, 4.0)), still.after(91)] == [FINE, BLEED]


def test_charge_that_flows_back_ends_the_doubt():
    still = Still(1.0)
    assert [still.after(289), still.after(2, current_a=-1.0)] == [BLEED, FINE]


def test_no_current_raises_no_doubt():
    assert Still(0.0).after(86_400) == FINE


@pytest.mark.parametrize("sign", [1, -1])
def test_a_small_current_that_outlasts_a_pause_is_allowed_for_from_then_on(sign):
    still = Still(0.0)
    for current_a in (sign * 0.0625, sign * 0.125):
        still.after(0, current_a=current_a)
        assert still.paused(5000).after(30) == FINE
        assert still.after(86_400) == FINE


@pytest.mark.parametrize(
    ("pack", "current_a", "frozen"),
    [(PACK, 0.099, False), (PACK, 0.1, True), (HOST, 0.099, True)],
)
def test_neither_more_than_a_rest_nor_the_hosts_draw_is_an_offset(pack, current_a, frozen):
    assert Still(current_a, pack=pack).paused(3000).after(30)[0] is frozen


@pytest.mark.parametrize(("paused_a", "frozen"), [(-0.062, True), (-0.0625, True), (-0.063, False)])
def test_a_current_that_the_pause_halves_was_real(paused_a, frozen):
    assert Still(-0.125).paused(2878).after(30, current_a=paused_a)[0] is frozen


@pytest.mark.parametrize(("settled_a", "verdict"), [(0.06, PAUSE), (0.065, FINE)])
def test_a_pause_is_judged_on_its_mean_after_one_and_a_half_seconds(settled_a, verdict):
    still = Still(0.0625, (4.2, 4.2)).paused(5000)
    still.after(1.25, current_a=1.0)
    still.after(0.25, current_a=settled_a)
    assert still.after(28.5, current_a=0.0) == verdict


@pytest.mark.parametrize(("current_a", "frozen"), [(0.399, False), (0.401, True)])
def test_the_end_of_a_charge_is_proof_only_if_it_is_worth_two_millivolts(current_a, frozen):
    still = Still(current_a, (4.2, 4.2), FIVE).paused(1000)
    assert still.after(30, current_a=0.0) == (frozen, Probe.PAUSE_CHARGE)


def test_a_large_current_after_hours_of_next_to_none_is_no_trickle():
    still = Still(0.001)
    still.after(20_000)
    while still.after(2, current_a=1.0) != PAUSE:
        pass
    assert still.after(30, current_a=0.0)[0]


def test_a_trickle_that_goes_on_through_a_pause_beside_a_host_is_proof():
    assert Still(0.05, pack=HOST).paused(6000).after(30)[0]


def test_a_trickle_into_full_cells_stays_paused_until_a_reading_moves():
    still = Still(0.05, (3.55, 4.16), replace(PACK, likely_host_w=0.01)).paused(2000)
    assert [still.after(s, current_a=0.0) for s in (30, 30, 60)] == [PAUSE] * 3
    assert still.after(1, cell_v=(3.55, 4.159)) == FINE
    assert [still.after(1790, current_a=0.05), still.after(20)] == [FINE, BLEED]


# 360 As have to show. 40 mV above the second reading, this curve has 1 % of room left.
@pytest.mark.parametrize(("cell_v", "spare_as"), [(3.72, 288), (3.76, 180)])
def test_a_trickle_may_fill_half_of_the_room_and_less_than_harms_a_cold_cell(cell_v, spare_as):
    curve = CURVE.model_copy(update={"soc_percent": [0, 1, 5, 15, 99, 100]})
    pack = replace(PACK, cell=PACK.cell.model_copy(update={"ocv": curve}))
    still = Still(0.05, (cell_v, cell_v), pack).paused(7300)
    assert still.after(30, current_a=0.0) == FINE
    left_s = (360 + spare_as) / 0.05 - 7302
    assert [still.after(left_s - 1, current_a=0.05), still.after(2)] == [FINE, BLEED]


@pytest.mark.parametrize(
    ("low_v", "offsets", "drawn_as"), [(3.9, 2, 1800), (3.9, 2.5, 1800), (3.5, 0, 36)]
)
def test_such_a_pause_is_proof_once_the_host_or_a_load_has_drawn_enough(low_v, offsets, drawn_as):
    pack = replace(PACK, likely_host_w=0.001 * (low_v + 4.2))
    load_a = offsets * pack.soc.current_offset_a
    still = Still(0.05, (low_v, 4.2), pack).paused(1298)
    left_s = drawn_as / (load_a if offsets > 2 else 0.001)
    assert still.after(0.99 * left_s, current_a=-load_a) == PAUSE
    assert still.after(0.02 * left_s)[0]


@pytest.mark.parametrize(("first_a", "paused_a"), [(0.0, 0.08), (0.08, 0.04)])
def test_the_pause_is_compared_with_the_mean_since_charge_began_to_pass(first_a, paused_a):
    still = Still(first_a)
    still.after(1000)
    still.after(5000, current_a=0.0)
    still.after(0, current_a=0.08)
    assert still.paused(4000).after(30, current_a=paused_a) == FINE


@pytest.mark.parametrize(
    ("through_shunt", "cell_v", "current_a", "unseen_s"),
    [
        (False, (3.55, 3.55), 0.0, 144),  # 2 A that the shunt does not see
        (False, (3.55, 3.55), 3.0, 288),
        (True, (3.55, 3.55), 3.0, 96),
        (False, (0.0, 0.0), 13.2, 10.8),  # as at 1 V
    ],
)
def test_the_hosts_draw_counts_once(through_shunt, cell_v, current_a, unseen_s):
    pack = replace(PACK, host_draw_w=14.2, host_through_shunt=through_shunt)
    still = Still(current_a, cell_v, pack)
    assert [still.after(unseen_s - 0.1), still.after(0.2)] == [FINE, BLEED]


def test_a_person_ends_the_verdict_and_the_count_starts_afresh():
    still = Still(1.0).paused(300)
    assert still.after(30)[0]
    still.check.clear()
    assert (still.check.evidence.frozen, still.after(287.9), still.after(0.2)) == (
        False,
        FINE,
        BLEED,
    )


@pytest.mark.parametrize(
    ("change", "frozen"),
    [({}, True), ({"cell_v": (3.55, 3.5501)}, False), ({"temperature_c": (25.1,)}, False)],
)
def test_a_verdict_outlasts_a_restart_if_the_readings_are_still_the_same(change, frozen):
    still = Still(1.0).paused(300)
    assert not still.check.evidence.frozen
    still.after(30)
    saved = still.check.evidence
    still.check = FrozenReadings(PACK, saved)
    assert still.check.evidence == saved
    assert still.after(1, **change) == (frozen, Probe.NONE)
    assert still.check.evidence.frozen is frozen


def test_readings_that_have_moved_since_a_restart_may_return_to_the_frozen_values():
    still = Still(1.0).paused(300)
    still.after(30)
    still.check = FrozenReadings(PACK, still.check.evidence)
    assert [still.after(1, cell_v=(volts, 3.55)) for volts in (3.56, 3.55)] == [FINE, FINE]


def test_clearing_before_the_first_sample_ends_a_saved_verdict():
    still = Still(1.0).paused(300)
    still.after(30)
    still.check = FrozenReadings(PACK, still.check.evidence)
    still.check.clear()
    assert (still.check.evidence, still.after(1)) == (None, FINE)


@pytest.mark.parametrize(
    ("temperature_c", "days", "run_down"),
    [
        ((15.0, 45.0), 0.37, False),
        ((15.0, 45.0), 0.38, True),
        ((), 1.49, False),
        ((), 1.51, True),
        ((150.0,), 0.033, False),
        ((150.0,), 0.034, True),
    ],
)
def test_self_discharge_doubles_with_every_ten_kelvin(temperature_c, days, run_down):
    still, seen = Still(0.0, (3.0, 4.0)), measure((3.0, 4.0), 0.0, temperature_c)
    assert still.check.may_have_run_down(still.now_s + days * 86_400, seen) == run_down


@pytest.mark.parametrize(
    ("pack", "cell_v", "current_a", "paused_a", "frozen"),
    [
        (HOST, (3.55, 3.55), -1.0, -1.0, False),
        (HOST, (3.55, HOST.cell.low_v), -1.0, -1.0, False),
        (HOST, (3.55, 3.55), -1.0, -0.49, True),  # the pause did end a current
        (HOST, (3.55, 3.75), -1.0, -1.0, True),  # a cell could be bled
        (HOST, (3.55, 3.55), 0.99, 0.99, True),
        (PACK, (3.55, 3.55), -1.0, -1.0, True),
    ],
)
def test_low_cells_that_only_the_host_drains_keep_no_charger_out(
    pack, cell_v, current_a, paused_a, frozen
):
    still = Still(current_a, cell_v, pack).paused(400)
    assert still.after(30, current_a=paused_a)[0] is frozen
    assert still.check.may_have_run_down(still.now_s, measure(cell_v)) is not frozen
    still.after(1, cell_v=(3.54, 3.55))
    assert not still.check.may_have_run_down(still.now_s, measure(cell_v))


def test_in_a_stack_one_module_can_freeze_alone_also_over_a_restart():
    check = FrozenReadings(STACK)

    def frozen(now_s, lower_v, upper_v, current_a):
        return check.update(now_s, measure([lower_v] * 3 + [upper_v] * 3, current_a, (25.0, 25.0)))

    assert not frozen(0, 3.7, 3.7, 0)
    assert [frozen(now_s, 3.8, 3.7, 9) for now_s in (0.75, 1)] == [False, True]
    assert check.doubted == slice(3, 6)
    check = FrozenReadings(STACK, check.evidence)
    assert frozen(0, 3.81, 3.7, 0)
    assert not frozen(1, 3.81, 3.71, 0)


def stack(cell_v):
    return Still(1.0, cell_v, replace(STACK, cell=PACK.cell), temperature_c=(25.0, 25.0))


@pytest.mark.parametrize("steep", range(6))
def test_in_a_stack_the_steepest_cell_counts_wherever_it_is(steep):
    still = stack([4.0 if cell == steep else 3.75 for cell in range(6)])
    assert [still.after(89.9), still.after(0.2)] == [FINE, BLEED]


def test_once_a_module_has_moved_only_the_cells_of_the_others_count():
    still = stack([4.0] * 3 + [3.75] * 3)
    assert [still.after(1), still.after(99, cell_v=[4.01] * 3 + [3.75] * 3)] == [FINE, FINE]
    assert [still.after(259.9), still.after(0.2)] == [FINE, BLEED]
