"""A protocol has flags only for the usual faults, so an owner's rule borrows the nearest one."""

from bms.fault_names import Name
from bms.settings.pack import Pack

# By the reading, and whether the rule trips above its level.
_NEAREST = {
    ("highest_cell_v", True): Name.CELL_OVERVOLTAGE,
    ("lowest_cell_v", False): Name.CELL_UNDERVOLTAGE,
    ("cell_spread_v", True): Name.CELL_SPREAD,
    ("pack_v", True): Name.PACK_OVERVOLTAGE,
    ("pack_v", False): Name.PACK_UNDERVOLTAGE,
    ("charge_current_a", True): Name.CHARGE_OVERCURRENT,
    ("discharge_current_a", True): Name.DISCHARGE_OVERCURRENT,
    ("highest_temperature_c", True): Name.CHARGE_OVERTEMPERATURE,
    ("lowest_temperature_c", False): Name.CHARGE_UNDERTEMPERATURE,
}
_FOR_DISCHARGE = {
    Name.CHARGE_OVERTEMPERATURE: Name.DISCHARGE_OVERTEMPERATURE,
    Name.CHARGE_UNDERTEMPERATURE: Name.DISCHARGE_UNDERTEMPERATURE,
}
Kin = dict[str, Name | None]


def kin_of(pack: Pack) -> Kin:
    """For each of the owner's rules, the built-in fault that is most like it, if any is."""
    kin: Kin = {}
    for rule in pack.rules:
        name = _NEAREST.get((rule.watch, rule.above is not None))
        kin[rule.name] = (
            _FOR_DISCHARGE.get(name, name) if name and "discharge" in rule.blocks else name
        )
    return kin
