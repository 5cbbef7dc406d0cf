"""Which changes to a pack file a running BMS cannot take over."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from pydantic import BaseModel

from bms.fault_names import YIELDING
from bms.settings.chip import in_force
from bms.settings.modules import boards
from bms.settings.pack import Pack
from drivers.families import FAMILY_OF

# The hardware, the power path and the sensors' corrections.
_FIXED = ("afe", "gpio", "precharge", "calibration", "checks", "soc", "switches")
_LAYOUT = "series", "strings", "capacity_ah", "rated_current_a", "host_draw_w", "host_through_shunt"
# Where a protection's name is not its key in [limits].
_KEYS = {"shutdown_cell_v": "deep_discharge_v", "predischarge_gap_v": "pack_min_v"}
_CURRENT_ERROR = 1.05


def needs_restart(old: Pack, new: Pack) -> list[str]:
    """The keys. Those that only follow from another are left out."""
    return list(_layout(old, new)) or list(_fixed(old, new)) or list(_programmed(old, new))


def changed_tables(old: Pack, new: Pack) -> list[str]:
    names = [
        name for name in old.tables | new.tables if old.tables.get(name) != new.tables.get(name)
    ]
    return [f"[{name}]" for name in names] + ["the cell file"] * (old.cell != new.cell)


def _layout(old: Pack, new: Pack) -> Iterator[str]:
    def model(pack: Pack) -> object:
        cell = pack.cell
        return cell.ocv, cell.model, cell.cell.model_dump(exclude={"source"})

    if model(old) != model(new):
        yield "[pack] cell"
        return
    for key in _LAYOUT:
        if getattr(old, key) != getattr(new, key):
            given = key if key != "capacity_ah" or key in new.tables["pack"] else "parallel"
            yield f"[pack] {given}"
            return


def _fixed(old: Pack, new: Pack) -> Iterator[str]:
    for name in _FIXED:
        was, now = (_keys(getattr(pack, name)) for pack in (old, new))
        if keys := [key for key in was | now if was.get(key) != now.get(key)]:
            yield f"[{name}] {', '.join(keys)}" if was and now else f"[{name}]"
            return
    if old.balancing.active != new.balancing.active:
        yield "[balancing] method"
    # The built-in fault of that name would change its own.
    for name in YIELDING & ({r.name for r in old.rules} ^ {r.name for r in new.rules}):
        yield f"[[rule]] {name}"


def _keys(table: BaseModel | None) -> dict[str, Any]:
    return table.model_dump() if table else {}


def _programmed(old: Pack, new: Pack) -> Iterator[str]:
    was, now = asdict(old.protections), asdict(new.protections)
    keys = [key for key in was if was[key] != now[key] and _is_in_the_chip(old, key)]
    if "charge_max_a" in keys and _host_can_follow(old, new):
        keys.remove("charge_max_a")
    if "discharge_max_a" in keys and "short_circuit_a" not in new.tables.get("limits", {}):
        keys = [key for key in keys if key != "short_circuit_a"]
    for key in keys:
        follows = key == "charge_max_a" and key not in new.tables.get("limits", {})
        yield f"[limits] {_KEYS.get(key, key)}{', which follows [charge] current_a' * follows}"


def _is_in_the_chip(pack: Pack, key: str) -> bool:
    if not pack.afe:
        return key.startswith(("cell_", "short_")) or key in (
            "discharge_max_a",
            "discharge_delay_s",
        )
    each = (
        FAMILY_OF[b.chip.name].encode(pack.protections, b) for b in boards(pack.afe, pack.series)
    )
    return any(getattr(encoded.programmed, key) is not None for encoded in each)


def _host_can_follow(old: Pack, new: Pack) -> bool:
    """A chip's charge trip only backs up the host's, so it may stay as it is for a new charger."""
    if not old.afe or any("charge_max_a" in pack.tables.get("limits", {}) for pack in (old, new)):
        return False
    return _CURRENT_ERROR * new.charge.current_a <= in_force(old, old.afe).lowest_charge_trip_a
