"""Our faults as the INFO of replies 44 and 62."""

from collections.abc import Iterator
from enum import IntFlag

from bms.links.kinship import kin_of
from bms.links.meanings import Kind, meaning
from bms.links.rs485.replies import temperatures_c
from bms.links.status import Status
from bms.settings.pack import Pack


class _Flag(IntFlag):
    """Bytes A and B of reply 62."""

    PACK_HIGH = 0x8000
    PACK_LOW = 0x4000
    CELL_HIGH = 0x2000
    CELL_LOW = 0x1000
    HOT = 0x0800
    COLD = 0x0400
    SPREAD = 0x0100
    CHARGE_CURRENT = 0x0040
    DISCHARGE_CURRENT = 0x0020
    INTERNAL = 0x0010
    SYSTEM = 0x0008


_FLAGS = {
    Kind.PACK_HIGH: _Flag.PACK_HIGH,
    Kind.PACK_LOW: _Flag.PACK_LOW,
    Kind.CELL_HIGH: _Flag.CELL_HIGH,
    Kind.CELL_LOW: _Flag.CELL_LOW,
    Kind.DEEP_DISCHARGE: _Flag.CELL_LOW,
    Kind.CHARGE_HOT: _Flag.HOT,
    Kind.DISCHARGE_HOT: _Flag.HOT,
    Kind.RUNAWAY: _Flag.HOT,
    Kind.CHARGE_COLD: _Flag.COLD,
    Kind.DISCHARGE_COLD: _Flag.COLD,
    Kind.SPREAD: _Flag.SPREAD,
    Kind.CHARGE_CURRENT: _Flag.CHARGE_CURRENT,
    Kind.DISCHARGE_CURRENT: _Flag.DISCHARGE_CURRENT,
    Kind.SHORT_CIRCUIT: _Flag.DISCHARGE_CURRENT,
}
_NORMAL, _LOW, _HIGH, _OTHER = 0x00, 0x01, 0x02, 0xF0
_FULL_PERCENT = 99.5


def system_alarms(status: Status, pack: Pack) -> bytes:
    warnings, protections = _raised(status, pack)
    return warnings.to_bytes(2) + protections.to_bytes(2)


def alarms(status: Status, pack: Pack) -> bytes:
    """Every fault shows in the states. Only a protection shows in status 1 too."""
    warnings, protections = _raised(status, pack)
    flags = warnings | protections
    cells = _states(status["cell_v"], flags & _Flag.CELL_LOW, flags & _Flag.CELL_HIGH)
    sensors = _states(temperatures_c(status), flags & _Flag.COLD, flags & _Flag.HOT)
    charge = _HIGH if flags & _Flag.CHARGE_CURRENT else _NORMAL
    discharge = _HIGH if flags & _Flag.DISCHARGE_CURRENT else _NORMAL
    tripped = _bits({5: protections & _Flag.HOT, 4: protections & _Flag.DISCHARGE_CURRENT})
    switches = _bits({3: True, 2: status["discharge_switch"], 1: status["charge_switch"]})
    current_a, rest_a = status["current_a"], pack.soc.rest_current_a
    heating, full = "heater" in status["outputs"], status["soc"] >= _FULL_PERCENT
    doing = _bits({7: current_a > rest_a, 6: current_a < -rest_a, 5: heating, 3: full})
    return (
        bytes([len(cells), *cells, len(sensors), *sensors, charge, _pack_state(flags), discharge])
        + bytes([tripped, switches, doing])
        + _failed_cells(status).to_bytes(2, "little")
        # A real pack sends one byte more than the specification has.
        + b"\x00"
    )


def _raised(status: Status, pack: Pack) -> tuple[int, int]:
    faults = set(_faults(status, pack))
    warnings = sum(flag for flag, protection in faults if not protection)
    return warnings, sum(flag for flag, protection in faults if protection)


def _faults(status: Status, pack: Pack) -> Iterator[tuple[_Flag, bool]]:
    """A protection may turn the inverter off, and then nothing would recharge an empty pack."""
    kin = kin_of(pack)
    for fault in status["faults"]:
        name, stops = fault["name"], "discharge" in fault["blocks"]
        if name in kin:
            # For an owner's rule, the limit of zero does the stopping.
            if fault["blocks"] and (flag := _FLAGS.get(kin[name])):
                yield flag, False
        elif flag := _FLAGS.get(meaning(name).kind):
            yield flag, stops and flag not in (_Flag.PACK_LOW, _Flag.CELL_LOW)
        elif fault["blocks"]:
            yield _Flag.SYSTEM if stops else _Flag.INTERNAL, stops


def _states(readings: list[float | None], low: int, high: int) -> list[int]:
    known = [reading for reading in readings if reading is not None]
    marked: dict[float | None, int] = {None: _OTHER}
    if known and low:
        marked[min(known)] = _LOW
    if known and high:
        marked[max(known)] = _HIGH
    return [marked.get(reading, _NORMAL) for reading in readings]


def _pack_state(flags: int) -> int:
    if flags & _Flag.SYSTEM:
        return _OTHER
    if flags & _Flag.PACK_HIGH:
        return _HIGH
    return _LOW if flags & _Flag.PACK_LOW else _NORMAL


def _failed_cells(status: Status) -> int:
    failed = {f["cell"] for f in status["faults"] if meaning(f["name"]).kind is Kind.DEAD_CELL}
    return _bits({bit: bit + 1 in failed for bit in range(16)})


def _bits(conditions: dict[int, int]) -> int:
    return sum(1 << bit for bit, holds in conditions.items() if holds)
