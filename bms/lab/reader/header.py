"""Finds a log's header under its title rows, and which column plays which role."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from bms.errors import InputError
from bms.lab.reader.hints import AmbiguousError, Hints, name_pattern
from bms.lab.reader.names import Column, recognise
from bms.lab.reader.readings import Readings, find_places
from bms.lab.reader.selection import record_lead, selector
from bms.lab.reader.source import (
    JSON_LINES,
    SEPARATORS,
    Rows,
    is_blank,
    is_workbook,
    read_rows,
    text_start,
)
from bms.lab.reader.times import is_clock
from bms.lab.reader.units import find_unit
from bms.settings.text import encoding_advice

_MOST_TITLE_ROWS = 2000
_SAMPLE_ROWS = 300
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_DIGIT_FIRST = re.compile(r"""[\s"'=(+\-−.,]*\d""")


@dataclass(frozen=True)
class Header:
    separator: str | None
    line: int
    # Reads the rows under it, afresh at each call.
    rows: Callable[[], Rows]
    fields: list[str]
    columns: list[Column]
    # The first rows of data.
    sample: list[list[str]]
    notes: tuple[str, ...] = ()
    # Whether --select is still to be applied.
    selectable: bool = True

    def values(self, column: Column) -> list[str]:
        fields = (row[column.place].strip() for row in self.sample if column.place < len(row))
        return [field for field in fields if field]


def find_header(path: Path, hints: Hints, needed: tuple[str, ...]) -> Header:
    """The first row that names every needed role, and has numbers under it."""
    best: tuple[int, Header | None] = (0, None)
    workbook = is_workbook(path)
    for separator in (None,) if workbook else (*SEPARATORS, JSON_LINES):
        for header in _headers(path, partial(read_rows, path, separator), separator, hints):
            roles = [role for role in needed if _has(header, role, hints)]
            if len(roles) == len(needed) and header.sample:
                return _selected(path, header, hints) if header.selectable else header
            best = max(best, (len(roles), header), key=lambda entry: entry[0])
    start, encoding = ("", "utf-8") if workbook else text_start(path)
    with closing(read_rows(path, None if workbook else ",")) as rows:
        if not start.strip() and all(is_blank(row) for _, row in islice(rows, _MOST_TITLE_ROWS)):
            raise InputError(f"{path}: the file is empty.")
    if _JSON.match(start) and not (best[1] and best[1].separator == JSON_LINES and best[1].sample):
        raise InputError(
            f"{path}: the file is JSON, not a table. Save it as CSV, or with one object a line."
        )
    raise InputError(f"{_explain(path, best[1], hints, needed)}{encoding_advice(encoding)}")


def _headers(
    path: Path, read: Callable[[], Rows], separator: str | None, hints: Hints
) -> Iterator[Header]:
    """Every row that may be one."""
    with closing(read()) as source:
        rows = list(islice(source, _MOST_TITLE_ROWS + _SAMPLE_ROWS))
    for index, (line, fields) in enumerate(
        rows[: 1 if separator == JSON_LINES else _MOST_TITLE_ROWS]
    ):
        if header := _as_header(read, rows, index, separator):
            yield header
        if not _is_data(fields) and find_places(fields):
            try:
                readings = Readings(line, fields, _below(read, index + 1, []), hints)
            except AmbiguousError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
            first = list(islice(readings.rows(), 1 + _SAMPLE_ROWS))
            if header := _as_header(readings.rows, first, 0, separator):
                yield replace(header, notes=tuple(readings.notes), selectable=False)
            return


def _below(read: Callable[[], Rows], skip: int, lead: list[str]) -> Rows:
    with closing(read()) as rows:
        for line, fields in islice(rows, skip, None):
            if not lead or fields[: len(lead)] == lead:
                yield line, fields


def _selected(path: Path, header: Header, hints: Hints) -> Header:
    if not hints.select:
        return header
    try:
        wanted = selector(header.fields, hints.select)
    except AmbiguousError as error:
        raise InputError(f"{path}, line {header.line}: {error}") from None

    def rows() -> Rows:
        with closing(header.rows()) as source:
            yield from (entry for entry in source if wanted(entry[1]))

    with closing(rows()) as source:
        sample = [row for _, row in islice(source, _SAMPLE_ROWS) if _is_data(row)]
    if not sample:
        given = " and ".join(f"{name}={value}" for name, value in hints.select.items())
        raise InputError(f"{path}: no row has {given}. Check --select.")
    return replace(header, rows=rows, sample=sample)


def hinted_columns(header: Header, role: str, hints: Hints) -> list[Column]:
    """The columns that the user has given for a role."""
    found = []
    for text in hints.columns.get(role, ()):
        pattern = name_pattern(text)
        matches = [column for column in header.columns if pattern.fullmatch(column.name)]
        numbered = [c for c in matches if re.search(r"\d", c.name) and c.quantity in (role, None)]
        if role in ("voltage", "temperature") and len(numbered) > 1:
            # Beside a numbered run, the pattern is not meant for its sums and extremes.
            matches = numbered
        found += matches or [c for c in header.columns if text == str(c.place + 1)]
    return [replace(c, unit=c.unit if c.unit and c.unit.quantity == role else None) for c in found]


def _has(header: Header, role: str, hints: Hints) -> bool:
    if role in hints.columns:
        return bool(hinted_columns(header, role, hints))
    return any(column.quantity == role for column in header.columns)


def _is_data(fields: list[str]) -> bool:
    return len(list(islice(filter(_DIGIT_FIRST.match, fields), 2))) == 2


def _as_header(
    read: Callable[[], Rows], rows: list[tuple[int, list[str]]], index: int, separator: str | None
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
        units += [""] * len(fields)
    columns = [recognise(place, name, units[place]) for place, name in enumerate(fields)]
    if below and _is_better_header(below[0][1], columns):
        # This row only groups the names under it.
        return None
    sample = [row for _, row in rows[skip : skip + _SAMPLE_ROWS] if _is_data(row)]
    notes: tuple[str, ...] = ()
    if lead := record_lead(fields, rows[index - 1][1] if index else [], sample):
        sample = [row for row in sample if row[: len(lead)] == lead]
        notes = ("Only the records are read, not the rows that sum up cycles and steps.",)
    names, columns = [field.strip() for field in fields], _with_time(columns, sample)
    return Header(separator, line, partial(_below, read, skip, lead), names, columns, sample, notes)


def _with_time(columns: list[Column], sample: list[list[str]]) -> list[Column]:
    """If no name says time, a column of clock times is the time. Its name may be a zone's."""
    if sample and not any(column.quantity == "time" for column in columns):
        for column, field in zip(columns, sample[0], strict=False):
            if not column.quantity and field.count(":") > 1 and is_clock(field):
                return [replace(c, quantity="time") if c is column else c for c in columns]
    return columns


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
        f"with one of: {names[:300]}{'…' if len(names) > 300 else '.'}"
    )
