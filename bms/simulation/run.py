"""One scenario, from its name to its verdict."""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bms.control.snapshot import Snapshot
from bms.progress import Progress
from bms.settings.scenario import load_scenario
from bms.simulation import end_state, truth
from bms.simulation.bench import Bench
from bms.simulation.length import refuse_endless
from bms.simulation.recorded import recorded
from bms.storage.output_file import refuse_overwriting, whole_file
from bms.summary import Summary
from bms.wording import clock_time, soc_text, status_line

_NOT_JUDGED = "Nothing was judged: the scenario has no `expect` and no referee."
_NO_HARM = "No true cell came to harm, and the pack was never off without cause."


@dataclass(frozen=True)
class Setup:
    """What every scenario of one command shares."""

    config: str | None
    afe: str | None
    resume: Path | None

    def prepare(self, name: str) -> Bench:
        scenario = load_scenario(name)
        refuse_endless(scenario)
        pack = scenario.load_pack(self.config)
        resumed = None
        if self.resume:
            resumed = end_state.load(self.resume, pack, scenario.true_cell(pack))
        return Bench(scenario, pack, self.afe, resumed)


class Result(NamedTuple):
    facts: dict[str, Any]
    story: str
    took_s: float


def inputs_of(bench: Bench) -> list[Path | str]:
    return [*bench.pack.files, *bench.script.files]


def run_alone(
    bench: Bench, out: Path | None, page: Path | None, save: Path | None, keep: list[Path]
) -> Result:
    """With progress and output files. `keep` are further files that no output may replace."""
    start_s, pack, summary = time.monotonic(), bench.pack, Summary(bench.pack)
    inputs = inputs_of(bench)
    with ExitStack() as resources:
        if save:
            refuse_overwriting(save, [*inputs, *filter(None, [out, page])])
            saved = resources.enter_context(whole_file(save))
        thermistors, title = bench.simulator.thermistors, bench.scenario.source
        log = resources.enter_context(
            recorded(pack, thermistors, out, page, title, [*inputs, *keep])
        )
        progress = resources.enter_context(closing(Progress()))

        def listen(snapshot: Snapshot) -> None:
            summary.add(snapshot)
            if log:
                log.write(snapshot)
            if progress.due():
                progress.show(_progress_text(bench, snapshot))

        bench.run(listen)
        if save:
            saved.write(end_state.encode(bench.stop(), pack, bench.simulator.cell))
    return _result(bench, summary, start_s)


def run_quietly(setup: Setup, name: str) -> Result:
    start_s, bench = time.monotonic(), setup.prepare(name)
    summary = Summary(bench.pack)
    bench.run(summary.add)
    return _result(bench, summary, start_s)


def _result(bench: Bench, summary: Summary, start_s: float) -> Result:
    network, failures = bench.plant.network, bench.script.failures
    facts = summary.as_json() | {
        "scenario": bench.scenario.source,
        "afe": "emulated" if bench.simulator.board else "direct",
        "truth": {
            "soc": round(100 * truth.true_soc(network, bench.pack), 3),
            "soh": round(100 * truth.true_soh(network), 2),
            "usable_ah": round(truth.usable_ah(network, bench.pack), 4),
            "net_wh": round(bench.plant.net_wh, 4),
        },
        "passed": not failures,
        "failures": failures,
    }
    return Result(facts, _story(bench, summary, facts), time.monotonic() - start_s)


def _story(bench: Bench, summary: Summary, facts: dict[str, Any]) -> str:
    scenario, chip = bench.scenario, bench.simulator.board
    front_end = "the real driver on an emulated chip" if chip else "the direct front end"
    headings = []
    for number, step in enumerate(bench.script.results, 1):
        headings.append((step.start_s, f"{number}. {step.title}"))
        if step.end.time_s > step.start_s:
            headings.append((step.end.time_s, f"  → {status_line(step.end)}"))
    in_truth = "SOC {soc:.1f} %, SOH {soh:.1f} %, {usable_ah:.2f} Ah usable, {net_wh:+.2f} Wh"
    verdict = [f"FAILED: {failure}" for failure in facts["failures"]]
    passed = ["Passed: every expectation holds." if bench.script.expects else _NOT_JUDGED]
    if bench.referee and not verdict:
        found = [finding.text for finding in bench.referee.findings.values()]
        passed = passed * bench.script.expects + (found or [_NO_HARM])
    lines = [
        f"{scenario.source}: {scenario.file.description}".removesuffix(": "),
        f"{bench.pack.title}, through {front_end}\n",
        *summary.timeline(headings),
        "",
        *summary.totals(),
        f"{'In truth':<13} {in_truth.format(**facts['truth'])}\n",
        *(verdict or passed),
    ]
    return "\n".join(lines)


def _progress_text(bench: Bench, snapshot: Snapshot) -> str:
    count = len(bench.scenario.steps)
    return (
        f"Step {min(len(bench.script.results) + 1, count)} of {count}, "
        f"{clock_time(snapshot.time_s)} simulated, SOC {soc_text(snapshot.soc)}"
    )
