"""From a pack file to checked settings."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from bms.errors import InputError
from bms.settings import checks, defaults, hazards, inrush, link_checks, rules
from bms.settings.afe import Afe
from bms.settings.cell import Cell
from bms.settings.cell_file import load_cell
from bms.settings.charge_limit import Derating
from bms.settings.chip import chip_notes, chip_warnings, encode_for_chip
from bms.settings.files import locate, read_toml
from bms.settings.gpio import Gpio, Precharge, Thermal
from bms.settings.limits import Limits
from bms.settings.links import Links
from bms.settings.modules import check_wiring
from bms.settings.pack import (
    Balancing,
    Calibration,
    Charge,
    Checks,
    Hardware,
    Layout,
    Pack,
    Soc,
    SwitchOptions,
)
from bms.settings.table import Table
from bms.settings.validation import validate
from drivers.families import FAMILY_OF

_Table = TypeVar("_Table", bound=Table)
_MOST_RULES = 64


class PackFile(Table):
    """The tables of the second kind are validated later, over defaults from the first."""

    pack: Layout
    afe: Afe | None = None
    gpio: Gpio = Gpio()
    switches: SwitchOptions = SwitchOptions()
    precharge: Precharge | None = None
    thermal: Thermal = Thermal()
    checks: Checks = Checks()
    calibration: Calibration = Calibration()
    links: Links = Links()
    rule: list[rules.OwnRule] = Field([], max_length=_MOST_RULES)

    limits: dict[str, Any] = {}
    charge: dict[str, Any] = {}
    soc: dict[str, Any] = {}
    balancing: dict[str, Any] = {}


def load_pack(
    name: str,
    folder: Path = Path(),
    changes: dict[str, dict[str, Any]] | None = None,
    changes_from: str = "",
    bare: bool = False,
) -> Pack:
    """`name` is a shipped name or a path. `changes` replaces keys, table by table.

    A `bare` pack is without its chip, lines, links, own rules and host.
    """
    path = locate(name, "pack", folder)
    content = read_toml(path)
    if isinstance(content.get("pack"), list):
        raise InputError(f"{path}: this is a bank file, which `bms bank` checks and runs.")
    for table in ("afe", "gpio", "precharge", "links", "rule", "calibration") if bare else ():
        content.pop(table, None)
    source = lay_over(content, name if path.stem == name else str(path), changes, changes_from)
    pack = build_pack(content, source, path.parent)
    title = content["pack"].get("name", path.stem)
    if bare:
        pack = replace(pack, host_draw_w=0.0, likely_host_w=0.0, load_capacitance_f=None)
    return replace(pack, name=title, files=(str(path), *pack.files))


def lay_over(
    content: dict[str, Any], source: str, changes: dict[str, dict[str, Any]] | None, origin: str
) -> str:
    """Changes `content`, and returns what to call it then."""
    changed = []
    for table, keys in (changes or {}).items():
        if keys and isinstance(content.setdefault(table, {}), dict):
            content[table] |= keys
            changed.append(f"[{table}]")
    return f"{source} with the {' and '.join(changed)} of {origin}" if changed else source


def load_hardware(name: str) -> Hardware:
    """Only what it takes to reach the board, so that a bad limit cannot prevent turning it off."""
    path = locate(name, "pack")
    content = read_toml(path)
    wanted = {key: content[key] for key in ("pack", "afe", "gpio") if key in content}
    file = validate(PackFile, wanted, name)
    check_wiring(name, file.pack.series, file.afe)
    return Hardware(name, file.pack.series, file.afe, file.gpio)


def build_pack(
    content: dict[str, Any], source: str, folder: Path = Path(), cell: Cell | None = None
) -> Pack:
    """With `cell`, no file is read."""
    file, cell_path = validate(PackFile, content, source), None
    if cell is None:
        try:
            cell_path = locate(file.pack.cell, "cell", folder)
        except InputError as error:
            raise InputError(f"{source}: [pack] cell: {error}") from None
        cell = load_cell(str(cell_path.absolute()))
    check_wiring(source, file.pack.series, file.afe)
    capacity_ah = file.pack.capacity_ah or cell.cell.capacity_ah * (
        file.pack.parallel or file.pack.strings
    )
    rated_a = file.pack.rated_current_a or min(cell.rated_c_rates[1], 1) * capacity_ah

    def table(model: type[_Table], name: str, default: dict[str, Any]) -> _Table:
        return validate(model, default | getattr(file, name), source, name)

    charge_a = defaults.charge_current_a(file.charge, cell, capacity_ah, rated_a)
    limits = table(
        Limits,
        "limits",
        defaults.limits(file.limits, cell, capacity_ah, rated_a, charge_a, file.afe),
    )
    charge = table(
        Charge, "charge", defaults.charge(file.charge, cell, limits, capacity_ah, charge_a)
    )
    balancing = table(
        Balancing,
        "balancing",
        defaults.balancing(
            file.balancing,
            cell,
            limits,
            charge,
            capacity_ah,
            file.pack.strings,
            bool(file.calibration.cell_mv),
        ),
    )
    soc = table(Soc, "soc", defaults.soc(file.soc, capacity_ah, file.afe))
    # A cell file with no table gets its chemistry's, for the cold alone.
    by_cold = cell.charge_limit or load_cell(cell.generic).charge_limit
    assert by_cold
    stands = "current_a" in file.charge or not cell.charge_limit
    declared = "host_draw_w" in file.pack.model_fields_set
    pack = Pack(
        source=source,
        files=(str(cell_path),) if cell_path else (),
        tables=content,
        name=file.pack.name or Path(source).stem,
        cell_name=file.pack.cell,
        cell=cell,
        series=file.pack.series,
        strings=file.pack.strings,
        capacity_ah=capacity_ah,
        rated_current_a=rated_a,
        host_draw_w=file.pack.host_draw_w,
        host_through_shunt=file.pack.host_through_shunt,
        likely_host_w=file.pack.host_draw_w if declared else defaults.HOST_W,
        afe=file.afe,
        gpio=file.gpio,
        limits=limits,
        charge=charge,
        derating=Derating(by_cold, capacity_ah, charge.current_a if stands else None),
        absorption_v=defaults.absorption_v(file.charge, cell, charge, balancing),
        soc=soc,
        balancing=balancing,
        switches=defaults.switches(file.switches, rated_a, soc),
        precharge=file.precharge,
        thermal=file.thermal,
        checks=file.checks,
        trips_on_readings=not file.afe
        or any(FAMILY_OF[m.chip].trips_on_readings for m in file.afe.modules),
        calibration=file.calibration,
        links=file.links,
        rules=tuple(file.rule),
        load_capacitance_f=file.pack.load_capacitance_f,
    )
    found = (
        checks.conflicts(pack),
        inrush.conflicts(pack),
        link_checks.conflicts(pack),
        rules.conflicts(file.rule, file.gpio),
    )
    for conflict in chain(*found):
        raise InputError(f"{source}: {conflict}")
    if pack.afe:
        encode_for_chip(pack, pack.afe)
    pack = replace(pack, precharge_by_voltage=inrush.judged_by_voltage(pack))
    notes = (*checks.notes(pack), *chip_notes(pack), *link_checks.notes(pack))
    warnings = (*hazards.warnings(pack), *chip_warnings(pack), *inrush.warnings(pack))
    return replace(pack, notes=notes, warnings=warnings)
