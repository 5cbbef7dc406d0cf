"""The record that the kernel is given. An owner's rules are in test_table.py."""

from dataclasses import replace

import pytest

from bms.settings.safety_limits import safety_limits
from tests.support import make_pack

PACK = make_pack(
    series=10,
    gpio={"contactor": 9, "precharge": 10},
    precharge={"resistor_ohm": 20, "gap_percent": 4, "timeout_s": 3, "tries": 2},
    limits={"cell_max_v": 4.22, "retries": 1, "short_circuit_a": 50},
    switches={"diode_bypass_a": 2, "insulation_blocks": False, "wait_for_load": False},
    soc={"current_offset_a": 0.025, "rest_current_a": 0.08},
)


def test_the_settings_are_passed_on_as_they_are():
    limits = safety_limits(PACK)
    assert (limits.cell_max_v, limits.retries, limits.pack_max_v) == (4.22, 1, None)
    assert (limits.diode_bypass_a, limits.insulation_blocks) == (2, False)
    assert (limits.wait_for_load, limits.series, limits.rest_current_a) == (False, 10, 0.08)
    assert (limits.lines, limits.own_rules) == ({"contactor", "precharge"}, ())
    assert limits.precharge[:4] == (20, 4, 3, 2)


def test_a_bare_pack_has_no_lines_and_no_precharge():
    limits = safety_limits(make_pack())
    assert (limits.lines, limits.precharge, limits.host_w) == (set(), None, 0)


@pytest.mark.parametrize(("rest_a", "stuck_a"), [(0.08, 0.2), (0.15, 0.3)])
def test_a_stuck_fet_passes_a_fiftieth_of_the_capacity_and_twice_a_rest(rest_a, stuck_a):
    limits = safety_limits(make_pack(capacity_ah=10, soc={"rest_current_a": rest_a}))
    assert limits.stuck_fet_a == pytest.approx(stuck_a)


@pytest.mark.parametrize(("shunt", "host_w", "error_a"), [(False, 0, 0.05), (True, 29, 1.05)])
def test_the_hosts_draw_counts_only_if_it_passes_the_shunt(shunt, host_w, error_a):
    # 29 W are 1 A from ten empty cells of 2.9 V, on top of twice the sensor's offset.
    limits = safety_limits(replace(PACK, host_draw_w=29.0, host_through_shunt=shunt))
    assert (limits.host_w, limits.precharge.error_a) == pytest.approx((host_w, error_a))


def test_the_last_of_a_precharges_gap_may_drive_seventy_percent_of_a_short_circuit():
    cell_ohm = min(mohm for at in PACK.cell.model.at for mohm in at.r0_mohm) / 1000
    pack_ohm = 10 * cell_ohm * PACK.cell.cell.capacity_ah / PACK.capacity_ah
    assert safety_limits(PACK).precharge.inrush_v / pack_ohm == pytest.approx(35)
