"""Which columns hold the cells' voltages, judged by their values."""

import re
from contextlib import suppress
from dataclasses import replace
from statistics import median

from bms.lab.reader.header import Header
from bms.lab.reader.names import Column
from bms.lab.reader.numbers import parse_number
from bms.lab.reader.units import BY_NAME

_CELL_V, _HIGHEST_V = (1.5, 4.6), 5.5
# The cells add up to the pack's voltage within this share.
_ADDS_UP = 0.03
_ROWS = 20


def reads_as_cells(header: Header, columns: list[Column]) -> bool:
    return _CELL_V[0] <= _usual_v(header, columns) <= _CELL_V[1]


def reads_as_packs(header: Header, columns: list[Column]) -> bool:
    return _usual_v(header, columns) > _HIGHEST_V


def cells_by_values(header: Header, named: list[Column]) -> list[Column]:
    """A numbered run of columns that look like cells, and add up to one of the `named` voltages.

    A log may hold only some of its cells. They then go into that voltage a whole number of times.
    """
    packs_v = [volts for column in named if (volts := _usual_v(header, [column])) > _HIGHEST_V]
    families: dict[str, list[Column]] = {}
    for column in header.columns if packs_v else ():
        unknown = column.quantity is None and (not column.unit or column.unit.quantity == "voltage")
        if unknown and (digits := re.findall(r"\d+", column.name)):
            numbered = replace(column, quantity="voltage", number=int(digits[-1][:9]))
            families.setdefault(column.family, []).append(numbered)
    found = []
    for family in families.values():
        family.sort(key=lambda column: column.number or 0)
        first, cell_v = family[0].number or 0, _usual_v(header, family)
        in_a_run = [column.number for column in family] == [*range(first, first + len(family))]
        if in_a_run and first <= 1 and len(family) > 2 and reads_as_cells(header, family):
            times = [pack_v / (cell_v * len(family)) for pack_v in packs_v]
            if misses := [abs(n - round(n)) / n for n in times if abs(n - round(n)) < _ADDS_UP * n]:
                found.append((min(misses), family))
    return min(found, key=lambda each: each[0])[1] if found else []


def _usual_v(header: Header, columns: list[Column]) -> float:
    """The median of some of their readings, without sign. Zero if there is none."""
    values = []
    for column in columns[:: max(len(columns) // _ROWS, 1)]:
        for field in header.values(column)[:_ROWS]:
            with suppress(ValueError):
                size = abs(parse_number(field, "," if re.search(r",\d{1,2}$", field) else "."))
                unit = column.unit or BY_NAME["mV" if size > 1000 else "V"]
                values += [size * unit.scale] * (size > 0)
    return median(values) if values else 0.0
