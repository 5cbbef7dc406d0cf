"""Our faults as the inverters' flags."""

from collections.abc import Iterator

from bms.links.status import Status

# A fault's bit in Pylontech's 0x359, and its pair of bits in the 0x35A of SMA and Victron.
_PLACES: dict[str, tuple[int | None, int]] = {
    "cell_overvoltage": (1, 1),
    "pack_overvoltage": (1, 1),
    "cell_undervoltage": (2, 2),
    "pack_undervoltage": (2, 2),
    "deep_discharge": (2, 2),
    "discharge_overtemperature": (3, 3),
    "temperature_rise": (3, 3),
    "discharge_undertemperature": (4, 4),
    "charge_overtemperature": (3, 5),
    "charge_undertemperature": (4, 6),
    "discharge_overcurrent": (7, 7),
    "charge_overcurrent": (8, 8),
    "contactor_welded": (11, 9),
    "contactor_not_closing": (11, 9),
    "precharge_failed": (11, 9),
    "short_circuit": (7, 10),
    "cell_spread": (None, 12),
}
_INTERNAL = (11, 11)
_PAIRS = 13


def pylontech(status: Status) -> bytes:
    """Protections, then warnings. What leaves the pack usable as a source is a warning."""
    flags = {bit + 16 * (not alarm) for bit, _, alarm in _raised(status) if bit is not None}
    return sum(1 << bit for bit in flags).to_bytes(4, "little")


def sma(status: Status) -> bytes:
    """Alarms, then warnings. Any alarm stops a Sunny Island, so a blocked charge is a warning."""
    active = {pair + 16 * (not alarm) for _, pair, alarm in _raised(status)}
    places = [*range(_PAIRS), *range(16, 16 + _PAIRS)]
    return sum((1 if at in active else 2) << 2 * at for at in places).to_bytes(8, "little")


def _raised(status: Status) -> Iterator[tuple[int | None, int, bool]]:
    if status["stale"]:
        yield *_INTERNAL, True
    for fault in status["faults"]:
        if fault["blocks"] or fault["name"] in _PLACES:
            yield *_PLACES.get(fault["name"], _INTERNAL), "discharge" in fault["blocks"]
