"""Three unequal packs on one inverter: python -m tests.campaign.bank [DAYS [SEASON [SEED]]]

Only the simulator's true currents and cells are judged.
"""

import math
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bms.settings.bank import Bank, Member, as_one
from bms.settings.links import Links
from bms.settings.scenario import build_scenario
from bms.simulation.truth import true_soc
from sim_backend.home import SEASONS, SLOT_S, Home
from sim_backend.inverter import Habits, Inverter
from tests.campaign.simulated_bank import SimulatedBank, Unit
from tests.support import make_pack

DAY_S = 86_400
# Capacity, rating, cells' resistance in percent, cable and SOC. The smallest has the best cable.
PACKS = [(100, 50, 100, 0.006, 70), (60, 20, 80, 0.001, 30), (150, 60, 150, 0.010, 50)]
SENSORS = {"cell_error_v": 0.003, "voltage_noise_v": 0.0003, "current_noise_a": 0.02}
# The inverter and the sun can each do more than all the packs together.
INVERTER_A, SOLAR_W, HOUSEHOLD_W = 200, 9000, 550
LONGEST_S, STRIDE_V = 60, 0.008
# A pack's limit can fall in one step, and the inverter hears of it in the next.
GRACE_S, SLACK_A = 10, 0.5


def build(packs=PACKS, seed=1, habits=None, shared_bus=True):
    units = []
    for n, (capacity_ah, rated_a, percent, cable_ohm, soc) in enumerate(packs):
        tables = {"charge": {"current_a": rated_a}, "switches": {"shared_bus": shared_bus}}
        layout = {"cell": "generic-lfp", "series": 15, "capacity_ah": capacity_ah}
        pack = make_pack(pack=layout | {"rated_current_a": rated_a}, **tables)
        scenario = {
            "seed": 10 * seed + n,
            "plant": {"soc_percent": soc, "soc_spread_percent": 0.3, "capacity_spread_percent": 1},
            "cell": [{"number": k + 1, "resistance_percent": percent} for k in range(15)],
            "sensors": SENSORS | {"current_gain": 0.99 + 0.01 * n},
        }
        member = Member(f"pack {n + 1}", pack)
        units.append(Unit(member, build_scenario(scenario, "bank", Path()), cable_ohm))
    members = tuple(unit.member for unit in units)
    bank = Bank(members, as_one([m.pack for m in members], "bank", Links()), 30)
    return SimulatedBank(bank, units, Inverter(habits or Habits(), INVERTER_A, INVERTER_A))


@dataclass
class Record:
    """Of one pack."""

    # The highest true current against the pack file's rating.
    peak: float = 0.0
    # The longest that the inverter drove it past the limit that it was asking for.
    longest_over_s: float = 0.0
    over_s: float = 0.0
    longest_wait_s: float = 0.0
    wait_s: float = 0.0
    lowest_v: float = math.inf
    highest_v: float = 0.0
    moved_ah: float = 0.0
    full_days: set = field(default_factory=set)
    trips: Counter = field(default_factory=Counter)

    def watch(self, bank, unit, asked, seconds):
        plant, pack = unit.plant, unit.member.pack
        current_a, cell_v = plant.current_a, plant.cells.voltage_v
        self.peak = max(self.peak, abs(current_a) / pack.rated_current_a)
        driven = current_a * sum(u.plant.current_a for u in bank.units) > SLACK_A * abs(current_a)
        if asked and unit.linked and driven:
            limit = asked.charge if current_a > 0 else asked.discharge
            self.over_s = (self.over_s + seconds) * (abs(current_a) > limit.current_a + SLACK_A)
        else:
            self.over_s = 0.0
        self.longest_over_s = max(self.longest_over_s, self.over_s)
        waits = "bus_voltage" in unit.last.charge_reasons + unit.last.discharge_reasons
        self.wait_s = (self.wait_s + seconds) * waits
        self.longest_wait_s = max(self.longest_wait_s, self.wait_s)
        self.lowest_v = min(self.lowest_v, cell_v.min())
        self.highest_v = max(self.highest_v, cell_v.max())
        self.moved_ah += abs(current_a) * seconds / 3600
        if unit.last.soc and unit.last.soc.value > 0.999 and true_soc(plant.network, pack) > 0.97:
            self.full_days.add(int(bank.now_s // DAY_S))
        self.trips.update(e.text for e in unit.last.events if e.kind == "fault" and e.fault.blocks)


def live(days, cold, silent, season="summer", seed=1):
    """Pack 1 is in air of -8 °C between the days `cold`; pack 2 is unheard between `silent`."""
    bank, records = build(seed=seed), [Record() for _ in PACKS]
    home, seconds, before = Home(SEASONS[season], SOLAR_W, HOUSEHOLD_W, seed), 1, None
    slot = -1
    while bank.now_s < days * DAY_S:
        if slot != bank.now_s // SLOT_S:
            slot, day, seconds = bank.now_s // SLOT_S, bank.now_s / DAY_S, 1
            solar_w, household_w, air_c = home.at(bank.now_s)
            for unit in bank.units:
                unit.plant.cells.ambient_c = air_c
            if cold[0] <= day < cold[1]:
                bank.units[0].plant.cells.ambient_c = -8.0
            bank.units[1].linked = not silent[0] <= day < silent[1]
        seconds = min(seconds, (slot + 1) * SLOT_S - bank.now_s)
        asked = [unit.last.limits if bank.now_s else None for unit in bank.units]
        bank.step(seconds, solar_w - household_w)
        for record, unit, limits in zip(records, bank.units, asked, strict=True):
            record.watch(bank, unit, limits, seconds)
        now = (
            [unit.plant.conducts for unit in bank.units],
            np.array([unit.plant.current_a for unit in bank.units]),
            np.concatenate([unit.plant.cells.voltage_v for unit in bank.units]),
            np.array([_room_a(unit) for unit in bank.units]),
        )
        seconds, before = _next_step_s(seconds, before, now) if bank.now_s > 30 else 1, now
    return bank, records


def _room_a(unit):
    limits, current_a = unit.last.limits, unit.plant.current_a
    return (limits.charge if current_a > 0 else limits.discharge).current_a - abs(current_a)


def _next_step_s(seconds, before, now):
    """Steps are of 1 s after a change, and grow while currents, limits and cells move little."""
    if before[0] != now[0]:
        return 1
    haste = max(np.abs(now[1] - before[1]).max() / 1.0, np.abs(now[2] - before[2]).max() / STRIDE_V)
    # Nobody reacts within a step, so one must not use up the room that a pack has left.
    haste = max(haste, (2 * (before[3] - now[3]) / np.maximum(now[3], SLACK_A)).max())
    total_a = now[1].sum()
    if abs(total_a) > SLACK_A and ((now[3] < 0) & (now[1] * np.sign(total_a) > SLACK_A)).any():
        return 1
    return max(min(int(seconds / max(haste, 1 / 3)), LONGEST_S), 1)


def findings(records):
    for number, record in enumerate(records, 1):
        # The cold pack's own protection against the cold is no failure of the bank's.
        trips = record.trips.keys() - ({"charge_undertemperature"} if number == 1 else set())
        if trips:
            yield f"pack {number} tripped: {', '.join(sorted(trips))}"
        if record.peak > 1:
            yield f"pack {number} carried {record.peak:.0%} of its rating"
        if record.longest_over_s > GRACE_S:
            yield f"pack {number} was driven past its limit for {record.longest_over_s:g} s"
        if not record.full_days:
            yield f"pack {number} was never full"
        if record.longest_wait_s > 3 * DAY_S:
            yield f"pack {number} waited {record.longest_wait_s / DAY_S:.1f} days for the bus"


def main(days="30", season="summer", seed="1"):
    days = float(days)
    spells = (0.2 * days, 0.3 * days), (0.5 * days, 0.6 * days)
    _, records = live(days, *spells, season, int(seed))
    print("| Pack | Peak | Past its limit | Wait for the bus | Cells | Days full | Moved | Trips |")
    for number, r in enumerate(records, 1):
        print(
            f"| {number} | {r.peak:.0%} | {r.longest_over_s:g} s | {r.longest_wait_s / 3600:.0f} h "
            f"| {r.lowest_v:.3f} to {r.highest_v:.3f} V | {len(r.full_days)} "
            f"| {r.moved_ah:.0f} Ah | {dict(r.trips) or 'none'} |"
        )
    found = list(findings(records))
    print(*found, f"{time.process_time():.0f} s of CPU", sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
