"""The INFO of the replies that carry names, readings and limits."""

import math
from statistics import fmean

from bms.links.fields import decikelvin, signed, unsigned, words
from bms.links.inverter.offer import Offer
from bms.links.status import Status
from bms.settings.link_checks import rs485_cutoff_v
from bms.settings.links import Rs485
from bms.settings.pack import Pack

_NAME = b"Cellwarden"
_MAKER = _NAME.ljust(20, b"-")
_VERSION = bytes([0, 1])
_MOST_SHORT_MAH = 65_000
_UNSUPPORTED = b"\xff\xff"


def maker() -> bytes:
    return _NAME + _VERSION + _MAKER


def serial_number(pack: Pack) -> bytes:
    return pack.name.encode("ascii", "replace")[:16].ljust(16)


def system_maker(pack: Pack) -> bytes:
    return _NAME + _MAKER + _VERSION + b"\x01" + serial_number(pack)


def values(status: Status, pack: Pack) -> bytes:
    cell_v, sensors_c = status["cell_v"], temperatures_c(status)
    total_mah = round(1000 * pack.capacity_ah)
    # An inverter divides these for its SOC, and may stop charging at 100 %.
    left_mah = math.floor(total_mah * status["soc"] / 100)
    cycles = words(unsigned(int(status["cycles"])))
    if total_mah <= _MOST_SHORT_MAH:
        gauge = words(unsigned(left_mah)) + b"\x02" + words(total_mah) + cycles
    else:
        gauge = _UNSUPPORTED + b"\x04" + _UNSUPPORTED + cycles + _wide(left_mah) + _wide(total_mah)
    return (
        bytes([len(cell_v)])
        + words(*map(_millivolts, cell_v))
        + bytes([len(sensors_c)])
        + words(*map(decikelvin, sensors_c))
        + words(signed(10 * status["current_a"]), _millivolts(status["pack_v"]))
        + gauge
    )


def temperatures_c(status: Status) -> list[float | None]:
    """The first place is for a sensor on the board. We have none, so the highest stands in."""
    return [max(_known_c(status), default=None), *status["temperature_c"]]


def system_values(status: Status, settings: Rs485) -> bytes:
    cell_v, known_c, where = status["cell_v"], _known_c(status), settings.address
    cycles, soh = unsigned(int(status["cycles"])), round(min(status["soh"] or 100, 100))
    temperatures = _UNSUPPORTED * 5
    if known_c:
        mean, high, low = (decikelvin(pick(known_c)) for pick in (fmean, max, min))
        temperatures = words(mean, high, where, low, where)
    return (
        words(_millivolts(status["pack_v"]), signed(100 * status["current_a"]))
        + bytes([round(status["soc"])])
        + words(cycles, cycles)
        + bytes([soh, soh])
        + words(_millivolts(max(cell_v)), where, _millivolts(min(cell_v)), where)
        # The cells' stand in for the FETs' and the board's: not every inverter knows the filler.
        + temperatures * 3
    )


def parameters(offer: Offer, pack: Pack) -> bytes:
    """The currents are the present limits, since a client that kept to the trips would trip."""
    lim, low_v = pack.limits, rs485_cutoff_v(pack)
    high_v = min(pack.series * lim.cell_max_v, lim.pack_max_v or math.inf)
    under_v = max(pack.series * lim.cell_min_v, lim.pack_min_v or 0)
    return words(
        *map(_millivolts, (lim.cell_max_v, low_v / pack.series, lim.cell_min_v)),
        *map(decikelvin, (lim.charge_max_c, lim.charge_min_c)),
        signed(10 * offer.charge_a),
        *map(_millivolts, (high_v, low_v, under_v)),
        *map(decikelvin, (lim.discharge_max_c, lim.discharge_min_c)),
        signed(-10 * offer.discharge_a),
    )


def limits(offer: Offer, pack: Pack) -> bytes:
    currents = words(signed(10 * offer.charge_a), signed(-10 * offer.discharge_a))
    requests = _permissions(offer) | 0x30 * offer.force_charge | 0x08 * offer.full_charge
    return _window(offer, pack) + currents + bytes([requests])


def system_limits(offer: Offer, pack: Pack, settings: Rs485) -> bytes:
    """Unlike `limits`, discharge is positive, and the requests have other bits."""
    steps_per_a = 100 if settings.fine_currents else 10
    currents = words(signed(steps_per_a * offer.charge_a), signed(steps_per_a * offer.discharge_a))
    requests = _permissions(offer) | 0x20 * offer.force_charge | 0x10 * offer.full_charge
    return _window(offer, pack) + currents + bytes([requests])


def _window(offer: Offer, pack: Pack) -> bytes:
    return words(_millivolts(offer.charge_v), _millivolts(rs485_cutoff_v(pack)))


def _permissions(offer: Offer) -> int:
    return 0x80 * (offer.charge_a > 0) | 0x40 * (offer.discharge_a > 0)


def _known_c(status: Status) -> list[float]:
    return [celsius for celsius in status["temperature_c"] if celsius is not None]


def _millivolts(volts: float) -> int:
    return unsigned(1000 * volts)


def _wide(number: int) -> bytes:
    return min(max(number, 0), 0xFFFFFF).to_bytes(3)
