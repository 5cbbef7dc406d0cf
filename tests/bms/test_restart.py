"""A restart forgets nothing that kept the pack safe, and nothing remembered strands it."""

import pytest

from bms.testing import Bench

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
