"""Writes the copy of the locks when they change, and knows which locks the disk has."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from bms.control.memory import Memory
from bms.safety import Latches
from bms.storage import database, lock_file, state_dir
from bms.storage.database import DamagedError
from bms.storage.lock_file import Copy
from bms.storage.saved_state import encode_locks, serial_of, verdicts


class LockKeeper:
    """The copy is written before the database's commit, and marked as committed after it.

    So the copy is never behind, and a torn commit is told from one that was lost later.
    """

    def __init__(self, database_path: Path) -> None:
        self.serial = 0
        # As a restart would find them, once this run has saved any.
        self.saved: Latches | None = None
        self._path = database_path
        self._memory: Memory | None = None
        self._written: Copy | None = None

    def take(self, memory: Memory) -> bool:
        """Returns whether the copy needs writing, as it does at the start of each run."""
        before, self._memory = self._memory, memory
        if before and verdicts(before) == verdicts(memory):
            return False
        self.serial, self._written = (self.serial or self._stored_serial()) + 1, None
        return True

    def before_commit(self) -> str | None:
        """Returns why the copy could not be written, if so."""
        if self._memory and not self._written:
            copy = Copy(self.serial, False, encode_locks(self._memory))
            try:
                lock_file.write(self._path.parent, copy)
            except OSError as error:
                return f"{self._path.with_name(state_dir.LOCKS)}: {error.strerror}"
            self._written, self.saved = copy, self._memory.latches
        return None

    def after_commit(self) -> None:
        if self._memory:
            self.saved = self._memory.latches
        if self._written and not self._written.committed:
            self._written = self._written._replace(committed=True)
            # Without the mark, no lock is lost.
            with suppress(OSError):
                lock_file.write(self._path.parent, self._written)

    def _stored_serial(self) -> int:
        serials = [0]
        with suppress(DamagedError):
            if copy := lock_file.read(self._path.parent):
                serials.append(copy.serial)
        with suppress(DamagedError, sqlite3.Error, OSError):
            serials.append(serial_of(database.read_state(self._path)))
        return max(serials)
