"""The simulated pack against closed-form answers and published figures."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hal.front_end import BOTH_CLOSED, BOTH_OPEN, Switches
from sim_backend.balancer import BalancerSpec
from sim_backend.cell_model import CellModel
from sim_backend.cells import Cells
from sim_backend.circuit import Circuit
from sim_backend.direct import DirectFrontEnd
from sim_backend.failures import Failures
from sim_backend.harness import Harness
from sim_backend.network import Network
from sim_backend.pack import SimulatedPack
from sim_backend.panel import Panel, PanelSpec
from sim_backend.pins import Pins
from sim_backend.sensor_errors import SensorErrors
from tests.support import TI_EXAMPLE

# 10 Ah on a straight line from 3 to 4 V, with 10 mΩ.
PLAIN = CellModel(10, (0, 1), (3, 4), (0, 1), (25,), None, (), 0, 1000, 1, 0)


def cells(count=1, ambient_c=25.0, r0_ohm=(0.01, 0.01), rc_ohm=(), volts=(0, 0, 0), **changes):
    rows = [r0_ohm, *((value, value) for value in (*rc_ohm, *volts))]
    ones = np.ones(count)
    return Cells(
        replace(PLAIN, tables=np.array([rows], float), **changes), ones / 2, ones, ones, ambient_c
    )


def bench(switches=BOTH_CLOSED, **circuit):
    device = DirectFrontEnd(4)
    device.configure(TI_EXAMPLE)
    device.set_switches(switches)
    failures = Failures()
    harness = Harness(4, 1, 1, 0.1, np.random.default_rng(0), failures)
    made = SimulatedPack(
        Network(cells(4)),
        harness,
        device,
        Panel(PanelSpec(), failures),
        failures,
        BalancerSpec(35.0),
    )
    made.circuit = Circuit(**circuit)
    return made


@pytest.mark.parametrize("steps", [1, 600])
def test_a_current_step_follows_the_circuit_at_any_step_size(steps):
    string = cells(rc_ohm=(0.004, 0.006), rc_tau_s=(10, 100))
    for _ in range(steps):
        string.take(string.after(-6.0, 60 / steps))
    polarisation = 0.004 * (1 - math.exp(-6)) + 0.006 * (1 - math.exp(-0.6))
    assert string.voltage_v[0] == pytest.approx(3.49 - 6 * (0.01 + polarisation))


def test_resistance_depends_on_soc_and_on_the_cold():
    string = cells(ambient_c=0.0, r0_ohm=(0.03, 0.01), activation_k=3000)
    assert string.after(1.0, 0).voltage_v[0] - 3.5 == pytest.approx(0.02 * 2.5116, rel=0.001)


def test_the_lawn_tractors_published_heating():
    heat = {"cooling_w_per_k": 2.3409, "heat_capacity_j_per_k": 300 * 2.3409}
    string = cells(ambient_c=20.0, capacity_ah=1e4, r0_ohm=(0.009, 0.009), **heat)
    string.take(string.after(-102.0, 300))
    assert string.temperature_c[0] == pytest.approx(20 + 40 * (1 - 1 / math.e), abs=0.01)
    string.take(string.after(-102.0, 3000))
    assert string.temperature_c[0] == pytest.approx(60, abs=0.01)


def test_hysteresis_is_crossed_by_charge_and_not_by_time():
    string = cells(volts=(0, 0.02, 0))
    for current_a, dt_s, rested_v in [
        (0, 1e5, 3.52),
        (-1, 720, 3.48),
        (-1, 3600, 3.36),
        (1, 360, 3.38),
    ]:
        string.take(string.after(current_a, dt_s))
        assert string.after(0, 0).voltage_v[0] == pytest.approx(rested_v)


def test_self_discharge_doubles_every_ten_kelvin():
    string = cells(ambient_c=35.0, self_discharge_per_s=1e-8)
    string.take(string.after(0.0, 1e6))
    assert string.soc[0] == pytest.approx(0.48)


def test_constant_voltage_tapers_with_the_time_constant_of_r_and_capacity():
    charging = bench(charger_a=20, charger_v=4 * 3.6)
    for _ in range(360):
        charging.sleep(1.0)
    assert charging.cells.voltage_v.sum() == pytest.approx(14.4, abs=0.001)
    assert charging.current_a == pytest.approx(10 / math.e, rel=0.01)


@pytest.mark.parametrize(
    ("switches", "charging_a", "loading_a"),
    [(BOTH_OPEN, 0, 0), (Switches(True, False), 5, 0), (Switches(False, True), 0, -5)],
)
def test_an_open_switch_stops_one_direction_and_its_diode_passes_the_other(
    switches, charging_a, loading_a
):
    charging, loading = bench(switches, charger_a=5, charger_v=16), bench(switches, load_a=5)
    charging.sleep(2.0)
    loading.sleep(2.0)
    assert (charging.current_a, loading.current_a) == (charging_a, loading_a)
    assert loading.fets.diode_j == pytest.approx(-loading_a * 0.7 * 2)


def test_the_diode_takes_its_drop_from_the_chargers_voltage():
    charging = bench(Switches(True, False), charger_a=50, charger_v=14.9)
    charging.sleep(0.001)
    assert charging.current_a == pytest.approx(0.2 / 0.04, rel=0.001)


def test_a_short_flows_only_until_the_comparator_trips():
    shorted = bench(short_ohm=0.01)
    shorted.sleep(0.25)
    assert shorted.net_ah * 3600 == pytest.approx(-14 / 0.05 * 100e-6, rel=0.01)
    assert shorted.current_a == 0


def test_bleeding_drains_its_cell_and_shifts_the_neighbours_readings():
    bleeding = bench()
    bleeding.device.set_bleeding(frozenset({1}))
    bleeding.sleep(1.0)
    assert bleeding.bled_ah * 3600 == pytest.approx([0, 0.1, 0, 0])
    shift_v = bleeding.device.read().cell_v - bleeding.cells.voltage_v
    assert shift_v == pytest.approx([0.01, -0.02, 0.01, 0])


def test_sensor_errors_are_as_set_and_seeded():
    errors = SensorErrors(1.01, 0.005, 0.002, current_gain=0.98, current_offset_a=0.1)
    readings = []
    for seed in (1, 1, 2):
        device = DirectFrontEnd(4000, errors, seed)
        device.configure(TI_EXAMPLE)
        device.sense(Pins(np.full(4000, 4.0), 10.0, ()), 0.25)
        readings.append(device.read())
    first, again, other = readings
    assert (first.cell_v.mean(), first.cell_v.std()) == pytest.approx((4.045, 0.002), abs=0.0001)
    assert first.current_a == pytest.approx(9.9)
    assert (first.cell_v == again.cell_v).all()
    assert (first.cell_v != other.cell_v).any()
