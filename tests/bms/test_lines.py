"""Contactors, interlock, heater, fan, indicators and heartbeat, in closed loop."""

import math
from itertools import groupby

import pytest

from bms.control.lifecycle import State
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, Switches
from hal.lines import Output
from tests.support import ALL_LINES, Rig


@pytest.fixture(params=["direct", "emulated"])
def kind(request):
    return request.param


def with_pins(**pins):
    gpio = {name: pin for name, pin in (ALL_LINES["gpio"] | pins).items() if pin}
    return ALL_LINES | {"gpio": gpio}


def test_without_precharge_the_loads_capacitor_trips_the_short_circuit(kind):
    assert Rig(kind, plant={"load_capacitance_f": 0.0047}).run(4).raised == ["short_circuit"]


def test_without_precharge_a_contactor_welds(kind):
    tables = {"gpio": {"contactor": 9, "contactor_feedback": 10}}
    rig = Rig(kind, tables, plant={"load_capacitance_f": 0.0047}).run(4).command("off").run(2)
    assert "contactor_welded" in rig.blocking


@pytest.mark.parametrize("pins", [{}, {"load_live": 25}])
def test_the_contactor_closes_once_the_load_is_charged(kind, pins):
    rig = Rig(kind, with_pins(**pins), plant={"load_capacitance_f": 0.02})
    rig.run_until(lambda: Output.PRECHARGE in rig.panel.active, 4)
    assert rig.last.state is State.PRECHARGE
    took_s = rig.run_until(lambda: Output.CONTACTOR in rig.panel.active, 5)
    # 33 Ω and 20 mF leave 5 % after 1.98 s, and 10 % after 1.52 s.
    assert 0 < took_s + 33 * 0.02 * math.log(0.1 if pins else 0.05) < 1
    rig.run(1)
    assert (rig.last.state, rig.raised, rig.plant.conducts) == (State.ACTIVE, [], BOTH_CLOSED)
    assert Output.PRECHARGE not in rig.panel.active


def test_a_load_that_never_charges_gets_three_tries(kind):
    rig = Rig(kind, ALL_LINES).inject("short_circuit", ohm=100)
    lines = [frozenset(rig.panel.active) for _ in rig.cycles(120)]
    tries = [len(list(run)) / 4 for on, run in groupby("precharge" in now for now in lines) if on]
    assert (tries, rig.last.state) == ([5, 5, 5], State.LOCKED)
    assert (rig.plant.conducts, rig.failures.contactor_welded) == (Switches(True, False), False)
    assert rig.repair().command("clear").run(4).last.state is State.ACTIVE


def test_an_open_precharge_resistor_shows_on_the_load_live_input(kind, monkeypatch):
    rig = Rig(kind, with_pins(load_live=25))
    monkeypatch.setattr(rig.panel, "precharge", lambda *arguments: 0.0)
    assert (rig.run(10).raised, rig.failures.contactor_welded) == (["precharge_failed"], False)


@pytest.mark.parametrize("pins", [{}, {"contactor_feedback": None}])
def test_a_weld_is_found_by_feedback_or_by_current(kind, pins):
    rig = Rig(kind, with_pins(**pins), plant={"load_capacitance_f": 0})
    rig.inject("contactor_welded").connect(load_a=8).run(7)
    assert (rig.blocking, rig.last.state) == ({"contactor_welded"}, State.LOCKED)
    assert rig.plant.current_a == 0


def test_a_contactor_that_does_not_close(kind):
    rig = Rig(kind, ALL_LINES).inject("contactor_stuck_open").run(8)
    assert rig.blocking == {"contactor_not_closing"}


def test_an_empty_pack_charges_through_its_contactor_without_a_break(kind):
    rig = Rig(kind, ALL_LINES, plant={"soc_percent": 3})
    rig.cells.soc[0] = -0.005
    assert rig.run(10).plant.conducts == Switches(True, False)
    assert all(rig.plant.current_a == 10 for _ in rig.connect(charger_a=10).cycles(90))
    assert rig.plant.conducts == BOTH_CLOSED


def test_the_load_is_precharged_again_after_a_discharge_fault(kind):
    rig = Rig(kind, ALL_LINES).run(8).connect(load_a=25).run(2).connect().run(20)
    assert (rig.raised, rig.plant.conducts) == (["discharge_overcurrent"], BOTH_CLOSED)
    assert not rig.failures.contactor_welded


def test_a_charger_on_its_own_port_has_its_own_contactor(kind):
    rig = Rig(kind, with_pins(charge_contactor=25)).run(8).inject("charge_switch_shorted")
    rig.set_temperature(-5).connect(charger_a=5).run(6)
    assert (rig.plant.conducts, rig.raised) == (Switches(False, True), ["charge_undertemperature"])


@pytest.mark.parametrize(
    ("failure", "fault"), [("interlock_open", "interlock_open"), ("lines_broken", "line_failed")]
)
def test_an_open_interlock_or_a_failed_line_opens_both(kind, failure, fault):
    rig = Rig(kind, ALL_LINES).run(8).inject(failure).run(0.5)
    assert (rig.blocking, rig.plant.conducts) == ({fault}, BOTH_OPEN)
    assert rig.repair().run(9).plant.conducts == BOTH_CLOSED


@pytest.mark.parametrize(
    ("line", "ambient_c", "load_a", "band"),
    [(Output.HEATER, -10, 0, (5, 10)), (Output.FAN, 22, 19, (30, 35))],
)
def test_heater_and_fan_hold_their_band(line, ambient_c, load_a, band):
    plant = {"ambient_c": ambient_c, "soc_percent": 95, "heat_capacity_j_per_k": 400}
    rig = Rig("direct", ALL_LINES, cycle_s=1.0, plant=plant).connect(load_a=load_a)
    rig.run_until(lambda: band[0] < rig.cells.temperature_c[0] < band[1], 400)
    seen = [(line in rig.panel.active, rig.cells.temperature_c[0]) for _ in rig.cycles(900)]
    temperatures = [celsius for _, celsius in seen]
    assert (min(temperatures), max(temperatures)) == pytest.approx(band, abs=0.4)
    assert 3 < len(list(groupby(on for on, _ in seen))) < 40


@pytest.mark.parametrize("failure", ["open_thermistor", "dead_bus"])
def test_the_heater_never_runs_blind(kind, failure):
    rig = Rig(kind, ALL_LINES, plant={"ambient_c": -10}).run(8)
    assert Output.HEATER in rig.panel.active
    assert Output.HEATER not in rig.inject(failure).run(5.5).panel.active


def test_led_and_buzzer():
    def share(line, seconds):
        return sum(line in rig.panel.active for _ in rig.cycles(seconds)) / (4 * seconds)

    rig = Rig("direct", ALL_LINES).run(4)
    assert (share(Output.LED, 8), share(Output.BUZZER, 8)) == (1, 0)
    rig.set_temperature(-5).run(4)
    assert (share(Output.LED, 8), share(Output.BUZZER, 8)) == (0.5, 0.25)
    rig.run(45)
    assert share(Output.BUZZER, 60) == 0


def test_the_external_watchdog_cuts_the_power_when_the_host_dies(kind):
    rig = Rig(kind, ALL_LINES).connect(load_a=5).run(60)
    assert rig.plant.current_a == -5
    for _ in range(9):
        rig.plant.sleep(0.25)
    assert (rig.switches, rig.plant.current_a) == ((True, True), 0)


def test_stopping_releases_every_line(kind):
    rig = Rig(kind, ALL_LINES, plant={"ambient_c": 2}).run(8)
    assert {Output.CONTACTOR, Output.HEATER} <= rig.panel.active
    rig.loop.stop(8.0)
    assert rig.panel.active == rig.run(2).panel.active == set()


def test_a_charger_on_its_own_port_does_not_pass_for_a_charged_load(kind):
    rig = Rig(kind, with_pins(charge_contactor=25), plant={"load_capacitance_f": 0.03})
    rig.connect(charger_a=2).run(10)
    assert (rig.plant.current_a, rig.raised, rig.failures.contactor_welded) == (2, [], False)


def test_a_contactor_that_drops_out_for_a_moment_does_not_weld(kind):
    rig = Rig(kind, ALL_LINES).connect(load_a=5).run(8)
    rig.inject("contactor_stuck_open").run(0.5).repair().run(15)
    assert (rig.raised, rig.failures.contactor_welded) == (["contactor_not_closing"], False)
    assert rig.plant.current_a == -5


def test_a_stalled_counter_does_not_pass_for_a_charged_load():
    rig = Rig("emulated", ALL_LINES, plant={"load_capacitance_f": 0.03})
    rig.run_until(lambda: Output.PRECHARGE in rig.panel.active, 4)
    rig.inject("counter_stalled").run(3)
    assert (rig.raised, rig.failures.contactor_welded) == (["counter_stalled"], False)


def test_the_load_is_precharged_again_after_the_watchdog_has_cut_it_off(kind):
    rig = Rig(kind, ALL_LINES).connect(load_a=5).run(8)
    for _ in range(12):
        rig.plant.sleep(0.25)
    assert (rig.run(5).raised, rig.plant.current_a) == ([], -5)


def test_a_standing_overload_behind_a_contactor_is_not_retried(kind):
    assert Rig(kind, ALL_LINES).connect(load_a=25).run(100).raised == ["discharge_overcurrent"]


def test_frozen_readings_do_not_leave_the_heater_on(kind):
    rig = Rig(kind, ALL_LINES, plant={"ambient_c": 3}).run(8).inject("frozen_readings").run(125)
    assert not any(Output.HEATER in rig.panel.active for _ in rig.cycles(300))
