"""From a cell file to checked settings. With `base`, a data sheet's few figures are enough."""

from pathlib import Path
from typing import Any

from bms.errors import InputError
from bms.settings.cell import Cell, Facts, Ocv
from bms.settings.charge_limit import ChargeLimit
from bms.settings.curves import interpolate
from bms.settings.defaults import number_in
from bms.settings.files import locate, read_toml
from bms.settings.validation import validate

_MOST_BASES, _RATED_C = 4, 25.0
_Tables = dict[str, dict[str, Any]]


def load_cell(name: str) -> Cell:
    return _load(locate(name, "cell"), _MOST_BASES)


def build_cell(content: dict[str, Any], path: Path, bases: int = _MOST_BASES) -> Cell:
    """Any `base` is looked for beside `path`."""
    facts = content.get("cell")
    if not (isinstance(facts, dict) and isinstance(name := facts.get("base"), str)):
        missing = 'Or take the rest from a like cell, as with base = "generic-nmc" in [cell].'
        return validate(Cell, content, path, if_missing=missing)
    if not bases:
        raise InputError(f"{path}: [cell] base leads in a circle, or too far. Name a shipped cell.")
    try:
        base_path = locate(name, "cell", path.parent)
    except InputError as error:
        raise InputError(f"{path}: [cell] base: {error}") from None
    base = _load(base_path, bases - 1)
    facts = {"source": f"{path.name}, which names no source."} | facts
    own = validate(Facts, _usual_facts(base, content) | facts, path, "cell")
    tables = _inherited(base, own, content)
    for table, keys in content.items():
        tables[table] = tables.get(table, {}) | keys if isinstance(keys, dict) else keys
    return validate(Cell, tables | {"cell": own}, path)


def _load(path: Path, bases: int) -> Cell:
    return build_cell(read_toml(path), path, bases)


def _table(content: dict[str, Any], name: str) -> dict[str, Any]:
    return table if isinstance(table := content.get(name), dict) else {}


def _numbers(table: dict[str, Any], key: str) -> list[float]:
    """What the user wrote, if it is a list of numbers. Validation deals with the rest."""
    values = table.get(key)
    sound = isinstance(values, list) and all(type(value) in (int, float) for value in values)
    return list(table[key]) if sound else []


def _usual_facts(base: Cell, content: dict[str, Any]) -> dict[str, Any]:
    given, limits = _table(content, "cell"), _table(content, "limits")
    facts = base.cell.model_dump(exclude_none=True)
    scale = number_in(given, "capacity_ah", base.cell.capacity_ah) / base.cell.capacity_ah
    for rating in facts.keys() & {"max_charge_a", "max_discharge_a"}:
        facts[rating] *= scale
    if curve_v := _numbers(_table(content, "ocv"), "voltage_v"):
        facts["empty_v"], facts["full_v"] = curve_v[0], curve_v[-1]
    # Some makes may go far lower than the base's curve does.
    lowest_v = number_in(limits, "cell_min_v", base.empty_v)
    if 0.5 <= lowest_v < facts["empty_v"] - 0.5:
        facts["empty_v"] = lowest_v
    full_v = number_in(given, "full_v", facts["full_v"])
    return facts | {"balance_start_v": min(base.cell.balance_start_v, round(full_v - 0.1, 6))}


def _inherited(base: Cell, own: Facts, content: dict[str, Any]) -> _Tables:
    tables: _Tables = base.model_dump(exclude_none=True)
    scale = own.capacity_ah / base.cell.capacity_ah
    for at in tables["model"]["at"]:
        at["r0_mohm"] = [mohm / scale for mohm in at["r0_mohm"]]
        at["rc_mohm"] = [[mohm / scale for mohm in pair] for pair in at["rc_mohm"]]
    sizing = tables["sizing"]
    for key in sizing.keys() & {"peak_current_a", "mass_g", "price"}:
        sizing[key] = min(sizing[key] * scale, 10_000 if key == "peak_current_a" else 100_000)
    if "size_mm" in sizing:
        sizing["size_mm"] = [mm * scale ** (1 / 3) for mm in sizing["size_mm"]]

    curve, percents = base.ocv, _numbers(_table(content, "ocv"), "soc_percent")
    errors = base.ocv
    same = scale == 1 and (own.full_v, own.empty_v) == (base.full_v, base.empty_v)
    if base.is_fitted and not (same and "ocv" not in content):
        # A fit speaks only for the cell that it was made of.
        errors = load_cell(base.generic).ocv
        for at in tables["model"]["at"]:
            del at["error_mv"]
    tables["ocv"] = _between(curve, own.empty_v, own.full_v) if not same else tables["ocv"]
    if percents or errors is not curve or not same:
        tables["ocv"] |= _errors_at(errors, percents or tables["ocv"]["soc_percent"])
    tables["limits"] |= _limits(base, own, _table(content, "limits"))
    cold = base.charge_limit or load_cell(base.generic).charge_limit
    if own.max_charge_a and cold and "max_charge_a" in content["cell"]:
        tables["charge_limit"] = _up_to(cold, own.max_charge_a / own.capacity_ah)
    return tables


def _up_to(table: ChargeLimit, rating: float) -> dict[str, list[float]]:
    """A data sheet's one rating holds for a warm cell. In the cold, the table may be lower."""
    points_c = sorted({*table.temperature_c, _RATED_C})
    rates = [rating if c >= _RATED_C else min(table.at(c), rating) for c in points_c]
    return {"temperature_c": points_c, "c_rate": rates}


def _between(curve: Ocv, empty_v: float, full_v: float) -> dict[str, Any]:
    """The curve from one voltage to the other. Under its own end, a cell holds next to nothing."""
    volts, percents = curve.voltage_v, curve.soc_percent
    beyond = max(full_v - volts[-1], 0) * (100 - percents[-2]) / (volts[-1] - volts[-2])
    first, last = (interpolate(end_v, volts, percents) for end_v in (empty_v, full_v))
    last = max(last + beyond, first + 1e-6)
    inside = [n for n, percent in enumerate(percents) if first + 1e-6 < percent < last - 1e-6]
    return {
        "soc_percent": [0, *(100 * (percents[n] - first) / (last - first) for n in inside), 100],
        "voltage_v": [empty_v, *(volts[n] for n in inside), full_v],
    }


def _errors_at(curve: Ocv, percents: list[float]) -> dict[str, list[float]]:
    rows = {"error_v": curve.error_v, "error_below_v": curve.error_below_v or curve.error_v}
    return {
        key: [interpolate(percent, curve.soc_percent[: len(row)], row) for percent in percents]
        for key, row in rows.items()
    }


def _limits(base: Cell, own: Facts, given: dict[str, Any]) -> dict[str, float]:
    """Those that are left out follow a narrower window, and never a wider one."""
    usual = base.limits
    max_v = number_in(given, "cell_max_v", usual.cell_max_v - max(base.full_v - own.full_v, 0))
    min_v = number_in(given, "cell_min_v", usual.cell_min_v + max(own.empty_v - base.empty_v, 0))
    limits = {
        "cell_max_v": max_v,
        "cell_max_release_v": min(usual.cell_max_release_v, max_v - 0.1),
        "cell_min_v": min_v,
        "cell_min_release_v": max(usual.cell_min_release_v, min_v + 0.1),
        "deep_discharge_v": max(min(usual.deep_discharge_v, min_v - 0.2), 0.6),
    }
    return {key: round(value, 6) for key, value in limits.items()}
