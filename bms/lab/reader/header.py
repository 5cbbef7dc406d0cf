"""Finds a log's header under its title rows, and which column plays which role."""

import re
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from bms.errors import InputError
from bms.lab.reader.hints import Hints
from bms.lab.reader.names import Column, recognise
from bms.lab.reader.source import SEPARATORS, is_blank, is_workbook, read_rows
from bms.lab.reader.units import find_unit

_MOST_TITLE_ROWS = 2000
_SAMPLE_ROWS = 300
_DIGIT_FIRST = re.compile(r"""[\s"'=(+\-−.,]*\d""")


@dataclass(frozen=True)
class Header:
    separator: str | None
    line: int
    # How many rows come before the first one of data.
    skip: int
    fields: list[str]
    columns: list[Column]
    # The first rows of data.
    sample: list[list[str]]

    def values(self, column: Column) -> list[str]:
        fields = (row[column.place].strip() for row in self.sample if column.place < len(row))
        return [field for field in fields if field]


def find_header(path: Path, hints: Hints, needed: tuple[str, ...]) -> Header:
    """The first row that names every needed role, and has numbers under it."""
    best: tuple[int, Header | None] = (0, None)
    empty = True
    for separator in (None,) if is_workbook(path) else SEPARATORS:
        with closing(read_rows(path, separator)) as source:
            rows = list(islice(source, _MOST_TITLE_ROWS + _SAMPLE_ROWS))
        empty = empty and all(is_blank(fields) for _, fields in rows)
        for index in range(min(len(rows), _MOST_TITLE_ROWS)):
            if header := _as_header(rows, index, separator):
                roles = [role for role in needed if _has(header, role, hints)]
                if len(roles) == len(needed) and header.sample:
                    return header
                best = max(best, (len(roles), header), key=lambda entry: entry[0])
    raise InputError(
        f"{path}: the file is empty." if empty else _explain(path, best[1], hints, needed)
    )


def hinted_columns(header: Header, role: str, hints: Hints) -> list[Column]:
    """The columns that the user has given for a role."""
    found = []
    for text in hints.columns.get(role, ()):
        pattern = re.compile(
            ".*".join(map(re.escape, " ".join(text.split()).split("*"))), re.IGNORECASE
        )
        matches = [column for column in header.columns if pattern.fullmatch(column.name)]
        found += matches or [c for c in header.columns if text == str(c.place + 1)]
    return [replace(c, unit=c.unit if c.unit and c.unit.quantity == role else None) for c in found]


def _has(header: Header, role: str, hints: Hints) -> bool:
    if role in hints.columns:
        return bool(hinted_columns(header, role, hints))
    return any(column.quantity == role for column in header.columns)


def _is_data(fields: list[str]) -> bool:
    return sum(bool(_DIGIT_FIRST.match(field)) for field in fields) >= 2


def _as_header(
    rows: list[tuple[int, list[str]]], index: int, separator: str | None
) -> Header | None:
    line, fields = rows[index]
    if sum(bool(field.strip()) and not _DIGIT_FIRST.match(field) for field in fields) < 2:
        return None
    below = [
        (n, row)
        for n, (_, row) in enumerate(rows[index + 1 : index + 9], index + 1)
        if not is_blank(row)
    ]
    units, skip = [""] * len(fields), index + 1
    if below and not _is_data(below[0][1]) and _holds_units(below[0][1]):
        units, skip = below[0][1] + units, below.pop(0)[0] + 1
    if below and not any(_is_data(row) for _, row in below[:3]):
        return None
    if separator == " ":
        # A unit that stands apart from its name is no column.
        fields = re.findall(r"[^\s(\[]\S*(?: (?:[(\[]\S+|/ \S+))?", " ".join(fields).lstrip("#~ "))
    columns = [recognise(place, name, units[place]) for place, name in enumerate(fields)]
    if below and _is_better_header(below[0][1], columns):
        # This row only groups the names under it.
        return None
    sample = [row for _, row in rows[skip : skip + _SAMPLE_ROWS] if _is_data(row)]
    return Header(separator, line, skip, [field.strip() for field in fields], columns, sample)


def _is_better_header(fields: list[str], columns: list[Column]) -> bool:
    if _is_data(fields) or len(fields) < len(columns):
        return False
    known = sum(bool(recognise(0, name).quantity) for name in fields)
    return known >= sum(bool(column.quantity) for column in columns)


def _holds_units(fields: list[str]) -> bool:
    given = [field for field in fields if field.strip()]
    units = sum(bool(find_unit(field)) or field.strip()[0] in "[(" for field in given)
    return 2 * units >= len(given)


def _explain(path: Path, header: Header | None, hints: Hints, needed: tuple[str, ...]) -> str:
    if header is None:
        return (
            f"{path}: no row names the columns. Add a first row such as "
            "`Time / s,Current / A,Voltage / V`, or give each with --column time=NAME."
        )
    missing = [role for role in needed if not _has(header, role, hints)]
    if not missing:
        return f"{path}: there are no rows of numbers under the header in line {header.line}."
    names = ", ".join(column.name for column in header.columns if column.name)
    given = hints.columns.get(missing[0])
    problem = (
        f"no column is named {given[0]}" if given else f"no column looks like the {missing[0]}"
    )
    return (
        f"{path}, line {header.line}: {problem}. Add --column {missing[0]}=NAME, "
        f"with one of: {names[:300]}{'…' * (len(names) > 300)}"
    )
