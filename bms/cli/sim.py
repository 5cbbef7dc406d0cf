"""`bms sim`: a scenario, as fast as it will go."""

import json
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from bms.cli.progress import Progress
from bms.cli.report import recorded
from bms.cli.summary import Summary
from bms.cli.wiring.emulator import choose_afe
from bms.cli.wiring.script import Script
from bms.cli.wiring.simulator import Simulator, build_simulator
from bms.control.snapshot import Snapshot
from bms.loop import ControlLoop
from bms.settings.files import shipped_names
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario, load_scenario
from bms.wording import clock_time, soc_text, status_line
from hal.errors import HardwareError


def list_scenarios() -> None:
    names = shipped_names("scenario")
    for name in names:
        print(f"{name:<{max(map(len, names))}}  {load_scenario(name).file.description}")


def sim(
    name: str,
    config: str | None,
    afe: str | None,
    out: Path | None,
    page: Path | None,
    as_json: bool,
) -> int:
    scenario = load_scenario(name)
    pack = scenario.load_pack(config)
    simulator = build_simulator(scenario, pack, choose_afe(pack, afe))
    script = Script(scenario, pack, simulator, scenario.file.cycle_s)
    summary = Summary(pack)
    # The loop is made to survive whatever its listener raises, so the work is done outside it.
    snapshots: list[Snapshot] = []
    loop = ControlLoop(pack, simulator.front_end, snapshots.append, simulator.bench.panel.lines())
    with ExitStack() as resources:
        inputs: list[Path | str] = [*pack.files, *script.files]
        log = resources.enter_context(
            recorded(pack, simulator.thermistors, out, page, scenario.source, inputs)
        )
        progress = resources.enter_context(closing(Progress()))

        def after_cycle() -> bool:
            snapshot = snapshots.pop()
            for command in script.update(snapshot):
                loop.submit(command)
            summary.add(snapshot)
            if log:
                log.write(snapshot)
            if progress.due():
                progress.show(_progress_text(scenario, script, snapshot))
            return script.done

        loop.start()
        loop.run(simulator.bench, after_cycle, scenario.file.cycle_s)
        # A scenario may end with its bus still dead.
        with suppress(HardwareError):
            loop.stop(simulator.bench.now_s())

    if as_json:
        verdict = {"passed": not script.failures, "failures": script.failures}
        front_end = {"afe": "emulated" if simulator.chip else "direct"}
        print(json.dumps(summary.as_json() | front_end | verdict))
    else:
        _print_summary(scenario, pack, simulator, script, summary)
    return 1 if script.failures else 0


def _progress_text(scenario: Scenario, script: Script, snapshot: Snapshot) -> str:
    step = min(len(script.results) + 1, len(scenario.steps))
    return (
        f"Step {step} of {len(scenario.steps)}, {clock_time(snapshot.time_s)} simulated, "
        f"SOC {soc_text(snapshot.soc)}"
    )


def _print_summary(
    scenario: Scenario, pack: Pack, simulator: Simulator, script: Script, summary: Summary
) -> None:
    front_end = "the real driver on an emulated chip" if simulator.chip else "the direct front end"
    print(f"{scenario.source}: {scenario.file.description}".removesuffix(": "))
    print(f"{pack.series} × {pack.cell_name}, {pack.capacity_ah:g} Ah, through {front_end}\n")
    headings = []
    for number, result in enumerate(script.results, 1):
        headings.append((result.start_s, f"{number}. {result.title}"))
        if result.end.time_s > result.start_s:
            headings.append((result.end.time_s, f"  → {status_line(result.end)}"))
    print(*summary.timeline(headings), "", *summary.totals(), "", sep="\n")
    for failure in script.failures:
        print(f"FAILED: {failure}")
    if not script.failures:
        print("Passed: every expectation holds.")
