"""The campaign: python -m tests.campaign.runs [RUNS [FIRST]] [--without [MEND ...]] [--out FOLDER]

The runs from 1000000 on have a BQ76952 or a stack, and those from 2000000 on are noisy and at the
real 4 Hz. A run that fails is written out, with its pack, as a scenario for `bms sim`.
"""

import argparse
import json
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from bms.settings import pack_file
from bms.settings.scenario import build_scenario
from bms.simulation.bench import Bench
from tests.campaign.lives import at_4_hz, draw_life
from tests.campaign.mends import MENDS, without
from tests.campaign.packs import FIRST_AT_4_HZ, draw_pack

LIVES_A_PACK = 4
MOST_WRONG_GAUGES = 0.01


class Run(NamedTuple):
    seed: int
    what: str
    simulated_s: float
    cycles: int
    findings: list
    # Exceptions in the BMS, and misuses of the chip.
    errors: list
    warnings: tuple
    # The true cells' OCV is a straight line, which no real cell's is, and the pack file's is not.
    unreal: bool

    @property
    def wrong_gauge(self):
        return any(finding.outcome == "gauge" for finding in self.findings)

    def foreseen(self, finding):
        """Only a warning of `bms check` about that very cause excuses it."""
        return any(w.foresees(finding.kind, finding.faults, self.what) for w in self.warnings)

    @property
    def failures(self):
        bad = [f for f in self.findings if f.fails and not self.foreseen(f)]
        return [f"{f.kind}: {f.text}" for f in bad] + self.errors


def draw(seed):
    tables, pack = draw_pack(seed // LIVES_A_PACK)
    life = draw_life(rng := random.Random(f"life {seed}"), pack, failing=seed % 2)
    return tables, pack, at_4_hz(rng, pack, life) if seed >= FIRST_AT_4_HZ * LIVES_A_PACK else life


def play(seed, mend=None):
    _, pack, life = draw(seed)
    errors = []

    def listen(snapshot):
        for event in snapshot.events:
            if event.kind == "fault" and event.text in ("internal_error", "task_error"):
                errors.append(event.fault.cause)

    with without(mend, pack) as pack:
        bench = Bench(build_scenario(life, f"run {seed}", Path()), pack)
        cycles = []
        bench.run(lambda snapshot: cycles.append(listen(snapshot)))
    errors += bench.simulator.violations
    findings = list(bench.referee.findings.values())
    what, simulated_s = life["description"], bench.plant.now_s()
    unreal = life["plant"].get("cell") == "lg-mj1"
    return Run(seed, what, simulated_s, len(cycles), findings, errors, pack.warnings, unreal)


def first_failure(mend, seeds):
    """The first run that fails with this safeguard taken out, and passes with it in."""
    for seed in seeds:
        bears = MENDS[mend].bears_on(*draw(seed)[1:])
        if bears and (run := play(seed, mend)).failures and not play(seed).failures:
            return f"{mend}: run {seed}, {run.failures[0]}"
    return f"{mend}: NOT FOUND in {len(seeds)} runs"


def toml(tables):
    def plain(keys):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())

    def nested(value):
        return isinstance(value, dict) or (isinstance(value, list) and value)

    text = plain({"format": 1} | {key: value for key, value in tables.items() if not nested(value)})
    for name, value in tables.items():
        if isinstance(value, dict):
            text += f"\n[{name}]\n{plain({k: v for k, v in value.items() if k != 'module'})}"
            text += "".join(f"\n[[{name}.module]]\n{plain(m)}" for m in value.get("module", []))
        elif nested(value):
            text += "".join(f"\n[[{name}]]\n{plain(each)}" for each in value)
    return text


def write_out(seed, folder):
    tables, _, life = draw(seed)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"pack-{seed}.toml").write_text(toml(tables))
    (folder / f"run-{seed}.toml").write_text(toml({"pack": f"pack-{seed}.toml"} | life))
    return folder / f"run-{seed}.toml"


def _read_each_cell_once():
    """Drawing a pack loads it many times over."""
    pack_file.load_cell = cache(pack_file.load_cell)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=10_000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--without", choices=MENDS, nargs="*", help="take out each in turn, or all")
    parser.add_argument("--out", type=Path, default=Path("campaign"))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    if options.without is None:
        sys.exit(campaign(seeds, options.out))
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(first_failure, seeds=seeds), options.without or MENDS):
            print(line, flush=True)


def _label(run, finding):
    foreseen = ", as `bms check` had warned" * (finding.fails and run.foreseen(finding))
    return f"{finding.outcome}: {finding.unstoppable or finding.kind}{foreseen}"


def too_many_wrong_gauges(gauges):
    """`gauges` counts the runs by whether their cells are unreal, and their gauge was wrong."""
    for unreal, cells in enumerate(
        ["with a real cell's curve", "with a straight line in its place"]
    ):
        wrong = gauges[unreal, True]
        print(f"Wrong gauges {cells}: {wrong} of {wrong + gauges[unreal, False]} runs")
    return gauges[False, True] > MOST_WRONG_GAUGES * (gauges[False, True] + gauges[False, False])


def campaign(seeds, folder):
    """Returns whether any run failed, or too many had a wrong gauge."""
    gauges = Counter()
    counts, failed, years, cycles = Counter(), 0, 0.0, 0
    with ProcessPoolExecutor(initializer=_read_each_cell_once) as pool:
        runs = pool.map(play, seeds, chunksize=2 * LIVES_A_PACK)
        for done, run in enumerate(runs, 1):
            years, cycles = years + run.simulated_s / 86_400 / 365, cycles + run.cycles
            counts.update({_label(run, finding) for finding in run.findings})
            counts["runs of a pack with a warning"] += bool(run.warnings)
            gauges[run.unreal, run.wrong_gauge] += 1
            if run.wrong_gauge and not run.unreal:
                print(f"Run {run.seed} has a wrong gauge.", flush=True)
            if run.failures:
                failed += 1
                print(
                    f"{write_out(run.seed, folder)} ({run.what}): {run.failures[0]}",
                    flush=True,
                )
            if done % 1000 == 0:
                print(f"{done} runs, {failed} failed", file=sys.stderr)
    for name, count in sorted(counts.items()):
        print(f"{count:>6}  {name}")
    packs = len({seed // LIVES_A_PACK for seed in seeds})
    print(
        f"{len(seeds)} runs of {packs} packs, {years:.1f} years, {cycles} cycles: {failed} failed"
    )
    return too_many_wrong_gauges(gauges) or bool(failed)


if __name__ == "__main__":
    main()
