"""What a bank keeps over a restart: each pack's last limits, ratings and totals."""

import zlib
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel

from bms.bank.roll import Known
from bms.errors import InputError
from bms.progress import note
from bms.settings.bank import Bank
from bms.storage import state_dir

FORMAT, NAME = 1, "bank-state.json"


class _Format(BaseModel):
    format: int


class _Saved(_Format):
    packs: dict[str, Known]


def path_for(bank: Bank, given: Path | None) -> Path:
    """Each bank file has a folder of its own."""
    mark = zlib.crc32(bytes(Path(bank.whole.files[0]).resolve()))
    return (given or state_dir.user_dir() / f"bank-{mark:08x}") / NAME


def recall(path: Path) -> dict[str, Known]:
    try:
        content = path.read_bytes()
        newer = _Format.model_validate_json(content).format > FORMAT
        packs = {} if newer else _Saved.model_validate_json(content).packs
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        note(f"{path} cannot be read, so a pack that is not heard is known only by its file.")
        return {}
    if newer:
        raise InputError(f"{path} is newer than this version reads. Upgrade Cellwarden.")
    return packs


def save(path: Path, packs: Mapping[str, Known]) -> None:
    """Raises OSError."""
    path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
    state_dir.write_whole(path, _Saved(format=FORMAT, packs=dict(packs)).model_dump_json())
