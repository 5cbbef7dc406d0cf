"""The random campaign: python -m tests.rules.runs [RUNS [FIRST_SEED]] [--without FAULT]"""

import argparse
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from bms.control.protection import FaultMonitor
from tests.rules.world import FAILURES, QUIRKS, SERIES, RuleBrokenError, Setup, World

CURRENTS_A = (0, 0, 0.3, 2, 3.5, 5, -0.3, -2, -3.5, -5, -12)
TEMPERATURES_C = (-25, -5, 2, 25, 25, 43, 50, 65)
CELL_SOCS = (1.05, 1.01, 0.97, 0.0, -0.01, -0.025)
START_SOCS = (2, 50, 88, 88, 97)
WAITS_S = (0.25, 0.5, 1, 3, 6, 8, 14)


def play(seed, trace=lambda *action: None):
    """Raises RuleBrokenError. Returns what was seen."""
    rng = random.Random(seed)
    setup = Setup(
        kind=rng.choice(["direct", "emulated"]),
        lines=rng.random() < 0.4,
        bypass=rng.random() < 0.2,
        crc=rng.random() < 0.5,
        quirks=frozenset(name for name in QUIRKS if rng.random() < 0.5),
        soc_percent=rng.choice(START_SOCS),
        seed=seed,
    )
    trace(setup)
    world = World(setup)
    world.wait(rng.choice([0.25, 3, 8, 8]))
    for _ in range(rng.randint(3, 9)):
        choices = [
            (5, "connect", rng.choice(CURRENTS_A), rng.choice([4.2, 4.2, 4.4])),
            (3, "set_temperature", rng.choice(TEMPERATURES_C)),
            (2, "move_cell", rng.randrange(SERIES), rng.choice(CELL_SOCS)),
            (4, "inject", rng.choice(FAILURES), rng.randrange(SERIES)),
            (0.5, "garble", rng.choice([1, 5, 15])),
            (1.5, "repair"),
            (1.5, "command", rng.choice(["clear", "off", "on", "on"])),
            (1, "restart", rng.random() < 0.5),
            (0.5, "raise_in", rng.random() < 0.5),
        ]
        ((_, name, *arguments),) = rng.choices(choices, [choice[0] for choice in choices])
        trace(world.rig.plant.now_s(), name, *arguments)
        getattr(world, name)(*arguments)
        world.wait(rng.choice(WAITS_S))
    world.recover()
    return world.counts


@contextmanager
def removed(fault):
    """This fault's rule never trips."""
    update = FaultMonitor.update

    def blind(monitor, *arguments, **options):
        return monitor.rule.name != fault and update(monitor, *arguments, **options)

    with patch.object(FaultMonitor, "update", blind):
        yield


def _attempt(without, seed):
    try:
        with removed(without):
            return play(seed), None
    except RuleBrokenError as error:
        return Counter(), f"seed {seed}: {error}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=10_000)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--without", metavar="FAULT", help="remove a protection, to see it missed")
    options = parser.parse_args()
    if options.runs == 1:
        with removed(options.without):
            play(options.first_seed, print)
    counts, broken = Counter(), []
    seeds = range(options.first_seed, options.first_seed + options.runs)
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(_attempt, options.without), seeds, chunksize=20)
        for done, (seen, problem) in enumerate(results, 1):
            counts += seen
            broken += [problem] if problem else []
            if done % 1000 == 0:
                print(f"{done} runs, {len(broken)} broke a rule", file=sys.stderr)
    for name, count in sorted(counts.items()):
        print(f"{count:>10}  {name}")
    print(*broken[:40], f"{options.runs} runs, {len(broken)} broke a rule", sep="\n")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
