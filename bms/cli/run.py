"""`bms run`: the BMS in real time, on the board or on the simulator."""

import math
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from bms.cli.signals import catch_signals
from bms.cli.summary import Summary
from bms.cli.views import LiveView, LogLines
from bms.cli.wiring.board import open_board
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.loop import CYCLE_S, ControlLoop
from bms.settings.chip import explain_unsupported
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.storage.output_file import cannot_write, refuse_overwriting
from bms.storage.relay import Relay
from bms.storage.run_log import RunLog
from drivers.system_clock import SystemClock
from hal.clock import Clock
from hal.errors import HardwareError, UnsupportedSettingError
from hal.front_end import FrontEnd

_Listener = Callable[[Snapshot], None]


@dataclass(frozen=True)
class _Backend:
    pack: Pack
    front_end: FrontEnd
    clock: Clock
    thermistors: int
    listeners: tuple[_Listener, ...] = ()
    files: tuple[Path, ...] = ()


def run(name: str, scenario: str | None, out: Path | None, duration_s: float | None) -> None:
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"--duration {duration_s:g} must be more than 0 seconds.")
    stop_signals = catch_signals()
    with ExitStack() as resources:
        backend = _board(name, resources) if scenario is None else _simulator(name, scenario)
        pack, clock = backend.pack, backend.clock
        for note in pack.notes:
            print(f"Note: {note}", file=sys.stderr)
        if out:
            refuse_overwriting(out, [*pack.files, *backend.files])
        summary = Summary(pack.series, most_faults=10_000)
        listeners = [*backend.listeners, summary.add]

        def publish(snapshot: Snapshot) -> None:
            for listener in listeners:
                listener(snapshot)

        loop = ControlLoop(pack, backend.front_end, publish)
        _start(loop, pack)
        try:
            if out:
                listeners.append(_log_to(out, backend, resources))
            listeners.append(_show(pack, resources))
            end_s = clock.now_s() + (duration_s or math.inf)
            loop.run(clock, lambda: bool(stop_signals) or clock.now_s() >= end_s)
        finally:
            _stop(loop)
        loop.publish(clock.now_s())
    print("", *summary.totals(), f"{'Overruns':<13} {loop.overruns}", sep="\n")
    print("Stopped. Both switches are open and balancing is off.")


def _board(name: str, resources: ExitStack) -> _Backend:
    pack, clock = load_pack(name), SystemClock()
    front_end = open_board(pack, clock, resources)
    return _Backend(pack, front_end, clock, len(pack.afe.thermistors) if pack.afe else 0)


def _simulator(name: str, scenario_name: str) -> _Backend:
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
    clock = PacedBench(simulator.bench, SystemClock())
    return _Backend(
        pack,
        simulator.front_end,
        clock,
        simulator.thermistors,
        (script.update,),
        tuple(script.files),
    )


def _start(loop: ControlLoop, pack: Pack) -> None:
    try:
        loop.start()
    except UnsupportedSettingError as error:
        # This chip's own calibration can put a limit just out of its range.
        raise InputError(explain_unsupported(pack, error)) from None


def _stop(loop: ControlLoop) -> None:
    try:
        loop.stop()
    except HardwareError as error:
        raise HardwareError(
            f"The switches may still be closed, and cells bleeding: disconnect the pack. {error}"
        ) from None


def _log_to(path: Path, backend: _Backend, resources: ExitStack) -> _Listener:
    """Written row by row, so that the log of a run that is cut short is there too."""
    try:
        file = path.open("w", buffering=1, encoding="utf-8", newline="")
        log = RunLog(file, backend.pack.series, backend.thermistors)
    except OSError as error:
        raise cannot_write(path, error) from None
    relay = Relay("run log", log.write)

    def close() -> None:
        if relay.close():
            with suppress(OSError):
                file.close()
        if relay.dropped:
            cause = relay.problem or "the disk did not keep up"
            print(f"{path}: {relay.dropped} rows are missing: {cause}.", file=sys.stderr)

    resources.callback(close)
    return relay.put


def _show(pack: Pack, resources: ExitStack) -> _Listener:
    view = LiveView(pack) if sys.stdout.isatty() else LogLines()
    relay = Relay("view", view.show)

    def close() -> None:
        if not relay.close():
            # Nobody reads our output, so any print would hang too. The pack is safe by now.
            os._exit(1)
        view.close()

    resources.callback(close)
    return relay.put
