"""The hardware that `bms run` runs on: the board, or the simulator in real time."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from bms.cli.wiring.board import open_board, require_afe
from bms.control.commands import Command
from bms.control.snapshot import Snapshot
from bms.loop import CYCLE_S
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from drivers.system_clock import SystemClock
from hal.clock import Clock
from hal.front_end import FrontEnd
from hal.lines import Lines


@dataclass(frozen=True)
class Backend:
    pack: Pack
    front_end: FrontEnd
    lines: Lines
    clock: Clock
    thermistors: int
    # A scenario follows each snapshot, and may give commands.
    script: Callable[[Snapshot], list[Command]] | None = None
    files: tuple[Path, ...] = ()


def on_the_board(name: str, resources: ExitStack) -> Backend:
    pack, clock = load_pack(name), SystemClock()
    front_end, lines = open_board(pack, clock, resources)
    return Backend(pack, front_end, lines, clock, len(require_afe(pack).thermistors))


def on_the_simulator(name: str, scenario_name: str) -> Backend:
    # On a board, none of the simulator is loaded.
    from bms.cli.wiring.emulator import choose_afe
    from bms.cli.wiring.real_time import PacedBench
    from bms.cli.wiring.script import Script
    from bms.cli.wiring.simulator import build_simulator
    from bms.settings.scenario import load_scenario

    scenario = load_scenario(scenario_name)
    pack = scenario.load_pack(name)
    simulator = build_simulator(scenario, pack, choose_afe(pack, None))
    script = Script(scenario, pack, simulator, CYCLE_S)
    return Backend(
        pack,
        simulator.front_end,
        simulator.bench.panel.lines(),
        PacedBench(simulator.bench, SystemClock()),
        simulator.thermistors,
        script.update,
        tuple(script.files),
    )
