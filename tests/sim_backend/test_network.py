"""Strings, broken cells, gradients, wear and power loads, against closed-form answers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bms.settings.scenario import build_scenario
from bms.simulation.simulator import build_simulator
from hal.front_end import BOTH_CLOSED
from sim_backend.ageing import Ageing
from sim_backend.cell_model import CellModel
from sim_backend.cells import Cells
from sim_backend.circuit import Circuit
from sim_backend.network import Network
from tests.support import make_pack

# 10 Ah on a straight line from 3 to 4 V, with 10 mΩ.
TABLES = np.array([[[0.01] * 2, *[[0.0] * 2] * 3]])
PLAIN = CellModel(10, (0, 1), (3, 4), (0, 1), (25,), TABLES, (), 0, 1000, 1, 0)
SHIPPED = ("generic-lfp", "a123-26650", "generic-nmc", "lg-hg2", "lg-mj1", "textbook")


def network(soc, strings=1, resistance=1.0, group=1.0, model=PLAIN, **more):
    ones = np.ones(len(soc))
    return Network(Cells(model, np.array(soc), ones, ones * resistance, 25, **more), strings, group)


def run(pack, current_a, seconds, steps=1):
    for _ in range(steps):
        pack.take(pack.flow(current_a, None, seconds / steps))
    return pack


def random_network(rng):
    """Of 10 Ah, from below empty to past full, with some cells broken."""
    cell, strings, series = str(rng.choice(SHIPPED)), rng.integers(1, 9), rng.integers(1, 17)
    plant = {
        "ambient_c": rng.uniform(-25, 60),
        "capacity_spread_percent": rng.uniform(0, 15),
        "resistance_spread_percent": rng.uniform(0, 30),
    }
    scenario = build_scenario({"plant": plant}, "test", Path())
    layout = make_pack(cell, int(series), 10, int(strings))
    cells = build_simulator(scenario, layout, None).plant.cells
    spread = rng.choice([0.001, 0.03, 0.3]) * rng.standard_normal(len(cells))
    cells.soc = np.clip(rng.uniform(-0.1, 1.1) + spread, -0.1, 1.1)
    cells.hysteresis = rng.uniform(-1, 1, len(cells))
    pack = Network(cells, int(strings), rng.choice([1, 3]))
    for fail in (pack.shorted.add, pack.open_cell, cells.dead.add):
        for element in rng.integers(len(cells), size=rng.choice([0, 0, 0, 1, 3])):
            fail(int(element))
    return pack


def random_demand(rng, pack):
    current_a = rng.uniform(-50, 50) * rng.choice([0, 0.01, 0.1, 1]) * pack.conducts
    balancing_a = rng.uniform(-1, 1, len(pack.cells)) * rng.choice([0, 0.05, 1])
    return current_a, balancing_a, rng.choice([0, 0.25, 60, 600, 3600, rng.uniform(0, 3600)])


def assert_kirchhoff(pack, flow, current_a, balancing_a, dt_s):
    """The voltages are worked out afresh from the currents. Each element may miss by 10 µV."""
    cell_a = np.broadcast_to(flow.step.current_a, len(pack.cells))
    cell_v = pack.cells.after(cell_a, dt_s).voltage_v
    shorted = np.isin(np.arange(len(cell_a)), list(pack.shorted))
    assert np.abs(cell_v[shorted]).max(initial=0) < 1e-5
    string_v = pack.by_string(cell_v * ~shorted).sum(axis=1)
    assert np.abs(string_v - flow.pack_v)[pack.whole].max(initial=0) < 1e-5 * pack.series
    through_a = pack.by_string(np.ma.array(cell_a - balancing_a, mask=shorted))
    string_a = through_a.mean(axis=1)
    assert np.abs(through_a - string_a[:, None]).filled(0).max() < 1e-6
    assert np.abs(string_a[~pack.whole]).filled(0).max(initial=0) < 1e-6
    # A string that is bridged from end to end takes the rest, past its cells.
    if not np.ma.is_masked(string_a[pack.whole]):
        assert string_a.filled(0).sum() == pytest.approx(current_a, abs=1e-6)


def test_strings_share_by_resistance_at_first_and_by_capacity_in_the_end():
    pack = network([0.9] * 4, 2, np.array([1, 1, 3, 3]))
    assert run(pack, -4, 0).string_a() == pytest.approx([-3, -1])
    assert pack.pack_v == pytest.approx(7.8 - 0.06)
    assert run(pack, -4, 7200, 100).string_a() == pytest.approx([-2, -2], abs=0.001)


@pytest.mark.parametrize("steps", [1, 720])
def test_unequal_strings_level_each_other_at_rest_at_any_step_size(steps):
    # 0.1 V over 20 mΩ, falling with a time constant of 20 mΩ × 18 kF.
    pack = network([0.55, 0.45], 2)
    assert pack.string_a() == pytest.approx([-5, 5])
    left = 1 / 2 if steps == 1 else 1 / math.e
    assert run(pack, 0, 360, steps).string_a()[1] == pytest.approx(5 * left, rel=0.001)
    assert pack.cells.soc.sum() == pytest.approx(1)


@pytest.mark.parametrize(("strings", "group", "published_a"), [(1, 5, 136.5), (5, 1, 3.8)])
def test_the_published_currents_into_a_shorted_cell(strings, group, published_a):
    model = replace(PLAIN, tables=TABLES * 9.375 / group)
    pack = network([0.2] * 8 * strings, strings, group=group, model=model)
    pack.shorted.add(2)
    assert run(pack, 0, 0).short_a() == pytest.approx(published_a, rel=0.002)
    assert pack.cells.voltage_v[2] == 0


def test_a_shorted_group_runs_down_and_stays_there():
    pack = network([0.5] * 3, group=4)
    pack.shorted.add(0)
    assert run(pack, 0, 36_000, 60).short_a() < 0.01
    assert pack.cells.soc == pytest.approx([-0.05, 0.5, 0.5], abs=0.001)


# Newton's method alone, even with chords for slopes, does not settle on the first row. In the
# second, the first try lands hundreds of capacities away.
@pytest.mark.parametrize("seed", [
    137, 222, 234, 322, 356, 386, 408, 446, 450, 556, 647, 738, 741,
    70, 248, 376, 748,
    *range(30),
])  # fmt: skip
def test_any_pack_obeys_kirchhoffs_laws_in_steps_of_up_to_an_hour(seed):
    rng = np.random.default_rng(seed)
    pack = random_network(rng)
    for _ in range(5):
        demand = random_demand(rng, pack)
        flow = pack.flow(*demand)
        assert_kirchhoff(pack, flow, *demand)
        pack.take(flow)


def test_an_open_cell_leaves_its_group_smaller_until_it_is_repaired():
    pack = network([0.5] * 2, group=5)
    pack.open_cell(0)
    assert run(pack, -8, 360).cells.soc == pytest.approx([0.4, 0.42])
    assert pack.cells.voltage_v == pytest.approx([3.4 - 0.1, 3.42 - 0.08])
    pack.repair()
    assert pack.cells.capacity_ah == pytest.approx([10, 10])


def test_an_open_cell_takes_its_string_out():
    pack = network([0.5] * 6, 3)
    pack.open_cell(3)
    assert run(pack, -6, 1).string_a() == pytest.approx([-3, 0, -3])
    alone = network([0.5] * 2)
    alone.open_cell(0)
    assert not alone.conducts


def test_cells_age_with_time_and_charge_and_twice_as_fast_ten_kelvin_warmer():
    ageing = Ageing(np.full(2, 0.04 / 7200), np.full(2, 0.06))
    model = replace(PLAIN, cooling_w_per_k=1e6)
    pack = network([0.0] * 2, model=model, gradient_c=np.array([0.0, 10.0]), ageing=ageing)
    cells = run(run(pack, 10, 3600, 10), -10, 3600, 10).cells
    assert cells.temperature_c == pytest.approx([25, 35], abs=0.001)
    assert cells.capacity_ah == pytest.approx([9, 8], abs=0.001)
    assert cells.resistance_scale == pytest.approx([1.5, 2], abs=0.001)


@pytest.mark.parametrize(
    ("circuit", "current_a"),
    [
        # The roots of (10 V + 1 Ω × I) × I = P. No load gets more than 25 W out of it.
        (Circuit(load_a=math.inf, most_w=16), -2),
        (Circuit(charger_a=math.inf, most_w=24), 2),
        (Circuit(charger_a=math.inf, most_w=24, charger_v=11), 1),
        (Circuit(load_a=1, most_w=16), -1),
        (Circuit(load_a=math.inf, most_w=30), -6),
        (Circuit(load_a=math.inf, most_w=300), -10),
    ],
)
def test_constant_power(circuit, current_a):
    assert circuit.current_a(BOTH_CLOSED, lambda i: 10 + i) == pytest.approx(current_a, abs=1e-4)
