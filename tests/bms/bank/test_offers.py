"""No offer drives a connected pack above what it last asked for, whatever the bank hears.

The bus is plain arithmetic here: a current divides among the connected packs by their conductance.
"""

import math
import random
from dataclasses import dataclass, field

import pytest

from bms.bank.combiner import Combiner
from bms.bank.freshness import Freshness
from bms.links.inverter.offer import offer
from bms.settings.bank import Bank, Member, as_one
from bms.settings.links import Links
from bms.settings.ratings import ratings_of
from tests.bms.bank.test_combiner import pack
from tests.support import make_pack

WAYS = {"charge": 1, "discharge": -1}
COPY = make_pack("generic-lfp", 15, 100, charge={"current_a": 50})
FILES = [
    COPY,
    COPY,
    make_pack("generic-lfp", 15, 20, charge={"current_a": 10}),
    make_pack("generic-lfp", 15, 400, charge={"current_a": 200}),
    make_pack("generic-nmc", 15, 100, charge={"current_a": 50}),
    make_pack("generic-lfp", 14, 100, charge={"current_a": 50}),
]


@dataclass
class RealPack:
    file: object
    siemens: float
    run_id: str
    on: bool = True
    asks_a: dict = field(default_factory=dict)
    current_a: float = 0.0
    # The newest status that has reached the bank.
    told: dict | None = None

    def change(self, rng):
        most_a = {"charge": self.file.charge.current_a, "discharge": self.file.rated_current_a}
        self.asks_a = {way: rng.choice([0, 0.15, 0.5, 1, 1]) * most_a[way] for way in WAYS}

    def status(self, now_s):
        file, volts = self.file, self.file.series * self.file.absorption_v
        status = pack(self.current_a, stage_v=volts, protective_v=volts + 1, time_s=now_s)
        status |= {
            "run_id": self.run_id,
            "ratings": ratings_of(file),
            "cell_v": [3.3] * file.series,
        }
        for way in WAYS:
            status["limits"][way]["current_a"] = self.asks_a[way] * self.on
            status[f"{way}_switch"] = self.on
            status[f"{way}_reasons"] = [] if self.on else ["held_by_operator"]
        return status


@dataclass
class Path:
    member: Member
    real: RealPack
    late_s: float = 0
    waiting: list = field(default_factory=list)
    freshness: Freshness = field(default_factory=Freshness)

    def carry(self, now_s, combiner):
        if self.late_s < math.inf:
            self.waiting.append((now_s + self.late_s, self.real.status(now_s)))
        while self.waiting and self.waiting[0][0] <= now_s:
            status, real = self.waiting.pop(0)[1], self.real
            if (age_s := self.freshness.age_s(now_s, status["time_s"])) < math.inf:
                combiner.hear(self.member, status, now_s - age_s)
                real.told = max(real.told or status, status, key=lambda each: each["time_s"])


def live(seed):
    """Yields each second's offer, the packs, and the bank's status."""
    rng = random.Random(seed)
    packs = [
        RealPack(rng.choice(FILES), rng.uniform(0.2, 5), str(n)) for n in range(rng.randint(2, 4))
    ]
    listed = packs + rng.sample(packs, rng.choice([0, 0, 1]))
    paths = [Path(Member(f"pack {n}", COPY), real) for n, real in enumerate(listed)]
    members = tuple(path.member for path in paths)
    bank = Bank(members, as_one([COPY] * len(paths), "bank", Links()), 8)
    combiner, demand = Combiner(bank, 0), 0.0
    for real in packs:
        real.change(rng)
    for now_s in range(150):
        path = rng.choice(paths)
        if now_s > 10 and rng.random() < 0.06:
            path.late_s = rng.choice([0, 10, math.inf, math.inf])
        if rng.random() < 0.1:
            path.real.change(rng)
        if rng.random() < 0.02 and all(p.late_s == 0 and not p.waiting for p in paths):
            path.real.on = not path.real.on
        if now_s > 10 and rng.random() < 0.01:
            combiner = Combiner(bank, now_s, combiner.roll.remembered())
        demand = rng.choice([-1, -0.3, 0, 0.3, 1]) if rng.random() < 0.15 else demand
        share_out(packs, sum(real.current_a for real in packs))
        for path in paths:
            path.carry(now_s, combiner)
        status = combiner.update(now_s)
        if status:
            asked = offer(status)
            yield asked, packs, status
        share_out(packs, demand * asked[1 if demand > 0 else 2] if status else 0)


def share_out(packs, total_a):
    siemens = sum(real.siemens for real in packs if real.on)
    for real in packs:
        real.current_a = total_a * real.siemens / siemens if real.on else 0.0


def check(seed):
    """Returns the reasons for the limits at which some current was offered."""
    reasons = set()
    for asked, packs, status in live(seed):
        siemens = sum(real.siemens for real in packs if real.on)
        for real in (real for real in packs if real.on):
            for way, total_a in zip(WAYS, asked[1:3], strict=True):
                last_a = real.told["limits"][way]["current_a"]
                assert total_a * real.siemens / siemens <= last_a + 1e-6, (
                    seed,
                    status["time_s"],
                    way,
                )
                reasons |= {status["limits"][way]["reason"]} if total_a else set()
            if asked.charge_a:
                assert asked.charge_v <= real.told["charging"]["voltage_v"] + 1e-6, seed
        assert sum(row["heard"] for row in status["packs"]) <= len(packs), seed
    return reasons


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.long)])
def test_no_offer_drives_a_pack_above_what_it_last_asked_for(seeds):
    assert {"pack_silent"} < set().union(*map(check, seeds))
