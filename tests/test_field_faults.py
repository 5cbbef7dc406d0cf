"""What has gone wrong for users of other BMSs, one test for each kind of report."""

import numpy as np
import pytest

from bms.control.lifecycle import State
from bms.errors import InputError
from bms.settings.files import SHIPPED
from bms.simulation.truth import true_soc
from hal.lines import Output
from tests.support import ALL_LINES, Rig, make_pack

ON = (True, True)


@pytest.fixture(params=["direct", "emulated"])
def kind(request):
    return request.param


def test_a_reboot_keeps_the_soc_on_the_lfp_plateau(kind):
    tables = {"cell": "generic-lfp"}
    rig = Rig(kind, tables, cycle_s=1.0, plant={"soc_percent": 99.8}).connect(load_a=10).run(600)
    before = rig.connect().run(51).last.soc.value
    # The voltage now says 70 %, which is only 20 mV less.
    rig.cells.soc[:] = 0.7
    rig.start(rig.memory)
    assert before == pytest.approx(0.83, abs=0.01)
    assert rig.run(10).last.soc.value == pytest.approx(before, abs=0.001)


def test_a_pack_that_was_charged_while_off_gets_a_new_soc_and_an_event(kind):
    rig = Rig(kind, plant={"soc_percent": 30}).run(4)
    rig.cells.soc[:] = 0.9
    rig.start(rig.memory)
    assert rig.run(4).last.soc.value == pytest.approx(0.9, abs=0.01)
    assert any("rules out the saved SOC of 30.0 %" in event.text for event in rig.events)


def test_two_separate_short_dips_neither_trip_nor_empty_the_soc(kind):
    rig = Rig(kind, plant={"soc_percent": 40}).run(4)
    for _ in range(2):
        rig.cells.resistance_scale[3] = 8
        assert rig.connect(load_a=18).run(3).cells.voltage_v[3] < 2.8
        rig.connect().run(1)
    assert (rig.raised, rig.last.soc.value) == ([], pytest.approx(0.397, abs=0.002))


@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_a_completed_charge_is_exactly_100_percent(kind, gain):
    rig = Rig(kind, cycle_s=5.0, plant={"soc_percent": 60}, sensors={"current_gain": gain})
    socs = [s.soc.value for s in rig.connect(charger_a=5, charger_v=54.6).cycles(5000)]
    assert max(socs) == socs[-1] == 1.0


def test_a_charger_that_stops_millivolts_short_still_gives_full(kind):
    sensors = {"voltage_offset_v": -0.015}
    rig = Rig(kind, cycle_s=5.0, plant={"soc_percent": 85}, sensors=sensors)
    assert rig.connect(charger_a=5, charger_v=13 * 4.19).run(4000).last.soc.value == 1.0


@pytest.mark.parametrize("learnt", [False, True])
@pytest.mark.long
def test_an_offset_is_learnt_with_the_switches_open_and_the_bounds_show_the_rest(learnt):
    tables = {"cell": "generic-lfp", "soc": {"learn_offset": learnt}}
    sensors = {"current_offset_a": 0.002}
    rig = Rig("direct", tables, cycle_s=1.0, plant={"soc_percent": 50}, sensors=sensors).run(2)
    start = rig.last.soc.value
    rig.command("off").run(30).command("on")
    rig.cycle_s = 1800.0
    soc = rig.run(30 * 86_400).last.soc
    # Unlearnt, it adds up to 14.4 points, of which the voltage takes some back.
    self_discharged = 0.5 - rig.cells.soc.mean()
    assert soc.value == pytest.approx(start - self_discharged, abs=0.01 if learnt else 0.1)
    assert soc.low <= true_soc(rig.plant.network, rig.pack) <= soc.high


def test_under_voltage_does_not_block_the_charging_that_cures_it(kind, bms_bench):
    bench = bms_bench("example-13s", kind, plant={"soc_percent": 1})
    bench.step(do="discharge", c_rate=1, duration_s=60, until_fault="cell_undervoltage")
    bench.step(do="charge", current_a=6, duration_s=1, expect={"current_a": [6, 6]})
    bench.step(do="charge", current_a=6, duration_s=120, until_release="cell_undervoltage")


CAUSES = {
    "cell_overvoltage": lambda rig: rig.cells.soc.put(0, 1.05),
    "cell_undervoltage": lambda rig: rig.cells.soc.put(0, -0.005),
    "pack_overvoltage": lambda rig: rig.cells.soc.fill(1.015),
    "pack_undervoltage": lambda rig: rig.cells.soc.fill(0.005),
    "charge_overcurrent": lambda rig: rig.connect(charger_a=25),
    "discharge_overcurrent": lambda rig: rig.connect(load_a=25),
    "short_circuit": lambda rig: rig.inject("short_circuit"),
    "charge_overtemperature": lambda rig: rig.set_temperature(50),
    "charge_undertemperature": lambda rig: rig.set_temperature(-5),
    "discharge_overtemperature": lambda rig: rig.set_temperature(65),
    "discharge_undertemperature": lambda rig: rig.set_temperature(-25),
    "dead_cell": lambda rig: rig.inject("dead_cell"),
    "thermistor_open": lambda rig: rig.inject("open_thermistor"),
    "thermistor_shorted": lambda rig: rig.inject("shorted_thermistor"),
    "measurement_timeout": lambda rig: rig.inject("dead_bus"),
}


@pytest.mark.parametrize("fault", CAUSES)
def test_the_switches_come_back_after_a_fault_has_passed(kind, fault):
    rig = Rig(kind, {"limits": {"pack_max_v": 54.8, "pack_min_v": 39.0}}).run(4)
    CAUSES[fault](rig)
    rig.run_until(lambda: fault in rig.blocking, 6)
    rig.connect().repair().set_temperature(25).cells.soc.fill(0.5)
    rig.run_until(lambda: rig.switches == ON and rig.last.state is State.ACTIVE, 20)


def test_nothing_is_judged_before_the_first_valid_reading():
    rig = Rig("emulated", {"gpio": {"boot": 17}})
    rig.chip.power_down()
    rig.start()
    assert (rig.run(10).switches, [e for e in rig.events if e.kind == "fault"]) == (ON, [])


def test_voltage_rebound_does_not_toggle_the_load(kind):
    # With the bypass, the diode's heat would end it first.
    tables = {"switches": {"diode_bypass": False}}
    rig = Rig(kind, tables, plant={"soc_percent": 6, "ambient_c": -15}).connect(load_a=19)
    raised_s = [e.time_s for _ in rig.cycles(300) for e in rig.last.events if e.kind == "release"]
    gaps_s = np.diff(raised_s)
    assert len(gaps_s) >= 2
    assert (gaps_s >= 14).all()
    assert (np.diff(gaps_s) > 0).all()


def test_a_temperature_on_the_limit_does_not_toggle_the_charger(kind):
    rig = Rig(kind, plant={"ambient_c": -1}).run(8)
    for step in range(10):
        assert not rig.set_temperature((1, -1)[step % 2]).run(10).switches[0]


def test_retries_back_off_and_then_latch(kind):
    rig = Rig(kind).connect(charger_a=25).run(300)
    times_s = [event.time_s for event in rig.events if event.kind == "fault"]
    assert np.diff(times_s) == pytest.approx([11.5, 21.5, 41.5], abs=0.6)
    assert rig.last.state is State.LOCKED


def test_the_cold_rule_blocks_charging_alone_and_before_any_current_flows(kind):
    rig = Rig(kind, plant={"ambient_c": -0.5}).connect(charger_a=5).run(30)
    assert (rig.plant.net_ah, rig.connect(load_a=5).run(1).plant.current_a) == (0, -5)


def test_every_block_names_its_reason_live_and_in_the_events(kind):
    rig = Rig(kind).run(4).set_temperature(50).run(6).command("off").run(1)
    assert rig.last.charge_reasons == ("held_by_operator", "charge_overtemperature")
    assert rig.last.discharge_reasons == ("held_by_operator",)
    fault, command = (e for e in rig.events if e.kind in ("fault", "command"))
    assert "above 45 °C" in fault.fault.cause
    assert command.text == "operator holds charge and discharge off"


@pytest.mark.long
def test_neighbours_do_not_join_in_although_bleeding_shifts_their_readings(kind):
    plant, cell = {"soc_percent": 80, "sense_wire_ohm": 0.3}, [{"number": 9, "soc_percent": 82}]
    # With no allowance for reading errors, which would hide the shift.
    pack = {"capacity_ah": 3, "balancing": {"reading_error_v": 0}}
    rig = Rig(kind, pack, cycle_s=1.0, plant=plant, cell=cell).run(3600)
    assert (np.flatnonzero(rig.plant.bled_ah).tolist(), rig.bleeding) == ([8], set())
    assert 0 < rig.cells.voltage_v[8] - rig.cells.voltage_v[0] < 0.01


def test_a_charge_voltage_below_the_balancing_threshold_is_refused():
    with pytest.raises(InputError, match="never reached"):
        make_pack(charge={"cell_v": 4.0}, balancing={"start_v": 4.05})


def test_the_settings_are_never_written(bms, tmp_path):
    text = (SHIPPED / "packs" / "example-13s.toml").read_text()
    (tmp_path / "pack.toml").write_text(text)
    result = bms("sim", "demo", "--config", tmp_path / "pack.toml", "--out", tmp_path / "pack.toml")
    assert (result.status, (tmp_path / "pack.toml").read_text()) == (2, text)


def test_a_charger_that_will_not_stop_is_switched_off(kind, bms_bench):
    bench = bms_bench("example-13s", kind, plant={"soc_percent": 99})
    held = {"highest_cell_v": [4.24, 4.255], "current_a": [0, 0]}
    bench.step(do="charge", current_a=2, voltage_v=100, duration_s=600, expect=held)


def test_a_dead_front_end_shows_no_old_current(kind):
    rig = Rig(kind).connect(load_a=19).run(4).inject("dead_bus").run(0.25)
    assert rig.last.measurement is None


def test_inrush_does_not_weld_the_contactor(kind):
    rig = Rig(kind, ALL_LINES).run(8)
    assert (Output.CONTACTOR in rig.panel.active, rig.failures.contactor_welded) == (True, False)


@pytest.mark.parametrize("waiting", [State.STANDBY, State.PRECHARGE, State.SELF_TEST])
def test_faults_are_checked_in_every_waiting_state(kind, waiting):
    tables = ALL_LINES | {"precharge": {"resistor_ohm": 33, "timeout_s": 60}}
    rig = Rig(kind, tables).inject("short_circuit", ohm=100)
    if waiting is State.STANDBY:
        rig.command("off")
    elif waiting is State.SELF_TEST:
        rig.inject("dead_cell").run(0.25).start()
    assert rig.run(4).last.state is waiting
    assert "discharge_overtemperature" in rig.set_temperature(65).run(6).blocking


@pytest.mark.parametrize("slip", [{"cell_max_v": 4250}, {"cell_max_delay_s": 2000}])
def test_volts_and_seconds_are_not_mixed_with_their_thousandths(slip):
    with pytest.raises(InputError, match="not milli"):
        make_pack(limits=slip)
