"""`bms sim` with one scenario."""

import json
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bms.cli.progress import Progress
from bms.cli.recorded import recorded
from bms.cli.summary import Summary
from bms.cli.tables import print_table
from bms.cli.wiring import end_state, truth
from bms.cli.wiring.simulation import Simulation
from bms.control.snapshot import Snapshot
from bms.settings.files import shipped_names
from bms.settings.scenario import load_scenario
from bms.storage.output_file import refuse_overwriting, whole_file
from bms.wording import clock_time, soc_text, status_line


@dataclass(frozen=True)
class Setup:
    """What every scenario of one command shares."""

    config: str | None
    afe: str | None
    resume: Path | None

    def prepare(self, name: str) -> Simulation:
        scenario = load_scenario(name)
        pack = scenario.load_pack(self.config)
        resumed = end_state.load(self.resume, pack) if self.resume else None
        return Simulation(scenario, pack, self.afe, resumed)


def list_scenarios(as_json: bool) -> None:
    found = {name: load_scenario(name).file.description for name in shipped_names("scenario")}
    if as_json:
        print(
            json.dumps({"scenarios": [{"scenario": k, "description": v} for k, v in found.items()]})
        )
    else:
        print_table(list(found.items()))


def inputs_of(simulation: Simulation) -> list[Path | str]:
    return [*simulation.pack.files, *simulation.script.files]


def play(
    simulation: Simulation, out: Path | None, page: Path | None, save: Path | None, keep: list[Path]
) -> Summary:
    """`keep` are further files that no output may replace."""
    pack, summary = simulation.pack, Summary(simulation.pack)
    inputs = inputs_of(simulation)
    with ExitStack() as resources:
        if save:
            refuse_overwriting(save, [*inputs, *filter(None, [out, page])])
            saved = resources.enter_context(whole_file(save))
        thermistors, title = simulation.simulator.thermistors, simulation.scenario.source
        log = resources.enter_context(
            recorded(pack, thermistors, out, page, title, [*inputs, *keep])
        )
        progress = resources.enter_context(closing(Progress()))

        def listen(snapshot: Snapshot) -> None:
            summary.add(snapshot)
            if log:
                log.write(snapshot)
            if progress.due():
                progress.show(_progress_text(simulation, snapshot))

        end = simulation.run(listen)
        if save:
            saved.write(end_state.encode(end, pack))
    return summary


def result_json(simulation: Simulation, summary: Summary) -> dict[str, Any]:
    bench, failures = simulation.bench, simulation.script.failures
    return summary.as_json() | {
        "scenario": simulation.scenario.source,
        "afe": "emulated" if simulation.simulator.chip else "direct",
        "truth": {
            "soc": round(100 * truth.true_soc(bench.network, simulation.pack), 3),
            "soh": round(100 * truth.true_soh(bench.network), 2),
            "usable_ah": round(truth.usable_ah(bench.network, simulation.pack), 4),
            "net_wh": round(bench.net_wh, 4),
        },
        "passed": not failures,
        "failures": failures,
    }


def show(simulation: Simulation, summary: Summary, as_json: bool) -> None:
    result, scenario = result_json(simulation, summary), simulation.scenario
    if as_json:
        print(json.dumps(result))
        return
    chip = simulation.simulator.chip
    front_end = "the real driver on an emulated chip" if chip else "the direct front end"
    print(f"{scenario.source}: {scenario.file.description}".removesuffix(": "))
    print(f"{simulation.pack.title}, through {front_end}\n")
    headings = []
    for number, step in enumerate(simulation.script.results, 1):
        headings.append((step.start_s, f"{number}. {step.title}"))
        if step.end.time_s > step.start_s:
            headings.append((step.end.time_s, f"  → {status_line(step.end)}"))
    in_truth = "SOC {soc:.1f} %, SOH {soh:.1f} %, {usable_ah:.2f} Ah usable, {net_wh:+.2f} Wh"
    print(*summary.timeline(headings), "", *summary.totals(), sep="\n")
    print(f"{'In truth':<13} {in_truth.format(**result['truth'])}\n")
    for failure in result["failures"]:
        print(f"FAILED: {failure}")
    if result["passed"]:
        print("Passed: every expectation holds.")


def _progress_text(simulation: Simulation, snapshot: Snapshot) -> str:
    count = len(simulation.scenario.steps)
    return (
        f"Step {min(len(simulation.script.results) + 1, count)} of {count}, "
        f"{clock_time(snapshot.time_s)} simulated, SOC {soc_text(snapshot.soc)}"
    )
