"""The jobs that people wait for, each in turns with an earlier release.

    python -m benchmarks.beside_releases [JOB ...] [--log LFP_CELL.csv]

It needs Linux and the repository's history. Every release runs from compiled bytecode, as an
installed one does. Without `--log`, the replay is of a simulated LFP cell of 1.2 Ah.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.real_time import judge, proc_value, processor_s, running
from bms.lab.profiles import from_speeds
from bms.settings.files import SHIPPED
from bms.settings.pack_file import build_pack
from bms.settings.scenario import Scenario, ScenarioFile
from bms.settings.steps import Drive
from bms.simulation.simulator import build_simulator
from tests.support import wait_for

HERE = Path(__file__).parent.parent
FIRST, LAST = "ef76854", "1a5e70f"
MONTH = """format = 1
pack = "lfp-16s"
cycle_s = 1
longest_cycle_s = 600
[plant]
soc_percent = 60
capacity_spread_percent = 2
resistance_spread_percent = 4
[[step]]
do = "inverter"
season = "summer"
duration_s = 2592000
"""
# Each line on its input has it time 400 cycles.
CYCLES = """
import sys, time
from benchmarks.speed import closed_loop
cycle = closed_loop(15)
for _ in range(1000):
    cycle()
for _ in sys.stdin:
    start_s = time.process_time()
    for _ in range(400):
        cycle()
    print((time.process_time() - start_s) / 400, flush=True)
"""


class Tree:
    """The source of one release, or with no `commit` the working tree."""

    def __init__(self, folder, commit=None):
        self.folder, self.state, source = folder, f"state-{commit}", HERE
        if commit:
            (source := folder / commit).mkdir()
            packed = subprocess.run(["git", "archive", commit], cwd=HERE, stdout=subprocess.PIPE)
            if packed.returncode:
                sys.exit(f"Release {commit} is not in this clone. Run: git fetch --unshallow")
            subprocess.run(["tar", "x", "-C", source], input=packed.stdout, check=True)
        self.env = os.environ | {"PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": f"{folder}/pyc"}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)

    def bms(self, *arguments):
        """The seconds that pass, and what it prints."""
        command, start_s = [sys.executable, "-m", "bms", *map(str, arguments)], time.monotonic()
        done = subprocess.run(command, cwd=self.folder, env=self.env, capture_output=True)
        if done.returncode:
            sys.exit(f"{' '.join(command[2:])} failed: {done.stdout[-500:] + done.stderr[-500:]}")
        return time.monotonic() - start_s, done.stdout


def faster(what, old, new, measure, rounds, least, unit="s"):
    """The best of some rounds, since other work on the machine only ever adds time."""
    old_s, new_s = map(
        min, zip(*[(measure(old), measure(new)) for _ in range(rounds)], strict=True)
    )
    return verdict(what, old_s, new_s, old_s / new_s, least, unit)


def verdict(what, before, now, ratio, least, unit):
    text = f"{what}: {before:.3g} → {now:.3g} {unit}, {ratio:.2f} times as fast, target {least}"
    print(text + ": MISSED" * (ratio < least), flush=True)
    return ratio >= least


def month(old, new, _):
    (new.folder / "month.toml").write_text(MONTH)
    ends = {}

    def measure(tree):
        seconds, text = tree.bms("sim", "month.toml", "--json")
        ends[tree] = json.loads(text)["truth"]
        return seconds

    yield faster("A month on an inverter", old, new, measure, 2, 2.5)
    was, now = ends[old], ends[new]
    full_wh = 16 * 3.2 * 280
    yield judge("  Its true SOC differs by / points", abs(now["soc"] - was["soc"]), 0.3)
    apart = 100 * abs(now["net_wh"] - was["net_wh"]) / full_wh
    yield judge("  Its net energy differs by / % of the pack's", apart, 0.3)


def write_log(path):
    """25 hours of drives, a row every 2 s, between about 25 and 80 %."""
    layout = {"cell": "a123-26650", "series": 1, "capacity_ah": 1.2}
    file = ScenarioFile.model_validate({"plant": {"soc_percent": 25}})
    simulator = build_simulator(
        Scenario("log", Path(), file, ()), build_pack({"pack": layout}, "log"), None
    )
    drive = Drive(do="drive", amps_per_m_s=0, amps_per_m_s2=0.8)
    profile, network = (
        from_speeds(SHIPPED / "profiles" / "wltc-class3b.csv", drive),
        simulator.plant.network,
    )
    drives_a = [profile.at(second) for second in range(0, 1800, 2)]
    mean_a = statistics.mean(drives_a)
    with path.open("w") as log:
        log.write("Test Time / s,Voltage / V,Current / A,Surface Temperature T1 / degC\n")
        for row in range(45_600):
            amps = drives_a[row % len(drives_a)] - mean_a + 0.25 * math.sin(row / 2400)
            network.take(network.flow(amps, None, 2.0))
            log.write(f"{2.0 * row},{network.pack_v:.4f},{amps:.4f},25.0\n")


def replay(old, new, given):
    if not (log := given.log):
        write_log(log := new.folder / "drives.csv")
    arguments = "replay", log.resolve(), "--cell", "generic-lfp", "--capacity-ah", 1.2
    yield faster("A replay", old, new, lambda tree: tree.bms(*arguments)[0], 2, 2)


def start(old, new, _):
    def first_measurement_s(tree):
        launched_s = time.monotonic()
        with running(env=tree.env) as bms:
            wait_for(lambda: bms.ask().get("cell_v"))
            return time.monotonic() - launched_s

    yield faster("bms check", old, new, lambda tree: tree.bms("check", "lfp-16s")[0], 10, 1.3)
    yield faster("From launch to the first measurement", old, new, first_measurement_s, 6, 1.3)


def rehearsal(old, new, _):
    yield faster("bms rehearse", old, new, lambda tree: tree.bms("rehearse", "lfp-16s")[0], 1, 1)


def cycle(_, new, __):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        children = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", CYCLES], cwd=new.folder, env=tree.env, **pipes
                )
            )
            for tree in (Tree(new.folder, FIRST), new)
        ]
        rounds = [[take_turn(child) for child in children] for _ in range(25)]
    # The mean, since some tasks run only in some rounds.
    old_us, new_us = (1e6 * statistics.mean(times) for times in zip(*rounds, strict=True))
    yield verdict(f"A cycle of 15 cells, beside {FIRST}", old_us, new_us, old_us / new_us, 1, "µs")


def take_turn(child):
    child.stdin.write("\n")
    return float(child.stdout.readline())


def idle(_, __, given):
    """Both have run since the other jobs began, and share whatever else the machine does."""
    before, now = given.idle
    # A BMS works harder in its first minutes, while its SOC filter settles.
    time.sleep(max(given.launched_s + 180 - time.monotonic(), 0))
    began_s, written = (
        [processor_s(bms) for bms in given.idle],
        proc_value(now, "io", "write_bytes"),
    )
    time.sleep(100)
    shares = [processor_s(bms) - s for bms, s in zip(given.idle, began_s, strict=True)]
    sizes_mb = [proc_value(bms, "status", "VmHWM") / 1000 for bms in given.idle]
    written = proc_value(now, "io", "write_bytes") - written
    assert before.switches == now.switches == (True, True)
    yield judge(f"Running without links / % of a core: {shares[0]:.3g} → now", shares[1], 0.5)
    yield judge(f"  Its memory / MB: {sizes_mb[0]:.3g} → now", sizes_mb[1], 60)
    print(f"  Written to disk / MB a day: {written * 864 / 1e6:.3g}")


JOBS = {job.__name__: job for job in (start, month, replay, rehearsal, cycle, idle)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=[[], *JOBS])
    parser.add_argument("--log", type=Path)
    given = parser.parse_args()
    jobs = given.jobs or JOBS
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        trees = Tree(Path(name), LAST), Tree(Path(name))
        if "idle" in jobs:
            for tree in trees:
                # This compiles the bytecode, which would otherwise count as memory.
                tree.bms(
                    "run", "hg2-15s", "--sim", "demo", "--duration", 4, "--state-dir", tree.state
                )
            given.idle = [stack.enter_context(running(env=tree.env)) for tree in trees]
            given.launched_s = time.monotonic()
        print(f"Release {LAST} → this tree")
        verdicts = [ok for job in jobs for ok in JOBS[job](*trees, given)]
    sys.exit(not all(verdicts))
