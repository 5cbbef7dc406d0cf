"""Whole packs on one simulated bus. `make bank` lives the month."""

import pytest

from bms.control.commands import Hold, SetSoc
from sim_backend.circuit import Circuit
from tests.campaign.bank import build, findings, live

EQUAL = (100, 50, 100)


def run(bank, seconds, surplus_w=0.0, step_s=1):
    """Returns the highest true current of any pack."""
    peak_a = 0.0
    for _ in range(seconds // step_s):
        bank.step(step_s, surplus_w)
        peak_a = max(peak_a, *(abs(unit.plant.current_a) for unit in bank.units))
    return peak_a


def test_the_bus_divides_a_current_by_resistance():
    bank = build([(*EQUAL, 0.1, 50), (*EQUAL, 0.3, 50)])
    run(bank, 10)
    bank.bus.circuit = Circuit(load_a=20)
    bank.bus.sleep(0.1)
    # 15 cells of 16 mΩ at 3.4 Ah are 8 mΩ at 100 Ah.
    expected = [-20 * 0.308 / 0.416, -20 * 0.108 / 0.416]
    assert [unit.plant.current_a for unit in bank.units] == pytest.approx(expected, abs=0.1)


@pytest.mark.long
def test_unequal_packs_live_through_cold_and_silence():
    bank, records = live(1.2, cold=(0.35, 0.7), silent=(0.1, 0.2))
    assert list(findings(records)) == []
    assert records[0].trips["charge_undertemperature"]
    assert records[1].peak > 0.8
    assert [pack["heard"] and pack["charge_switch"] for pack in bank.status["packs"]] == [True] * 3


def test_a_full_pack_and_an_empty_one_are_not_joined_until_the_bus_is_near():
    packs = [(*EQUAL, 0.002, 95), (*EQUAL, 0.002, 6)]
    assert run(build(packs, shared_bus=False), 5) > 100
    bank = build(packs)
    assert run(bank, 60) < 1
    assert bank.units[1].last.charge_reasons == ("bus_voltage",)
    assert run(bank, 3 * 3600, -2000, step_s=20) < 50
    assert [unit.plant.conducts for unit in bank.units] == [(True, True)] * 2


def test_packs_that_wake_on_an_inverters_own_bus_are_charged():
    bank = build([(*EQUAL, 0.002, 20)] * 2)
    run(bank, 60, 2000)
    for held in (("charge", "discharge"), ("discharge",)):
        for unit in bank.units:
            unit.loop.submit(Hold("test", held))
        bank.bus.circuit = Circuit(charger_a=10, charger_v=52.0)
        for _ in range(35):
            bank.bus.sleep(1)
            bank.now_s += 1
            for unit in bank.units:
                unit.loop.cycle(bank.now_s)
    assert [unit.last.charge_reasons for unit in bank.units] == [("bus_voltage",)] * 2
    run(bank, 120, 2000)
    assert min(unit.plant.current_a for unit in bank.units) > 5


def test_a_pack_in_float_is_filled_again_with_a_neighbour_that_needs_it():
    bank = build([(*EQUAL, 0.002, 98)] * 2)
    run(bank, 60)
    run(bank, 7200, 500, step_s=30)
    run(bank, 3000, -500, step_s=30)
    assert [unit.last.charging.stage for unit in bank.units] == ["float"] * 2
    bank.units[1].loop.submit(SetSoc(85))
    run(bank, 60)
    assert [unit.last.charging.stage for unit in bank.units] == ["float", "bulk"]
    run(bank, 4500, 500, step_s=30)
    assert min(unit.last.soc.value for unit in bank.units) > 0.995
    # Float is 3.375 V.
    assert min(unit.plant.cells.voltage_v.mean() for unit in bank.units) > 3.39
