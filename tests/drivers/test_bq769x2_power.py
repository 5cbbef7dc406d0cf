"""The BQ76952's driver: pre-discharge, shutdown, foreign settings, and what TI leaves open."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.bq769x2.encoding import encode
from hal.errors import (
    HardwareError,
    NoAnswerError,
    SoftShutdownError,
    UnsupportedSettingError,
)
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, Switches, Trip
from sim_backend.bq769x2.spec import Quirks
from sim_backend.pins import Pins
from tests.drivers.test_bq769x2 import BOARD, EACH_QUIRK, WANTED, Live

PREDISCHARGE = replace(WANTED, predischarge_s=2.55, predischarge_gap_v=0.5)


@pytest.mark.parametrize(
    ("wish", "expected"),
    [
        ({}, {0x9308: 0x2C, 0x9241: 470, 0x923D: 2}),
        ({"diode_bypass_a": 5.0}, {0x9308: 0x2D, 0x9273: 4000}),
        ({"predischarge_s": 2.55, "predischarge_gap_v": 0.5}, {0x930E: 255, 0x930F: 50}),
        ({"predischarge_s": 2.55, "diode_bypass_a": 0.01}, {0x9308: 0x3D}),
        ({"shutdown_cell_v": 1.8}, {0x9241: 720, 0x923F: 0}),
    ],
)
def test_the_switch_and_power_settings(wish, expected):
    values = encode(replace(WANTED, **wish), BOARD).registers
    assert {at: values[at] for at in expected} == expected
    # Each latch's count falls more slowly than its fault recovers.
    assert (values[0x9290] > values[0x92AF], values[0x9296] > values[0x9294]) == (True, True)


def test_a_predischarge_without_a_time_out_is_refused():
    with pytest.raises(UnsupportedSettingError):
        encode(replace(PREDISCHARGE, predischarge_s=0.0), BOARD)


@pytest.mark.parametrize(("limit_a", "span_mv"), [(100, (95, 105)), (102, (95, 107))])
def test_above_100_mv_a_comparator_may_be_7_mv_low(limit_a, span_mv):
    wanted = replace(WANTED, discharge_max_a=limit_a, discharge_delay_s=0.3)
    span = encode(wanted, replace(BOARD, shunt_ohm=0.001)).ranges[Trip.OVERCURRENT]
    assert span[:2] == pytest.approx(span_mv)


@pytest.mark.parametrize("quirks", EACH_QUIRK)
def test_it_reports_a_predischarge_until_the_switch_has_closed(quirks):
    live = Live(quirks, wanted=None)
    live.load_v = 3.3
    live.driver.configure(PREDISCHARGE)
    assert live.run(1.5).predischarged_s is None
    assert live.driver.set_switches(BOTH_CLOSED) == BOTH_CLOSED
    seen = [live.run(0.25) for _ in range(8)]
    assert {(each.switches, each.load_share) for each in seen} == {(BOTH_CLOSED, 0.25)}
    assert (seen[0].predischarged_s, live.chip.switches) == (0, Switches(True, False))
    assert seen[-1].predischarged_s - seen[-4].predischarged_s == pytest.approx(0.75)
    live.load_v = 12.8
    assert (live.run(0.25).predischarged_s, live.chip.switches) == (None, BOTH_CLOSED)


@pytest.mark.parametrize("wish", [Switches(True, False), Switches(False, True), BOTH_CLOSED])
def test_where_only_all_fets_on_releases_them_no_other_switch_closes_meanwhile(wish):
    live = Live(Quirks(only_all_fets_on_undoes_all_off=True))
    live.driver.shut_down()
    # With long steps the emulator acts on each order at once, so none may free a held switch.
    live.clock.play(live.clock.now_s() + 0.5, live.pins())
    closed, transfer = set(), live.bus.transfer
    live.bus.transfer = lambda *args: (transfer(*args), closed.add(live.chip.switches))[0]
    assert live.driver.set_switches(wish) == wish
    assert closed == {BOTH_OPEN, wish}


@pytest.mark.parametrize("quirks", EACH_QUIRK)
def test_an_open_thermistor_is_known_whatever_it_reads(quirks):
    live = Live(quirks)
    assert live.run(0.5, celsius=-math.inf).temperature_c[1] == -math.inf
    assert live.run(0.5, celsius=-35.0).temperature_c == pytest.approx((25, -35), abs=0.1)


FOREIGN = {
    0x91D4: "0000", 0x91D6: "3412", 0x9252: "0408", 0x925F: "3200", 0x92B4: "05",
    0x92C0: "FFFF07FF", 0x92FC: "07", 0x9300: "07", 0x930A: "C409B80B", 0x9333: "0500",
}  # fmt: skip


def stored(live, address, count):
    return live.chip._firmware.memory.block(address, True)[:count].hex().upper()


def test_what_other_firmware_has_left_in_otp_is_put_back():
    otp = FOREIGN | {0x92FA: "07", 0x92FB: "42"}
    live = Live(otp=tuple((at, bytes.fromhex(data)) for at, data in otp.items()))
    safe = {0x91D4: "FFFF", 0x91D6: "FFFF", 0x925F: "0200", 0x92C0: "00000700"}
    for at, data in FOREIGN.items():
        assert stored(live, at, len(data) // 2) == safe.get(at, "0" * len(data))
    # But for the board's cut-off on DFETOFF.
    assert stored(live, 0x92FA, 2) == "0042"


def test_protection_outputs_are_reset_if_in_ram_and_refused_if_in_otp():
    live = Live()
    live.chip._firmware.memory.write(0x9301, b"\x22")
    live.driver.configure(WANTED)
    assert stored(live, 0x9301, 1) == "00"
    with pytest.raises(HardwareError, match=r"DDSG_PIN a protection output.*CHG and DSG"):
        Live(otp=((0x9302, b"\x22"),))


def test_a_soft_shutdown_is_no_success_and_ends_by_itself():
    live = Live()
    live.load_v = 13.0
    live.run(0.5)
    with pytest.raises(SoftShutdownError, match=r"13\.0 V on the terminals"):
        live.driver.ship()
    with pytest.raises(NoAnswerError):
        live.driver.configure(WANTED)
    live.load_v = 0.0
    live.run(1, host=False)
    live.driver.configure(WANTED)


@pytest.mark.parametrize("charger_v", [0.0, 14.0])
def test_an_unattended_chip_starts_again_whether_the_charger_came_before_or_after(charger_v):
    live = Live()
    live.load_v = charger_v
    live.run(0.5)
    live.driver.ship(unattended=True)
    live.run(60, host=False)
    assert (live.chip.answers, live.chip.switches) == (bool(charger_v), (False, False))
    if charger_v:
        # Bit 2 of Control Status is DEEPSLEEP.
        assert live.chip.read(0x00, 1)[0] & 0x04
    live.load_v = 14.0
    live.run(0.5, host=False)
    live.driver.configure(WANTED)
    live.run(1.5)
    live.driver.set_switches(BOTH_CLOSED)
    assert live.run(2).switches == BOTH_CLOSED


@pytest.mark.parametrize("wanted", [WANTED, None])
def test_with_a_thermistor_on_ts2_it_still_shuts_down_and_a_charger_wakes_it(wanted):
    live = Live(wanted=wanted, ts=(1, 2))
    live.driver.ship()
    assert not live.chip.soft_shutdown
    with pytest.raises(NoAnswerError):
        live.driver.configure(WANTED)
    live.load_v = 14.0
    live.run(0.5, host=False)
    live.driver.configure(WANTED)


@pytest.mark.parametrize(
    ("cell_v", "load_v", "awake"), [(1.81, 0, True), (1.79, 0, False), (1.79, 14, True)]
)
def test_it_powers_itself_down_before_it_drains_the_cells(cell_v, load_v, awake):
    live = Live(wanted=replace(WANTED, shutdown_cell_v=1.8))
    live.pins = lambda: Pins(np.full(4, cell_v), 0.0, (25.0, 25.0), load_v=load_v)
    live.run(58, host=False)
    assert live.chip.answers
    live.run(5, host=False)
    assert live.chip.answers is awake
