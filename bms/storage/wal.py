"""Checks SQLite's write-ahead log, since SQLite drops a damaged one without a word.

The layouts are those of SQLite's file format, for the log and for its index, the -shm file.
"""

import sqlite3
import struct
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

_HEADER, _FRAME_HEADER = 32, 24
_MAGIC = {b"\x37\x7f\x06\x82": "<", b"\x37\x7f\x06\x83": ">"}


class Damage(NamedTuple):
    cause: str
    # SQLite uses this much of the log.
    sound_bytes: int


class _Frame(NamedTuple):
    page: int
    # If it ends a commit, the size of the database in pages. Otherwise 0.
    commit: int
    content: bytes
    # Whether it follows from the frame before it.
    sound: bool


def beside(database: Path, ending: str = "-wal") -> Path:
    return Path(f"{database.resolve()}{ending}")


def find_damage(database: Path) -> Damage | None:
    """Whether a finished commit is lost. One that a power cut tore was never finished.

    Call it before SQLite opens the database, which rebuilds the index. Raises OSError.
    """
    index, log = _read(beside(database, "-shm")), _read(beside(database))
    indexed, salt = _indexed(index)
    frames = _frames(log)
    if frames is None:
        if len(log) > _HEADER:
            return Damage("its header is garbled", 0)
        return Damage("it is missing or empty", 0) if indexed else None
    good = _committed(frames)
    rest = frames[len(good) :]
    # Neither the index nor a later commit is written until a commit is on the disk.
    followed = any(a.commit and b.sound for a, b in pairwise(rest))
    if followed or (salt == log[16:24] and indexed > len(good)):
        size = _HEADER + sum(_FRAME_HEADER + len(frame.content) for frame in good)
        return Damage(f"it is garbled or cut short after {len(good)} frames", size)
    return None


def salvage_state(database: Path) -> str | None:
    """The last saved state, from the log alone, if all of it is there."""
    with suppress(OSError, sqlite3.Error), closing(sqlite3.connect(":memory:")) as db:
        if frames := _committed(_frames(_read(beside(database))) or []):
            size, count = len(frames[0].content), frames[-1].commit
            # The state is the first table of every format, so its root is the same page here.
            db.executescript(f"PRAGMA page_size = {size}; CREATE TABLE state (id, json)")
            first = bytearray(db.serialize()[:size])
            first[28:32] = count.to_bytes(4)
            pages = {frame.page: frame.content for frame in frames} | {1: bytes(first)}
            db.deserialize(b"".join(pages.get(n + 1, bytes(size)) for n in range(count)))
            for (text,) in db.execute("SELECT json FROM state"):
                return str(text)
    return None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _indexed(index: bytes) -> tuple[int, bytes]:
    """How many frames were committed, and the salt of their log."""
    if len(index) < 48 or _checksum("=", index[:40], (0, 0)) != struct.unpack("=2I", index[40:48]):
        return 0, b""
    return struct.unpack("=I", index[16:20])[0], index[32:40]


def _frames(log: bytes) -> list[_Frame] | None:
    """None if the header is bad."""
    order = _MAGIC.get(log[:4])
    if not order or len(log) < _HEADER:
        return None
    before = struct.unpack(">2I", log[24:32])
    if _checksum(order, log[:24], (0, 0)) != before:
        return None
    frames, size = [], _FRAME_HEADER + int.from_bytes(log[8:12])
    for start in range(_HEADER, len(log) - size + 1, size):
        frame = log[start : start + size]
        head, content = frame[:_FRAME_HEADER], frame[_FRAME_HEADER:]
        page, commit = struct.unpack(">2I", head[:8])
        stored = struct.unpack(">2I", head[16:])
        # A frame with another salt is left over from before the last checkpoint.
        ours = head[8:16] == log[16:24]
        sound = ours and _checksum(order, head[:8] + content, before) == stored
        frames.append(_Frame(page, commit, content, sound))
        before = stored
    return frames


def _committed(frames: list[_Frame]) -> list[_Frame]:
    count = 0
    for number, frame in enumerate(frames, 1):
        if not frame.sound:
            break
        if frame.commit:
            count = number
    return frames[:count]


def _checksum(order: str, content: bytes, start: tuple[int, ...]) -> tuple[int, int]:
    a, b = start
    for x, y in struct.iter_unpack(f"{order}2I", content):
        a = (a + x + b) & 0xFFFFFFFF
        b = (b + y + a) & 0xFFFFFFFF
    return a, b
