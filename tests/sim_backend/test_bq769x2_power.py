"""The BQ76952 emulator by raw bytes: pre-discharge, shutdown, and what TI leaves open."""

import pytest

from sim_backend.bq769x2.chip import BootPin
from sim_backend.bq769x2.spec import Quirks
from tests.sim_backend.test_bq769x2_chip import CHARGE_ONLY, CLOSED, OPEN, Bench, running


@pytest.fixture
def no_protocol_violations():
    """These tests misuse the chip on purpose."""


def predischarging(timeout="64", delta="32", **quirks):
    """13.2 V of cells and an empty load. By default, a time-out of 1 s and a delta of 0.5 V."""
    bench = Bench(quirks=Quirks(**quirks))
    settings = {0x9308: "3D", 0x930E: timeout, 0x930F: delta}
    bench.configure({0x9234: "8028", 0x9304: "0780", 0x9343: "5000"} | settings)
    bench.run(1, load_v=0.0)
    bench.order(0x97, "03")
    bench.run(0.25)
    assert fets(bench) == 0x1
    bench.order(0x97, "00")
    bench.run(0.25)
    assert fets(bench) == 0x9
    return bench


def fets(bench):
    return bench.value(0x7F, "B") & 0x0F


@pytest.mark.parametrize(("load_v", "status"), [(12.69, 0x9), (12.71, 0x5)])
def test_a_predischarge_ends_with_ld_near_the_stack_whatever_pack_reads(load_v, status):
    bench = predischarging()
    bench.run(0.2, step_s=0.05, load_v=load_v, terminal_v=13.2)
    assert fets(bench) == 0x9
    bench.run(0.05, step_s=0.05)
    assert (fets(bench), bench.value(0x38)) == (status, round(100 * load_v))


def test_at_its_time_out_it_closes_onto_anything_and_flags_nothing():
    bench = predischarging()
    assert bench.run(0.95, step_s=0.05) == CHARGE_ONLY
    assert bench.run(0.05, step_s=0.05) == CLOSED
    assert bench.read(0x02, 6) == bytes(6)


def test_a_setting_of_0_leaves_the_end_to_the_other_and_both_are_a_misuse():
    assert predischarging(timeout="00").run(30) == CHARGE_ONLY
    assert predischarging(delta="00").run(0.75, load_v=13.2) == CHARGE_ONLY
    assert "neither" in predischarging("00", "00").chip.violations[0]


@pytest.mark.parametrize(("code", "data"), [(0x93, ""), (0x95, ""), (0x97, "03")])
def test_a_hold_ends_a_predischarge_at_once(code, data):
    bench = predischarging()
    bench.order(code, data)
    assert not fets(bench) & 0xC
    assert not bench.run(5).discharge


def test_a_fault_ends_a_predischarge_and_its_recovery_starts_another():
    bench = predischarging()
    bench.run(0.25, current_a=-11.0)
    statuses = [bench.run(0.25, current_a=0.0) and fets(bench) for _ in range(32)]
    assert list(dict.fromkeys(statuses)) == [0x0, 0x9, 0x5]


@pytest.mark.parametrize(
    ("keeps", "held_s", "switches"),
    [(False, 0, CHARGE_ONLY), (True, 0, CLOSED), (True, 0.5, CHARGE_ONLY)],
)
def test_a_brief_hold_may_not_restart_the_time_out(keeps, held_s, switches):
    bench = predischarging(brief_hold_keeps_predischarge_timer=keeps)
    bench.run(0.75)
    bench.order(0x97, "03")
    bench.run(held_s)
    bench.order(0x97, "00")
    assert bench.run(0.75) == switches


def test_pdsg_may_outlast_the_closing():
    bench = predischarging(pdsg_outlasts_closing=True)
    assert [bench.run(1) and fets(bench) for _ in range(3)] == [0xD, 0xD, 0x5]


def test_the_body_diode_logic_acts_in_a_predischarge():
    bench = predischarging()
    bench.order(0x97, "0C")
    assert fets(bench) == 0x8
    bench.run(0.25, current_a=-0.3)
    assert fets(bench) == 0x9
    bench = predischarging()
    bench.run(0.25, current_a=0.3)
    assert fets(bench) == 0x5


@pytest.mark.parametrize(("apart", "switches"), [(False, CLOSED), (True, OPEN)])
def test_fet_control_may_not_undo_all_fets_off(apart, switches):
    bench = running(quirks=Quirks(only_all_fets_on_undoes_all_off=apart))
    bench.order(0x95)
    bench.order(0x97, "00")
    assert bench.run(0.5) == switches
    bench.order(0x96)
    assert bench.run(0.5) == CLOSED


@pytest.mark.parametrize(("pause_s", "stored"), [(0, 0x88), (0.001, 0x8C)])
def test_a_checksum_may_need_a_pause(pause_s, stored):
    bench = Bench(quirks=Quirks(checksum_needs_a_pause=True))
    bench.send("3E 61 92 8C")
    bench.run(pause_s, step_s=0.001)
    bench.send("60 80 05")
    assert bench.ask(0x9261)[0] == stored


def wakes(bench, **pins):
    """By these pins, or else by the button."""
    if not pins:
        BootPin(bench.chip).set(True)
    bench.run(0.5, **pins)
    return bench.chip.answers


def test_with_ld_high_a_shutdown_is_soft_until_ld_falls():
    bench = running()
    bench.run(0.5, load_v=13.2)
    bench.order(0x10)
    assert (bench.run(5), bench.chip.soft_shutdown, wakes(bench)) == (OPEN, True, False)
    assert (wakes(bench, load_v=1.4), bench.chip.soft_shutdown) == (False, False)
    assert wakes(bench)


@pytest.mark.parametrize(
    ("pins", "power", "soft"), [((1,), "8028", False), ((2,), "8028", True), ((2,), "8038", False)]
)
def test_a_charger_wakes_it_also_with_ts2_held_low(pins, power, soft):
    bench = running({0x9234: power}, thermistor_pins=pins)
    bench.order(0x10)
    assert (wakes(bench, load_v=0.0), bench.chip.soft_shutdown) == (False, soft)
    assert pins == (1,) or not wakes(bench)
    assert wakes(bench, load_v=1.5)
    assert bench.ask(0x9304)[:2] == bytes(2)


@pytest.mark.parametrize(
    ("settings", "cell_v", "die_c", "awake"),
    [
        ({}, 1.51, 85, True),
        ({}, 1.49, 30, False),
        ({}, 3.3, 86, False),
        ({0x923F: "D007"}, [1.99, 3.3, 3.3, 3.3], 30, False),
    ],
)
def test_it_shuts_itself_down_when_low_or_hot(settings, cell_v, die_c, awake):
    bench = running(settings, die_c=die_c)
    bench.run(7, cell_v=cell_v)
    assert bench.chip.answers is awake
