"""Where `bms` starts. A plain `bms off` is carried out before typer is even imported."""

import atexit
import gc
import os
import signal
import sys
from pathlib import Path
from typing import NoReturn


def main() -> NoReturn:
    # The arrays are tiny, so numpy's threads would only cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for pydantic's plugins means reading every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Imports leave many objects and no garbage, and nothing needs collecting at the exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if order := plain_off(sys.argv[1:]):
        sys.exit(_off(*order))
    from bms.cli import app

    app.main()


def plain_off(arguments: list[str]) -> tuple[str, Path | None] | None:
    """The pack and the state folder. Anything unusual is left to typer."""
    match arguments:
        case ["off", pack]:
            folder = None
        case ["off", pack, "--state-dir", folder] | ["off", "--state-dir", folder, pack]:
            pass
        case ["off", pack, flag] if flag.startswith("--state-dir="):
            folder = flag.partition("=")[2]
        case ["off", flag, pack] if flag.startswith("--state-dir="):
            folder = flag.partition("=")[2]
        case _:
            return None
    if pack.startswith("-") or folder == "":
        return None
    return pack, Path(folder) if folder else None


def _off(pack: str, folder: Path | None) -> int:
    # Neither systemd's impatience nor a lost terminal may cut it short.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.SIG_IGN)
    from bms.service.off import MAY_BE_LIVE, turn_off
    from hal.errors import HardwareError

    try:
        text, status = turn_off(pack, folder), 0
    except HardwareError as error:
        text, status = str(error), 1
    except KeyboardInterrupt:
        text, status = MAY_BE_LIVE, 130
    stream = sys.stderr if status else sys.stdout
    if stream:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
        print(text, file=stream)
    return status
