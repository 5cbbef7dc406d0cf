"""A BQ76952's pre-discharge in closed loop, on a pack like Libre Solar's C1: 52.8 V and 40 Ω."""

import math
from dataclasses import fields

import pytest

from bms.control.lifecycle import State
from bms.settings.pack_file import build_pack
from bms.testing import Bench
from hal.errors import SoftShutdownError
from sim_backend.bq769x2.spec import Quirks
from sim_backend.pins import Predischarge
from tests.support import Rig

AFE = {"chip": "bq76952", "shunt_mohm": 0.3, "thermistors": [1, 3]}
LIMITS = {"charge_max_a": 100, "discharge_max_a": 100, "short_circuit_a": 270}
EVERY_QUIRK = Quirks(**{field.name: True for field in fields(Quirks)})


def c1(**tables):
    layout = {"cell": "lfp-280ah", "series": 16, "rated_current_a": 70}
    return build_pack({"pack": layout, "afe": AFE, "limits": LIMITS, **tables}, "pack.toml")


@pytest.fixture(params=["direct", "emulated", "every quirk"])
def made(request):
    def rig(farads, plant=None, precharge=None, cycle_s=0.25, sensors=None, **tables):
        table = {"resistor_ohm": 40} | (precharge or {})
        pack = c1(precharge=table, **tables)
        kind = "direct" if request.param == "direct" else "emulated"
        quirks = EVERY_QUIRK if request.param == "every quirk" else None
        plant = {"load_capacitance_f": farads} | (plant or {})
        return Rig(kind, pack, quirks, cycle_s, plant=plant, sensors=sensors or {})

    return rig


def resistor_on(rig):
    return rig.plant.device.predischarge is Predischarge.ON


def cause(rig):
    return next(
        event.fault.cause for event in rig.events if event.kind == "fault" and event.fault.blocks
    )


def up(rig):
    return (rig.raised, rig.switches, rig.last.state) == ([], (True, True), State.ACTIVE)


@pytest.mark.parametrize("farads", [0, 0.001, 0.01, 0.02])
def test_until_the_switch_conducts_the_reason_is_precharge_and_no_current_is_offered(made, farads):
    rig = made(farads).connect(load_a=20)
    for last in rig.cycles(10):
        if not rig.switches[1]:
            assert last.discharge_reasons in (("boot",), ("self_test",), ("precharge",))
            assert last.limits.discharge.current_a == 0
        if resistor_on(rig):
            assert (last.state, last.charge_reasons) == (State.PRECHARGE, ())
    assert (up(rig), rig.plant.current_a) == (True, -20)


def test_a_big_inverter_comes_up_in_bursts_if_it_is_given_the_time(made):
    # 40 Ω and 48 mF leave 5 % after 5.75 s.
    rig = made(0.048, precharge={"timeout_s": 8}).connect(load_a=20)
    on_s = sum(resistor_on(rig) for _ in rig.cycles(18)) / 4
    assert up(rig)
    # That shows a cycle later, and may have been just too late to spare it a last whole burst.
    assert 5.75 <= on_s <= 5.75 + 0.25 + 2.55


def test_without_the_time_it_is_given_up_early_and_never_meets_the_switch(made):
    rig = made(0.048, precharge={"timeout_s": 2.5})
    seen = [(resistor_on(rig), rig.switches[1]) for _ in rig.cycles(10)]
    assert [sum(column) / 4 for column in zip(*seen, strict=True)] == [
        pytest.approx(0.5, abs=0.3),
        0,
    ]
    assert (rig.raised, "rose only to" in cause(rig)) == (["precharge_failed"], True)


def test_a_short_gets_three_tries_of_half_a_second(made):
    rig = made(0.005).inject("short_circuit")
    assert not any(rig.switches[1] for _ in rig.cycles(45))
    assert (rig.raised, rig.last.state) == (3 * ["precharge_failed"], State.LOCKED)
    assert -rig.plant.net_ah * 3600 <= 3 * 0.5 * 52.9 / 40
    assert cause(rig).startswith("the load stayed at 0.0 V of 52.8 V while 1.3 A flowed")
    assert rig.switches == (True, False)
    assert rig.repair().command("clear").run(15).switches == (True, True)


def test_an_open_resistor_is_told_from_a_short(made, monkeypatch):
    rig = made(0.005)
    monkeypatch.setattr(rig.panel, "precharge", lambda *arguments: 0.0)
    assert "while 0.0 A flowed" in cause(rig.run(6))


def test_a_standing_load_within_the_gap_is_closed_onto_at_the_time_out(made):
    # 3 W is 930 Ω, which leaves 4.1 % across the resistor.
    rig = made(0.005, {"load_idle_w": 3}).run(8)
    assert (up(rig), rig.plant.current_a) == (True, pytest.approx(-3 / 52.8, rel=0.01))


def test_a_larger_one_is_named_with_the_resistor_that_would_do(made):
    # 30 W is 93 Ω. It takes 70 % of the voltage, and would take 95 % behind 4.9 Ω.
    rig = made(0.005, {"load_idle_w": 30})
    assert not any(rig.switches[1] for _ in rig.cycles(10))
    assert "stopped rising at 36.9 V of 52.8 V, since it draws 0.40 A" in cause(rig)
    assert float(cause(rig).split()[-2]) == pytest.approx(4.9, abs=0.05)
    assert up(made(0.005, {"load_idle_w": 30}, {"resistor_ohm": 4.7}).run(8))


@pytest.mark.parametrize(("short", "raised"), [(False, []), (True, ["short_circuit"])])
def test_behind_a_stalled_host_the_chip_ends_it_by_itself(made, short, raised):
    rig = made(0.005)
    if short:
        rig.inject("short_circuit")
    rig.run_until(lambda: resistor_on(rig), 5)
    before_ah = rig.plant.net_ah
    rig.plant.sleep(6)
    assert (resistor_on(rig), rig.switches[1]) == (False, not short)
    # The resistor's 1.32 A for 2.55 s, and 2.7 kA for the 200 µs of the trip.
    assert (before_ah - rig.plant.net_ah) * 3600 < 3.4 + 1.5
    assert rig.run(1).raised == raised


def test_no_burst_goes_on_unseen(made):
    rig = made(0.02)
    rig.run_until(lambda: resistor_on(rig), 5)
    assert not resistor_on(rig.inject("corrupt_sample").run(0.25))
    assert up(rig.run(8))


def test_every_closing_has_its_own(made):
    rig = made(0.01).connect(load_a=20).run(7)
    assert up(rig.command("off").run(0.25).command("on").run(6))
    rig.connect(load_a=120).run(3).connect(load_a=20).run(1).connect().run(25)
    assert (rig.raised, rig.switches) == (["discharge_overcurrent"], (True, True))
    rig.connect(load_a=20).inject("chip_reset").run(14)
    assert (rig.raised[1:], rig.plant.current_a) == (["front_end_reset"], -20)


@pytest.mark.parametrize("cold", [False, True])
def test_a_charger_has_the_load_up_already(made, cold):
    rig = made(1.0, {"ambient_c": -5 if cold else 25}).connect(charger_a=10, charger_v=56).run(8)
    assert (rig.raised, rig.switches) == (["charge_undertemperature"] * cold, (not cold, True))
    assert rig.plant.current_a == 10 * (not cold)


def test_its_current_may_close_a_held_charge_switch_but_lets_no_charge_in(made):
    rig = made(0.3, {"ambient_c": -5}, {"resistor_ohm": 2}, switches={"diode_bypass_a": 12})
    spared = [resistor_on(rig) and rig.switches[0] for _ in rig.cycles(10)]
    assert any(spared) == bool(rig.chip)
    assert (rig.raised, rig.switches) == (["charge_undertemperature"], (False, True))
    assert rig.connect(charger_a=10).run(1).plant.current_a == 0


@pytest.mark.parametrize("line", ["contactor", "heartbeat"])
def test_a_relay_in_series_closes_first(made, line):
    rig = made(0.01, gpio={line: 9}).connect(load_a=20).run(8)
    assert up(rig)
    for _ in range(12):
        rig.plant.sleep(0.25)
    assert up(rig.run(6).command("off").run(3).command("on").run(6))
    assert (rig.plant.current_a, rig.failures.contactor_welded) == (-20, False)


@pytest.mark.parametrize("cycle_s", [0.05, 1, 60])
def test_at_any_cycle(made, cycle_s):
    assert up(made(0.01, cycle_s=cycle_s).connect(load_a=2).run(max(7, 7 * cycle_s)))


@pytest.mark.parametrize("pack", ["lfp-16s", "libre-solar-c1", "solar-15s", "contactor-13s"])
@pytest.mark.parametrize("afe", ["direct", "emulated"])
def test_a_scenario_with_long_cycles_loses_only_the_seconds_of_the_precharge(pack, afe):
    bench = Bench(pack, afe=afe, cycle_s=60)
    bench.step(do="discharge", current_a=2, duration_s=180)
    # A chip's first measurement waits for the second cycle.
    assert -bench._bench.plant.net_ah * 3600 / 2 > (180 if afe == "direct" else 120) - 5
    status = bench.status
    assert (status["state"], status["faults"], bench.truth.current_a) == ("active", [], -2)
    assert (status["time_s"], bench.truth.time_s) == pytest.approx((180, 180), abs=0.5)


def test_a_precharge_gets_its_cycles_in_a_step_that_is_shorter_than_the_cycle():
    bench = Bench("solar-15s", afe="direct", cycle_s=60)
    bench.step(do="discharge", current_a=2, duration_s=5)
    assert (bench.status["state"], bench.truth.current_a) == ("active", -2)


def test_a_relay_with_a_usual_resistor_goes_by_the_loads_voltage(made, monkeypatch):
    relay = {"precharge": {"resistor_ohm": 25}, "gpio": {"precharge": 23}}
    rig = made(0.048, **relay)
    rig.run_until(lambda: rig.panel.active, 4)
    took_s = rig.run_until(lambda: rig.switches[1], 6)
    assert (took_s > 25 * 0.048 * math.log(20), up(rig.run(2))) == (True, True)
    rig = made(0.048, **relay)
    monkeypatch.setattr(rig.panel, "precharge", lambda *arguments: 0.0)
    assert rig.run(9).raised == ["precharge_failed"]


def on_the_chip(**scenario):
    return Rig("emulated", c1(precharge={"resistor_ohm": 40}), **scenario).run(6)


def test_a_shipped_chip_waits_for_the_capacitor_and_a_charger_wakes_it():
    rig = on_the_chip()
    rig.loop.stop(6.0)
    with pytest.raises(SoftShutdownError):
        rig.front_end.ship()
    rig.plant.sleep(60)
    assert (rig.chip.soft_shutdown, rig.chip.answers) == (False, False)
    rig.connect(charger_a=10, charger_v=56)
    rig.plant.sleep(0.25)
    rig.plant.sleep(0.25)
    rig.start()
    assert rig.run(5).plant.current_a == 10


@pytest.mark.parametrize("failure", ["open_thermistor", "shorted_thermistor"])
def test_a_broken_ts3_is_never_blamed_on_ts1(failure):
    rig = on_the_chip().inject(failure, thermistor=2).run(5)
    assert len(rig.blocking) == 3
    for fault in rig.last.faults:
        assert fault.cause.endswith(": thermistor 2 (TS3)")


def test_a_thermistor_that_is_truly_cold_is_named_by_its_pin():
    rig = on_the_chip(plant={"ambient_c": -1, "gradient_c": -1})
    assert cause(rig).startswith("thermistor 2 (TS3) at -1.2")


@pytest.mark.parametrize("circuit", [{"load_a": 20}, {"charger_a": 20}])
def test_a_reversed_shunt_is_found_on_this_chip_too(circuit):
    rig = on_the_chip(sensors={"shunt_reversed": True}).run(6).connect(**circuit).run(15)
    assert (rig.raised, rig.switches) == (["shunt_reversed"], (False, False))
