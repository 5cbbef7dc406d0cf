"""One second's frames, by identifier."""

import struct

from bms.links.fields import signed, unsigned
from bms.links.inverter import alarms
from bms.links.inverter.offer import offer
from bms.links.kinship import kin_of
from bms.links.status import Status
from bms.settings.link_checks import cutoff_v
from bms.settings.links import Can
from bms.settings.pack import Pack

_VERSION = 0x0001


def frames_now(status: Status | None, pack: Pack, can: Can) -> dict[int, bytes]:
    """Nothing is sent until there is something true to send."""
    if status is None or status["pack_v"] is None:
        return {}
    return frames(status, pack, can)


def frames(status: Status, pack: Pack, can: Can) -> dict[int, bytes]:
    """`status` must hold a measurement, however old. An unknown SOC has no frame."""
    asked, stale = offer(status), status["stale"]
    # In tenths of an amp and of a volt, as they are sent.
    charge_dv, charge_da, discharge_da = (round(10 * limit) for limit in asked[:3])
    known_c = [value for value in status["temperature_c"] if value is not None]
    # With every sensor broken, a fault has stopped the pack already.
    low_c, high_c = min(known_c, default=0.0), max(known_c, default=0.0)
    current_a = 0.0 if stale else status["current_a"] * (-1 if can.invert_current else 1)
    cutoff_dv = round(10 * cutoff_v(pack, can))
    sent = {
        0x351: _words(charge_dv, signed(charge_da), signed(discharge_da), cutoff_dv),
        0x356: _words(signed(100 * status["pack_v"]), signed(10 * current_a), signed(10 * high_c)),
    }
    if (soc := status["soc"]) is not None:
        fine = () if can.profile == "pylontech" else (round(100 * soc),)
        sent[0x355] = _words(round(soc), unsigned(min(status["soh"] or 100, 100)), *fine)
    if can.profile == "pylontech":
        allowed = 0x80 * bool(charge_da) + 0x40 * bool(discharge_da)
        sent[0x359] = alarms.pylontech(status, kin_of(pack)) + b"\x01PN"
        sent[0x35C] = bytes([allowed + 0x30 * asked.force_charge + 0x08 * asked.full_charge])
        sent[0x35E] = b"PYLON   "
    else:
        sent[0x35A] = alarms.sma(status, kin_of(pack))
        sent[0x35E] = b"Cellward"
        sent[0x35F] = _words(0, _VERSION, unsigned(pack.capacity_ah))
    if can.profile == "victron":
        name, cell_v = pack.name.encode("ascii", "replace"), status["cell_v"]
        extremes = 1000 * min(cell_v), 1000 * max(cell_v), low_c + 273.15, high_c + 273.15
        sent[0x370], sent[0x371] = name[:8], name[8:16]
        sent[0x372] = _words(not stale, not charge_da, not discharge_da, stale)
        sent[0x373] = _words(*map(unsigned, extremes))
        sent[0x379] = _words(unsigned(pack.capacity_ah))
    filler = b"\xff" if can.profile == "sma" else b"\x00"
    return {identifier: data.ljust(8, filler) for identifier, data in sorted(sent.items())}


def _words(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}H", *values)
