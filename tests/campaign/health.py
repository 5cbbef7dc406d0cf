"""Naming the bad cell: python -m tests.campaign.health [LIVES]

Twelve summer days on an inverter, with a real chip's errors. Each defect must be named, and no
cell of LIVES healthy packs.
"""

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bms.settings.pack_file import build_pack
from bms.settings.scenario import build_scenario
from bms.simulation.bench import Bench
from tests.campaign.seasons import DAY_S, PACKS

DEFECTS = {
    "resistance": {"resistance_percent": 300},
    "capacity": {"capacity_percent": 80},
    # 1 % a day.
    "self_discharge": {"leak_a": 1 / 24},
}
# On its plateau, an LFP cell's capacity shows only in a cycle that reaches the lower knee.
CASES = [(c, cause) for c in PACKS for cause in DEFECTS if (c, cause) != ("lfp", "capacity")]
OTHER_MAKE = {"lfp": "a123-26650", "nmc": "lg-hg2"}


def live(chemistry, seed, defect=None):
    """Returns every finding that was ever published."""
    rng, named = random.Random(seed), set()
    pack = build_pack(
        {"pack": PACKS[chemistry], "links": {"can": {"profile": "pylontech"}}}, chemistry
    )
    plant = {
        "soc_percent": rng.uniform(30, 90),
        "soc_spread_percent": rng.uniform(0, 2),
        "capacity_spread_percent": rng.uniform(0, 3),
        "resistance_spread_percent": rng.uniform(0, 10),
        "self_discharge_spread_percent": rng.uniform(0, 30),
        "gradient_c": rng.uniform(-3, 3),
    } | ({"cell": OTHER_MAKE[chemistry]} if seed % 4 > 1 else {})
    sensors = {
        "cell_error_v": 0.01,
        "voltage_noise_v": 0.001,
        "current_gain": rng.uniform(0.985, 1.015),
        "current_offset_a": rng.uniform(-0.1, 0.1),
        "current_noise_a": 0.03,
    }
    scenario = {"seed": seed, "cycle_s": 5, "longest_cycle_s": 600}
    scenario |= {"plant": plant, "sensors": sensors}
    scenario["cell"] = [{"number": 3} | defect] if defect else []
    scenario["step"] = [{"do": "inverter", "season": "summer", "duration_s": 12 * DAY_S}]
    bench = Bench(build_scenario(scenario, chemistry, Path()), pack)
    bench.run(lambda snapshot: named.update(snapshot.findings.found))
    return [finding._asdict() for finding in sorted(named)]


def judge(chemistry, seed, cause):
    named = live(chemistry, seed, DEFECTS.get(cause))
    right = named == ([{"cell": 3, "cause": cause}] if cause else [])
    if not right:
        print(f"{chemistry}, seed {seed}, {cause or 'healthy'}: named {named}", flush=True)
    return right


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lives", type=int, nargs="?", default=300)
    lives = parser.parse_args().lives
    runs = [(chemistry, seed, cause) for chemistry, cause in CASES for seed in (0, 2)]
    runs += [(list(PACKS)[seed % 2], seed, None) for seed in range(lives)]
    with ProcessPoolExecutor() as pool:
        wrong = list(pool.map(judge, *zip(*runs, strict=True))).count(False)
    print(f"{len(runs)} lives: {wrong} wrong")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
