"""Each failure's name, reaction and way back, in closed loop."""

from dataclasses import fields, replace
from itertools import pairwise

import pytest

from bms.control.commands import Hold, Reload
from bms.control.lifecycle import State
from bms.estimation.estimator import Estimator
from hal.lines import Output
from sim_backend.bq769x0.spec import Quirks
from tests.support import ALL_LINES, Rig

OFF, ON = (False, False), (True, True)
BOOT_PIN = {"gpio": {"boot": 17}}
UNBALANCED = {"plant": {"soc_percent": 85}, "cell": [{"number": 3, "soc_percent": 95}]}


@pytest.fixture(params=["direct", "emulated"])
def kind(request):
    return request.param


@pytest.mark.parametrize(
    ("failure", "fault", "within_s"),
    [
        ("chip_reset", "front_end_reset", 0.25),
        ("chip_fault", "front_end_fault", 0.25),
        ("alert_override", "external_override", 0.25),
        ("counter_stalled", "counter_stalled", 1.5),
        ("open_sense_wire", "open_sense_wire", 4.5),
    ],
)
def test_it_opens_both_by_name_and_comes_back(kind, failure, fault, within_s):
    rig = Rig(kind, BOOT_PIN).run(4).inject(failure, cell=6).run(within_s)
    assert (rig.blocking, rig.switches) == ({fault}, OFF)
    assert fault in rig.last.charge_reasons
    rig.run(3).repair().run_until(lambda: rig.switches == ON, 20)


@pytest.mark.parametrize("quirk", [field.name for field in fields(Quirks)])
@pytest.mark.parametrize("value", [False, True])
def test_a_life_of_trips_on_either_side_of_each_uncertain_behaviour(quirk, value):
    rig = Rig("emulated", BOOT_PIN, Quirks(**{quirk: value}), **UNBALANCED).run(8)
    assert (rig.switches, rig.bleeding, rig.raised) == (ON, {2}, [])
    for soc, switches in [(-0.005, (True, False)), (0.85, ON), (1.03, (False, True)), (0.85, ON)]:
        rig.cells.soc[7] = soc
        assert rig.run(8).switches == switches
    assert rig.inject("chip_fault").run(1).switches == OFF
    assert rig.repair().run(15).switches == ON
    rig.front_end.ship()
    assert rig.run(15).switches == ON


@pytest.mark.parametrize(("tables", "switches"), [(BOOT_PIN, ON), ({}, OFF)])
def test_a_brown_out_is_cured_by_the_boot_line_alone(tables, switches):
    rig = Rig("emulated", tables).run(4).inject("brown_out").run(15)
    assert (rig.raised, rig.switches) == (["measurement_timeout"], switches)


def test_a_boot_that_gives_no_cells_is_booted_again(monkeypatch):
    rig = Rig("emulated", BOOT_PIN)
    monkeypatch.setattr(rig.chip._adc, "_convert_cells", lambda *arguments, **options: None)
    assert rig.run(10).switches == OFF
    assert rig.run(15).switches == ON


@pytest.mark.parametrize("crc", [False, True])
def test_a_noisy_bus_warns_and_opens_nothing(crc):
    tables = {"afe": {"shunt_mohm": 2.0, "crc": crc}}
    rig = Rig("emulated", tables, **UNBALANCED).inject("bus_errors", share=0.05).run(4)
    assert all(rig.switches == ON for _ in rig.cycles(900))
    assert (rig.raised, "bus_errors" in rig.active, rig.plant.bled_ah[2] > 0) == ([], True, True)
    assert "bus_errors" not in rig.repair().run(300).active


def test_a_dead_bus_opens_what_can_still_be_opened(kind):
    rig = Rig(kind, ALL_LINES, **UNBALANCED).run(12).connect(charger_a=1).run(1)
    assert (rig.plant.current_a, rig.bleeding) == (1, {2})
    rig.inject("dead_bus").run(2.5)
    assert (rig.blocking, rig.plant.current_a) == ({"measurement_timeout"}, 0)
    assert Output.CONTACTOR not in rig.panel.active
    assert rig.run(3).panel.cut_off
    # The chip cannot be reached, so its bleed ends with the first transfer that gets through.
    rig.repair().run(0.25)
    assert (rig.switches, rig.bleeding) == (OFF, set())


def test_the_alert_line_tells_a_dead_bus_from_a_sleeping_chip():
    rig = Rig("emulated", ALL_LINES).run(8).inject("dead_bus").run(3)
    with pytest.raises(Exception, match="ALERT is high"):
        rig.loop.start()


def test_a_broken_alert_wire_warns(monkeypatch):
    rig = Rig("emulated", ALL_LINES).run(8)
    monkeypatch.setattr(rig.front_end._alert_line, "get", lambda: False)
    assert (rig.run(3).active, rig.switches) == ({"alert_line"}, ON)


def test_a_write_that_is_acknowledged_and_not_applied(kind):
    rig = Rig(kind, ALL_LINES).run(8).inject("writes_ignored").connect(charger_a=25).run(4.5)
    assert (rig.blocking, rig.plant.current_a) == ({"charge_overcurrent", "outputs_ignored"}, 0)
    assert rig.last.switches.charge
    rig.connect().repair().run_until(lambda: rig.plant.conducts.discharge, 30)


@pytest.mark.parametrize("load_first", [False, True])
def test_frozen_readings_show_when_the_current_steps_or_charge_moves(kind, load_first):
    rig = Rig(kind).connect(load_a=10 * load_first).run(6).inject("frozen_readings").run(1)
    took_s = rig.connect(load_a=10).run_until(lambda: rig.switches == OFF, 120)
    assert (rig.blocking, took_s > 4) == ({"frozen_readings"}, load_first)
    rig.repair().run_until(lambda: rig.switches == ON, 20)


@pytest.mark.parametrize("pack", ["example-13s", "a123-15s"])
@pytest.mark.long
def test_a_noiseless_charge_and_rest_are_not_taken_for_frozen(pack, bms_bench):
    bench = bms_bench(pack, cycle_s=1, plant={"soc_percent": 85})
    bench.step(do="charge", c_rate=0.5, duration_s=3000, expect={"faults": []})


def test_a_wide_spread_warns(kind, bms_bench):
    bench = bms_bench("example-13s", kind, cell=[{"number": 5, "soc_percent": 5}])
    bench.step(do="rest", duration_s=15, expect={"faults": ["cell_spread"], "state": "active"})


@pytest.mark.parametrize(("kelvin_per_s", "raised"), [(0.3, []), (1.0, ["temperature_rise"])])
def test_a_fast_temperature_rise_opens_both_long_before_any_limit(kind, kelvin_per_s, raised):
    rig = Rig(kind, plant={"ambient_c": 10}).run(4)
    for _ in rig.cycles(21):
        rig.cells.temperature_c[6] += kelvin_per_s / 4
    assert rig.raised == raised
    rig.run(70)
    assert rig.switches == ON


@pytest.mark.parametrize(
    ("direction", "circuit"), [("charge", "charger_a"), ("discharge", "load_a")]
)
def test_current_through_an_open_switch_locks(kind, direction, circuit):
    rig = Rig(kind).run(4).inject(f"{direction}_switch_shorted").connect(**{circuit: 3})
    rig.command("off").run(3)
    assert (rig.blocking, rig.last.state) == ({f"{direction}_switch_failed"}, State.LOCKED)
    assert rig.repair().command("on").run(60).switches == OFF
    assert rig.command("clear").run(1).switches == ON


@pytest.mark.parametrize(
    ("failure", "warnings"),
    [(None, set()), ("bleed_stuck", {"bleed_stuck"}), ("bleed_open", {"bleed_ineffective"})],
)
def test_a_bleed_that_does_nothing_or_will_not_stop(failure, warnings):
    plant, cell = {"soc_percent": 80}, [{"number": 3, "soc_percent": 87}]
    rig = Rig("direct", {"capacity_ah": 3}, cycle_s=2.0, plant=plant, cell=cell)
    if failure:
        rig.inject(failure, cell=3 if failure == "bleed_open" else 9)
    rig.run(5000)
    assert (rig.active, rig.switches) == (warnings, ON)
    assert [fault.cell for fault in rig.last.faults] == {None: [], "bleed_stuck": [9]}.get(
        failure, [3]
    )
    assert any(rig.bleeding for _ in rig.cycles(60)) == (failure != "bleed_stuck")
    assert rig.repair().command("clear").run(4).active == set()


def test_a_deep_discharge_locks_charging_out_until_a_person_clears_it(kind):
    rig = Rig(kind, plant={"soc_percent": 3})
    rig.cells.soc[4] = -0.02
    rig.connect(charger_a=5).run(60)
    assert (rig.plant.net_ah, rig.last.state) == (0, State.LOCKED)
    assert rig.last.charge_reasons == ("deep_discharge",)
    rig.command("clear").run_until(lambda: rig.switches == ON, 300)


@pytest.mark.parametrize("circuit", [{"load_a": 25}, {"short_ohm": 0.05}])
def test_an_over_current_is_retried_only_once_the_load_has_gone(kind, circuit):
    rig = Rig(kind).run(4).connect(**circuit).run(2)
    charge_closed = [rig.switches[0] for _ in rig.cycles(200) if not rig.switches[1]]
    assert (len(charge_closed), len(rig.raised)) == (800, 1)
    assert sum(charge_closed) / 800 == pytest.approx(0.9, abs=0.02)
    assert rig.connect().repair().run_until(lambda: rig.switches == ON, 22) >= 10


def test_a_short_that_keeps_coming_back_is_retried_ever_later_and_then_locks(kind):
    rig, waits_s = Rig(kind).run(4), []
    for _ in range(3):
        rig.inject("short_circuit").run(0.25).repair()
        waits_s.append(rig.run_until(lambda: rig.switches == ON, 60))
    assert waits_s == pytest.approx([13, 23, 43], abs=0.5)
    rig.inject("short_circuit").run(0.25).repair().run(300)
    assert (rig.last.state, rig.switches) == (State.LOCKED, (True, False))
    assert rig.command("clear").run(0.5).switches == ON


def test_a_restart_unlocks_nothing_and_lifts_no_hold(kind):
    rig = Rig(kind, {"limits": {"retries": 0}}).run(4).connect(charger_a=25).run(2).connect()
    rig.loop.submit(Hold("link", ("discharge",)))
    rig.run(0.25).start(rig.memory)
    assert all(rig.switches == OFF for _ in rig.cycles(60))
    assert rig.last.charge_reasons == ("charge_overcurrent",)
    assert rig.last.discharge_reasons == ("held_by_link",)


def test_no_command_closes_a_switch_that_a_fault_holds_open(kind):
    rig = Rig(kind, plant={"ambient_c": -5}).run(8)
    for name in ["clear", "on", "off", "on", "clear"]:
        assert not any(rig.switches[0] for _ in rig.command(name).cycles(1))
    assert rig.switches == (False, True)


def test_off_stops_balancing_too(kind):
    rig = Rig(kind, **UNBALANCED).run(8).command("off").run(0.25)
    assert (rig.switches, rig.bleeding, rig.last.state) == (OFF, set(), State.STANDBY)


def test_a_flood_of_commands_is_refused():
    rig = Rig("direct")
    assert sum(rig.loop.submit(Hold("link", ())) for _ in range(1000)) == 64


def test_frozen_readings_at_rest_do_not_bleed_a_cell_empty():
    rig = Rig("direct", {"capacity_ah": 2}, cycle_s=2.0, **UNBALANCED).run(10)
    assert 0.01 < rig.inject("frozen_readings").run(4000).plant.bled_ah[2] / 2 < 0.021


def test_a_thermistor_that_flips_between_open_and_shorted(kind):
    rig = Rig(kind).run(4)
    for failure in ["open_thermistor", "shorted_thermistor"] * 2:
        rig.inject(failure).run(2)
    assert rig.switches == OFF


@pytest.mark.parametrize("clock_rate", [0.965, 1.035])
def test_a_runaway_is_seen_in_time_whatever_the_chips_clock(clock_rate):
    rig = Rig("emulated", plant={"ambient_c": 10, "heat_capacity_j_per_k": 1e6})
    rig.chip.spec = replace(rig.chip.spec, clock_rate=clock_rate)
    for _ in rig.run(4).cycles(21):
        rig.cells.temperature_c[6] += 0.55 / 4
    assert rig.raised == ["temperature_rise"]


def test_clearing_a_switch_that_still_leaks_locks_it_again(kind):
    rig = Rig(kind).run(4).inject("charge_switch_shorted").connect(charger_a=3).command("off")
    rig.run(3).command("clear").run(3).connect().command("on").run(60)
    assert (rig.switches, [fault.name for fault in rig.memory.latches.faults]) == (
        OFF,
        ["charge_switch_failed"],
    )


def test_a_broken_estimator_keeps_no_lock_from_being_saved(kind, monkeypatch):
    rig = Rig(kind, {"limits": {"retries": 0}}).run(4)
    monkeypatch.setattr(Estimator, "soc", lambda self: 1 / 0)
    rig.connect(charger_a=25).run(2)
    assert (rig.active, len(rig.memory.latches.faults)) == ({"task_error", "charge_overcurrent"}, 1)


def test_a_switch_that_will_not_close_is_a_fault_and_no_contactor_chatters():
    rig = Rig("emulated", {"gpio": {"contactor": 9}}).run(8).command("off").run(2)
    lines = [snapshot.lines for snapshot in rig.inject("writes_ignored").command("on").cycles(4)]
    assert rig.blocking == {"outputs_ignored"}
    assert sum(before != after for before, after in pairwise(lines)) == 1


def test_a_reload_does_not_take_a_broken_thermistor_for_mended():
    rig = Rig("emulated").run(10).inject("open_thermistor", pin_v=2.0).run(20)
    assert rig.blocking == {"thermistor_open"}
    for _ in rig.cycles(200):
        rig.cells.temperature_c[:] = rig.cells.ambient_c = max(
            rig.cells.temperature_c[0] - 0.02, 15
        )
    rig.loop.submit(Reload(rig.pack))
    assert (rig.run(60).blocking, rig.switches) == ({"thermistor_open"}, OFF)
