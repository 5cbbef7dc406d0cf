"""Chooses the columns that are read, each with its unit, and the decimal mark."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from pathlib import Path
from statistics import median

from bms.errors import InputError
from bms.lab.reader.cell_columns import cells_by_values, reads_as_cells, reads_as_packs
from bms.lab.reader.header import Header, find_header, hinted_columns
from bms.lab.reader.hints import AmbiguousError, Hints
from bms.lab.reader.names import Column
from bms.lab.reader.numbers import decimal_mark, parse_number, unit_in
from bms.lab.reader.selection import is_label, refuse_packs_in_turn
from bms.lab.reader.sign import direction_of
from bms.lab.reader.times import is_clock
from bms.lab.reader.unit_guess import guess_time_unit, guess_unit
from bms.lab.reader.units import Unit

_SURE = 2
# So many cells show whether packs take turns.
_ENOUGH = 16


@dataclass(frozen=True)
class Layout:
    header: Header
    # A date and a time of day may have a column each.
    time: list[Column]
    time_is_clock: bool
    # So may the charge and the discharge current.
    current: list[Column]
    cells: list[Column]
    temperatures: list[Column]
    counter: list[Column]
    mode: Column | None
    decimal: str
    # What was taken on trust.
    notes: list[str]


def find_layout(path: Path, hints: Hints, needs_voltage: bool, unfit: list[Column]) -> Layout:
    """`unfit` are columns whose values have shown that they do not play their role."""
    needed = ("time", "current", "voltage") if needs_voltage else ("time", "current")
    header = find_header(path, hints, needed)
    left_out = {column.place for column in unfit}
    columns = [replace(c, quantity=None) if c.place in left_out else c for c in header.columns]
    header = replace(header, columns=columns)
    try:
        return _Chooser(header, hints).layout()
    except AmbiguousError as error:
        raise InputError(f"{path}, line {header.line}: {error}") from None


def has_another(header: Header, role: str, besides: list[Column]) -> bool:
    places = {column.place for column in besides}
    return any(c.quantity == role and c.rank > 0 and c.place not in places for c in header.columns)


class _Chooser:
    def __init__(self, header: Header, hints: Hints) -> None:
        self._header = header
        self._hints = hints
        self._notes = list(header.notes)
        self._guessed: dict[str, Unit] = {}
        self._decimal = "."

    def layout(self) -> Layout:
        time, current = self._time(), self._current()
        cells = self._cells(current[0])
        temperatures, counter = self._all("temperature"), self._best(self._all("counter"))[:1]
        temperatures = [c for c in temperatures if c.rank > _SURE] or self._best(temperatures)
        if "temperature" not in self._hints.columns:
            temperatures.sort(key=lambda column: (column.family, column.number or 0))
        time_is_clock = self._is_clock(time[-1])
        numeric_time = [] if time_is_clock else time
        self._decimal = self._find_decimal([*numeric_time, *current, *cells, *temperatures], cells)
        if not self._hints.select:
            self._refuse_packs(cells or current, current[0])
        # Of several, the one whose first rows are understood. A mode is a word, not a number.
        modes = [c for c in self._all("mode") if not self._numbers(c)]
        modes.sort(key=lambda c: all(direction_of(v) is None for v in self._header.values(c)))
        cells = self._unless_auxiliary([self._with_unit("voltage", c, cells) for c in cells])
        return Layout(
            header=self._header,
            time=time if time_is_clock else [self._with_unit("time", time[0])],
            time_is_clock=time_is_clock,
            current=[self._with_unit("current", column) for column in current],
            cells=cells,
            temperatures=[self._with_unit("temperature", column) for column in temperatures],
            counter=[self._with_unit("counter", column) for column in counter],
            mode=modes[0] if modes else None,
            decimal=self._decimal,
            notes=list(dict.fromkeys(self._notes)),
        )

    def _refuse_packs(self, cells: list[Column], current: Column) -> None:
        volts, amps = [self._numbers(cell) for cell in cells[:_ENOUGH]], self._numbers(current)
        for column in self._header.columns:
            if not (column.quantity or column.unit) or is_label(column.name):
                refuse_packs_in_turn(column.name, self._header.values(column), volts, amps)

    def _all(self, role: str) -> list[Column]:
        if role not in self._hints.columns:
            return [column for column in self._header.columns if column.quantity == role]
        columns = hinted_columns(self._header, role, self._hints)
        if not columns and self._hints.columns[role] != [""]:
            raise AmbiguousError(
                f"no column is named {self._hints.columns[role][0]}. Check --column."
            )
        return [replace(column, rank=9) for column in columns]

    def _best(self, columns: list[Column]) -> list[Column]:
        columns = [column for column in columns if self._header.values(column)] or columns
        rank = max((column.rank for column in columns), default=0)
        return [column for column in columns if column.rank == rank]

    def _one(self, role: str, columns: list[Column]) -> Column:
        first, *others = self._best(columns)
        if any(self._header.values(other) != self._header.values(first) for other in others):
            names = " and ".join(f"`{column.name}`" for column in (first, *others))
            raise AmbiguousError(
                f"{names} could each be the {role}. Add --column {role}=NAME, or its number."
            )
        if role == "current" and len(columns) > 1:
            self._notes.append(f"`{first.name}` is taken as the current; --column chooses another.")
        return first

    def _is_clock(self, column: Column) -> bool:
        return any(map(is_clock, self._header.values(column)[:5]))

    def _time(self) -> list[Column]:
        columns = self._all("time")
        dates = [c for c in columns if _are_dates(self._header.values(c)[:5])]
        best = self._best([column for column in columns if column not in dates] or columns)
        # The same time in two units is no conflict. One with a unit beats one without.
        column = next((c for c in best if c.unit), None) or self._one(
            "time", best[:1] if all(map(self._is_clock, best)) else best
        )
        of_day = self._is_clock(column) and all(
            re.fullmatch(r"[\d:.,apmAPM ]+", v) for v in self._header.values(column)[:5]
        )
        return (
            [dates[0], column]
            if dates and of_day and column.rank <= 4 and column not in dates
            else [column]
        )

    def _current(self) -> list[Column]:
        columns = self._all("current")
        undirected = [column for column in columns if not column.direction and column.rank >= _SURE]
        charge = [column for column in columns if column.direction == 1]
        discharge = [column for column in columns if column.direction == -1]
        if charge and not discharge:
            discharge = [column for column in columns if "load" in column.family]
            undirected = [column for column in undirected if column not in discharge]
        if undirected and bool(charge) != bool(discharge):
            # Half a pair may be the current just as well, so this refuses unless they agree.
            self._one("current", [replace(c, rank=0) for c in (*undirected, *charge, *discharge)])
        if charge and discharge and not undirected:
            return [self._one("current", charge), self._one("current", discharge)]
        return [self._one("current", undirected or columns)]

    def _cells(self, current: Column) -> list[Column]:
        columns = self._all("voltage")
        if "voltage" in self._hints.columns or not columns:
            return columns
        families: dict[str, list[Column]] = {}
        for column in columns:
            if column.number is not None:
                families.setdefault(column.family, []).append(column)
        groups = [group for group in families.values() if len(group) > 1]
        if any(reads_as_cells(self._header, group) for group in groups):
            groups = [group for group in groups if not reads_as_packs(self._header, group)]
        elif found := cells_by_values(self._header, columns):
            self._notes.append(
                f"`{found[0].name}` and its like are taken as the cells, by their values; "
                "--column chooses others."
            )
            return found
        if not groups:
            return [
                self._one(
                    "voltage",
                    [c for c in columns if c.number is not None and "cell" in c.family] or columns,
                )
            ]
        # Of two packs side by side, the one whose names begin like the current's.
        group = max(groups, key=lambda g: (g[0].rank, len(g), _shared_start(g[0], current)))
        if sum((g[0].rank, len(g)) == (group[0].rank, len(group)) for g in groups) > 1:
            self._notes.append(
                f"`{group[0].name}` and its like are taken as the cells; --column chooses others."
            )
        group = sorted(group, key=lambda column: column.number or 0)
        numbers = [column.number or 0 for column in group]
        strays = [
            c
            for c in columns
            if c.family != group[0].family
            and c.number in (numbers[0] - 1, numbers[-1] + 1)
            and c.rank >= group[0].rank
        ]
        if numbers[0] > 1 or strays or any(high - low != 1 for low, high in pairwise(numbers)):
            raise AmbiguousError(
                "the cells' columns are not numbered in one run "
                f"({', '.join(c.name for c in (group + strays)[:20])}). "
                "Give each in order with --column cell=NAME, or all with a * in the name."
            )
        return group

    def _unless_auxiliary(self, cells: list[Column]) -> list[Column]:
        """A cycler's extra inputs are cells only if they add up to its main voltage."""
        main = self._best([c for c in self._all("voltage") if c.number is None and c.rank > _SURE])
        if len(cells) < 2 or "aux" not in cells[0].family or not main:
            return cells
        whole = self._with_unit("voltage", main[0])
        total_v, *each_v = (
            median(self._numbers(c) or [0]) * (c.unit.scale if c.unit else 1)
            for c in (whole, *cells)
        )
        return (
            cells if abs(sum(each_v) - total_v) < 0.02 * total_v and min(each_v) > 0.5 else [whole]
        )

    def _find_decimal(self, columns: list[Column], cells: list[Column]) -> str:
        fields = [field for column in columns for field in self._header.values(column)]
        if proven := decimal_mark(fields):
            return proven
        # Only fields like 3,700 are left. In volts that mark is a decimal one, in millivolts not.
        for column in cells[:1]:
            in_volts = column.unit is None or column.unit.scale == 1
            for mark, other in (".,", ",."):
                if any(mark in field for field in self._header.values(column)):
                    return mark if in_volts else other
        elsewhere = decimal_mark(field for row in self._header.sample for field in row)
        doubtful = next((field for field in fields if "," in field), None)
        if doubtful and not elsewhere:
            raise AmbiguousError(
                f"the comma in {doubtful} may mark decimals or thousands. Save it without "
                "thousands marks, with a point."
            )
        return elsewhere or "."

    def _numbers(self, column: Column) -> list[float]:
        values = []
        for field in self._header.values(column):
            with suppress(ValueError):
                values.append(parse_number(field, self._decimal))
        return [value for value in values if math.isfinite(value)]

    def _with_unit(self, role: str, column: Column, peers: list[Column] | None = None) -> Column:
        carried = (unit_in(field) for field in self._header.values(column)[:1])
        unit = self._hints.units.get(role) or column.unit or next(carried, None)
        if unit is None and column.odd_unit and role != "counter":
            raise AmbiguousError(
                f"the unit of `{column.name}` is not one that is known. Add --unit {role}=UNIT."
            )
        if unit is None or unit.quantity != role:
            # Peers share one guess.
            unit = self._guessed.get(role) if peers else None
            unit = self._guessed[role] = unit or self._guess(
                role, column, [v for c in peers or [column] for v in self._numbers(c)]
            )
            if role != "counter":
                self._notes.append(f"No unit is given for the {role}; {unit.name} is assumed.")
        return replace(column, unit=unit)

    def _guess(self, role: str, column: Column, values: list[float]) -> Unit:
        if role != "time":
            return guess_unit(role, column.name, values)
        clocks = [self._header.values(c) for c in self._all("time") if self._is_clock(c)]
        return guess_time_unit(column.name, values, clocks)


def _shared_start(one: Column, other: Column) -> int:
    return sum(takewhile(bool, map(str.__eq__, one.name, other.name)))


def _are_dates(fields: list[str]) -> bool:
    pattern = r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}(?: 0?0:00(?::00)?)?"
    return bool(fields) and all(re.fullmatch(pattern, field) for field in fields)
