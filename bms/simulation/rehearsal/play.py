"""Runs the trials on all cores, and gathers what happened."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bms.control.snapshot import Snapshot
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.settings.scenario import build_scenario
from bms.settings.window import Window
from bms.simulation.bench import Bench
from bms.simulation.cores import on_all_cores
from bms.simulation.rehearsal.advice import advice, blind_spots
from bms.simulation.rehearsal.programme import Trial, programme
from bms.simulation.truth import true_soc
from bms.storage.output_file import refuse_overwriting, whole_file
from hal.front_end import Floats


class Outcome(NamedTuple):
    name: str
    # Harm and stranding; harm that no BMS could stop; a wrong SOC; and what would help.
    findings: list[str]
    unstoppable: list[str]
    gauge: list[str]
    advice: list[str]
    # The faults that blocked, in their order.
    faults: list[str]
    # A row for each cycle: the time, the lowest and highest cell and temperature, the current,
    # and the true and the shown SOC.
    trace: Floats

    @property
    def extremes(self) -> dict[str, float]:
        lowest, highest = self.trace.min(axis=0), self.trace.max(axis=0)
        return {
            "lowest_cell_v": round(float(lowest[1]), 3),
            "highest_cell_v": round(float(highest[2]), 3),
            "lowest_temperature_c": round(float(lowest[3]), 1),
            "highest_temperature_c": round(float(highest[4]), 1),
        }

    @property
    def reach(self) -> str:
        return "{:.2f} to {:.2f} V, {:.0f} to {:.0f} °C".format(*self.extremes.values())

    @property
    def remarks(self) -> list[str]:
        return self.findings + self.unstoppable + self.gauge + self.advice

    @property
    def verdict(self) -> str:
        return "FAILED" if self.findings else "warned" if self.remarks else "passed"


class Rehearsal(NamedTuple):
    pack: Pack
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        return not any(outcome.findings for outcome in self.outcomes)

    @property
    def conclusion(self) -> list[str]:
        failed = sum(bool(outcome.findings) for outcome in self.outcomes)
        warned = sum(bool(outcome.unstoppable) for outcome in self.outcomes)
        misled = sum(bool(outcome.gauge) for outcome in self.outcomes)
        verdict = f"{failed} of {len(self.outcomes)} runs FAILED. Do not run a pack on this file."
        if not failed:
            verdict = f"All {len(self.outcomes)} runs passed, on the simulator."
        if warned:
            verdict += f" In {warned}, a cell came to harm that no BMS could stop on this hardware."
        if misled:
            verdict += f" In {misled}, the SOC was more than 10 points wrong."
        return [
            *(f"Warning: {text}" for text in self.pack.warnings),
            *(f"Not tried: {text}" for text in blind_spots(self.pack)),
            verdict,
        ]

    def as_json(self) -> dict[str, Any]:
        runs = [
            {"passed": not outcome.findings, **outcome._asdict(), **outcome.extremes}
            for outcome in self.outcomes
        ]
        for run in runs:
            del run["trace"]
        warnings = list(self.pack.warnings)
        return {"passed": self.passed, "pack": self.pack.name, "warnings": warnings, "runs": runs}


def rehearse(
    name: str,
    days: int,
    seed: int,
    page: Path | None,
    finished: Callable[[int, int, Outcome], None],
) -> Rehearsal:
    """`finished` is told of each run, with how many are done and how many there are."""
    pack = load_pack(name)
    trials, rehearsal = programme(pack, days, seed), Rehearsal(pack, [])
    with ExitStack() as resources:
        if page:
            from bms.lab.report.rehearsal_page import Run, rehearsal_page

            refuse_overwriting(page, pack.files)
            file = resources.enter_context(whole_file(page))
        for outcome in resources.enter_context(closing(on_all_cores(partial(play, name), trials))):
            rehearsal.outcomes.append(outcome)
            finished(len(rehearsal.outcomes), len(trials), outcome)
        if page:
            runs = [
                Run(o.name, o.verdict, o.reach, o.faults, o.remarks, o.trace)
                for o in rehearsal.outcomes
            ]
            file.write(rehearsal_page(pack, Window.of(pack.cell, pack), rehearsal.conclusion, runs))
    return rehearsal


def play(name: str, trial: Trial) -> Outcome:
    pack = load_pack(name)
    bench = Bench(build_scenario(trial.tables, trial.name, Path()), pack)
    plant, rows, faults = bench.plant, [], dict[str, None]()

    def listen(snapshot: Snapshot) -> None:
        cell_v, cell_c = plant.cells.voltage_v.tolist(), plant.cells.temperature_c.tolist()
        socs = true_soc(plant.network, pack), snapshot.soc.value if snapshot.soc else np.nan
        ends = min(cell_v), max(cell_v), min(cell_c), max(cell_c)
        rows.append((snapshot.time_s, *ends, plant.current_a, *socs))
        faults.update((fault.name, None) for fault in snapshot.faults if fault.blocks)

    bench.run(listen)
    assert bench.referee
    found = list(bench.referee.findings.values())
    return Outcome(
        trial.name,
        bench.script.failures,
        [finding.text for finding in found if finding.unstoppable],
        [finding.text for finding in found if finding.outcome == "gauge"],
        list(dict.fromkeys(text for finding in found for text in advice(finding, pack))),
        list(faults),
        np.array(rows),
    )
