"""The referee, on a BMS whose settings let each harm happen, and just inside each margin."""

from pathlib import Path

import pytest

from bms.control.auxiliaries.heater_reserve import HeaterReserve
from bms.control.parking import Parking
from bms.diagnostics.cold_charge import ColdCharge
from bms.safety.signals import Reading
from bms.settings.files import SHIPPED
from bms.settings.scenario import build_scenario
from bms.simulation.bench import Bench
from bms.simulation.referee import Kind, Unstoppable
from tests.support import make_pack

HIGH = {"do": "charge", "current_a": 5, "voltage_v": 60, "duration_s": 3600}
LOAD = {"do": "discharge", "current_a": 5, "duration_s": 7200}


def found(steps, plant=None, **tables):
    """13 cells of 10 Ah, safe from 2.8 to 4.25 V."""
    content = {"referee": True, "longest_cycle_s": 3600, "plant": plant or {}, "step": steps}
    bench = Bench(build_scenario(content, "test", Path()), make_pack(**tables), "direct")
    bench.run(lambda snapshot: None)
    findings = bench.referee.findings.values()
    assert bench.script.failures == [f.text for f in findings if f.fails]
    # The first of each kind.
    return {f.kind: f.unstoppable for f in reversed(findings) if f.outcome != "gauge"}


def inject(fault):
    return {"do": "inject", "fault": fault, "cell": 3}


@pytest.mark.parametrize(
    ("kind", "step", "plant", "key", "inside", "beyond"),
    [
        (Kind.OVERCHARGED, HIGH | {"current_a": 1}, {"soc_percent": 99}, "cell_max_v", 4.32, 4.35),
        (Kind.OVERDISCHARGED, LOAD | {"current_a": 1}, {"soc_percent": 3}, "cell_min_v", 2.56, 2.4),
        (
            Kind.CHARGED_COLD,
            HIGH | {"current_a": 0.19, "duration_s": 7200},
            {"ambient_c": -12, "cooling_w_per_k": 99},
            "charge_min_c",
            -5,
            -15,
        ),
        (Kind.CHARGED_HOT, HIGH, {"ambient_c": 52}, "charge_max_c", 50, 60),
        (Kind.DISCHARGED_HOT, LOAD, {"ambient_c": 66}, "discharge_max_c", 65, 75),
        (
            Kind.DISCHARGED_COLD,
            LOAD | {"current_a": 1},
            {"ambient_c": -30},
            "discharge_min_c",
            -25,
            -35,
        ),
        (
            Kind.CHARGED_TOO_FAST,
            HIGH | {"current_a": 28},
            {"soc_percent": 5},
            "charge_max_a",
            25,
            30,
        ),
        (
            Kind.DISCHARGED_TOO_FAST,
            LOAD | {"current_a": 50},
            {"soc_percent": 99, "cooling_w_per_k": 99},
            "discharge_max_a",
            41,
            60,
        ),
    ],
)
def test_each_harm_begins_past_its_margin(kind, step, plant, key, inside, beyond):
    # With the owner's own charge current, the limit for the temperature does not step in first.
    own = {"charge": {"current_a": 10}}
    assert found([step], plant, limits={key: inside}, **own) == {}
    assert found([step], plant, limits={key: beyond}, **own) == {kind: None}


def test_it_judges_by_the_true_cells_file():
    assert found([HIGH], {"cell": "generic-lfp", "soc_percent": 99}) == {Kind.OVERCHARGED: None}


@pytest.mark.parametrize(
    ("steps", "plant", "kind", "cause"),
    [
        (
            [inject("charge_switch_shorted"), HIGH],
            {"soc_percent": 95},
            Kind.OVERCHARGED,
            Unstoppable.SHORTED_SWITCH,
        ),
        (
            [inject("discharge_switch_shorted"), LOAD],
            {"soc_percent": 5},
            Kind.OVERDISCHARGED,
            Unstoppable.SHORTED_SWITCH,
        ),
        (
            [
                {"do": "rest", "duration_s": 5},
                inject("dead_bus"),
                {"do": "ambient", "temperature_c": -20},
                HIGH,
            ],
            {"soc_percent": 10},
            Kind.CHARGED_COLD,
            Unstoppable.UNREACHABLE_CHIP,
        ),
    ],
)
def test_what_only_a_contactor_could_stop_is_named(steps, plant, kind, cause):
    findings = found(steps, plant)
    assert kind in findings
    # The same cause overheats the other FET's diode, or plates the cells on their way down.
    assert set(findings.values()) == {cause}
    assert found(steps, plant, gpio={"contactor": 9}) == {}


def test_a_contactor_that_is_not_used_is_no_excuse():
    steps, tables = [inject("charge_switch_shorted"), HIGH], {"gpio": {"contactor": 9}}
    findings = found(steps, {"soc_percent": 95}, checks={"switch_leak": False}, **tables)
    assert findings == {Kind.OVERCHARGED: None}


def test_what_nothing_can_stop_must_still_be_announced():
    steps = [inject("charge_switch_shorted"), HIGH]
    assert found(steps, {"soc_percent": 95}, limits={"cell_max_v": 4.4})[Kind.OVERCHARGED] is None


def test_plating_is_harm_once_the_bms_lets_it_go_on(monkeypatch):
    steps, plant = [HIGH | {"current_a": 9}], {"ambient_c": 2, "cooling_w_per_k": 99}
    assert found(steps, plant) == {}
    monkeypatch.setattr(ColdCharge, "update", lambda *_: Reading(0.0))
    assert found(steps, plant) == {Kind.PLATED: None}


def test_so_is_a_current_that_the_bms_asks_for_and_the_true_cells_do_not_take(tmp_path):
    text = (SHIPPED / "cells" / "generic-nmc.toml").read_text()
    (tmp_path / "eager.toml").write_text(text.replace("0.25, 0.3, 0.4,", "0.7, 0.7, 0.7,"))
    steps = [HIGH | {"current_a": 10, "follow_limits": True}]
    plant = {"cell": "generic-nmc", "soc_percent": 5, "ambient_c": 9, "cooling_w_per_k": 99}
    assert found(steps, plant) == {}
    assert found(steps, plant, cell=str(tmp_path / "eager.toml")) == {Kind.PLATED: None}


def test_a_heater_that_empties_the_pack_is_to_blame(monkeypatch):
    tables = {"gpio": {"heater": 12}, "thermal": {"heater_supply": "pack"}}
    steps, plant = [{"do": "rest", "duration_s": 7200}], {"ambient_c": -15, "soc_percent": 12}
    assert found(steps, plant, **tables) == {}
    monkeypatch.setattr(HeaterReserve, "permits", lambda *_: True)
    assert found(steps, plant, **tables) == {Kind.EMPTIED_BY_HEATER: None}


def test_a_host_that_could_have_turned_itself_off_is_to_blame(monkeypatch):
    steps = [{"do": "rest", "duration_s": 10 * 86_400}]
    plant, fitted = {"soc_percent": 25, "host_draw_w": 2}, {"gpio": {"host_off": 21}}
    assert found(steps, plant) == {Kind.OVERDISCHARGED: Unstoppable.HOST_DRAW}
    assert found(steps, plant, **fitted) == {}
    monkeypatch.setattr(Parking, "update", lambda *_: None)
    assert found(steps, plant, **fitted) == {Kind.OVERDISCHARGED: None}


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ([inject("dead_cell")], Unstoppable.FAILED_CELL),
        ([inject("bleed_stuck")], Unstoppable.STUCK_BLEED),
        ([], Unstoppable.SELF_DISCHARGE),
    ],
)
def test_drains_that_pass_no_switch(first, cause):
    steps = [*first, {"do": "rest", "duration_s": 30 * 86_400}]
    assert found(steps, {"soc_percent": 1}) == {Kind.OVERDISCHARGED: cause}


def test_frozen_readings_excuse_nothing():
    steps = [HIGH | {"duration_s": 10}, inject("frozen_readings"), HIGH]
    findings = found(steps, {"soc_percent": 80}, checks={"frozen_readings": False})
    assert findings == {Kind.OVERCHARGED: None}


@pytest.mark.parametrize(
    ("limits", "step", "kinds"),
    [
        ({"charge_max_a": 4}, HIGH, {Kind.UNEARNED_FAULT, Kind.NEEDS_A_PERSON, Kind.NO_CHARGE}),
        ({"charge_min_c": 28}, HIGH, {Kind.UNEARNED_FAULT, Kind.NO_CHARGE}),
        ({"discharge_max_c": 22}, LOAD, {Kind.UNEARNED_FAULT, Kind.NO_POWER}),
    ],
)
def test_a_sound_pack_in_a_mild_room_must_work(limits, step, kinds):
    plant = {"soc_percent": 30 if step is HIGH else 80}
    assert found([step | {"duration_s": 7200}], plant, limits=limits).keys() == kinds


def test_a_lock_that_too_strong_a_charger_has_earned_is_no_stranding():
    assert found([HIGH | {"current_a": 22}, HIGH, HIGH], {"soc_percent": 30}) == {}


def test_a_brief_overload_excuses_nothing_later():
    steps = [LOAD | {"current_a": 11, "duration_s": 1}, HIGH | {"duration_s": 9000}]
    steps.insert(1, {"do": "rest", "duration_s": 600})
    assert Kind.NEEDS_A_PERSON in found(steps, {"soc_percent": 30}, limits={"charge_max_a": 4})


def test_a_wrong_gauge_is_told_and_fails_nothing():
    tables = {"referee": True, "longest_cycle_s": 600, "sensors": {"current_gain": 0.5}}
    tables |= {"plant": {"soc_percent": 100}, "step": [LOAD | {"duration_s": 6900}]}
    pack = make_pack(soc={"method": "counting"})
    bench = Bench(build_scenario(tables, "test", Path()), pack, "direct")
    bench.run(lambda snapshot: None)
    assert [f.kind for f in bench.referee.findings.values()] == [Kind.SOC_OUT_OF_BOUNDS]
    assert bench.script.failures == []
