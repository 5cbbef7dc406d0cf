"""Writes the trace that was asked for, and keeps the last minute before each blocking fault."""

import gzip
import json
import shutil
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

from bms.control.commands import Reload
from bms.settings.afe import Afe
from bms.settings.pack import Pack
from bms.storage import state_dir
from bms.storage.output_file import cannot_write
from bms.trace.file import LARGEST_BYTES, Writer
from bms.trace.records import Step, settings_of
from bms.trace.registers import dump
from bms.versions import version

SETTINGS, REGISTERS, EXCERPTS = "settings.json", "registers.txt", "*.trace.gz"
_MOST_FILES, _MOST_OF_A_FAULT = 30, 3
# A fault that keeps coming back gets this many at once, and then one in this time.
_BURST, _REFILL_S = 10, 900.0
# Of cycles with no checkpoint among them.
_MOST_STEPS = 1200
# Left to the state and the history.
_RESERVE_BYTES = 32_000_000


class Beginning(NamedTuple):
    """Where a replay can begin. `state` has the header's `state` or its `checkpoint`."""

    pack: Pack
    state: dict[str, Any]


class Keeper:
    def __init__(
        self, folder: Path, path: Path | None, simulated: bool, zero_unix_s: Callable[[], float]
    ) -> None:
        self.path = path
        # The last thing that went wrong.
        self.problem: str | None = None
        self._folder, self._simulated, self._zero_unix_s = folder, simulated, zero_unix_s
        self._afe: Afe | None = None
        self._file: BufferedIOBase | None = None
        self._writer: Writer | None = None
        self._start: list[Step] = []
        self._recent: deque[tuple[Beginning, list[Step]]] = deque(maxlen=2)
        self._count, self._allowance, self._refilled_s = 0, float(_BURST), 0.0
        self._kept: set[str] = set()

    def open(self, afe: Afe | None) -> Callable[[], None]:
        """Returns what closes it. Raises InputError."""
        self._afe = afe
        if self.path:
            try:
                self._file = self.path.open("wb")
            except OSError as error:
                raise cannot_write(self.path, error) from None
        return self._close

    def take(self, numbered: tuple[int, Step | Beginning]) -> None:
        number, item = numbered
        if number != self._count + 1:
            self._recent.clear()
            self._end_file("the disk did not keep up")
        self._count = number
        if isinstance(item, Beginning):
            self._recent.append((item, []))
            if "state" in item.state:
                self._save_settings(item.pack)
                self._write(lambda: self._header(item))
        elif self._afe:
            self._write(item.record)
            self._follow(item)

    def registers(self) -> str:
        """For any thread."""
        recent = [step for _, steps in self._recent.copy() for step in steps.copy()]
        return dump(self._afe, self._start + recent) if self._afe else ""

    def _follow(self, step: Step) -> None:
        if step.do == "start":
            self._start = [step]
        for command in step.commands:
            if isinstance(command, Reload):
                self._save_settings(command.pack)
        if self._recent and len(self._recent[-1][1]) >= _MOST_STEPS:
            self._recent.clear()
        if not self._recent:
            return
        self._recent[-1][1].append(step)
        faults = (e.fault for e in step.events if e.kind == "fault")
        names = [fault.name for fault in faults if fault and fault.blocks]
        if step.error and step.do == "start":
            names = ["start_failed"]
        keep = bool(names) and self._may_keep(names, step.times[-1] if step.times else 0.0)
        if keep:
            self._keep_excerpt(names[0])
        if keep or step.do == "stop":
            self._save(REGISTERS, self.registers())

    def _may_keep(self, names: list[str], now_s: float) -> bool:
        refill, self._refilled_s = (now_s - self._refilled_s) / _REFILL_S, now_s
        self._allowance = min(self._allowance + refill, _BURST)
        if self._allowance < 1 and self._kept.issuperset(names):
            return False
        self._kept.update(names)
        self._allowance = max(self._allowance - 1, 0)
        return True

    def _keep_excerpt(self, name: str) -> None:
        with suppress(OSError):
            if not self._has_room():
                return
            # Numbered, since a Pi's date may be wrong.
            kept = sorted(self._folder.glob(f"[0-9][0-9][0-9][0-9][0-9][0-9]-{EXCERPTS}"))
            number = int(kept[-1].name[:6]) % 999_999 + 1 if kept else 1
            draft = self._folder / "excerpt.new"
            try:
                with gzip.open(draft, "wb", 4) as file:
                    writer = Writer(file)
                    writer.write(self._header(self._recent[0][0]))
                    for step in (step for _, steps in self._recent for step in steps):
                        writer.write(step.record())
                        # Lets the control thread in at once.
                        time.sleep(0)
                draft.replace(self._folder / f"{number:06}-{name}.trace.gz")
            finally:
                draft.unlink(missing_ok=True)
            # The first of a fault is the likeliest to show its cause.
            same = [path for path in kept if path.name[7:] == f"{name}.trace.gz"]
            surplus = same[1 : max(len(same) - _MOST_OF_A_FAULT + 2, 1)]
            for path in surplus or kept[: max(len(kept) + 1 - _MOST_FILES, 0)]:
                path.unlink()

    def _header(self, beginning: Beginning) -> dict[str, Any]:
        assert self._afe
        return {
            "version": version(),
            "unix_s": round(self._zero_unix_s(), 3),
            "simulated": self._simulated,
            "settings": settings_of(beginning.pack),
            "afe": self._afe.model_dump(exclude_none=True),
            **beginning.state,
        }

    def _write(self, content: Callable[[], dict[str, Any]]) -> None:
        if not self._file:
            return
        try:
            self._writer = self._writer or Writer(self._file)
            self._writer.write(content())
            self._file.flush()
            if self._writer.size > LARGEST_BYTES:
                self._end_file(f"it has reached {LARGEST_BYTES // 10**6} MB")
        except OSError as error:
            self._end_file(error.strerror or str(error))

    def _end_file(self, cause: str) -> None:
        if self._file:
            self.problem = f"{self.path} ends early: {cause}"
            self._close()

    def _close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()

    def _save_settings(self, pack: Pack) -> None:
        self._save(SETTINGS, json.dumps(settings_of(pack)))

    def _has_room(self) -> bool:
        """Raises OSError. It is the recorder that reports a failing disk."""
        self._folder.mkdir(0o750, exist_ok=True)
        return shutil.disk_usage(self._folder).free >= _RESERVE_BYTES

    def _save(self, name: str, text: str) -> None:
        with suppress(OSError):
            if self._has_room():
                state_dir.write_whole(self._folder / name, text)
