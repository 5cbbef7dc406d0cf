"""The whole state of the loop and its driver as plain data, so that a trace can begin in mid-run.

A pickle would run whatever its author chose. This makes only our own objects that do no I/O.
"""

import sys
from base64 import b64decode
from collections import deque
from collections.abc import Mapping
from enum import Enum
from functools import cache, partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from bms.safety.signals import Signal
from bms.settings.cell import Cell
from bms.settings.pack import Pack
from bms.settings.table import Table
from drivers.families import CHIPS
from hal.front_end import NOT_BALANCING

_PURE = (
    "bms.control.", "bms.diagnostics.", "bms.estimation.", "bms.fault_names", "bms.loop",
    "bms.safety.", "bms.settings.calibration", "bms.settings.charge_limit", "bms.timer",
    "drivers.bq769x", "drivers.family", "drivers.mux", "drivers.stack", "drivers.thermistor",
    "hal.",
)  # fmt: skip
_PLAIN = {type(None), bool, int, float, str}
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_Node = Any


def capture(root: object, outside: Mapping[str, object]) -> _Node:
    """`outside` names what is no part of the state. Raises TypeError for anything foreign."""
    return _Capture({id(value): name for name, value in (_constants() | dict(outside)).items()})(
        root
    )


def restore(node: _Node, outside: Mapping[str, object], pack: Pack) -> Any:
    """May raise anything, if other code has captured it."""
    return _Restore(_constants() | dict(outside) | {"pack": pack, "cell": pack.cell})(node)


@cache
def _constants() -> dict[str, object]:
    """Those whose identity matters."""
    signals = vars(sys.modules[Signal.__module__])
    named: dict[str, object] = {n: s for n, s in signals.items() if isinstance(s, Signal)}
    return named | CHIPS | {"not balancing": NOT_BALANCING}


def _is_ours(thing: Any) -> bool:
    table = isinstance(thing, type) and issubclass(thing, Table)
    return isinstance(thing, type | FunctionType) and (table or thing.__module__.startswith(_PURE))


def _name_of(thing: Any) -> str:
    if not _is_ours(thing) or "<" in thing.__qualname__:
        raise TypeError(f"{thing!r} has no place in a checkpoint")
    return f"{thing.__module__}:{thing.__qualname__}"


def _named(name: str) -> Any:
    module, _, path = name.partition(":")
    thing: Any = sys.modules[module]
    for part in path.split("."):
        if not _is_ours(thing := vars(thing)[part]):
            raise TypeError(f"{name} has no place in a checkpoint")
    return thing


class _Capture:
    """A node is a plain value, or a list of its kind and its parts."""

    def __init__(self, names: dict[int, str]) -> None:
        self._names = names
        # By id: its number, and itself, so that the id is not used again.
        self._seen: dict[int, tuple[int, object]] = {}

    def __call__(self, value: Any) -> _Node:
        if type(value) in _PLAIN:
            return value
        if name := self._names.get(id(value)):
            return ["name", name]
        if seen := self._seen.get(id(value)):
            return ["same", seen[0]]
        self._seen[id(value)] = len(self._seen), value
        return self._container(value) or self._other(value)

    def _container(self, value: Any) -> _Node:
        kind = type(value)
        if kind in (list, tuple, set, frozenset):
            return [kind.__name__, *map(self, value)]
        if kind is dict:
            return ["dict", *(self(part) for pair in value.items() for part in pair)]
        if kind is deque:
            return ["deque", value.maxlen, *map(self, value)]
        if isinstance(value, tuple):
            return ["record", _name_of(kind), *map(self, value)]
        if kind is np.ndarray and isinstance(base := value.base, np.ndarray) and base.flags.forc:
            offset = value.ctypes.data - base.ctypes.data
            return ["view", self(base), value.dtype.str, value.shape, offset, value.strides]
        if isinstance(value, np.ndarray | np.generic):
            order = "F" if np.isfortran(np.asarray(value)) else "C"
            shape = value.shape if kind is np.ndarray else None
            return ["array", value.dtype.str, shape, order, value.tobytes("A")]
        return None

    def _other(self, value: Any) -> _Node:
        match value:
            case Enum():
                return ["enum", _name_of(type(value)), value.name]
            case bytes():
                return ["bytes", value]
            case slice() | range():
                return [type(value).__name__, value.start, value.stop, value.step]
            case Pack() | Cell():
                return ["settings", type(value).__name__.lower()]
            case Table():
                return ["table", _name_of(type(value)), value.model_dump()]
            case type() | FunctionType():
                return ["code", _name_of(value)]
            case MethodType():
                return ["method", _name_of(value.__func__), self(value.__self__)]
            case partial():
                return ["partial", self(value.func), *map(self, value.args)]
        kind = type(value)
        if "__setstate__" in vars(kind) and not hasattr(kind, "__slots__"):
            return ["state", _name_of(kind), self(value.__getstate__())]
        names = getattr(kind, "__slots__", None) or vars(value)
        return ["object", _name_of(kind), {name: self(getattr(value, name)) for name in names}]


class _Restore:
    def __init__(self, named: dict[str, object]) -> None:
        self._named = named
        self._made: list[Any] = []

    def __call__(self, node: _Node) -> Any:
        if type(node) in _PLAIN:
            return node
        kind, *parts = node
        if kind in ("name", "same"):
            return self._named[parts[0]] if kind == "name" else self._made[parts[0]]
        number = len(self._made)
        self._made.append(None)
        if kind == "object":
            # It is known before its parts, which may lead back to it.
            made = self._made[number] = object.__new__(_named(parts[0]))
            for name, part in parts[1].items():
                if name.startswith("__"):
                    raise TypeError(f"{name} has no place in a checkpoint")
                object.__setattr__(made, name, self(part))
        elif kind in _COLLECTIONS:
            self._made[number] = _COLLECTIONS[kind](map(self, parts))
        else:
            self._made[number] = self._data(kind, parts)
        return self._made[number]

    def _data(self, kind: str, parts: list[Any]) -> Any:
        match kind, parts:
            case "dict", _:
                items = list(map(self, parts))
                return dict(zip(items[::2], items[1::2], strict=True))
            case "deque", [most, *items]:
                return deque(map(self, items), most)
            case "array", [dtype, shape, order, text]:
                flat = np.frombuffer(b64decode(text), _numeric(dtype))
                return flat[0] if shape is None else flat.reshape(shape, order=order).copy("K")
            case "view", [base, dtype, shape, offset, strides]:
                return np.ndarray(shape, _numeric(dtype), self(base).ravel("K"), offset, strides)
            case "bytes", [text]:
                return b64decode(text)
            case (("slice" | "range"), [start, stop, step]):
                return (slice if kind == "slice" else range)(start, stop, step)
            case "settings", [name]:
                return self._named[name]
        return self._code(kind, parts)

    def _code(self, kind: str, parts: list[Any]) -> Any:
        if kind == "partial":
            function, *arguments = map(self, parts)
            return partial(function, *arguments)
        ours = _named(parts[0])
        match kind, parts[1:]:
            case "code", []:
                return ours
            case "enum", [name]:
                return ours[name]
            case "record", items:
                return tuple.__new__(ours, map(self, items))
            case "table", [keys]:
                return ours.model_validate(keys)
            case "method", [owner]:
                return MethodType(ours, self(owner))
            case "state", [state]:
                (made := object.__new__(ours)).__setstate__(self(state))
                return made
        raise TypeError(f"a checkpoint has no {kind}")


def _numeric(text: str) -> np.dtype[Any]:
    if (dtype := np.dtype(text)).kind not in "biuf":
        raise TypeError(f"{text} is no kind of number")
    return dtype
