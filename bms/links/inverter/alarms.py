"""Our faults as the inverters' flags."""

from collections.abc import Iterator

from bms.links.kinship import Kin
from bms.links.meanings import Kind, meaning
from bms.links.status import Status

# A kind's bit in Pylontech's 0x359, and its pair of bits in the 0x35A of SMA and Victron.
_PLACES: dict[Kind, tuple[int | None, int]] = {
    Kind.CELL_HIGH: (1, 1),
    Kind.PACK_HIGH: (1, 1),
    Kind.CELL_LOW: (2, 2),
    Kind.PACK_LOW: (2, 2),
    Kind.DEEP_DISCHARGE: (2, 2),
    Kind.DISCHARGE_HOT: (3, 3),
    Kind.RUNAWAY: (3, 3),
    Kind.DISCHARGE_COLD: (4, 4),
    Kind.CHARGE_HOT: (3, 5),
    Kind.CHARGE_COLD: (4, 6),
    Kind.DISCHARGE_CURRENT: (7, 7),
    Kind.CHARGE_CURRENT: (8, 8),
    Kind.CONTACTOR: (11, 9),
    Kind.SHORT_CIRCUIT: (7, 10),
    Kind.SPREAD: (None, 12),
}
_INTERNAL, _GENERAL = (11, 11), (None, 0)
# Each has 13 pairs of bits, of which 2 is inactive and 1 active.
_ALL_INACTIVE = sum(2 << 2 * (pair + half) for pair in range(13) for half in (0, 16))
# An alarm would stop the very inverter that can end these.
_CURED_BY_CHARGE = (Kind.CELL_LOW, Kind.PACK_LOW)


def pylontech(status: Status, kin: Kin) -> bytes:
    """Protections, then warnings. What leaves the pack usable as a source is a warning."""
    flags = {bit + 16 * (not alarm) for bit, _, alarm in _raised(status, kin) if bit is not None}
    return sum(1 << bit for bit in flags).to_bytes(4, "little")


def sma(status: Status, kin: Kin) -> bytes:
    """Alarms, then warnings. Any alarm stops a Sunny Island, so a blocked charge is a warning."""
    active = {pair + 16 * (not alarm) for _, pair, alarm in _raised(status, kin)}
    return (_ALL_INACTIVE - sum(1 << 2 * at for at in active)).to_bytes(8, "little")


def _raised(status: Status, kin: Kin) -> Iterator[tuple[int | None, int, bool]]:
    if status["stale"]:
        yield *_INTERNAL, True
    for fault in status["faults"]:
        kind = meaning(fault["name"]).kind
        if fault["name"] in kin:
            # The limit of zero does the stopping. A rule that only switches a relay is no news.
            if fault["blocks"]:
                yield *_PLACES.get(kin[fault["name"]], _GENERAL), False
        elif fault["blocks"] or kind in _PLACES:
            alarm = "discharge" in fault["blocks"] and kind not in _CURED_BY_CHARGE
            yield *_PLACES.get(kind, _INTERNAL), alarm
