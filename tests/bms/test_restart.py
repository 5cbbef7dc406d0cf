"""A restart forgets nothing that kept the pack safe, and nothing remembered strands it."""

import math

import pytest

from bms.testing import Bench
from tests.support import Rig, make_pack

PACKS = ["example-13s", "lfp-16s", "contactor-13s", "stack-27s"]
# What is injected, and whether a charger or a load then shows it.
FAILURES = [
    ({"fault": "short_circuit", "ohm": 0.01}, "rest"),
    ({"fault": "dead_cell", "cell": 3}, "discharge"),
    ({"fault": "open_thermistor", "thermistor": 1, "pin_v": 2.4}, "charge"),
    ({"fault": "shorted_thermistor", "thermistor": 1}, "charge"),
    ({"fault": "open_sense_wire", "cell": 4}, "charge"),
    ({"fault": "frozen_readings"}, "charge"),
]


def blocked(bench):
    return {way for fault in bench.status["faults"] for way in fault["blocks"]}


def closed(bench):
    return {way for way in ("charge", "discharge") if bench.status[f"{way}_switch"]}


def broken(pack, inject, use):
    bench = Bench(pack, cycle_s=0.5, plant={"soc_percent": 60})
    bench.step(do="rest", duration_s=10)
    bench.step(do="inject", **inject)
    current_a = 100 if pack == "lfp-16s" else 10
    step = {"do": use} | ({} if use == "rest" else {"current_a": current_a})
    for _ in range(300):
        bench.step(**step, duration_s=2)
        if blocked(bench):
            return bench, step
    pytest.fail("it has raised nothing")


@pytest.mark.parametrize("pack", PACKS)
@pytest.mark.parametrize(("inject", "use"), FAILURES, ids=[each["fault"] for each, _ in FAILURES])
def test_a_fault_stands_through_restarts_until_it_is_repaired(pack, inject, use):
    bench, step = broken(pack, inject, use)
    ways = blocked(bench)
    for crash in (True, False):
        bench.step(do="reboot", crash=crash)
        # A retry may come no sooner than its 10 s.
        for _ in range(16):
            bench.step(**step, duration_s=0.5)
            assert blocked(bench) >= ways
            assert not closed(bench) & ways
    bench.step(do="repair")
    bench.reboot()
    bench.step(do="rest", duration_s=40)
    assert closed(bench) == {"charge", "discharge"}


@pytest.mark.parametrize("crash", [True, False])
def test_retries_add_up_over_restarts_and_lock(crash):
    bench, trips = Bench("example-13s", plant={"soc_percent": 30}), 0
    while bench.status["state"] != "locked":
        bench.step(do="charge", current_a=30, until_fault="charge_overcurrent", duration_s=60)
        trips += 1
        bench.step(do="reboot", crash=crash)
        bench.step(do="rest", duration_s=10 * 2 ** (trips - 1) + 5)
        assert trips < 10
    # The first, and three retries.
    assert trips == 4


@pytest.mark.parametrize("pack", ["example-13s", "lfp-16s"])
def test_a_cold_pack_still_waits_for_its_release_level(pack):
    bench = Bench(pack, plant={"ambient_c": -3})
    for celsius, charges in ((-3, False), (3, False), (8, True)):
        bench.step(do="ambient", temperature_c=celsius, soak=True)
        bench.step(do="rest", duration_s=10)
        bench.step(do="reboot", crash=True)
        bench.step(do="rest", duration_s=15)
        assert bench.status["charge_switch"] == charges


def test_quiet_time_adds_up_over_short_runs_so_that_rare_trips_never_lock():
    bench = Bench("example-13s", afe="direct", cycle_s=1, plant={"soc_percent": 30})
    for _ in range(5):
        bench.step(do="charge", current_a=30, until_fault="charge_overcurrent", duration_s=60)
        for _ in range(2):
            bench.step(do="rest", duration_s=320)
            bench.reboot()
        bench.step(do="rest", duration_s=5)
        assert bench.status["state"] == "active"


def restart(rig, **pack):
    rig.loop.stop(rig.plant.now_s())
    rig.loop.publish(rig.plant.now_s())
    rig.pack = rig.simulator.pack = make_pack(**pack) if pack else rig.pack
    rig.start(rig.memory)
    return rig


@pytest.mark.parametrize("restarts", [False, True])
def test_a_loose_contact_does_not_acquit_a_thermistor_that_has_jumped(restarts):
    rig = Rig("direct", {"afe": {"shunt_mohm": 2.0, "thermistors": [1]}}).run(20)
    rig.failures.forced_c[0] = 10.0
    rig.run(10)
    rig.failures.forced_c[0] = -math.inf
    (restart(rig) if restarts else rig).run(2)
    rig.failures.forced_c[0] = 10.0
    assert rig.run(60).blocking == {"thermistor_open"}


def test_a_thermistor_that_agrees_with_the_others_after_a_restart_was_repaired():
    rig = Rig("direct").run(20)
    rig.failures.forced_c[0] = 10.0
    assert rig.run(10).blocking == {"thermistor_open"}
    assert restart(rig.repair().set_temperature(11)).run(10).switches == (True, True)


def test_a_fuller_cell_that_is_fitted_while_off_is_no_stuck_fet():
    pack = {"limits": {"cell_max_v": 4.15}}
    rig = Rig("direct", pack, cycle_s=2, sensors={"current_offset_a": 0.005}).run(6)
    rig.command("off").run(700).cells.soc[3] = 1.0
    assert restart(rig).command("on").run(120).blocking == {"cell_overvoltage"}


def test_a_limit_that_is_lowered_while_off_does_not_trip_on_the_last_runs_current():
    rig = Rig("direct").run(5).connect(load_a=18).run(60).connect(load_a=2)
    assert restart(rig, limits={"discharge_max_a": 12}).run(10).switches == (True, True)
