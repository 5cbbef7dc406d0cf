"""A protocol has flags only for the usual faults, so an owner's rule borrows the nearest one."""

from bms.links.meanings import Kind
from bms.settings.pack import Pack

# By the reading, and whether the rule trips above its level.
_NEAREST = {
    ("highest_cell_v", True): Kind.CELL_HIGH,
    ("lowest_cell_v", False): Kind.CELL_LOW,
    ("cell_spread_v", True): Kind.SPREAD,
    ("pack_v", True): Kind.PACK_HIGH,
    ("pack_v", False): Kind.PACK_LOW,
    ("charge_current_a", True): Kind.CHARGE_CURRENT,
    ("discharge_current_a", True): Kind.DISCHARGE_CURRENT,
    ("highest_temperature_c", True): Kind.CHARGE_HOT,
    ("lowest_temperature_c", False): Kind.CHARGE_COLD,
}
_FOR_DISCHARGE = {Kind.CHARGE_HOT: Kind.DISCHARGE_HOT, Kind.CHARGE_COLD: Kind.DISCHARGE_COLD}
Kin = dict[str, Kind]


def kin_of(pack: Pack) -> Kin:
    """The kind of each of the owner's rules."""
    kin: Kin = {}
    for rule in pack.rules:
        kind = _NEAREST.get((rule.watch, rule.above is not None), Kind.OTHER)
        kin[rule.name] = _FOR_DISCHARGE.get(kind, kind) if "discharge" in rule.blocks else kind
    return kin
