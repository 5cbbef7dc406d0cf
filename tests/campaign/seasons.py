"""Life with an inverter: python -m tests.campaign.seasons [WORD ...] [--days N] [--seed N]

Three weeks of each season, for each habit and chemistry. A WORD picks the runs that it names.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from bms.settings.pack_file import build_pack
from bms.settings.scenario import build_scenario
from bms.simulation.bench import Bench
from bms.simulation.truth import true_soc
from sim_backend.home import SEASONS

DAY_S = 86_400
# A voltage error and a lag only bite together with another habit, so each has a partner.
EXPORTS = {"discharges_above_voltage": True}
HABITS = {
    "reads-high": {"voltage_error_v": 0.15} | EXPORTS,
    "reads-low": {"voltage_error_v": -0.15},
    "lags": {"lag_s": 30} | EXPORTS,
    "stops-at-full": {"stops_at_full": True},
    "exports": EXPORTS,
    "ignores-limit": {"ignores_current_limit": True},
    "stands-by": {"stands_by_on_alarm": True, "reserve_percent": 0},
    "no-grid": {"grid_on_request": False, "stands_by_on_alarm": True},
}
PACKS = {
    "lfp": {"cell": "generic-lfp", "series": 16, "capacity_ah": 100, "rated_current_a": 50},
    "nmc": {"cell": "generic-nmc", "series": 14, "capacity_ah": 100, "rated_current_a": 50},
}
AHEAD = 5


class Life(NamedTuple):
    # Blocking faults, but for a cold or a current too high for it that the cells really had.
    faults: set
    # The longest time above 3.43 V a cell in any day, for LFP. And the highest that one got.
    high_h: float
    highest_v: float
    # In points of SOC: the worst error within two weeks of a full charge and later, the most that
    # was missing at a 100 %, all that was exported, and how far the one cell ends ahead.
    error: float
    late_error: float
    missing: float
    exported: float
    ahead: float
    fulls: int

    @property
    def failures(self):
        most = {"high_h": 2, "error": 3, "late_error": 8, "missing": 2, "exported": 0.5, "ahead": 1}
        beyond = [name for name, limit in most.items() if abs(getattr(self, name)) > limit]
        return sorted(self.faults) + beyond


def live(chemistry, step, days=21, seed=1, **tables):
    """Without a grid it is an SMA, and the pack is filled once at the start."""
    grid = step.get("grid_on_request", True)
    can = {"profile": "pylontech" if grid else "sma"}
    pack = build_pack({"pack": PACKS[chemistry], "links": {"can": can}}, chemistry)
    first = [] if grid else [{"do": "inverter", "on_mains": True, "duration_s": 4 * 3600}]
    scenario = {
        "seed": seed,
        "cycle_s": 5,
        "longest_cycle_s": 600,
        "plant": {"soc_percent": 50, "ambient_c": SEASONS[step["season"]].air_c},
        "cell": [{"number": AHEAD, "soc_percent": 53}],
        "sensors": {"current_gain": 1.015, "current_offset_a": 0.1, "current_noise_a": 0.03},
        "step": [*first, {"do": "inverter", "duration_s": days * DAY_S} | step],
    }
    bench = Bench(build_scenario(scenario | tables, chemistry, Path()), pack)
    watch = Watch(bench)
    bench.run(watch.see)
    soc = bench.plant.cells.soc
    exported = bench.plant.exported_ah / pack.capacity_ah
    ahead = soc[AHEAD - 1] - sorted(soc)[len(soc) // 2]
    points = [100 * share for share in (*watch.errors, watch.missing, exported, ahead)]
    high_h = max(watch.high_h.values(), default=0)
    return Life(watch.faults, high_h, watch.highest_v, *points, watch.fulls)


class Watch:
    def __init__(self, bench):
        self.plant, self.pack = bench.plant, bench.pack
        self.faults, self.high_h, self.errors = set(), {}, [0.0, 0.0]
        self.missing = self.highest_v = self.last_s = self.fulls = 0
        self.full_s, self.too_fast_s = None, -DAY_S

    def see(self, snapshot):
        plant, now_s = self.plant, snapshot.time_s
        hours, self.last_s = (now_s - self.last_s) / 3600, now_s
        truth, shown = true_soc(plant.network, self.pack), snapshot.soc.value if snapshot.soc else 0
        cold = plant.cells.temperature_c.min() < self.pack.limits.charge_min_c + 0.5
        tolerated_a = self.pack.derating.tolerated_a(plant.cells.temperature_c.min())
        earned = {"charge_undertemperature", "discharge_undertemperature"} if cold else set()
        # The fault follows a sum, which may get there just as the current falls.
        self.too_fast_s = now_s if plant.current_a > tolerated_a else self.too_fast_s
        earned |= {"charge_limit_ignored"} if now_s < self.too_fast_s + 60 else set()
        for event in snapshot.events:
            if event.kind == "fault" and (event.fault.blocks or event.text == "task_error"):
                self.faults |= {event.text} - earned
        if self.pack.cell.is_lfp and plant.cells.voltage_v.mean() > 3.43:
            self.high_h[now_s // DAY_S] = self.high_h.get(now_s // DAY_S, 0) + hours
        self.highest_v = max(self.highest_v, plant.cells.voltage_v.max())
        if shown >= 0.995:
            self.missing = max(self.missing, 1 - truth)
            self.fulls += self.full_s is None or now_s > self.full_s + DAY_S / 4
            self.full_s = now_s
        if self.full_s is not None:
            late = now_s > self.full_s + 14 * DAY_S
            self.errors[late] = max(self.errors[late], abs(shown - truth))


def _run(name, days, seed):
    chemistry, season, habit = name
    return live(chemistry, {"season": season} | HABITS[habit], days, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--days", type=int, default=21)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    names = [name for name in product(PACKS, SEASONS, HABITS) if set(options.words) <= set(name)]
    print(f"{'':26}" + "".join(f"{field:>11}" for field in Life._fields[1:]))
    failed = 0
    with ProcessPoolExecutor() as pool:
        lives = pool.map(partial(_run, days=options.days, seed=options.seed), names)
        for name, life in zip(names, lives, strict=True):
            figures = "".join(f"{value:11.2f}" for value in life[1:])
            print(f"{' '.join(name):26}{figures}  {' '.join(life.failures)}", flush=True)
            failed += bool(life.failures)
    print(f"{len(names)} runs: {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
