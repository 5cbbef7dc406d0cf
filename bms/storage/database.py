"""The state database: what the BMS remembers, its event log and its history."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from bms.errors import InputError
from bms.storage import history_tables, state_dir

FORMAT = 2
MOST_EVENTS = 10_000
# So many blocking faults outlast that.
_OLDER_BLOCKING = 500
MOST_CAPTURES = {True: 100, False: 20}  # of blocking faults, and of warnings
_APPLICATION_ID = int.from_bytes(state_dir.SIGNATURE)
_SMALLEST_PAGE = 512
_FORMAT_1 = f"""
BEGIN;
CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);
-- An event's date is its run's start plus its time, so one update follows a jump of the clock.
CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, started_unix_s REAL NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run INTEGER NOT NULL,
    time_s REAL NOT NULL,
    kind TEXT NOT NULL,
    name TEXT,
    cell INTEGER,
    text TEXT NOT NULL,
    capture TEXT
);
CREATE TABLE captures (key TEXT PRIMARY KEY, blocking INTEGER NOT NULL, gzip_csv BLOB NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""
_EVENTS = """
SELECT events.id, started_unix_s + time_s AS unix_s, time_s, kind, name, cell, text,
       captures.key IS NOT NULL AS has_capture
FROM events JOIN runs ON runs.id = run LEFT JOIN captures ON captures.key = capture
"""
_BLOCKING = "(kind = 'fault' AND text LIKE '% (blocks %')"
EVENT_FILTERS = {"all": "1", "faults": "kind = 'fault'", "blocking": _BLOCKING}
_LAST_EVENTS = f"{_EVENTS} ORDER BY events.id DESC LIMIT ?"


class DamagedError(Exception):
    pass


@dataclass(frozen=True)
class EventRow:
    time_s: float
    kind: str
    text: str
    name: str | None = None
    cell: int | None = None
    capture: str | None = None


@dataclass(frozen=True)
class Capture:
    key: str
    blocking: bool
    gzip_csv: bytes


class Writer:
    """Connects when first needed, and again after any failure."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._run: int | None = None
        self._started_unix_s = 0.0

    def write(
        self,
        started_unix_s: float,
        state: dict[str, Any] | None,
        events: Sequence[EventRow],
        captures: Sequence[Capture],
        points: Sequence[tuple[int, bytes]] | None = None,
    ) -> None:
        """All or nothing. Raises sqlite3.Error, OSError or DamagedError.

        Without `points` the history is left alone, and a file of format 1 stays one.
        """
        try:
            with _damage_named(), self._connect() as db:
                db.execute("BEGIN IMMEDIATE")
                run = self._run
                if run is None or started_unix_s != self._started_unix_s:
                    run = db.execute(
                        "REPLACE INTO runs VALUES (?, ?)", (run, started_unix_s)
                    ).lastrowid
                if state:
                    db.execute("REPLACE INTO state VALUES (1, ?)", (json.dumps(state),))
                _add_events(db, run, events)
                _add_captures(db, captures)
                if run is not None and points is not None:
                    _migrate(db)
                    history_tables.add(db, run, points)
                    if run != self._run:
                        history_tables.forget_runs(db)
            self._run, self._started_unix_s = run, started_unix_s
        except BaseException:
            self.close()
            raise

    def start_afresh(self) -> Path:
        self.close()
        self._run = None
        return set_aside(self._path)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _connect(self) -> sqlite3.Connection:
        if not self._path.exists():
            # An open connection would go on writing to the deleted file.
            self.close()
            self._run = None
            _create(self._path)
        if self._connection is None:
            _check_size(self._path)
            self._connection = db = sqlite3.connect(self._path, check_same_thread=False)
            # One appended page and one sync for each commit, and whole after a power cut.
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA wal_autocheckpoint = 256")
            _check_format(db, self._path)
        return self._connection


def read_state(path: Path) -> Any:
    """The saved state, or None. Checks all but the history first, which would take long."""
    with reading(path) as db:
        if db is None:
            return None
        for table in ("state", "runs", "events", "captures"):
            verdict = db.execute(f"PRAGMA quick_check({table})").fetchone()[0]
            if verdict != "ok":
                raise DamagedError(" ".join(verdict.split())[:100])
        db.execute(_LAST_EVENTS, (1,)).fetchall()
        row = db.execute("SELECT json FROM state").fetchone()
    try:
        return json.loads(row[0]) if row else None
    except (ValueError, TypeError):
        raise DamagedError("the saved state is unreadable") from None


def read_events(path: Path, last: int) -> list[dict[str, Any]]:
    """Oldest first."""
    with reading(path) as db:
        return [dict(row) for row in db.execute(_LAST_EVENTS, (last,))][::-1] if db else []


def read_events_between(
    path: Path, from_s: float, to_s: float, most: int, only: str = "all"
) -> tuple[list[dict[str, Any]], int]:
    """Oldest first, and how many there are in all.

    Of too many, the blocking faults are kept first, then the warnings, and then the latest. Among
    the first two, each fault takes its turn, so that a frequent one crowds out no other.
    """
    turn = "(kind = 'fault') * row_number() OVER (PARTITION BY kind, name ORDER BY id DESC)"
    query = (
        "SELECT id, round(unix_s, 1) AS unix_s, kind, name, cell, text, has_capture, "
        f"count(*) OVER () AS total FROM ({_EVENTS}) "
        f"WHERE unix_s BETWEEN ? AND ? AND {EVENT_FILTERS[only]} "
        f"ORDER BY {_BLOCKING} DESC, kind = 'fault' DESC, {turn}, id DESC LIMIT ?"
    )
    with reading(path) as db:
        rows = [dict(row) for row in db.execute(query, (from_s, to_s, most))] if db else []
    rows.sort(key=lambda row: (row["unix_s"], row["id"]))
    totals = [row.pop("total") for row in rows]
    return [row | {"has_capture": bool(row["has_capture"])} for row in rows], max(totals, default=0)


def read_event(path: Path, number: int) -> dict[str, Any] | None:
    with reading(path) as db:
        row = db.execute(f"{_EVENTS} WHERE events.id = ?", (number,)).fetchone() if db else None
    return dict(row) if row else None


def has_history(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA user_version").fetchone()[0] >= 2)


def read_capture(path: Path, event: int) -> bytes | None:
    query = "SELECT gzip_csv FROM events JOIN captures ON key = capture WHERE id = ?"
    with reading(path) as db:
        row = db.execute(query, (event,)).fetchone() if db else None
    return bytes(row[0]) if row else None


def files(path: Path) -> list[Path]:
    """The database and its journals, as far as they exist. Without it, they count for nothing."""
    return [file for file in _with_journals(path) if file.exists()] if path.exists() else []


def name_for_damaged(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}-damaged-{n}{path.suffix}") for n in count(1))
    return next(name for name in names if not any(map(Path.exists, _with_journals(name))))


def set_aside(path: Path) -> Path:
    """Renames a damaged database, with its journal. Nothing is deleted or overwritten."""
    target = name_for_damaged(path)
    # The database goes first: left without its journal, it would pass for an earlier state.
    for file, kept in zip(_with_journals(path), _with_journals(target), strict=True):
        if file.exists():
            file.rename(kept)
    return target


def _with_journals(path: Path) -> list[Path]:
    return [Path(f"{path}{ending}") for ending in ("", "-wal", "-shm", "-journal")]


def _add_events(db: sqlite3.Connection, run: int | None, events: Sequence[EventRow]) -> None:
    if events:
        rows = [(run, e.time_s, e.kind, e.name, e.cell, e.text, e.capture) for e in events]
        db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)
        old = f"FROM events WHERE id <= last_insert_rowid() - {MOST_EVENTS}"
        kept = f"SELECT id {old} AND {_BLOCKING} ORDER BY id DESC LIMIT {_OLDER_BLOCKING}"
        db.execute(f"DELETE {old} AND id NOT IN ({kept})")


def _add_captures(db: sqlite3.Connection, captures: Sequence[Capture]) -> None:
    for capture in captures:
        row = (capture.key, capture.blocking, capture.gzip_csv)
        db.execute("REPLACE INTO captures VALUES (?, ?, ?)", row)
        db.execute(
            "DELETE FROM captures WHERE rowid IN (SELECT rowid FROM captures WHERE blocking = ? "
            "ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            (capture.blocking, MOST_CAPTURES[capture.blocking]),
        )


def _migrate(db: sqlite3.Connection) -> None:
    """Inside the caller's transaction, which covers the format number too."""
    if not has_history(db):
        for statement in history_tables.SCHEMA:
            db.execute(statement)
        db.execute("PRAGMA user_version = 2")


def _create(path: Path) -> None:
    """By renaming, so that a database without its tables is always a damaged one."""
    new = path.with_suffix(".new")
    # SQLite would apply the journal of an earlier database to this one.
    for leftover in (*_with_journals(new), *_with_journals(path)[1:]):
        leftover.unlink(missing_ok=True)
    state_dir.sync(path.parent)
    with closing(sqlite3.connect(new)) as db:
        # The first write migrates it, so that new and old files cannot differ.
        db.executescript(_FORMAT_1)
        db.execute("PRAGMA journal_mode = WAL")
    new.rename(path)
    state_dir.sync(path.parent)


def _check_size(path: Path) -> None:
    """SQLite would take an empty file for a new database, and delete its log."""
    if path.is_file() and path.stat().st_size < _SMALLEST_PAGE:
        raise DamagedError("it is empty, or cut short")


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise DamagedError("it is empty, or not a Cellwarden database")
    number = db.execute("PRAGMA user_version").fetchone()[0]
    if number > FORMAT:
        raise InputError(
            f"{path}: format {number} is newer than this version reads. Upgrade Cellwarden."
        )


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection | None]:
    """Yields None if nothing is stored yet. Works on a full or read-only disk too."""
    if not path.exists():
        yield None
        return
    _check_size(path)
    # The second keeps the journal's index in memory, for a disk that will not take it.
    modes = ["mode=ro", "mode=ro&readonly_shm=1"]
    journal = Path(f"{path}-wal")
    if not journal.exists() or not journal.stat().st_size:
        # This needs no file beside the database, but would overlook what a journal holds.
        modes[1] = "immutable=1"
    for mode in modes:
        uri = f"{path.resolve().as_uri()}?{mode}"
        with _damage_named(), closing(sqlite3.connect(uri, uri=True)) as db:
            db.row_factory = sqlite3.Row
            try:
                _check_format(db, path)
            except sqlite3.OperationalError:
                if mode == modes[-1]:
                    raise
                continue
            yield db
            return


@contextmanager
def _damage_named() -> Iterator[None]:
    """Tells a damaged file from a disk that is full, read-only or failing."""
    try:
        yield
    except UnicodeDecodeError:
        raise DamagedError("its text is garbled") from None
    except sqlite3.DatabaseError as error:
        # SQLITE_ERROR here means a table or column that is not as it was made.
        damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in damage:
            raise DamagedError(str(error)) from None
        raise
