"""Seeded runs of the rules' world, and a way to take one protection out."""

import random
from contextlib import contextmanager
from unittest.mock import patch

from bms.safety import FaultMonitor
from tests.rules.world import FAILURES, QUIRKS, SERIES, Setup, World

CURRENTS_A = (0, 0, 0.3, 2, 3.5, 5, -0.3, -2, -3.5, -5, -12)
TEMPERATURES_C = (-25, -5, 2, 25, 25, 43, 50, 65)
CELL_SOCS = (1.05, 1.01, 0.97, 0.0, -0.01, -0.025)
START_SOCS = (2, 50, 88, 88, 97)
WAITS_S = (0.25, 0.5, 1, 3, 6, 8, 14)


def play(seed):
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
