"""Whether a pack suits the protocols that it is to speak."""

import os
from collections.abc import Iterator
from itertools import combinations

from bms.settings.links import Can, Links, Rs485
from bms.settings.pack import Pack

_JBD_CELLS, _JBD_AH, _JBD_A, CAN_MOST_V = 32, 655, 327, 327
_RS485_V, _RS485_A = 65.5, 327
# The charge and cut-off voltages that each kind of inverter takes. SMA's are from its
# specification; the Pylontech range spans the 15 and 16 cell LFP packs that speak it.
_SMA_CHARGE_V, _SMA_CUTOFF_V, _PYLONTECH_CHARGE_V = (41, 63), (41, 48), (47, 58.4)


def cutoff_v(pack: Pack, can: Can) -> float:
    return can.cutoff_v or _trip_v(pack) + pack.series * pack.reserve_v


def rs485_cutoff_v(pack: Pack) -> float:
    """The default that the same inverter would get on CAN."""
    return cutoff_v(pack, Can(profile="pylontech"))


def conflicts(pack: Pack) -> Iterator[str]:
    yield from _shared_ports(pack.links)
    if pack.links.rs485:
        yield from _rs485_conflicts(pack)
    can, full_v = pack.links.can, pack.series * pack.charge.cell_v
    if pack.links.jbd and pack.series > _JBD_CELLS:
        yield f"[links.jbd] carries {_JBD_CELLS} cells at most, not {pack.series}. Remove it."
    if pack.links.jbd and pack.strings > 1:
        yield f"[links.jbd] carries one string, not {pack.strings}. Remove it."
    if can and pack.series * pack.limits.cell_max_v > CAN_MOST_V:
        yield f"[links.can] carries {CAN_MOST_V} V at most, and this pack has more. Remove it."
    if can and can.cutoff_v and not _trip_v(pack) <= can.cutoff_v < full_v:
        yield (
            f"[links.can] cutoff_v = {can.cutoff_v:g} must lie between the under-voltage trip, "
            f"{_trip_v(pack):g} V, and the charge voltage, {full_v:g} V."
        )


def _shared_ports(links: Links) -> Iterator[str]:
    ports = {}
    if links.jbd:
        ports["jbd"] = links.jbd.port
    if links.can and links.can.interface == "slcan":
        # python-can takes a baud rate after the @.
        ports["can"] = links.can.channel.partition("@")[0]
    if links.rs485:
        ports["rs485"] = links.rs485.port
    for one, other in combinations(ports, 2):
        if _device(ports[one]) == _device(ports[other]):
            yield (
                f"[links.{one}] and [links.{other}] both use {ports[other]}. "
                "Give each its own serial port."
            )


def _device(port: str) -> str:
    """An adapter has a second name under /dev/serial."""
    return port if "\0" in port else os.path.realpath(port)


def _rs485_conflicts(pack: Pack) -> Iterator[str]:
    highest_v = pack.series * pack.limits.cell_max_v
    if highest_v > _RS485_V:
        yield (
            f"[links.rs485] carries {_RS485_V} V at most, and this pack may reach "
            f"{highest_v:g} V. Use [links.can]."
        )
    if pack.strings > 1:
        yield f"[links.rs485] carries one string, not {pack.strings}. Use [links.can]."


def notes(pack: Pack) -> Iterator[str]:
    links = pack.links
    if links.jbd and (pack.capacity_ah > _JBD_AH or pack.limits.discharge_max_a > _JBD_A):
        yield f"[links.jbd] shows no more than {_JBD_AH} Ah and {_JBD_A} A."
    if links.can:
        yield from _can_notes(pack, links.can)
    if links.rs485:
        yield from _rs485_notes(pack, links.rs485)
    if links.web and links.web.allow_writes and not links.web.local:
        yield "[links.web] is not encrypted, so whoever can read the network can read the token."


def _can_notes(pack: Pack, can: Can) -> Iterator[str]:
    full_v, empty_v = round(pack.series * pack.charge.cell_v, 6), cutoff_v(pack, can)
    if can.profile == "sma":
        for what, volts, (low, high), cure in (
            ("charge", full_v, _SMA_CHARGE_V, "Do not connect this pack."),
            ("cut-off", empty_v, _SMA_CUTOFF_V, "Set cutoff_v."),
        ):
            if not low <= volts <= high:
                yield (
                    f"[links.can] The {what} voltage, {volts:.1f} V, is outside the {low} to "
                    f"{high} V that SMA accepts, so the inverter would keep its own. {cure}"
                )
    if can.profile == "pylontech":
        yield from _pylontech_notes(pack, "can")
    if pack.tables.get("links", {}).get("can", {}).get("profile", can.profile) == "pylontech":
        yield (
            '[links.can] With a Victron GX, use profile = "victron". It replaces the charge '
            "voltage of a Pylontech with up to 52.8 V."
        )


def _rs485_notes(pack: Pack, rs485: Rs485) -> Iterator[str]:
    yield from _pylontech_notes(pack, "rs485")
    if max(pack.limits.charge_max_a, pack.limits.discharge_max_a) > _RS485_A:
        yield f"[links.rs485] shows some inverters a current of no more than {_RS485_A} A."
    if rs485.fine_currents:
        yield (
            "[links.rs485] With fine_currents, an inverter that does not need it reads ten "
            "times the current limits. Check them on its display."
        )


def _pylontech_notes(pack: Pack, link: str) -> Iterator[str]:
    full_v, (low_v, high_v) = round(pack.series * pack.absorption_v, 6), _PYLONTECH_CHARGE_V
    if not low_v <= full_v <= high_v:
        yield (
            f"[links.{link}] The charge voltage, {full_v:.1f} V, is outside the {low_v} to "
            f"{high_v} V of Pylontech-style packs. The inverter may use its own instead."
        )


def _trip_v(pack: Pack) -> float:
    return max(pack.series * pack.limits.cell_min_v, pack.limits.pack_min_v or 0)
