"""The folder that holds a BMS's database, its locks, its wiring and its control socket."""

import fcntl
import os
from contextlib import ExitStack
from pathlib import Path

DATABASE = "state.db"
LOCKS = "state-locks.json"
SOCKET = "control.sock"
WIRING = "wiring.json"
TRACES = "traces"
COMMISSIONING = "commissioning"
# The database's application id.
SIGNATURE = b"CWdn"
_SERVICE = Path("/var/lib/cellwarden")


def user_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "cellwarden"


def default_dir(simulated: bool) -> Path:
    """A simulation never shares a real pack's memory unless it is told to."""
    if simulated:
        return user_dir() / "sim"
    return _SERVICE if _SERVICE.is_dir() else user_dir()


def candidates(given: Path | None) -> list[Path]:
    """Where to look for a BMS."""
    return [given] if given else [_SERVICE, user_dir(), user_dir() / "sim"]


def claim(folder: Path, resources: ExitStack) -> bool:
    """Creates the folder. Returns False if another BMS is using it. Raises OSError."""
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    # Locking the folder itself works on a read-only disk too, and ends with the process.
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    resources.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def write_whole(path: Path, text: str) -> None:
    """Replaces the file in one step. Raises OSError."""
    new = path.with_suffix(".new")
    new.unlink(missing_ok=True)
    try:
        with new.open("x", encoding="utf-8") as file:
            # Whoever can enter the folder can read it, whoever ran the BMS.
            os.fchmod(file.fileno(), 0o644)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)


def sync(folder: Path) -> None:
    """So that what was made, renamed or removed in it outlasts a power cut."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
