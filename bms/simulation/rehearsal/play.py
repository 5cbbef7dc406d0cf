"""Runs the trials on all cores, and gathers what happened."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bms.control.snapshot import Snapshot
from bms.fault_names import Name
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.settings.scenario import build_scenario
from bms.settings.window import Window
from bms.simulation.bench import Bench
from bms.simulation.cores import on_all_cores
from bms.simulation.referee import Unstoppable
from bms.simulation.rehearsal.advice import PARTS, advice, blind_spots
from bms.simulation.rehearsal.programme import Trial, assumptions, programme
from bms.simulation.truth import true_soc
from bms.storage.output_file import refuse_overwriting, whole_file
from hal.front_end import Floats

# A sound pack raises these too, so none of them shows that a failure was found.
_EVERYDAY = {
    Name.CELL_OVERVOLTAGE, Name.CELL_UNDERVOLTAGE, Name.DEEP_DISCHARGE, Name.CELL_SPREAD,
    Name.PACK_OVERVOLTAGE, Name.PACK_UNDERVOLTAGE, Name.SOC_LOW, Name.SOC_HIGH, Name.HOST_SHUTDOWN,
    Name.CHARGE_OVERTEMPERATURE, Name.CHARGE_UNDERTEMPERATURE, Name.DISCHARGE_OVERTEMPERATURE,
    Name.DISCHARGE_UNDERTEMPERATURE, Name.CHARGE_ABOVE_LIMIT, Name.CHARGE_LIMIT_IGNORED,
}  # fmt: skip


class Outcome(NamedTuple):
    name: str
    # Harm and stranding; harm that no BMS could stop; a wrong SOC; and what would help.
    findings: list[str]
    unstoppable: list[str]
    gauge: list[str]
    advice: list[str]
    # What each of that unstoppable harm came from.
    causes: list[str]
    # The faults that blocked, in their order.
    faults: list[str]
    # Whether the BMS named the failure. None in a run in which nothing breaks.
    detected: bool | None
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
        if self.findings or self.remarks:
            return "FAILED" if self.findings else "warned"
        return "not detected" if self.detected is False else "passed"


class Rehearsal(NamedTuple):
    pack: Pack
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        return not any(outcome.findings for outcome in self.outcomes)

    @property
    def advice(self) -> list[str]:
        """What to change or fit, for the runs that failed first."""
        worst = sorted(self.outcomes, key=lambda run: (not run.findings, not run.unstoppable))
        failed = [text for run in worst if run.findings for text in run.advice]
        others = [text for run in worst for text in run.advice]
        return list(dict.fromkeys([*failed, *self.pack.warnings, *others]))

    @property
    def lead(self) -> list[str]:
        return [
            *(f"To change or fit: {text}" for text in self.advice),
            *(f"Assumed: {text}" for text in assumptions(self.pack)),
            *(f"Not tried: {text}" for text in blind_spots(self.pack)),
        ]

    @property
    def verdict(self) -> str:
        runs = self.outcomes
        failed, misled = (sum(bool(getattr(r, key)) for r in runs) for key in ("findings", "gauge"))
        causes = Counter(cause for run in runs for cause in set(run.causes))
        undetected = sum(run.detected is False for run in runs)
        verdict = f"None of {len(runs)} runs failed, on the simulator."
        if failed:
            verdict = f"{failed} of {len(runs)} runs FAILED. Do not run a pack on this file."
        elif not (causes or misled or undetected):
            verdict = f"All {len(runs)} runs passed, on the simulator."
        for cause, count in causes.most_common():
            verdict += f" In {count}, cells were harmed by {cause}. {PARTS[Unstoppable(cause)]}"
        if undetected:
            verdict += f" In {undetected}, the failure was not detected."
        if misled:
            verdict += f" In {misled}, the SOC was more than 10 points wrong."
        return verdict

    def as_json(self) -> dict[str, Any]:
        runs = [
            {"passed": not outcome.findings, **outcome._asdict(), **outcome.extremes}
            for outcome in self.outcomes
        ]
        for run in runs:
            del run["trace"]
        return {
            "passed": self.passed,
            "verdict": self.verdict,
            "pack": self.pack.name,
            "advice": self.advice,
            "warnings": list(self.pack.warnings),
            "assumed": list(assumptions(self.pack)),
            "runs": runs,
        }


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
            file.write(
                rehearsal_page(
                    pack, Window.of(pack.cell, pack), [rehearsal.verdict, *rehearsal.lead], runs
                )
            )
    return rehearsal


def play(name: str, trial: Trial) -> Outcome:
    pack = load_pack(name)
    bench = Bench(build_scenario(trial.tables, trial.name, Path()), pack)
    plant, rows, faults = bench.plant, [], dict[str, None]()
    raised, repaired_s = set[str](), trial.repaired_s

    def listen(snapshot: Snapshot) -> None:
        cell_v, cell_c = plant.cells.voltage_v.tolist(), plant.cells.temperature_c.tolist()
        socs = true_soc(plant.network, pack), snapshot.soc.value if snapshot.soc else np.nan
        ends = min(cell_v), max(cell_v), min(cell_c), max(cell_c)
        rows.append((snapshot.time_s, *ends, plant.current_a, *socs))
        faults.update((fault.name, None) for fault in snapshot.faults if fault.blocks)
        if snapshot.time_s < repaired_s:
            raised.update(fault.name for fault in snapshot.faults)

    bench.run(listen)
    assert bench.referee
    found = list(bench.referee.findings.values())
    return Outcome(
        trial.name,
        bench.script.failures,
        [finding.text for finding in found if finding.unstoppable],
        [finding.text for finding in found if finding.outcome == "gauge"],
        list(dict.fromkeys(text for each in found for text in advice(each, pack, trial.failure))),
        [finding.unstoppable.value for finding in found if finding.unstoppable],
        list(faults),
        bool(raised - _EVERYDAY - {r.name for r in pack.rules}) if trial.failure else None,
        np.array(rows),
    )
