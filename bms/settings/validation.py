"""Validates a table, and words the first problem as place, cause and cure."""

import difflib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from bms.errors import InputError

_Model = TypeVar("_Model", bound=BaseModel)
_Location = Sequence[str | int]

# By the end of a key: the unit it is in, the unit people slip into, and the factor between them.
_SLIPS = {
    "_v": ("volts", "millivolts", 1e-3),
    "_a": ("amps", "milliamps", 1e-3),
    "_ah": ("amp-hours", "milliamp-hours", 1e-3),
    "_s": ("seconds", "milliseconds", 1e-3),
    "short_circuit_delay_s": ("seconds", "microseconds", 1e-6),
    "_mohm": ("milliohms", "ohms", 1e3),
    "_mv": ("millivolts", "volts", 1e3),
}
_WANTED = {
    "float_type": "a number, without quotes or a unit",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list in [brackets]",
    "model_type": "a table",
    "dict_type": "a table",
    "finite_number": "a finite number",
}
_MOST_MISSING = 40


def validate(
    model: type[_Model], content: Any, source: object, table: str = "", if_missing: str = ""
) -> _Model:
    """`table` is the name of the table that `content` came from, if not the whole file."""
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors()
        # A misspelt key also makes the right one go missing; the misspelling is the news.
        error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
        if error["type"] != "missing":
            raise InputError(f"{source}: {_explain(model, error, table)}") from None
        missing = _missing(model, [e["loc"] for e in errors if e["type"] == "missing"], table)
        raise InputError(f"{source}: {missing} {if_missing}".rstrip()) from None


def _missing(model: type[BaseModel], locations: list[_Location], table: str) -> str:
    keys: dict[str, list[str]] = {}
    for *tables, key in locations[:_MOST_MISSING]:
        if next(_models_in(_fields_at(model, tables)[str(key)].annotation), None):
            keys[f"[{key}]"] = []
        else:
            keys.setdefault(_table_name(table, tables), []).append(str(key))
    places = "; ".join(name + ", ".join(each) for name, each in keys.items())
    return f"{places} {'are missing. Add them' if locations[1:] else 'is missing. Add it'}."


def _explain(model: type[BaseModel], error: Mapping[str, Any], table: str) -> str:
    location, kind, value = error["loc"], error["type"], error["input"]
    if kind == "value_error":
        return f"{_table_name(table, location)}{error['ctx']['error']}"
    keys = [place for place, part in enumerate(location) if isinstance(part, str)]
    if not keys:
        return f"{_table_name(table, location)}must be a table."
    key, tables = str(location[keys[-1]]), location[: keys[-1]]
    place = f"{_table_name(table, tables)}{key}"
    fields = _fields_at(model, tables)
    if kind == "extra_forbidden":
        return _table_name(table, tables) + (_misplaced(key, model) or unknown_key(key, fields))
    shown = f"{place} = {json.dumps(value, default=str, ensure_ascii=False)[:60]}"
    if kind in ("greater_than_equal", "less_than_equal"):
        return f"{shown} {_out_of_range(key, value, fields[key], error['ctx'])}"
    if kind == "literal_error":
        return f"{shown} must be {error['ctx']['expected']}.".replace("'", '"')
    if kind == "list_type" and isinstance(value, dict):
        return f"[{key}] must be written [[{key}]], since there may be several."
    if kind in _WANTED:
        return f"{shown} must be {_WANTED[kind]}."
    return f"{shown}: {error['msg']}."


def _table_name(table: str, location: _Location) -> str:
    name = table
    for part in location:
        name += f" {part + 1}" if isinstance(part, int) else f".{part}"
    return f"[{name.lstrip('.')}] " if name else ""


def _out_of_range(key: str, value: float, field: FieldInfo, broken: dict[str, float]) -> str:
    bounds = {
        name: getattr(b, name) for b in field.metadata for name in ("ge", "le") if hasattr(b, name)
    }
    bounds |= broken
    problem = (
        f"is above the highest value, {broken['le']:g}."
        if "le" in broken
        else f"is below the lowest value, {broken['ge']:g}."
    )
    lowest, highest = bounds.get("ge", 0), bounds.get("le", float("inf"))
    for ending, (unit, slip, factor) in reversed(_SLIPS.items()):
        if key.endswith(ending) and abs(value) < 1e12 and lowest <= value * factor <= highest:
            return f"{problem} It is in {unit}, not {slip}: write {value * factor:g}."
    if key.endswith("_c") and 200 < value < 400:
        return f"{problem} It is in °C, not kelvin: write {value - 273.15:g}."
    return f"{problem} {'Lower' if 'le' in broken else 'Raise'} it."


def unknown_key(key: str, known: Collection[str]) -> str:
    return f"{key} is not a known setting. {suggest(key, known)}"


def suggest(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, known, 1)
    return f"Did you mean {close[0]}?" if close else f"Known here: {', '.join(known)}."


def _misplaced(key: str, root: type[BaseModel]) -> str | None:
    for name, field in root.model_fields.items():
        if any(key in model.model_fields for model in _models_in(field.annotation)):
            return f"{key} is in the wrong table. Move it to [{name}]."
    return None


def _fields_at(model: type[BaseModel], tables: _Location) -> dict[str, FieldInfo]:
    for name in tables:
        if isinstance(name, str):
            model = next(_models_in(model.model_fields[name].annotation), model)
    return model.model_fields


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
