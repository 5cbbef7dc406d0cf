"""`bms run`: the BMS in real time, on the board or on the simulator."""

import math
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bms.cli.log_lines import LogLines
from bms.cli.service import Service
from bms.cli.signals import catch_signals
from bms.cli.summary import Summary
from bms.cli.wiring.backend import Backend, on_the_board, on_the_simulator
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.links.systemd import Supervisor
from bms.loop import ControlLoop
from bms.settings.chip import explain_unsupported
from bms.settings.pack import Pack
from bms.storage.output_file import cannot_write, refuse_overwriting
from bms.storage.relay import Relay
from bms.storage.run_log import RunLog
from drivers.bq769x0.driver import Bq769x0
from hal.errors import HardwareError, UnsupportedSettingError

if TYPE_CHECKING:
    from bms.cli.live_view import LiveView

_Listener = Callable[[Snapshot], None]


def run(
    name: str, scenario: str | None, folder: Path | None, out: Path | None, duration_s: float | None
) -> None:
    stop_signals, supervisor = catch_signals(), Supervisor()
    with ExitStack() as resources:
        backend = (
            on_the_board(name, resources) if scenario is None else on_the_simulator(name, scenario)
        )
        pack, clock = backend.pack, backend.clock
        for note in pack.notes:
            print(f"Note: {note}", file=sys.stderr)
        if out:
            refuse_overwriting(out, [*pack.files, *backend.files])
        service = Service(backend, folder, resources)
        summary = Summary(pack, most_faults=10_000)
        listeners: list[_Listener] = [service.publish, summary.add]

        def publish(snapshot: Snapshot) -> None:
            for listener in listeners:
                listener(snapshot)
            for command in backend.script(snapshot) if backend.script else ():
                loop.submit(command)

        def after_cycle() -> bool:
            if loop.healthy:
                supervisor.cycle_was_healthy(clock.now_s())
            return bool(stop_signals) or service.ship_requested or clock.now_s() >= end_s

        loop = ControlLoop(pack, backend.front_end, publish, backend.lines, service.memory)
        _start(loop, pack)
        service.start(loop)
        try:
            if out:
                listeners.append(_log_to(out, backend, resources))
            listeners.append(_show(pack, resources))
            end_s = clock.now_s() + (duration_s or math.inf)
            loop.run(clock, after_cycle)
        finally:
            supervisor.stopping()
            _stop(loop, backend, service)
    print("", *summary.totals(), f"{'Overruns':<13} {loop.timing.overruns}", sep="\n")
    print("Stopped. Both switches are open and balancing is off.")


def _start(loop: ControlLoop, pack: Pack) -> None:
    try:
        loop.start()
    except UnsupportedSettingError as error:
        # This chip's own calibration can put a limit just out of its range.
        raise InputError(explain_unsupported(pack, error)) from None


def _stop(loop: ControlLoop, backend: Backend, service: Service) -> None:
    problem = None
    try:
        loop.stop(backend.clock.now_s())
        if service.ship_requested:
            if not isinstance(backend.front_end, Bq769x0):
                raise HardwareError("This front end has no ship mode.")
            backend.front_end.ship()
    except HardwareError as error:
        problem = f"The pack may not be off: disconnect it. {error}"
        raise HardwareError(problem) from None
    finally:
        loop.publish(backend.clock.now_s())
        service.shipped(problem)


def _log_to(path: Path, backend: Backend, resources: ExitStack) -> _Listener:
    """Written row by row, so that the log of a run that is cut short is there too."""
    try:
        file = path.open("w", buffering=1, encoding="utf-8", newline="")
        log = RunLog(file, backend.pack, backend.thermistors)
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
    view: LiveView | LogLines = LogLines()
    if sys.stdout.isatty():
        from bms.cli import live_view

        view = live_view.LiveView(pack)
    relay = Relay("view", view.show)

    def close() -> None:
        if not relay.close():
            # Nobody reads our output, so any print would hang too. The pack is safe by now.
            os._exit(1)
        view.close()

    resources.callback(close)
    return relay.put
