"""A log, understood: its rows in seconds, volts, amps and °C, with charging positive."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bms.errors import InputError
from bms.lab.reader.hints import AmbiguousError, Hints
from bms.lab.reader.kept import Kept
from bms.lab.reader.layout import Layout, find_layout, has_another
from bms.lab.reader.names import Column
from bms.lab.reader.scan import REMARK, REPEATED_HEADER, Scan, TimeResetError
from bms.lab.reader.selection import MOST_PACKS, is_label, several_packs
from bms.lab.reader.sign import Sign
from bms.lab.reader.survey import Survey
from bms.storage import columns
from bms.wording import clock_time
from hal.front_end import Floats

# An empty voltage or current keeps its last value for this long, as in a log of mixed rates.
_HOLD_S = 60.0
_MOST_SKIPPED_SHARE = 0.2
_LONGEST_FOOTER = 20


class Row(NamedTuple):
    """What is not known is NaN."""

    time_s: float
    current_a: float
    cell_v: Floats
    temperature_c: tuple[float, ...]
    counter_ah: float
    # Every field as it is written.
    fields: list[str]
    # For how long the logger was off since the row before.
    off_s: float

    @property
    def blank(self) -> bool:
        return math.isnan(self.current_a) and bool(np.isnan(self.cell_v).all())


@dataclass(frozen=True, eq=False)
class Table:
    """A whole log at once, with a row for each time."""

    time_s: Floats
    current_a: Floats
    cell_v: Floats
    temperature_c: Floats
    counter_ah: Floats
    # The time less all that the logger was off, over which charge is counted.
    on_s: Floats


class Log:
    """Opening reads the file through once, so that a problem stops a run before it starts."""

    def __init__(self, path: Path, hints: Hints | None = None, needs_voltage: bool = True) -> None:
        self.path = path
        self._hints = hints or Hints()
        self._unused: list[Column] = []
        self._choose_columns(needs_voltage)
        self._check_rows()
        self._inputs, seen = self.layout.cells, self.survey.cell_seen
        # Loggers often have more inputs than cells, and more sockets than sensors.
        self._last_input = max((n + 1 for n, used in enumerate(seen) if used), default=0)
        self._use_cells([c for c, used in zip(self._inputs, seen, strict=True) if used])
        if self._is_run_log:
            self.expect_cells(self._last_input)

    def expect_cells(self, count: int) -> None:
        """If there are this many with them, inputs between cells that read 0 are dead cells."""
        if self.cells != count == self._last_input:
            self._use_cells(self._inputs[:count])

    @property
    def pack_voltage_only(self) -> bool:
        return self.cells == 1 and self.survey.above_a_cell

    @property
    def net_ah(self) -> float:
        return (
            self.survey.by_mode_ah
            if self.sign.factor == 0
            else self.sign.factor * self.survey.net_ah + 0.0
        )

    def place_of(self, name: str) -> int | None:
        """Of a column in `Row.fields`, by its exact name."""
        fields = self.layout.header.fields
        return fields.index(name) if name in fields else None

    def warnings(self) -> Iterator[str]:
        """What a user should hear even without asking."""
        if self.sign.factor != 1 or "assumed" in self.sign.reason:
            yield f"{self.sign.reason[0].upper()}{self.sign.reason[1:]}."
        yield from self.layout.notes
        yield from self.scan.clock.notes
        used = {column.place for column in self.layout.cells}
        if unused := [f"`{c.name}`" for c in (*self._unused, *self._inputs) if c.place not in used]:
            names = ", ".join(unused if len(unused) < 5 else [*unused[:2], "…", unused[-1]])
            yield f"Always empty or 0 or 65.535 V, so no cell, and left out: {names}."
        if marked := self.scan.marked:
            yield (
                f"A minus sign before {marked} of the cell voltages is taken to mark a cell that "
                "is being bled, and is left out."
            )
        if self.pack_voltage_only:
            yield "The one voltage is a whole pack's, not a cell's."
        # A profile has no voltage, and is played as it is drawn.
        if self.cells and (off := self.survey.off):
            yield (
                f"The logger was off for {clock_time(sum(wait.length_s for wait in off))} in "
                f"{len(off)} gap{'s' * (len(off) > 1)}, from {off[0].start_s:.12g} s on. "
                "No charge is counted across a gap."
            )
        for reason, count in self.scan.skipped.items():
            yield (
                f"Skipped {count} row{'s' * (count > 1)} from line "
                f"{self.scan.first_line[reason]} on: {reason}."
            )
        if self.scan.footer:
            yield (
                f"{self.scan.footer} row{'s' * (self.scan.footer > 1)} after the end of the "
                "data left out."
            )

    def rows(self, hold: bool = True) -> Iterator[Row]:
        """With `hold`, an empty field keeps its last value, unless the whole row is empty."""
        cells_end, sensors_end = 1 + self.cells, 1 + self.cells + self.thermistors
        last, last_s = [math.nan] * sensors_end, [-math.inf] * sensors_end
        whole_s, factor = -math.inf, self.sign.factor
        first_sensor = self.place_of(columns.temperature(1)) if self._is_run_log else None
        off, last_row_s = deque(self.survey.off), -math.inf
        again = Scan(self.path, self.layout, self._hints.time_form)
        for record in (self._kept if self._kept.has(self.layout) else again).records():
            while off and off[0].end_s < record.time_s:
                off.popleft()
            off_s = record.time_s - last_row_s if off and off[0].start_s < record.time_s else 0.0
            last_row_s = record.time_s
            current_a = record.current_a * factor if factor else record.by_mode_a
            values = [current_a + 0.0, *record.values]
            if first_sensor and not record.fields[first_sensor].strip():
                # The BMS logged this before it had temperatures, and did not use it either.
                values[:cells_end] = [math.nan] * cells_end
            if not math.isnan(sum(values[:sensors_end])):
                last, whole_s = values, record.time_s
            elif hold:
                blank, last = all(map(math.isnan, values[:cells_end])), list(last)
                for index in range(cells_end if blank else 0, sensors_end):
                    if not math.isnan(values[index]):
                        last[index], last_s[index] = values[index], record.time_s
                    elif (
                        index >= cells_end or record.time_s - max(last_s[index], whole_s) <= _HOLD_S
                    ):
                        values[index] = last[index]
            counter_ah = values[sensors_end] if self.layout.counter else math.nan
            yield Row(
                record.time_s,
                values[0],
                np.array(values[1:cells_end]),
                tuple(values[cells_end:sensors_end]),
                counter_ah,
                record.fields,
                off_s,
            )

    def table(self, hold: bool = False) -> Table:
        table, end = np.empty((self.survey.rows, 4 + self.cells + self.thermistors)), 4 + self.cells
        for line, row in zip(table, self.rows(hold), strict=False):
            line[:4] = row.time_s, row.current_a, row.counter_ah, row.off_s
            line[4:end], line[end:] = row.cell_v, row.temperature_c
        time_s, current_a, counter_ah, off_s = table[:, :4].T
        on_s = np.maximum.accumulate(time_s - off_s.cumsum())
        return Table(time_s, current_a, table[:, 4:end], table[:, end:], counter_ah, on_s)

    def _choose_columns(self, needs_voltage: bool) -> None:
        """Again, for as long as the values rule out the choice and there is another."""
        hints = self._hints
        resets: list[Column] = []
        while True:
            layout = find_layout(self.path, hints, needs_voltage, resets + self._unused)
            try:
                self._read(layout)
            except TimeResetError:
                # It may be each step's own time, with the test's in another column.
                resets += layout.time
                if "time" in hints.columns or not has_another(layout.header, "time", resets):
                    self._refuse_packs()
                    raise
                continue
            unused = self.survey.rows and layout.cells and not any(self.survey.cell_seen)
            fixed = "voltage" in hints.columns
            if fixed or not unused or not has_another(layout.header, "voltage", layout.cells):
                return
            self._unused += layout.cells

    def _read(self, layout: Layout) -> None:
        self.layout = layout
        self._check_format()
        self.scan, self.survey = Scan(self.path, layout, self._hints.time_form), Survey(layout)
        self._kept = Kept(layout)
        for record in self.scan.records():
            self.survey.add(record)
            self._kept.add(record)
        self.survey.finish(self._is_run_log)

    def _use_cells(self, cells: list[Column]) -> None:
        if cells != self.layout.cells:
            # Read again, so that text in a column that is left out does not cost its row.
            self._read(replace(self.layout, cells=cells))
        self.sign = self._find_sign()
        seen = zip(self.layout.temperatures, self.survey.sensor_seen, strict=True)
        if (sensors := [column for column, used in seen if used]) != self.layout.temperatures:
            self.layout = replace(self.layout, temperatures=sensors)
        self.cells, self.thermistors = len(cells), len(self.layout.temperatures)

    def _refuse_packs(self) -> None:
        """Where time starts again, one pack's rows may follow another's."""
        header = self.layout.header
        for column in header.columns if not self._hints.select else ():
            if is_label(column.name) and len(set(header.values(column))) <= MOST_PACKS:
                with closing(header.rows()) as rows:
                    whole = (row for _, row in rows if len(row) == len(header.fields))
                    labels = Counter(row[column.place].strip() for row in whole)
                packs = [label for label, count in labels.items() if count > 3 and label]
                if 1 < len(packs) <= MOST_PACKS:
                    raise InputError(f"{self.path}: {several_packs(column.name, packs)}")

    @property
    def _is_run_log(self) -> bool:
        return self.place_of(columns.FORMAT) is not None

    def _find_sign(self) -> Sign:
        current = self.layout.current
        if self._hints.current_sign:
            way = self._hints.current_sign
            return Sign(1 if way == "charge" else -1, f"{way[:-1]}ing is positive, as given")
        if len(current) > 1 or self._is_run_log:
            return Sign(1, "charging is positive, by the columns' names")
        standard = current[0].name == columns.CURRENT and self.layout.time[0].name == columns.TIME
        try:
            return self.survey.evidence.verdict(current[0].direction or standard)
        except AmbiguousError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _check_rows(self) -> None:
        scan, rows = self.scan, self.survey.rows
        if rows and scan.footer > max(rows, _LONGEST_FOOTER):
            self._refuse_packs()
            raise InputError(
                f"{self.path}: the data ends after {rows} rows, and {scan.footer} more follow that "
                "do not continue it. Split the file where its second table begins."
            )
        if self.layout.cells and rows and not any(self.survey.cell_seen):
            raise InputError(
                f"{self.path}: `{self.layout.cells[0].name}` is always empty or 0. "
                "Choose another with --column voltage=NAME."
            )
        lost = scan.skipped.total() - scan.skipped[REPEATED_HEADER] - scan.skipped[REMARK]
        if not rows or lost > max(_MOST_SKIPPED_SHARE * rows, 3):
            reason = scan.skipped.most_common(1)[0][0] if lost else next(iter(scan.first_line), "")
            raise InputError(
                f"{self.path}, line "
                f"{scan.first_line.get(reason, self.layout.header.line)}: {reason}, and so in too "
                "many rows to skip. Check the separator, or choose columns with --column."
            )

    def _check_format(self) -> None:
        header = self.layout.header
        place = self.place_of(columns.FORMAT)
        number = "".join(header.values(header.columns[place])[:1]) if place is not None else ""
        if number.isdecimal() and int(number[:9]) > columns.FORMAT_NUMBER:
            raise InputError(
                f"{self.path}: log format {number} is newer than this version reads. "
                "Upgrade Cellwarden."
            )
