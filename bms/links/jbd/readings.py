"""The data of JBD's registers 0x03, 0x04 and 0xAA."""

from collections.abc import Mapping, Sequence

from bms.links.fields import decikelvin, signed, unsigned, words
from bms.links.kinship import kin_of
from bms.links.meanings import MEANINGS, Kind, meaning
from bms.links.status import Status
from bms.settings.pack import Pack

# 2000-01-01, since a pack file has no production date.
DATE = 1 * 32 + 1
_VERSION = 0x10
_FLAGS = (
    Kind.CELL_HIGH,
    Kind.CELL_LOW,
    Kind.PACK_HIGH,
    Kind.PACK_LOW,
    Kind.CHARGE_HOT,
    Kind.CHARGE_COLD,
    Kind.DISCHARGE_HOT,
    Kind.DISCHARGE_COLD,
    Kind.CHARGE_CURRENT,
    Kind.DISCHARGE_CURRENT,
    Kind.SHORT_CIRCUIT,
)
# How many cell sensors Victron's serial battery driver reads.
_READ_BY_VICTRON = 4
_FRONT_END_ERROR, _HELD = 1 << 11, 1 << 12
_COUNTED = [
    [name for name, row in MEANINGS.items() if row.kind is _FLAGS[bit]]
    for bit in (10, 8, 9, 0, 1, 4, 5, 6, 7, 2, 3)
]


def sensor_count(thermistors: int) -> int:
    return thermistors + (thermistors > 1)


def sensors(temperature_c: Sequence[float | None]) -> list[float | None]:
    """Victron's serial battery driver takes the first of several for the MOSFETs'.

    So the highest stands in for that one. Of more than it reads, the extremes come next.
    """
    cells_c = list(temperature_c)
    known_c = sorted(celsius for celsius in cells_c if celsius is not None)
    if len(cells_c) > _READ_BY_VICTRON:
        for celsius in known_c[-1:] + known_c[:1]:
            cells_c.insert(0, cells_c.pop(cells_c.index(celsius)))
    return [max(known_c, default=None), *cells_c] if len(cells_c) > 1 else cells_c


def basic_information(
    status: Status, sensors_c: Sequence[float | None], pack: Pack, held: bool
) -> bytes:
    flags, kin, capacity_ah = _HELD * held, kin_of(pack), pack.capacity_ah
    for fault in status["faults"]:
        if fault["blocks"]:
            kind = kin.get(fault["name"], meaning(fault["name"]).kind)
            otherwise = _HELD if fault["name"] in kin else _FRONT_END_ERROR
            flags |= 1 << _FLAGS.index(kind) if kind in _FLAGS else otherwise
    bleeding = sum(1 << cell - 1 for cell in status["balancing"])
    soc = status["soc"] or 0.0
    switches = status["charge_switch"] + 2 * status["discharge_switch"]
    return (
        words(
            unsigned(100 * status["pack_v"]),
            signed(100 * status["current_a"]),
            unsigned(capacity_ah * soc),
            unsigned(100 * capacity_ah),
            unsigned(int(status["cycles"])),
            DATE,
            bleeding & 0xFFFF,
            bleeding >> 16,
            flags,
        )
        + bytes([_VERSION, round(soc), switches])
        + bytes([len(status["cell_v"]), len(sensors_c)])
        + words(*map(decikelvin, sensors_c))
    )


def cell_voltages(status: Status) -> bytes:
    return words(*(unsigned(1000 * volts) for volts in status["cell_v"]))


def counters(counts: Mapping[str, int]) -> bytes:
    trips = (sum(counts.get(name, 0) for name in names) for names in _COUNTED)
    return words(*map(unsigned, trips), unsigned(counts.get("start", 0)))
