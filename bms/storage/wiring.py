"""What it takes to reach a pack's hardware, kept so that turning it off needs no pack file."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from bms.storage import state_dir
from hal.errors import HardwareError

FORMAT = 1
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Chip:
    chip: str
    bus: int
    address: int
    crc: bool
    mux_address: int = 0x70
    # None unless it is behind a multiplexer.
    mux_channel: int | None = None

    @property
    def place(self) -> str:
        behind = "" if self.mux_channel is None else f"-{self.mux_address:#04x}-{self.mux_channel}"
        return f"{self.bus}{behind}-{self.address:#04x}"


@dataclass(frozen=True)
class Pins:
    # None is the Pi's header, whose device can change from one boot to the next.
    chip: str | None
    pins: dict[str, int]
    active_low: tuple[str, ...]


@dataclass(frozen=True)
class Wiring:
    chips: tuple[Chip, ...]
    gpio: Pins
    # Of the pack file. While that is unchanged it names no other hardware, and need not be loaded.
    pack_sha256: str | None = field(default=None, compare=False)


def digest(name: str) -> str | None:
    with suppress(OSError):
        # Reading a pipe would use it up.
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def read(folder: Path) -> Wiring | None:
    """None if nothing is saved. Raises HardwareError if it cannot be used."""
    path = folder / state_dir.WIRING
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise HardwareError(f"{path} is newer than this version reads. Upgrade Cellwarden.")
        return _decode(content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise HardwareError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise HardwareError(f"{path} is damaged.") from None


def save(folder: Path, wiring: Wiring) -> None:
    """Whole and synced, and no chip is shipped any more. Raises OSError."""
    saved = None
    with suppress(HardwareError):
        saved = read(folder)
    if saved is None or saved != wiring:
        _write(folder, wiring)
    elif saved.pack_sha256 != wiring.pack_sha256:
        # The digest only saves time, so a full disk may keep the old one.
        with suppress(OSError):
            _write(folder, wiring)
    forget_shipped(folder, wiring)
    state_dir.sync(folder)


def remember_shipped(folder: Path, wiring: Wiring) -> None:
    """A mark that cannot be made costs only a false alarm."""
    with suppress(OSError):
        for chip in wiring.chips:
            _mark(folder, chip).touch()
        state_dir.sync(folder)


def forget_shipped(folder: Path, wiring: Wiring) -> None:
    for chip in wiring.chips:
        _mark(folder, chip).unlink(missing_ok=True)


def is_shipped(folder: Path, chip: Chip) -> bool:
    return os.access(_mark(folder, chip), os.F_OK)


def _mark(folder: Path, chip: Chip) -> Path:
    """An empty file of its own, since a full disk can still remove that."""
    return folder / f"shipped-{chip.place}"


def _write(folder: Path, wiring: Wiring) -> None:
    text = json.dumps({"format": FORMAT, **asdict(wiring)}, indent=2)
    state_dir.write_whole(folder / state_dir.WIRING, text + "\n")


def _decode(content: dict[str, Any]) -> Wiring:
    chips = tuple(
        Chip(
            _a(str, c["chip"]),
            _a(int, c["bus"]),
            _a(int, c["address"]),
            _a(bool, c["crc"]),
            _a(int, c.get("mux_address", 0x70)),
            None if c.get("mux_channel") is None else _a(int, c["mux_channel"]),
        )
        for c in content["chips"]
    )
    if not chips:
        raise ValueError
    gpio = content["gpio"]
    pins = Pins(
        None if gpio["chip"] is None else _a(str, gpio["chip"]),
        {name: _a(int, pin) for name, pin in _a(dict, gpio["pins"]).items()},
        tuple(_a(list, gpio["active_low"])),
    )
    return Wiring(chips, pins, content.get("pack_sha256"))


def _a(kind: type[_Value], value: object) -> _Value:
    if not isinstance(value, kind):
        raise TypeError
    return value
