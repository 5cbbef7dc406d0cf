"""The whole loop on both simulated front ends, judged by the simulator's true values."""

import pytest

from bms.control.controller import Controller
from bms.control.lifecycle import State
from bms.estimation.estimator import Estimator
from hal.errors import HardwareError
from sim_backend.bq769x0.spec import Quirks
from tests.support import Rig, run_until

# Beyond a rule's delay and two cycles: the chip converts temperatures only every 2 s.
CONVERSION_S = 2.0
UNBALANCED = {"plant": {"soc_percent": 85}, "cell": [{"number": 3, "soc_percent": 95}]}


@pytest.fixture(params=["direct", "emulated"])
def kind(request):
    return request.param


@pytest.fixture
def rig(kind):
    return Rig(kind).run(4)


def test_a_healthy_pack_starts_without_a_fault(rig):
    assert (rig.last.state, rig.switches, rig.raised) == (State.ACTIVE, (True, True), [])


def test_a_cold_pack_never_sees_charge_current(kind):
    rig = Rig(kind, plant={"ambient_c": -5}).connect(charger_a=5)
    for snapshot in rig.cycles(10):
        assert not rig.switches[0]
        assert snapshot.charge_reasons
    assert (rig.blocking, rig.switches) == ({"charge_undertemperature"}, (False, True))


@pytest.mark.parametrize(
    ("celsius", "faults", "switches"),
    [
        (46, {"charge_overtemperature"}, (False, True)),
        (61, {"charge_overtemperature", "discharge_overtemperature"}, (False, False)),
        (-1, {"charge_undertemperature"}, (False, True)),
        (-21, {"charge_undertemperature", "discharge_undertemperature"}, (False, False)),
    ],
)
def test_temperature_faults_and_their_recovery(rig, celsius, faults, switches):
    rig.set_temperature(celsius).run(3 + CONVERSION_S + 0.5)
    assert (rig.blocking, rig.switches, rig.last.state) == (faults, switches, State.FAULT)
    assert set(rig.last.charge_reasons) == {name for name in faults if name.startswith("charge")}
    rig.set_temperature(25).run(5 + CONVERSION_S + 0.5)
    assert (rig.blocking, rig.switches, rig.last.state) == (set(), (True, True), State.ACTIVE)


def test_over_voltage_stops_the_charger_and_a_load_cures_it(kind):
    rig = Rig(kind, plant={"soc_percent": 90}, cell=[{"number": 13, "soc_percent": 99}])
    rig.connect(charger_a=3).run_until(lambda: rig.cells.voltage_v.max() > 4.248, 200)
    rig.run_until(lambda: rig.cells.voltage_v.max() > 4.25 or not rig.switches[0], 20)
    rig.run(2.5)
    assert (rig.blocking, rig.switches) == ({"cell_overvoltage"}, (False, True))
    assert rig.last.faults[-1].cell == 13
    rig.connect(load_a=10).run_until(lambda: rig.switches == (True, True), 60)


@pytest.mark.parametrize(
    "quirks", [Quirks(), Quirks(latched_fault_blocks_both=True, delay_runs_again_after_clear=True)]
)
def test_under_voltage_never_blocks_the_charging_that_cures_it(kind, quirks):
    rig = Rig(kind, quirks=quirks, plant={"soc_percent": 5})
    rig.cells.soc[6] = -0.005
    rig.run(10)
    assert (rig.blocking, rig.switches) == ({"cell_undervoltage"}, (True, False))
    rig.connect(charger_a=10).run_until(lambda: rig.switches == (True, True), 120)


@pytest.mark.parametrize(
    ("circuit", "fault", "switches"),
    [
        ({"charger_a": 21}, "charge_overcurrent", (False, True)),
        ({"load_a": 21}, "discharge_overcurrent", (True, False)),
        ({"short_ohm": 0.05}, "short_circuit", (True, False)),
    ],
)
def test_current_faults_open_their_own_direction(rig, circuit, fault, switches):
    rig.connect(**circuit).run(1.75)
    assert (rig.blocking, rig.switches) == ({fault}, switches)
    rig.connect().repair().run(15)
    assert (rig.blocking, rig.switches) == (set(), (True, True))


def test_currents_just_inside_the_limits_trip_nothing(rig):
    rig.connect(load_a=19).run(10).connect(charger_a=19.9).run(10)
    assert rig.raised == []


def test_an_over_current_that_keeps_coming_back_locks(rig):
    rig.connect(charger_a=25).run(200)
    assert rig.raised == ["charge_overcurrent"] * 4
    assert (rig.last.state, rig.switches) == (State.LOCKED, (False, True))


@pytest.mark.parametrize(
    ("failure", "fault"),
    [
        ("dead_cell", "dead_cell"),
        ("open_thermistor", "thermistor_open"),
        ("shorted_thermistor", "thermistor_shorted"),
    ],
)
def test_sensor_failures_are_told_apart(rig, failure, fault):
    rig.inject(failure, cell=4, thermistor=2).run(20)
    assert (rig.raised, rig.switches) == ([fault], (False, False))
    rig.repair().run(8)
    assert rig.switches == (True, True)


def test_one_corrupt_sample_opens_nothing_and_moves_no_estimate(rig):
    before = rig.last.soc.value
    rig.inject("corrupt_sample")
    for snapshot in rig.cycles(5):
        assert (rig.switches, snapshot.soc.value) == ((True, True), pytest.approx(before))
    assert "corrupt_sample" in rig.active


def test_without_valid_measurements_everything_stops_and_the_bounds_grow(kind):
    rig = Rig(kind, **UNBALANCED).run(8)
    assert rig.bleeding == {2}
    rig.failures.garbage_s = 60
    rig.run(2.5)
    assert (rig.switches, rig.bleeding) == ((False, False), set())
    before = rig.last.soc
    after = rig.run(50).last.soc
    assert after.value == before.value
    assert after.low < before.low - 0.02


def test_stopping_turns_everything_off_for_good(kind):
    rig = Rig(kind, **UNBALANCED).run(8)
    rig.loop.stop(8.0)
    assert (rig.switches, rig.bleeding) == ((False, False), set())
    rig.run(30)
    assert (rig.switches, rig.bleeding, rig.last.state) == ((False, False), set(), State.SHUTDOWN)


def broken(*arguments):
    raise ZeroDivisionError("a bug")


@pytest.mark.parametrize("where", ["front end", "controller"])
def test_an_exception_in_the_safety_task_opens_both_switches(kind, monkeypatch, where):
    rig = Rig(kind, **UNBALANCED).run(8)
    with monkeypatch.context() as patch:
        patch.setattr(
            *((rig.front_end, "read") if where == "front end" else (Controller, "protect")), broken
        )
        rig.run(0.25)
        assert (rig.switches, rig.bleeding) == ((False, False), set())
        assert rig.last.charge_reasons == ("internal_error",)
    rig.run(60)
    assert (rig.switches, rig.last.state) == ((False, False), State.LOCKED)


def test_an_exception_elsewhere_warns_and_protection_goes_on(kind, monkeypatch):
    monkeypatch.setattr(Estimator, "count", broken)
    rig = Rig(kind).run(4)
    assert (rig.active, rig.switches) == ({"task_error"}, (True, True))
    assert rig.connect(charger_a=25).run(2).switches == (False, True)


def test_a_failed_read_is_never_replaced_by_old_data(rig, monkeypatch):
    def fail():
        raise HardwareError("no answer")

    with monkeypatch.context() as patch:
        patch.setattr(rig.front_end, "read", fail)
        assert (rig.run(1).last.measurement, rig.switches) == (None, (True, True))
        assert (rig.run(1.5).blocking, rig.switches) == ({"measurement_timeout"}, (False, False))
    rig.run_until(lambda: rig.switches == (True, True), 10)


def test_a_blocked_switch_spares_its_diode_only_while_the_current_lasts(kind):
    rig = Rig(kind, {"switches": {"diode_bypass_a": 2}}, plant={"ambient_c": -5}).run(8)
    assert rig.connect(load_a=1).run(5).switches == (False, True)
    assert rig.connect(load_a=8).run(2).switches == (True, True)
    assert rig.connect(charger_a=8).run(0.5).switches == (False, True)


def test_the_diode_is_not_spared_if_that_is_turned_off(kind):
    rig = Rig(kind, {"switches": {"diode_bypass": False}}, plant={"ambient_c": -5})
    assert rig.connect(load_a=8).run(15).switches == (False, True)


def test_a_stall_is_counted_and_never_caught_up(rig, monkeypatch):
    times, read = [], rig.front_end.read

    def slow_once():
        times.append(rig.plant.now_s())
        if len(times) == 2:
            rig.plant.sleep(0.8)
        return read()

    monkeypatch.setattr(rig.front_end, "read", slow_once)
    run_until(rig.loop, rig.plant, lambda: len(times) == 4)
    assert (times, rig.loop.timing.overruns) == (pytest.approx([4, 4.25, 5.25, 5.5]), 3)


@pytest.mark.parametrize(
    ("percent", "warnings"), [(14, {"soc_low"}), (50, set()), (97, {"soc_high"})]
)
def test_soc_warnings_block_nothing(kind, percent, warnings):
    rig = Rig(kind, plant={"soc_percent": percent}).run(4)
    assert (rig.active, rig.switches) == (warnings, (True, True))


def test_a_bypassed_switch_opens_when_reads_fail(kind, monkeypatch):
    def fail():
        raise HardwareError("no answer")

    rig = Rig(kind, {"switches": {"diode_bypass_a": 2}}, plant={"ambient_c": -5})
    assert rig.connect(load_a=8).run(10).switches == (True, True)
    monkeypatch.setattr(rig.front_end, "read", fail)
    assert not rig.run(0.25).switches[0]


def test_a_partial_measurement_is_shown_and_nothing_is_decided_on_it():
    rig = Rig("emulated", plant={"cell_v": 3.8}).run(1)
    assert rig.last.measurement.cell_v == pytest.approx([3.8] * 13, abs=0.001)
    for snapshot in rig.cycles(1.25):
        assert (snapshot.valid, snapshot.soc, snapshot.faults) == (False, None, ())
        assert rig.switches == (False, False)
    assert rig.run(0.5).switches == (True, True)


@pytest.mark.parametrize(("planned", "moved_ah"), [(True, -0.1), (False, 0)])
def test_a_long_cycle_is_counted_and_a_stall_is_not(planned, moved_ah):
    rig = Rig("direct").connect(load_a=0.6).run(4)
    cycles = rig.loop.cycles(rig.plant)
    next(cycles)
    before_ah = rig.last.net_ah
    if planned:
        rig.loop.postpone(600)
    rig.plant.sleep(600.25)
    next(cycles)
    assert rig.last.net_ah - before_ah == pytest.approx(moved_ah, abs=0.002)
