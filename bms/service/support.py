"""`bms support`: what a bug report needs, in one archive. It never touches the hardware."""

import json
import os
import platform
import re
import sqlite3
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from gzip import decompress
from importlib import metadata
from pathlib import Path

from bms.errors import InputError
from bms.service.client import ask
from bms.settings.writing import as_toml
from bms.storage import database, state_dir
from bms.storage.output_file import cannot_write, refuse_overwriting
from bms.trace.file import is_trace
from bms.trace.keeper import EXCERPTS, REGISTERS, SETTINGS
from bms.versions import version
from hal.errors import HardwareError

_Files = Iterator[tuple[str, str | bytes | Path]]
_PLATFORM = ("/proc/device-tree/model", "/etc/os-release")
_BOOT_CONFIGS = ("/boot/firmware/config.txt", "/boot/config.txt")


def write_archive(out: Path, given: Path | None, traces: list[Path]) -> str:
    """Returns what it holds, and what it lacks."""
    refuse_overwriting(out, traces, given)
    if given and not given.is_dir():
        raise InputError(f"{given}: there is no such folder. Give the BMS's --state-dir.")
    for path in traces:
        if not is_trace(path):
            raise InputError(
                f"{path}: this is no trace of `bms run --trace`, or it cannot be read."
            )
    folders = state_dir.candidates(given)
    signs = state_dir.SOCKET, state_dir.DATABASE, state_dir.TRACES
    folder = next(
        (f for sign in signs for f in folders if os.access(f / sign, os.F_OK)), folders[0]
    )
    parts: dict[str, Callable[[], _Files]] = {
        "versions": _versions,
        "platform": _platform,
        "settings": lambda: _settings(folder),
        "status": lambda: _status(folder),
        "register dump": lambda: _registers(folder),
        "events": lambda: _events(folder / state_dir.DATABASE),
        "traces": lambda: _traces(folder, traces),
        "commissioning report": lambda: _report([folder, *folders, state_dir.user_dir()]),
    }
    draft, lacks = out.with_name(f".{out.name}.{os.getpid()}.partial"), []
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name, gather in parts.items():
                if why := _add(archive, gather):
                    lacks.append(f"No {name}: {why}")
            archive.writestr("missing.txt", "".join(f"{line}\n" for line in lacks))
            count = len(archive.namelist())
        draft.replace(out)
    except OSError as error:
        raise cannot_write(out, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    done = f"Wrote {out}: {count} files, from {folder}. It has no password, token or key."
    return "\n".join([done, *lacks])


def _add(archive: zipfile.ZipFile, gather: Callable[[], _Files]) -> str | None:
    """Returns why a part is missing. The rest is needed most when something is broken."""
    files, count = gather(), 0
    while True:
        try:
            name, content = next(files)
            if isinstance(content, Path):
                content.open("rb").close()
        except StopIteration:
            return None if count else "none found."
        except FileNotFoundError:
            return "none found."
        except (OSError, ValueError, sqlite3.Error, HardwareError, database.DamagedError) as error:
            return str(error)
        count += 1
        if isinstance(content, Path):
            archive.write(content, name)
        else:
            archive.writestr(name, content)


def _versions() -> _Files:
    lines = [f"cellwarden {version()}", f"python {sys.version}"]
    needs = {re.split(r"[^\w.-]", need)[0] for need in metadata.requires("cellwarden") or ()}
    for name in sorted(needs - {"cellwarden"}):
        with suppress(metadata.PackageNotFoundError):
            lines.append(f"{name} {metadata.version(name)}")
    yield "versions.txt", "\n".join(lines) + "\n"


def _platform() -> _Files:
    lines = [platform.platform(), *map(str, sorted(Path("/dev").glob("i2c-*")))]
    for name in (*_PLATFORM, *_BOOT_CONFIGS):
        with suppress(OSError):
            text = Path(name).read_text(errors="replace").replace("\0", "")
            shown = re.findall(r"^dt.*", text, re.MULTILINE) if name in _BOOT_CONFIGS else [text]
            lines += ["", f"# {name}", *shown]
    yield "platform.txt", "\n".join(lines) + "\n"


def _settings(folder: Path) -> _Files:
    """As the BMS last ran with them. A comment may hold a secret, so the files are not copied."""
    settings = json.loads((folder / state_dir.TRACES / SETTINGS).read_bytes())
    if not (isinstance(settings, dict) and settings.keys() == {"pack", "cell"}):
        raise ValueError(f"{SETTINGS} is damaged.")
    named, settings["pack"]["pack"]["cell"] = settings["pack"]["pack"]["cell"], "cell.toml"
    yield "pack.toml", as_toml(settings["pack"], [f"Its cell was {Path(named).name}."])
    yield "cell.toml", as_toml(settings["cell"])
    if (folder / state_dir.WIRING).exists():
        yield state_dir.WIRING, folder / state_dir.WIRING


def _status(folder: Path) -> _Files:
    if (status := ask(folder, "status")) is None:
        raise HardwareError("no BMS is running.")
    yield "status.json", json.dumps(status, indent=1)


def _registers(folder: Path) -> _Files:
    reply = None
    with suppress(HardwareError):
        reply = ask(folder, "registers")
    if text := reply["registers"] if reply else (folder / state_dir.TRACES / REGISTERS).read_text():
        yield REGISTERS, text


def _events(path: Path) -> _Files:
    if events := database.read_events(path, database.MOST_EVENTS):
        yield "events.json", json.dumps({"events": events}, indent=1)
    for event in events:
        if event["has_capture"] and (packed := database.read_capture(path, event["id"])):
            name = re.sub(r"\W", "_", str(event["name"]))
            try:
                yield f"captures/{event['id']}-{name}.csv", decompress(packed)
            except (EOFError, zlib.error):
                raise ValueError(f"the capture of event {event['id']} is damaged.") from None


def _traces(folder: Path, given: list[Path]) -> _Files:
    for path in sorted((folder / state_dir.TRACES).glob(EXCERPTS)):
        yield f"traces/{path.name}", path
    for number, path in enumerate(given, 1):
        yield f"traces/given-{number}-{path.name}", path


def _report(folders: list[Path]) -> _Files:
    for name in (f"{state_dir.COMMISSIONING}.md", f"{state_dir.COMMISSIONING}-simulated.md"):
        yield from [(name, f / name) for f in folders if os.access(f / name, os.R_OK)][:1]
