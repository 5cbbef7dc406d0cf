"""What runs beside the loop in `bms run`: the database, the control socket and the links."""

import errno
import math
import os
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from bms.control.commands import BY_NAME, Command, Hold, Report
from bms.control.memory import Memory
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.links.control_socket import ControlSocket
from bms.links.feed import Feed
from bms.links.status import Status
from bms.loop import ControlLoop
from bms.progress import warn_unsafe
from bms.safety import Latches
from bms.safety import signals as s
from bms.service.backend import Backend
from bms.service.links import RunningLinks
from bms.service.reload import reload
from bms.service.shutdown import Shutdown
from bms.storage import database, state_dir, wiring
from bms.storage.recorder import Recorder
from bms.storage.recovery import recall
from bms.storage.relay import Relay
from bms.trace.keeper import Keeper
from bms.trace.tracer import Tracer
from hal.errors import HardwareError

_SHIP_S, _SAVE_S = 5.0, 3.0
# A minute of snapshots.
_MOST_BEHIND = 240


class Service:
    def __init__(
        self, backend: Backend, given_dir: Path | None, trace: Path | None, resources: ExitStack
    ) -> None:
        self.ship_requested = False
        self._backend = backend
        self._resources = resources
        self._simulated = backend.script is not None
        self._folder = self._claim(given_dir)
        self.memory, self._note = recall(self._folder / state_dir.DATABASE, backend.pack)
        afresh = self._simulated and given_dir is None
        if afresh:
            self.memory, self._note = Memory(), "A simulation without --state-dir starts afresh."
        # At once, since a start that fails later must not hide what was found damaged.
        _tell(f"State in {self._folder}. {self._note}")
        self._latches, self._latched_s = self.memory.latches, -math.inf
        self._shipped = threading.Event()
        self._ship_problem: str | None = None
        self._behind = False
        holds, wishes = self.memory.latches.holds, self.memory.wishes
        self._feed = Feed(
            backend.pack, backend.clock.now_s, time.time, holds, self._simulated, wishes
        )
        self._feed.run_id = os.urandom(8).hex()
        self._feed.database = self._folder / state_dir.DATABASE
        self._links = RunningLinks(self._feed, backend.thermistors)
        if self._links and not afresh:
            with suppress(database.DamagedError, sqlite3.Error, OSError):
                path = self._folder / state_dir.DATABASE
                self._feed.recall(database.read_events(path, database.MOST_EVENTS))

        self._keeper = keeper = Keeper(
            self._folder / state_dir.TRACES, trace, self._simulated, self._zero_unix_s
        )
        resources.callback(self._tell_of_tracing)
        self.tracer = Tracer(backend.tape, backend.pack, self.memory, keeper, resources)

    def start(self, loop: ControlLoop) -> None:
        """Before the first cycle. Raises HardwareError if `bms off` could not reach this run."""
        backend, clock = self._backend, self._backend.clock
        self._loop = loop
        if backend.wiring:
            self._save_wiring(backend.wiring)
        self._recorder = recorder = Recorder(
            self._folder / state_dir.DATABASE,
            backend.pack,
            backend.thermistors,
            self._zero_unix_s,
            loop.submit,
        )
        self._relay = relay = Relay("recorder", recorder.record, 10 * _MOST_BEHIND)

        def close() -> None:
            if relay.close(10.0):
                recorder.close(clock.now_s())
            if recorder.problem:
                _tell(f"Something could not be saved: {recorder.problem}.")

        self._resources.callback(close)
        # The socket closes first, so that no reload can start a link after this.
        self._resources.callback(self._links.close)
        try:
            path = self._folder / state_dir.SOCKET
            others = {"reload": self._reload, "registers": self._registers}
            self._server = ControlSocket(
                path, self._feed, self._submit, loop.withdraw, self._ship, self._unsaved, others
            )
            self._resources.enter_context(closing(self._server))
        except OSError as error:
            raise _refusal(path, error) from None
        recorder.note(clock.now_s(), f"Started with {backend.pack.source}. {self._note}", "start")
        for text in backend.pack.warnings:
            recorder.note(clock.now_s(), f"The pack file is NOT SAFE. {text}")
        self._links.start()
        if self._simulated and (inverters := backend.pack.links.inverters):
            where = " and ".join(inverters).upper()
            _tell(f"The limits on {where} are simulated. Keep any real battery off that inverter.")
        if web := backend.pack.links.web:
            _tell(f"The page is at {web.url}")

    def with_link_events(self, snapshot: Snapshot) -> Snapshot:
        return self._feed.with_link_events(snapshot)

    def publish(self, snapshot: Snapshot) -> None:
        if snapshot.memory:
            self._latches, self._latched_s = snapshot.memory.latches, snapshot.time_s
        self._relay.put(snapshot)
        self._feed.timing = self._loop.timing
        self._feed.saved_totals = self._recorder.saved_totals or self.memory.totals
        self._feed.publish(snapshot, self._loop.submit)
        # A disk that hangs raises no error, and shows only in the queue.
        behind = self._relay.waiting > _MOST_BEHIND or self._relay.problem is not None
        if behind != self._behind:
            self._behind = behind
            problem = (
                (self._relay.problem or "the disk does not answer")
                if behind
                else self._recorder.problem
            )
            self._loop.submit(Report(s.STORAGE_FAILED, problem, lasting=True))

    def status(self) -> Status | None:
        return self._feed.status()

    def shipped(self, problem: str | None) -> None:
        self._ship_problem = problem
        self._shipped.set()

    def remember_shipped(self) -> None:
        if self._backend.wiring:
            wiring.remember_shipped(self._folder, self._backend.wiring)

    def _zero_unix_s(self) -> float:
        return time.time() - self._backend.clock.now_s()

    def _reload(self) -> dict[str, Any]:
        if not self.status():
            raise TimeoutError("The BMS is still starting. Try again.")
        pack, outcome = reload(self._backend, self._feed, self._links, self._server.carry_out)
        self._recorder.sampler.pack = pack
        with suppress(OSError):
            warn_unsafe(pack.source, pack.warnings)
        return {"outcome": outcome, "source": pack.source, "warnings": pack.warnings}

    def _tell_of_tracing(self) -> None:
        if self._keeper.problem:
            _tell(f"Tracing: {self._keeper.problem}.")

    def _registers(self) -> dict[str, Any]:
        return {"registers": self._keeper.registers()}

    def _save_wiring(self, new: wiring.Wiring) -> None:
        """The chip has answered by now, so a wrong address never replaces a right one."""
        with suppress(HardwareError), ExitStack() as resources:
            if (old := wiring.read(self._folder)) and old != new:
                # After this, nothing remembers what the last run may have left on.
                shutdown = Shutdown(resources)
                shutdown.leave(new)
                shutdown.turn_off(old, self._folder)
                shutdown.release_heartbeats()
                for problem in shutdown.problems:
                    _tell(f"The last run used other hardware, which may still be on: {problem}")
        try:
            wiring.save(self._folder, new)
        except OSError as error:
            raise _refusal(self._folder / state_dir.WIRING, error) from None
        for folder in state_dir.candidates(None):
            with suppress(OSError):
                wiring.forget_shipped(folder, new)

    def _claim(self, given: Path | None) -> Path:
        folder = given or state_dir.default_dir(self._simulated)
        anywhere = self._simulated and given is None
        try:
            if state_dir.claim(folder, self._resources):
                _require_writable(folder)
                return folder
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{folder}: this is not a folder. Give --state-dir one.") from None
        except OSError as error:
            if not anywhere:
                raise _refusal(error.filename or folder, error) from None
        if anywhere:
            return Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="bms-")))
        raise HardwareError(
            f"Another BMS is using {folder}. Stop it, or choose another --state-dir."
        )

    def _submit(self, command: Command) -> bool:
        if command == BY_NAME["on"]:
            self._feed.release_orphans()
        return self._loop.submit(command)

    def _unsaved(self, command: Command) -> str | None:
        """On the socket's thread, once the loop has carried the command out."""
        recorder, wanted, due_s = self._recorder, self._latches, self._latched_s
        deadline_s = time.monotonic() + _SAVE_S
        while recorder.recorded_s < due_s:
            if time.monotonic() > deadline_s:
                return self._relay.problem or "the disk does not answer"
            time.sleep(0.02)
        saved = recorder.locks.saved or self.memory.latches
        if isinstance(command, Hold):
            done = saved.holds.get(command.source) == wanted.holds.get(command.source)
        else:
            done = _locked(saved) <= _locked(wanted)
        return None if done else recorder.problem or "the disk did not keep up"

    def _ship(self) -> None:
        """On the socket's thread. The control thread stops, ships, and reports back."""
        self.ship_requested = True
        if not self._shipped.wait(_SHIP_S):
            raise TimeoutError("The control loop has not carried the command out.")
        if self._ship_problem:
            raise HardwareError(self._ship_problem)


def _locked(latches: Latches) -> set[str]:
    return {fault.name for fault in latches.faults if fault.locked}


def _require_writable(folder: Path) -> None:
    """It writes nothing: a disk that is only full must not strand a pack."""
    for path in (folder, *database.files(folder / state_dir.DATABASE)):
        if not os.access(path, os.W_OK):
            number = errno.EROFS if os.statvfs(path).f_flag & os.ST_RDONLY else errno.EACCES
            raise OSError(number, os.strerror(number), str(path))


def _refusal(path: Path | str, error: OSError) -> HardwareError:
    cure = "Choose"
    if isinstance(error, PermissionError):
        cure = "Run it as the owner, as in `sudo -u cellwarden bms run ...`, or choose"
    elif error.errno in (errno.ENOSPC, errno.EDQUOT):
        cure = "Free some space, or choose"
    return HardwareError(
        f"{path} cannot be written: {error.strerror or error}. No switch was closed. "
        f"{cure} another folder with --state-dir."
    )


def _tell(text: str) -> None:
    # The output may be a file on a disk that refuses it.
    with suppress(OSError):
        print(text, file=sys.stderr)
