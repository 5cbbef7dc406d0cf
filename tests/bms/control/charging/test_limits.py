"""Limits in closed loop, against what the simulated cells can really do."""

import numpy as np
import pytest

from bms.control.charging.limits import Limiter
from tests.support import Rig

STRONG = {
    "cell": "lg-hg2",
    "afe": None,
    "series": 4,
    "limits": {"discharge_max_a": 150, "charge_max_a": 40},
}


def test_a_healthy_pack_rises_slowly_to_its_ratings():
    rig = Rig("emulated")
    limits = [snapshot.limits for snapshot in rig.cycles(60)]
    assert limits[0].discharge == (0, 0, "self_test", None)
    assert np.diff([limit.discharge.current_a for limit in limits]).max() <= 0.21
    last = limits[-1]
    assert (last.charge.current_a, last.discharge.current_a, last.charge.reason) == (
        pytest.approx(5.8, abs=0.02),
        10,
        "charge_limit",
    )
    # The chip's trip is 39 mV for the 40 that were asked. Less 10 % and 2.5 mV, that is 16.3 A.
    assert (last.discharge_10s.current_a, last.discharge_10s.reason) == (
        pytest.approx(0.98 * 16.3),
        "overcurrent_limit",
    )
    # Until it is measured, a generic cell's resistance is taken for nearly twice its file's.
    assert last.discharge.power_w == pytest.approx(10 * 13 * 3.47, rel=0.01)
    assert (last.charge_v, last.charge_v_reason) == (pytest.approx(54.6), "charge_voltage")


def test_a_blocked_direction_falls_to_zero_at_once_but_the_voltage_does_not():
    rig = Rig("direct").run(60).connect(charger_a=25)
    rig.run_until(lambda: rig.blocking, 2)
    limits = rig.last.limits
    assert limits.charge == limits.charge_10s == (0, 0, "charge_overcurrent", None)
    assert limits.discharge.current_a == 10
    assert limits.charge_v == pytest.approx(13 * (3.74 + 0.03), abs=0.2)


def test_limits_that_are_not_kept_up_are_zero(monkeypatch):
    rig = Rig("direct").run(60)
    monkeypatch.setattr(Limiter, "update", lambda *arguments: 1 / 0)
    # Far from the cells' voltage limits a forecast stands for 10 s, and a limit for 3 s more.
    assert rig.run(14).last.limits.discharge == (0, 0, "task_error", None)


@pytest.mark.parametrize(
    ("plant", "direction", "current_a", "reason"),
    [
        ({"ambient_c": 0.5}, "charge", 0.5, "cold"),
        ({"ambient_c": 2}, "charge", 1.6, "charge_limit"),
        ({"ambient_c": 42}, "charge", 3, "hot"),
        ({"ambient_c": 58}, "discharge", 2, "hot"),
        ({"ambient_c": -5}, "discharge", 2.5, "body_diode"),
        ({"ambient_c": -19}, "discharge", 1, "cold"),
    ],
)
def test_temperature_tapers(plant, direction, current_a, reason):
    rig = Rig("direct", {"switches": {"diode_bypass": False}}, cycle_s=1.0, plant=plant)
    limit = getattr(rig.run(60).last.limits, direction)
    assert (limit.current_a, limit.reason) == (pytest.approx(current_a), reason)


def test_soc_tapers_the_continuous_limit_alone():
    limits = (
        Rig("direct", {"cell": "generic-lfp"}, cycle_s=1.0, plant={"soc_percent": 4.5})
        .run(60)
        .last.limits
    )
    assert limits.discharge.current_a <= 9.01 < limits.discharge_10s.current_a


@pytest.mark.parametrize(("ambient_c", "soc_percent"), [(25, 30), (0, 60), (-8, 90)])
def test_the_10_s_limit_is_safe_and_nearly_all_that_the_weakest_cell_can_give(
    ambient_c, soc_percent
):
    plant, odd = (
        {"ambient_c": ambient_c, "soc_percent": soc_percent},
        [{"number": 3, "resistance_percent": 150}],
    )
    rig = Rig(
        "direct", STRONG | {"soc": {"method": "kalman"}}, cycle_s=1.0, plant=plant, cell=odd
    ).run(5)
    for _ in range(8):
        rig.connect(load_a=8).run(5).connect().run(5)
    limit = rig.run(15).last.limits.discharge_10s
    available_a = max(
        a for a in np.arange(0, 150, 0.2) if rig.cells.after(-a, 10).voltage_v.min() >= 2.8
    )
    assert (limit.reason, limit.cell) == ("cell_voltage", 3)
    assert 0.88 * available_a < limit.current_a <= available_a


def test_a_charger_that_obeys_fills_an_unbalanced_pack_without_a_fault():
    odd = [{"number": 2, "soc_percent": 92}]
    rig = Rig("direct", STRONG, cycle_s=2.0, plant={"soc_percent": 80}, cell=odd).run(4)
    for snapshot in rig.cycles(3000):
        rig.connect(charger_a=snapshot.limits.charge.current_a, charger_v=snapshot.limits.charge_v)
    assert (rig.raised, snapshot.soc.value, snapshot.limits.charge_v_reason) == (
        [],
        1.0,
        "cell_voltage",
    )


@pytest.mark.parametrize(
    "tables",
    [{}, {"switches": {"diode_bypass": False}, "gpio": {"contactor": 9, "charge_contactor": 10}}],
)
def test_a_diode_that_is_spared_lowers_no_limit(tables):
    plant = {"ambient_c": -5, "soc_percent": 80}
    limits = Rig("direct", tables, cycle_s=1.0, plant=plant).run(60).last.limits
    assert (limits.charge.current_a, limits.discharge.current_a) == (0, 10)


def test_a_cell_past_empty_gets_a_tenth_of_its_capacity_until_it_has_recovered():
    rig = Rig("direct", cycle_s=1.0, plant={"soc_percent": 5})
    rig.cells.soc[3] = -0.005
    asked = {}
    for snapshot in rig.run(5).cycles(900):
        rig.connect(charger_a=snapshot.limits.charge.current_a)
        asked[rig.cells.voltage_v[3]] = snapshot.limits.charge_10s
    assert {limit[::2] for volts, limit in asked.items() if 2.7 < volts < 3} == {(1, "recovering")}
    assert snapshot.limits.charge.reason == "charge_limit"


def test_the_charge_voltage_leaves_room_for_the_diode_of_an_open_discharge_switch():
    odd = [{"number": 1, "soc_percent": 0}]
    rig = Rig("direct", STRONG | {"cell": "generic-nmc"}, plant={"soc_percent": 90}, cell=odd)
    rig.cells.soc[0] = -0.005
    limits = rig.run(10).last.limits
    assert rig.switches == (True, False)
    assert rig.connect(charger_a=1, charger_v=limits.charge_v).run(1).plant.current_a == 1
