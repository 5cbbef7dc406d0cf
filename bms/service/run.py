"""The BMS in real time, on the board or on the simulator."""

import gc
import math
import os
import sys
from collections.abc import Callable, Sized
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from bms.control.snapshot import Snapshot
from bms.control.timing import Timing
from bms.errors import InputError
from bms.links.status import Status
from bms.links.systemd import Supervisor
from bms.loop import ControlLoop
from bms.progress import note, warn_unsafe
from bms.service.backend import Backend, on_the_board, on_the_simulator
from bms.service.service import Service
from bms.service.signals import catch_signals
from bms.settings.chip import explain_unsupported
from bms.settings.pack import Pack
from bms.storage.output_file import cannot_write, refuse_overwriting
from bms.storage.relay import Relay
from bms.storage.run_log import RunLog
from bms.summary import Summary
from bms.trace.steps import Action, Steps
from hal.errors import HardwareError, SoftShutdownError, UnsupportedSettingError
from hal.front_end import Ships
from hal.lines import Output

_Listener = Callable[[Snapshot], None]
# The line stays active this long, which is within the unit's time to stop.
# Longer than the latch takes, or a restart would close the FETs just before the supply goes.
_CUT_S = 60
_GARBAGE_OBJECTS = 700


class View(Protocol):
    """It is fed on a thread of its own, and may take its time."""

    def wants(self, snapshot: Snapshot) -> bool:
        """Asked on the control thread, which spares waking the other for nothing."""

    def show(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None: ...


def run_live(
    name: str,
    scenario: str | None,
    folder: Path | None,
    out: Path | None,
    duration_s: float | None,
    open_view: Callable[[Pack, Callable[[], Status | None]], View],
    trace: Path | None = None,
) -> tuple[Summary, Timing]:
    """Returns once everything is off."""
    stop_signals, supervisor = catch_signals(), Supervisor()
    with ExitStack() as resources:
        backend = (
            on_the_board(name, resources) if scenario is None else on_the_simulator(name, scenario)
        )
        pack, clock = backend.pack, backend.clock
        _warn(pack)
        inputs: list[Path | str] = [*pack.files, *backend.files]
        for path in filter(None, (out, trace)):
            refuse_overwriting(path, inputs, folder)
            inputs.append(path)
        # Registered first, so that it runs once everything has been saved.
        last_step = resources.enter_context(ExitStack())
        service = Service(backend, folder, trace, resources)
        summary = Summary(pack, most_faults=10_000)
        listeners: list[_Listener] = [service.publish, summary.add]

        def publish(snapshot: Snapshot) -> None:
            snapshot = service.with_link_events(snapshot)
            for listener in listeners:
                listener(snapshot)
            for command in backend.script(snapshot) if backend.script else ():
                loop.submit(command)

        def after_cycle() -> bool:
            if loop.healthy:
                supervisor.cycle_was_healthy(clock.now_s())
            service.ship_requested |= loop.wants_host_off and isinstance(backend.front_end, Ships)
            ended = stop_signals or service.ship_requested or loop.wants_host_off
            return bool(ended) or clock.now_s() >= end_s

        tracer = service.tracer
        listener = tracer.listener(publish)
        loop = ControlLoop(pack, backend.front_end, listener, backend.lines, service.memory)
        steps = Steps(loop, backend.front_end, backend.tape)
        do = partial(tracer.do, steps)
        _start(do, pack)
        if heartbeat := backend.lines.outputs.get(Output.HEARTBEAT):
            # Taking the line can feed a watchdog once, and only now is the chip known to be off.
            heartbeat.set(False)
        service.start(loop)
        # What is there by now stays to the end. Later garbage goes in small, short collections.
        gc.freeze()
        gc.set_threshold(_GARBAGE_OBJECTS)
        try:
            if out:
                listeners.append(_log_to(out, backend, resources))
            listeners.append(_show(open_view(pack, service.status), resources))
            end_s = clock.now_s() + (duration_s or math.inf)
            do("cycle")
            while not after_cycle():
                tracer.use_spare_time(steps, clock)
                clock.sleep(max(steps.due_s - clock.now_s(), 0.0))
                do("cycle")
        finally:
            supervisor.stopping()
            if loop.wants_host_off and not stop_signals:
                supervisor.needs(2 * _CUT_S)
                last_step.callback(_cut_supply, loop, backend, stop_signals)
            _stop(do, service)
    return summary, loop.timing


def _warn(pack: Pack) -> None:
    # The output may be a file on a disk that refuses it.
    with suppress(OSError):
        for text in pack.notes:
            note(text)
        warn_unsafe(pack.source, pack.warnings)


def _start(do: Callable[[Action], None], pack: Pack) -> None:
    try:
        do("start")
    except UnsupportedSettingError as error:
        # This chip's own calibration can put a limit just out of its range.
        raise InputError(explain_unsupported(pack, error)) from None


def _stop(do: Callable[[Action], None], service: Service) -> None:
    problem = None
    try:
        do("stop")
        if service.ship_requested:
            do("ship")
            service.remember_shipped()
    except SoftShutdownError as error:
        # This run ends well all the same, or a restart would wake the chip again.
        service.remember_shipped()
        problem = str(error)
    except HardwareError as error:
        problem = f"The pack may not be off: disconnect it. {error}"
        raise HardwareError(problem) from None
    finally:
        do("publish")
        service.shipped(problem)


def _cut_supply(loop: ControlLoop, backend: Backend, stop_signals: Sized) -> None:
    """If the host lives on, the error has systemd start the BMS again."""
    with suppress(OSError):
        note("The pack is low, so the BMS turns its host off. A charger starts it again.")
    if backend.script:
        return
    os.sync()
    loop.cut_supply()
    for _ in range(_CUT_S):
        if stop_signals:
            return
        backend.clock.sleep(1.0)
    raise HardwareError("[gpio] host_off has not cut the supply. Check its circuit.")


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


def _show(view: View, resources: ExitStack) -> _Listener:
    relay = Relay("view", view.show)

    def close() -> None:
        if not relay.close():
            # Nobody reads our output, so any print would hang too. The pack is safe by now.
            os._exit(1)
        view.close()

    def listen(snapshot: Snapshot) -> None:
        if view.wants(snapshot):
            relay.put(snapshot)

    resources.callback(close)
    return listen
