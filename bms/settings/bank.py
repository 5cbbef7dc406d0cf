"""A bank's settings: its packs, and the one battery that they make."""

from dataclasses import replace
from typing import NamedTuple

from bms.settings.gpio import Gpio
from bms.settings.links import Links
from bms.settings.pack import Pack

# Packs whose charge voltages differ by more than this for each cell cannot all be filled.
SAME_V = 0.005


class Member(NamedTuple):
    name: str
    pack: Pack
    state_dir: str | None = None
    mqtt_id: str | None = None
    disconnected: bool = False

    @property
    def source(self) -> str:
        """Unlike its name, this stays the same when the bank file is reordered."""
        return self.state_dir or (f"bms/{self.mqtt_id}" if self.mqtt_id else self.name)


class Bank(NamedTuple):
    members: tuple[Member, ...]
    # All of them as the one battery that the links show.
    whole: Pack
    wait_s: float


def as_one(packs: list[Pack], name: str, links: Links, like: Pack | None = None) -> Pack:
    """Capacities and currents add up. Each window is the narrowest. `like` gives all the rest."""
    first, limits = like or packs[0], {}
    for keys, combine in (
        (("charge_max_a", "discharge_max_a"), sum),
        (("cell_max_v", "pack_max_v", "charge_max_c", "discharge_max_c"), min),
        (("cell_min_v", "pack_min_v", "charge_min_c", "discharge_min_c"), max),
    ):
        for key in keys:
            given = [value for pack in packs if (value := getattr(pack.limits, key)) is not None]
            limits[key] = combine(given) if given else None
    charge_a = sum(pack.charge.current_a for pack in packs)
    return replace(
        first,
        name=name,
        tables={},
        afe=None,
        gpio=Gpio(),
        strings=1,
        capacity_ah=sum(pack.capacity_ah for pack in packs),
        rated_current_a=sum(pack.rated_current_a for pack in packs),
        absorption_v=min(pack.absorption_v for pack in packs),
        limits=first.limits.model_copy(update=limits),
        charge=first.charge.model_copy(update={"current_a": charge_a}),
        links=links,
        rules=tuple(rule for pack in packs for rule in pack.rules),
    )
