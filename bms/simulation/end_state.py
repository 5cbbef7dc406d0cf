"""What a simulation leaves for the next: the cells as they are, and what the BMS has saved."""

import json
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from bms.control.memory import Memory
from bms.errors import InputError
from bms.settings.cell import Cell
from bms.settings.pack import Pack
from bms.simulation.plant import CellState
from bms.storage import saved_state

_FORMAT = 1
_LARGEST_BYTES = 50_000_000
_Sizes = list[Annotated[float, Field(gt=0, le=1e6)]]
_Counts = list[Annotated[float, Field(ge=0, le=1000)]]


class EndState(NamedTuple):
    cells: CellState
    memory: Memory


class _Cells(BaseModel):
    soc: list[Annotated[float, Field(ge=-1000, le=1000)]]
    capacity_ah: _Sizes
    resistance_scale: _Sizes
    self_discharge_scale: _Counts
    fade: list[Annotated[float, Field(ge=0, lt=1)]]
    temperature_c: list[Annotated[FiniteFloat, Field(gt=-200)]]
    hysteresis: list[Annotated[float, Field(ge=-1, le=1)]]
    pair_a: list[FiniteFloat]
    dead: _Counts
    shorted: _Counts
    opened: _Counts
    joint_ohm: _Counts | None = None
    leak_a: _Counts | None = None
    own_heat_w: _Counts | None = None


class _File(BaseModel):
    pack: dict[str, float]
    cells: _Cells
    bms: dict[str, Any]


def encode(state: EndState, pack: Pack, cell: Cell) -> str:
    cells = {name: values.ravel().tolist() for name, values in state.cells.items()}
    content = {
        "pack": _shape(pack, cell),
        "cells": cells,
        "bms": saved_state.encode(state.memory, pack),
    }
    return json.dumps({"format": _FORMAT} | content) + "\n"


def load(path: Path, pack: Pack, cell: Cell) -> EndState:
    foreign = f"{path}: not a file that `bms sim --save` wrote"
    try:
        with path.open("rb") as source:
            data = source.read(_LARGEST_BYTES + 1)
        content = json.loads(data) if len(data) <= _LARGEST_BYTES else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{foreign}.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{foreign}: it is over {_LARGEST_BYTES // 1_000_000} MB.")
    if not isinstance(content, dict) or type(content.get("format")) is not int:
        raise InputError(f"{foreign}.")
    if content["format"] > _FORMAT:
        raise InputError(f"{path}: its format is newer than this version's. Upgrade Cellwarden.")
    try:
        file = _File.model_validate(content)
        memory = saved_state.decode(file.bms, pack)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{foreign}: {place} is wrong.") from None
    for key, value in _shape(pack, cell).items():
        if file.pack.get(key) != value:
            raise InputError(
                f"{path}: it was saved with {key} = {file.pack.get(key, 0):g}, but {pack.source} "
                f"has {value:g}. Continue with the same pack."
            )
    cells = {name: np.array(values) for name, values in file.cells if values is not None}
    for name, values in cells.items():
        if len(values) != pack.cells * (len(cell.model.tau_s) if name == "pair_a" else 1):
            raise InputError(f"{foreign}: cells.{name} has {len(values)} values.")
    return EndState(cells, memory)


def _shape(pack: Pack, cell: Cell) -> dict[str, float]:
    return {
        "series": pack.series,
        "strings": pack.strings,
        "capacity_ah": pack.capacity_ah,
        "full_v": cell.full_v,
        "rc_pairs": len(cell.model.tau_s),
    }
