"""Whatever fails, no SOC and no limit outlives what it was worked out from."""

import importlib
import inspect
import pkgutil
from dataclasses import replace
from functools import cache

import pytest

import bms.estimation
import bms.loop
from bms.control.charging.stages import Stages
from bms.control.charging.voltage import ChargeVoltage
from bms.control.commands import SetSoc
from bms.control.tasks import task_table
from bms.estimation.counting import Counting
from bms.estimation.estimator import Estimator
from bms.estimation.power import PowerForecast
from bms.links.feed import Feed
from bms.links.inverter.offer import offer
from bms.links.status import status_json
from bms.simulation.truth import true_soc
from bms.testing import Bench
from tests.support import Rig

CLASSES = [
    kind
    for module in pkgutil.iter_modules(bms.estimation.__path__, "bms.estimation.")
    for _, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
    if kind.__module__ == module.name
    and any(key[0] != "_" and inspect.isfunction(value) for key, value in vars(kind).items())
]
TASKS = [task.name for task in Rig("direct").loop._scheduler._tasks]
LOW_SOC_RULE = {"name": "reserve", "watch": "soc_percent", "below": 30, "blocks": ["discharge"]}
LIMITS = ("charge", "charge_10s", "discharge", "discharge_10s")


def broken(*arguments):
    raise ZeroDivisionError("planted")


def start(**pack):
    return Rig("direct", pack, cycle_s=15, plant={"soc_percent": 61})


def life(rig):
    """Down to 10 % and up to full, whatever the limits say."""
    yield from rig.connect(load_a=10).cycles(1830)
    yield from rig.connect(charger_a=10, charger_v=13 * 4.19).cycles(4200)


@cache
def due_limits():
    return [snapshot.limits for snapshot in life(start().run(60))]


def follow(rig):
    """Returns the last snapshot. The power path has not been disturbed, so the lives compare."""
    for snapshot, due in zip(life(rig), due_limits(), strict=True):
        status_json(snapshot, rig.pack)
        if soc := snapshot.soc:
            truth = true_soc(rig.plant.network, rig.pack)
            assert soc.low - 0.01 <= truth <= soc.high + 0.01
            assert soc.value == pytest.approx(truth, abs=0.1)
        else:
            assert snapshot.gauge is None
        for name in LIMITS:
            assert getattr(snapshot.limits, name).current_a <= getattr(due, name).current_a + 0.3
    assert not rig.raised
    return snapshot


def planted_causes(rig):
    return {e.fault.cause for e in rig.events if e.kind == "fault" and e.text == "task_error"}


def break_class(monkeypatch, kind):
    """Returns a list that grows with each call."""
    calls = []
    for name, member in vars(kind).items():
        written_here = "estimation" in getattr(getattr(member, "__code__", 0), "co_filename", "")
        if isinstance(member, property):
            monkeypatch.setattr(kind, name, property(lambda self: broken(calls.append(1))))
        elif written_here and name != "cycles":  # That is a status's own sum, and no estimate.
            monkeypatch.setattr(kind, name, lambda *_, **__: broken(calls.append(1)))
    return calls


@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_a_failing_estimation_class_leaves_nothing_stale(monkeypatch, kind, from_the_start):
    due_limits()
    rig = None if from_the_start else start().run(60)
    calls = break_class(monkeypatch, kind)
    rig = rig or start().run(60)
    follow(rig)
    assert bool(calls) == any("planted" in cause for cause in planted_causes(rig))


@pytest.mark.parametrize("name", [name for name in TASKS if name not in ("protect", "publish")])
def test_a_failing_task_leaves_nothing_stale(monkeypatch, name):
    def table(*arguments):
        return [
            replace(t, run=lambda now_s, run=t.run: (broken if now_s > 60 else run)(now_s))
            if t.name == name
            else t
            for t in task_table(*arguments)
        ]

    due_limits()
    monkeypatch.setattr(bms.loop, "task_table", table)
    rig = start().run(60)
    last = follow(rig)
    assert planted_causes(rig) == {f"{name}: ZeroDivisionError: planted"}
    assert (last.soc is None) == (name in ("count", "correct_soc", "estimate"))


def test_a_failing_safety_task_or_publisher_leaves_an_inverter_no_current(monkeypatch):
    for owner, name in (("_controller", "protect"), ("_controller", "snapshot")):
        rig = Rig("direct")
        feed = Feed(rig.pack, rig.plant.now_s, rig.plant.now_s, {})
        feed.publish(rig.run(5).last, rig.loop.submit)
        assert offer(feed.status()).discharge_a > 0
        monkeypatch.setattr(getattr(rig.loop, owner), name, broken)
        feed.publish(rig.run(4).last, rig.loop.submit)
        assert feed.status()["stale"]
        assert offer(feed.status())[1:3] == (0, 0)


@pytest.mark.parametrize("where", [(Stages, "update"), (ChargeVoltage, "update")])
def test_limits_that_cannot_be_worked_out_expire_and_say_why(monkeypatch, where):
    rig = Rig("direct").run(20)
    monkeypatch.setattr(*where, broken)
    assert {limit[::2] for limit in rig.run(3.5).last.limits[:4]} == {(0, "task_error")}
    assert rig.last.soc


def test_without_a_forecast_the_limits_are_a_fifth_of_the_capacity(monkeypatch):
    monkeypatch.setattr(PowerForecast, "forecast", broken)
    limits = Rig("direct", plant={"soc_percent": 55}).run(30).last.limits
    assert {limit[::2] for limit in limits[:4]} == {(2, "task_error")}


def test_the_estimator_is_tried_again_and_the_warning_lasts_until_then(monkeypatch):
    rig = start().run(60).connect(load_a=5)
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "correct", broken)
        rig.run(15)
    assert (rig.run(570).active, rig.last.gauge) == ({"task_error"}, None)
    assert not rig.run(120).active
    assert rig.last.gauge
    # Each hand-over may lose one cycle.
    assert rig.last.net_ah == pytest.approx(-5 * 705 / 3600, abs=5 * 2 * rig.cycle_s / 3600)


def test_an_estimate_that_is_no_number_is_a_failure(monkeypatch):
    rig = start().run(60)
    monkeypatch.setattr(Estimator, "soc", lambda _: rig.last.soc._replace(low=float("nan")))
    assert rig.run(30).active == {"task_error"}
    assert rig.last.soc.low < 0.61 < rig.last.soc.high


def test_an_owners_rule_on_soc_still_acts_on_the_plain_count(monkeypatch):
    rig = start(rule=[LOW_SOC_RULE]).run(60).connect(load_a=10)
    monkeypatch.setattr(Estimator, "count", broken)
    rig.run_until(lambda: rig.switches != (True, True), 2000)
    assert rig.last.discharge_reasons == ("reserve",)
    assert true_soc(rig.plant.network, rig.pack) == pytest.approx(0.3, abs=0.05)


def test_an_owners_rule_holds_its_direction_while_the_soc_is_unknown(monkeypatch):
    rig = start(rule=[LOW_SOC_RULE]).run(60)
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "count", broken)
        patch.setattr(Counting, "count", broken)
        rig.run(60)
        assert (rig.switches, rig.last.discharge_reasons) == ((True, False), ("soc_unknown",))
        assert rig.memory.socs is None
    assert rig.run(660).switches == (True, True)


def test_an_owners_rule_on_soc_lets_nothing_close_before_the_first_estimate():
    rig = Rig("direct", {"rule": [LOW_SOC_RULE]}, plant={"soc_percent": 10})
    assert not any(rig.switches[1] for _ in rig.cycles(10))


def test_an_inverter_hears_limits_of_zero_and_no_soc_while_that_is_unknown(monkeypatch):
    bench = Bench("lfp-16s", afe="direct")
    bench.step(do="rest", duration_s=10)
    assert bench.can_frames()[0x351][2:6] != bytes(4)
    monkeypatch.setattr(Estimator, "count", broken)
    monkeypatch.setattr(Counting, "count", broken)
    bench.step(do="rest", duration_s=5)
    assert (bench.status["soc"], bench.status["energy_wh"]) == (None, None)
    assert bench.can_frames()[0x351][2:6] == bytes(4)
    assert 0x355 not in bench.can_frames()


def test_the_plain_counts_bounds_take_in_a_stall(monkeypatch):
    monkeypatch.setattr(Estimator, "correct", broken)
    rig = Rig("direct", {"cell": "generic-lfp"}).run(20)
    rig.loop.submit(SetSoc(50))
    rig.run(2).connect(load_a=15).plant.sleep(480)
    rig.connect().loop.was_off(480)
    assert rig.run(5).last.soc.low <= true_soc(rig.plant.network, rig.pack)


def test_a_rest_corrects_the_plain_count_although_the_estimator_is_retried(monkeypatch):
    monkeypatch.setattr(Estimator, "correct", broken)
    rig = Rig("direct", {"cell": "lg-hg2", "soc": {"rest_s": 1800}}, cycle_s=5).run(10)
    rig.loop.submit(SetSoc(75))
    assert rig.run(2000).last.soc.value == pytest.approx(0.5, abs=0.05)


def test_with_no_estimate_from_the_start_a_charger_is_asked_for_the_packs_own_voltage(monkeypatch):
    monkeypatch.setattr(Estimator, "count", broken)
    monkeypatch.setattr(Counting, "count", broken)
    last = Rig("direct").run(5).last
    assert last.limits.charge_v == pytest.approx(last.measurement.pack_v, abs=0.5)
