"""The loop's speed beside other programs. Each figure is a ratio of two that took turns.

`--profile` also shows where a cycle's time goes.
"""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import thevenin
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.thevenin_cell import AMBIENT_K, their_model
from bms.control.tasks import CYCLE_S
from bms.estimation.counter import Counter
from bms.estimation.health import Health
from bms.estimation.model import CellModel, History
from bms.estimation.soc_filter import SocFilter
from bms.settings.chip import fitting_afe
from bms.settings.pack_file import build_pack
from bms.settings.scenario import Scenario, ScenarioFile
from bms.simulation.simulator import build_simulator
from hal.front_end import BOTH_CLOSED, Measurement
from sim_backend.bq769x0.bus import EmulatedBus
from sim_backend.circuit import Circuit

ROUNDS = 25
PLANT = {"soc_percent": 80, "capacity_spread_percent": 2, "resistance_spread_percent": 4}
DAY = """format = 1
pack = "hg2-15s"
[[step]]
do = "repeat"
times = {}
step = [
  {{ do = "discharge", c_rate = 0.3, duration_s = 3600 }},
  {{ do = "charge", c_rate = 0.3, duration_s = 3600 }},
  {{ do = "rest", duration_s = 1440 }},
]
"""


def pack_of(series):
    layout = {"cell": "lg-hg2", "series": series, "parallel": 4}
    return build_pack({"pack": layout}, "pack")


def closed_loop(series, emulated=False):
    """Physics and every task of the BMS, under a load of C/4."""
    pack = pack_of(series)
    scenario = Scenario("speed", Path(), ScenarioFile.model_validate({"plant": PLANT}), ())
    simulator = build_simulator(scenario, pack, fitting_afe(pack) if emulated else None)
    bench, loop = simulator.plant, simulator.host().loop
    bench.circuit = Circuit(load_a=pack.capacity_ah / 4)
    loop.start()

    def cycle():
        bench.sleep(CYCLE_S)
        loop.cycle(bench.now_s())

    for _ in range(40):
        cycle()
    assert bench.current_a < 0
    return cycle


def thevenin_step():
    model = their_model()
    states = [thevenin.TransientState(0.8, AMBIENT_K, 0.0, np.zeros(2)) for _ in range(15)]

    def step():
        states[:] = [model.take_step(state, 0.75, CYCLE_S) for state in states]

    return step


def our_correction():
    """The RC pairs, and a look of the filter in every fourth second, which is its most."""
    pack = pack_of(15)
    model, counter = CellModel(pack.cell), Counter(pack, 1.0)
    history = History(model)
    group = SocFilter(pack, model, history, Health.of_new(pack), None)
    seen = Measurement(np.linspace(3.79, 3.81, 15), -0.5, (25.0,), BOTH_CLOSED)
    group.start(0.55, 0.4, 0.3, 0.0)
    group.place(0.55, 0.4)
    counter.count(1.0, seen)
    counted, seconds = counter.take(), itertools.count()

    def correct():
        history.advance(1.0, -0.04, -0.04)
        if next(seconds) % 4 == 0:
            group.predict(counted)
            group.measure(seen.cell_v, 4.0, confirmed=True)
            group.result()

    return correct


def filterpy_correction():
    """SOC and two RC pairs, with a straight OCV line, which is the least work that it can be."""
    filters, slope = [ExtendedKalmanFilter(3, 1, 1) for _ in range(15)], np.array([[1.2, 1, 1]])
    for each in filters:
        each.F, each.B = np.diag([1, 0.94, 0.995]), np.array([[9e-5], [6e-4], [6e-5]])
        each.Q, each.R = np.eye(3) * 1e-8, np.array([[1e-4]])
    current, volts = np.array([[-0.1]]), np.array([[3.8]])

    def correct():
        for each in filters:
            each.predict(current)
            each.update(volts, lambda x: slope, lambda x: slope.dot(x) + 3.0)

    return correct


def bare_numpy():
    """The floor: 15 cells with two RC pairs and heat, and nothing else."""
    state = np.array([[0.8], [0.0], [0.0], [25.0]]) * np.ones(15)
    soc, fast, slow, celsius = state
    grid = np.linspace(0, 1, 21)

    def step(current_a=-0.75):
        soc[:] += current_a * CYCLE_S / 10_800
        fast[:] += (0.01 * current_a - fast) * 0.017
        slow[:] += (0.012 * current_a - slow) * 0.001
        lost_v = np.interp(soc, grid, grid) * 0.02 * current_a + fast + slow
        celsius[:] += (lost_v * current_a - 0.075 * (celsius - 25)) * CYCLE_S / 45
        return np.interp(soc, grid, grid) + lost_v

    return step


def in_turns(subjects):
    """Seconds a call, for each round."""
    times = {name: [] for name in subjects}
    for _ in range(ROUNDS):
        for name, (call, count) in subjects.items():
            start = time.process_time()
            for _ in range(count):
                call()
            times[name].append((time.process_time() - start) / count)
    return times


def peak_mb(repeats):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "day.toml").write_text(DAY.format(repeats))
        command = [sys.executable, "-m", "bms", "sim", "day.toml", "--out", "run.csv"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=folder, **quiet) as process:
            # ru_maxrss would begin at this process's own size.
            status, peak_kb = Path(f"/proc/{process.pid}/status"), 0
            while process.poll() is None:
                lines = [line for line in status.read_text().splitlines() if "VmHWM" in line]
                peak_kb = max([peak_kb, *(int(line.split()[1]) for line in lines)])
                time.sleep(0.05)
        assert process.returncode == os.EX_OK
    return peak_kb / 1000


def i2c_bytes():
    """On the wire in one cycle, with the address bytes."""
    cycle, total, transfer = closed_loop(15, emulated=True), 0, EmulatedBus.transfer

    def counted(bus, address, write, read_count=0):
        nonlocal total
        total += 1 + len(write) + bool(read_count) + read_count
        return transfer(bus, address, write, read_count)

    with mock.patch.object(EmulatedBus, "transfer", counted):
        for _ in range(100):
            cycle()
    return total / 100


def profile(cycle):
    import cProfile
    import pstats

    with cProfile.Profile() as profiler:
        for _ in range(4000):
            cycle()
    pstats.Stats(profiler).strip_dirs().sort_stats("cumtime").print_stats(30)


def main():
    subjects = {
        "thevenin": (thevenin_step(), 4),
        "direct": (closed_loop(15), 200),
        "emulated": (closed_loop(15, emulated=True), 200),
        "150 cells": (closed_loop(150), 200),
        "filterpy": (filterpy_correction(), 50),
        "correction": (our_correction(), 200),
        "bare numpy": (bare_numpy(), 500),
    }
    times, missed = in_turns(subjects), 0
    for name, rounds in times.items():
        print(f"{name:<11} {1e6 * statistics.median(rounds):7.0f} µs")
    for ours in ("direct", "emulated"):
        ratio = statistics.median(np.divide(times["thevenin"], times[ours]))
        print(f"thevenin / {ours}: {ratio:.1f}")
    for slow, fast, lowest, highest in (
        ("filterpy", "correction", 3, np.inf),
        ("150 cells", "direct", 0, 3),
    ):
        ratio = statistics.median(np.divide(times[slow], times[fast]))
        target = f"at least {lowest}" if lowest else f"at most {highest}"
        missed += (miss := not lowest <= ratio <= highest)
        print(f"{slow} / {fast}: {ratio:.1f}, target {target}{': MISSED' * miss}")
    print(f"I²C bytes a cycle: {i2c_bytes():g}")
    if "--profile" in sys.argv:
        profile(subjects["direct"][0])
        return missed
    short_mb, day_mb = peak_mb(1), peak_mb(10)
    print(f"Peak memory: {short_mb:.1f} MB for 2.4 h and {day_mb:.1f} MB for a day")
    return missed + (day_mb > 1.1 * short_mb)


if __name__ == "__main__":
    sys.exit(bool(main()))
