"""A checksummed copy of the locks and holds, so that no one damaged file can unlock a pack."""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import InputError
from bms.storage import state_dir
from bms.storage.database import DamagedError

FORMAT = 1


class Copy(NamedTuple):
    # It rises with each change. The state in the database has one too.
    serial: int
    # Whether the database has committed this serial.
    committed: bool
    locks: dict[str, Any]


def read(folder: Path) -> Copy | None:
    """None if there is none. Raises DamagedError."""
    path = folder / state_dir.LOCKS
    try:
        content = json.loads(path.read_bytes())
        # Checked first, so that a flipped bit cannot pass for a later format.
        if content.pop("crc32") != _checksum(content):
            raise DamagedError("its checksum is wrong")
        if content["format"] <= FORMAT:
            return Copy(int(content["serial"]), content["committed"], content["locks"])
    except FileNotFoundError:
        return None
    except OSError as error:
        raise DamagedError(error.strerror) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DamagedError("it is garbled") from None
    raise InputError(f"{path} is newer than this version reads. Upgrade Cellwarden.")


def write(folder: Path, copy: Copy) -> None:
    """Whole and synced. Raises OSError."""
    content = {"format": FORMAT, **copy._asdict()}
    text = json.dumps(content | {"crc32": _checksum(content)})
    state_dir.write_whole(folder / state_dir.LOCKS, text + "\n")
    state_dir.sync(folder)


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
