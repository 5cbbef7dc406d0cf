"""Knows a state folder's own files, by whatever name they are reached."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bms.storage import state_dir

_JOURNAL = "(-wal|-shm|-journal)"
_NAMES = re.compile(
    rf"state(\.db|\.new|-damaged-\d+\.db){_JOURNAL}?|(state-locks|wiring)\.(json|new)"
    r"|control\.sock|shipped-\d+(-0x[0-9a-f]+(-\d+)?)+"
)
_SIGNS = (state_dir.DATABASE, state_dir.LOCKS, state_dir.WIRING, state_dir.SOCKET)


def describe(path: Path, given: Path | None) -> str | None:
    """What the BMS keeps at this path, now or later. None if nothing."""
    real = Path(os.path.realpath(path))
    folders = [*filter(None, [given]), *state_dir.candidates(None)]
    if any(os.path.lexists(real.parent / name) for name in _SIGNS):
        folders.append(real.parent)
    for folder in folders:
        for name in (real.name, *_listed(folder)):
            if _NAMES.fullmatch(name) and same_file(path, folder / name):
                return f"{name} of the state folder {folder}"
    if _is_database(real):
        return "a Cellwarden state database"
    if _is_database(Path(re.sub(f"{_JOURNAL}$", "", str(real)))):
        return "a journal of a Cellwarden state database"
    return None


def same_file(one: Path | str, other: Path | str) -> bool:
    """Also through links, and for files that are yet to be made."""
    try:
        return Path(one).samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _listed(folder: Path) -> list[str]:
    with suppress(OSError):
        return [file.name for file in folder.iterdir()]
    return []


def _is_database(path: Path) -> bool:
    with suppress(OSError):
        # Reading a pipe would use it up.
        if path.is_file():
            with path.open("rb") as file:
                header = file.read(72)
            return header.startswith(b"SQLite format 3\0") and header[68:] == state_dir.SIGNATURE
    return False
