"""What a start finds in the state folder, and what it makes of any damage."""

import json
import os
import shutil
import sqlite3
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from bms.control.memory import Memory
from bms.safety import BOTH
from bms.settings.pack import Pack
from bms.storage import database, lock_file, saved_state, state_dir, wal
from bms.storage.database import DamagedError
from hal.errors import HardwareError

_FROM_VOLTAGE = "SOC starts from the voltage"


class _Saved(NamedTuple):
    """The locks that one file has."""

    locks: Memory
    # 0 in a state of a release that kept no copy.
    serial: int
    committed: bool = True


def recall(path: Path, pack: Pack) -> tuple[Memory, str]:
    """What was saved, and a line that names any damage and says where the SOC will start from."""
    notes: list[str] = []
    copy, stored = _read_copy(path.parent, notes), None
    try:
        damage = wal.find_damage(path) if path.exists() else None
        content = database.read_state(path)
        stored = None if content is None else _locks_of(content)
        locks = _choose(stored, copy, damage is not None)
        memory, start = locks, f"Nothing is saved yet, so {_FROM_VOLTAGE}."
        if content is not None:
            memory, start = saved_state.add_estimates(locks, content, pack)
        elif copy or damage:
            start = f"{_FROM_VOLTAGE}."
    except (DamagedError, ValidationError) as error:
        cause = "the saved state is invalid" if isinstance(error, ValidationError) else error
        stored = stored or _salvage(path)
        memory = _choose(stored, copy, lost_commits=False)
        if stored and not copy:
            _make_copy(path.parent, stored)
        start = f"{_FROM_VOLTAGE}, and any locked fault is "
        start += "kept." if stored or copy else "forgotten."
        notes.append(f"{path.name} is damaged ({cause}) and {_set_aside(path)}.")
    except (sqlite3.Error, OSError) as error:
        if not copy:
            # Starting without it could unlock a locked pack.
            raise HardwareError(
                f"{path} cannot be read: {error}. Check its owner and its disk."
            ) from None
        memory, start = copy.locks, f"{_FROM_VOLTAGE}, and any locked fault is kept."
        notes.append(f"{path.name} cannot be read ({error}).")
    else:
        notes += _losses(path, damage, stored, copy)
    return memory, " ".join([*notes, start])


def _choose(stored: _Saved | None, copy: _Saved | None, lost_commits: bool) -> Memory:
    """The newer. If that cannot be told, the locks and holds of both."""
    if not (stored and copy):
        either = stored or copy
        return either.locks if either else Memory()
    if not stored.serial and not lost_commits:
        return _both(stored.locks, copy.locks)
    return copy.locks if stored.serial < copy.serial or _differ(stored, copy) else stored.locks


def _differ(stored: _Saved, copy: _Saved) -> bool:
    """SQLite has no checksum of a page, so a bit can flip in the database unnoticed."""
    same = saved_state.verdicts(stored.locks) == saved_state.verdicts(copy.locks)
    return stored.serial == copy.serial and not same


def _both(stored: Memory, copy: Memory) -> Memory:
    ours, theirs = stored.latches, copy.latches
    faults = {fault.name: fault for fault in ours.faults}
    faults |= {fault.name: fault for fault in theirs.faults if fault.locked}
    holds = dict(ours.holds)
    for source, blocks in theirs.holds.items():
        holds[source] = tuple(d for d in BOTH if d in (*blocks, *holds.get(source, ())))
    return replace(stored, latches=ours._replace(faults=tuple(faults.values()), holds=holds))


def _losses(
    path: Path, damage: wal.Damage | None, stored: _Saved | None, copy: _Saved | None
) -> list[str]:
    """Of a database that opens."""
    log = f"{path.name}-wal"
    if damage:
        what = f"The log {log} is damaged ({damage.cause}){_cut_log(path, damage)}"
        what += ". The last saves are lost"
    elif copy and not path.exists():
        what = f"{path.name} is missing"
    elif copy and stored and _differ(stored, copy):
        what = f"The locks in {path.name} are damaged"
    elif copy and copy.committed and (not stored or 0 < stored.serial < copy.serial):
        what = f"{path.name} lacks its last saves: its log {log} is damaged or missing"
    else:
        return []
    if copy:
        return [f"{what}. Locks and holds are kept, from {state_dir.LOCKS}."]
    return [f"{what}, with any lock or hold among them."]


def _read_copy(folder: Path, notes: list[str]) -> _Saved | None:
    try:
        copy = lock_file.read(folder)
        return copy and _Saved(saved_state.decode_locks(copy.locks), copy.serial, copy.committed)
    except (DamagedError, ValidationError) as error:
        cause = "its locks are invalid" if isinstance(error, ValidationError) else error
        notes.append(f"{state_dir.LOCKS} is damaged ({cause}), and will be written again.")
        return None


def _make_copy(folder: Path, stored: _Saved) -> None:
    """This start may yet fail, and the next would find no database."""
    locks = saved_state.encode_locks(stored.locks)
    with suppress(OSError):
        lock_file.write(folder, lock_file.Copy(stored.serial, False, locks))


def _locks_of(content: Any) -> _Saved:
    return _Saved(saved_state.decode_locks(content), saved_state.serial_of(content))


def _salvage(path: Path) -> _Saved | None:
    with suppress(ValueError):
        return _locks_of(json.loads(wal.salvage_state(path) or ""))
    return None


def _set_aside(path: Path) -> str:
    try:
        return f"is kept as {database.set_aside(path).name}"
    except OSError as failure:
        return f"cannot be set aside ({failure.strerror})"


def _cut_log(path: Path, damage: wal.Damage) -> str:
    """Left in place, the damaged part would be found again after the next crash."""
    log, kept, fate = wal.beside(path), Path(f"{database.name_for_damaged(path)}-wal"), ""
    try:
        shutil.copyfile(log, kept)
        fate = f" and is kept as {kept.name}"
    except OSError:
        with suppress(OSError):
            kept.unlink()
    with suppress(OSError):
        os.truncate(log, damage.sound_bytes)
    return fate
