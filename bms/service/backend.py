"""The hardware that `bms run` runs on: the board, or the simulator in real time."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bms.control.commands import Command
from bms.control.snapshot import Snapshot
from bms.control.tasks import CYCLE_S
from bms.errors import InputError
from bms.service.board import open_board, require_afe, wiring_of
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.storage.wiring import Wiring, digest
from bms.trace.tape import Tape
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
    # It lies between the front end and the lines, and their hardware.
    tape: Tape
    # Reads the pack file again.
    load: Callable[[], Pack]
    # A scenario follows each snapshot, and may give commands.
    script: Callable[[Snapshot], list[Command]] | None = None
    files: tuple[Path, ...] = ()
    # A simulation has none.
    wiring: Wiring | None = None


def on_the_board(name: str, resources: ExitStack) -> Backend:
    # First, so that an edit in between can only make the file look changed.
    pack_sha256 = digest(name)
    pack, clock = load_pack(name), SystemClock()
    afe, tape = require_afe(pack), Tape(clock)
    wires, lines = open_board(pack, resources)
    return Backend(
        pack,
        tape.open(afe, pack.series, wires),
        tape.lines(lines),
        clock,
        afe.sensors,
        tape,
        partial(load_pack, name),
        wiring=wiring_of(pack, pack_sha256),
    )


def on_the_simulator(name: str, scenario_name: str) -> Backend:
    # On a board, none of the simulator is loaded.
    from bms.service.real_time import PacedPack
    from bms.settings.scenario import load_scenario
    from bms.simulation.emulator import choose_afe
    from bms.simulation.script import Script
    from bms.simulation.simulator import build_simulator

    scenario = load_scenario(scenario_name)
    pack = scenario.load_pack(name)
    simulator = build_simulator(scenario, pack, choose_afe(pack, None))
    script = Script(simulator, scenario.steps, scenario.file.expect, CYCLE_S)
    if script.reboots:
        raise InputError(f"{scenario.source}: a live run cannot reboot itself. Use `bms sim`.")
    clock = PacedPack(simulator.plant, SystemClock())
    tape, front_end = Tape(clock), simulator.front_end
    if simulator.board and simulator.afe:
        front_end = tape.open(simulator.afe, pack.series, simulator.board.wires(pack.gpio))
    return Backend(
        pack,
        front_end,
        tape.lines(simulator.plant.panel.lines()),
        clock,
        simulator.thermistors,
        tape,
        partial(scenario.load_pack, name),
        script.update,
        tuple(script.files),
    )
