"""Writing settings files, and editing them with their comments kept."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import Item, Table

from bms.settings.table import FORMAT
from bms.settings.text import encoding_of

_WIDTH, _COMMENT_AT, _IN_A_ROW = 100, 28, 10


class Noted(NamedTuple):
    """A value or a table, with a comment."""

    value: Any
    comment: str


class Unset(NamedTuple):
    """A key that is commented out, for the owner to fill in."""

    example: Any = None
    comment: str = ""


def as_toml(tables: Mapping[str, Any], heading: Iterable[str] = ()) -> str:
    document = tomlkit.document()
    for line in (line for text in heading for line in textwrap.wrap(text, _WIDTH - 2) or [""]):
        document.add(tomlkit.comment(line))
    document["format"] = FORMAT
    for name, table in tables.items():
        document[name] = _item(name, table)
    return tomlkit.dumps(document)


def plain(value: Any) -> Any:
    """As the text would load."""
    value = value.value if isinstance(value, Noted) else value
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if not isinstance(item, Unset)}
    return value


def edited(content: bytes, place: Iterable[str | int], value: str) -> bytes:
    """A file that has loaded, with one value replaced."""
    text = re.sub("\r\n?", "\n", content.decode(encoding_of(content)).replace("\xa0", " "))
    *tables, key = place
    document = table = tomlkit.parse(text)
    for name in tables:
        table = table[name]  # type: ignore[index]
    table[key] = value  # type: ignore[index]
    return tomlkit.dumps(document).encode()


def _item(key: str, value: Any) -> Item:
    if isinstance(value, Noted) and isinstance(value.value, dict):
        return _table(value.value, value.comment)
    if isinstance(value, Noted):
        item = _item(key, value.value).comment(value.comment)
        item.trivia.comment_ws = " " * max(_COMMENT_AT - len(f"{key} = {item.as_string()}"), 2)
        return item
    if isinstance(value, dict):
        return _table(value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        tables = tomlkit.aot()
        for table in value:
            tables.append(_table(table))
        return tables
    if key == "address" and isinstance(value, int):
        return tomlkit.value(f"{value:#04x}")
    item = tomlkit.item(value)
    if isinstance(value, list) and len(item.as_string()) > _WIDTH - _COMMENT_AT:
        item, step = tomlkit.array(), 1 if isinstance(value[0], list) else _IN_A_ROW
        for first in range(0, len(value), step):
            item.add_line(*value[first : first + step])
        item.add_line(indent="")
    return item


def _table(keys: dict[str, Any], comment: str = "") -> Table:
    table = tomlkit.table(bool(keys) and all(isinstance(v, dict) for v in keys.values()))
    for line in textwrap.wrap(comment, _WIDTH - 2):
        table.add(tomlkit.comment(line))
    for key, value in keys.items():
        if isinstance(value, Unset):
            example = "" if value.example is None else _item(key, value.example).as_string()
            line = f"{key} = {example}".ljust(_COMMENT_AT - 4) + f"  # {value.comment}"
            table.add(tomlkit.comment(line.removesuffix("# ").rstrip()))
        else:
            table[key] = _item(key, value)
    return table
