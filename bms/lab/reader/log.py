"""A log, understood: its rows in seconds, volts, amps and °C, with charging positive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bms.errors import InputError
from bms.lab.reader.hints import AmbiguousError, Hints
from bms.lab.reader.layout import find_layout, time_columns
from bms.lab.reader.names import Column
from bms.lab.reader.scan import REPEATED_HEADER, Scan, TimeResetError
from bms.lab.reader.sign import Sign
from bms.lab.reader.survey import Survey
from bms.storage import columns
from hal.front_end import Floats

# An empty voltage or current keeps its last value for this long, as in a log of mixed rates.
_HOLD_S = 60.0
_MOST_SKIPPED_SHARE = 0.2
_LONGEST_FOOTER = 20


@dataclass(frozen=True, slots=True, eq=False)
class Row:
    """What is not known is NaN."""

    time_s: float
    current_a: float
    cell_v: Floats
    temperature_c: tuple[float, ...]
    counter_ah: float
    # Every field as it is written.
    fields: list[str]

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


class Log:
    """Opening reads the file through once, so that a problem stops a run before it starts."""

    def __init__(self, path: Path, hints: Hints | None = None, needs_voltage: bool = True) -> None:
        self.path = path
        self._hints = hints = hints or Hints()
        resets: list[Column] = []
        while True:
            self.layout = layout = find_layout(path, hints, needs_voltage, resets)
            self._check_format()
            self.scan = Scan(path, layout, hints.time_form)
            self.survey = survey = Survey(layout)
            try:
                for record in self.scan.records():
                    survey.add(record)
                break
            except TimeResetError:
                # It may be each step's own time, with the test's in another column.
                resets += layout.time
                if "time" in hints.columns or not time_columns(layout.header, resets):
                    raise
        self._check_rows()
        self.sign = self._find_sign()
        self.notes = list(layout.notes)
        # Loggers often have more inputs than cells, and more sockets than sensors.
        used = max(
            (n + 1 for n, seen in enumerate(survey.cell_seen) if seen), default=len(layout.cells)
        )
        if used < len(layout.cells):
            self.notes.append(
                f"`{layout.cells[used].name}` and any after it are always empty or 0, and left out."
            )
        sensors = [
            c for c, seen in zip(layout.temperatures, survey.sensor_seen, strict=True) if seen
        ]
        self.layout = replace(layout, cells=layout.cells[:used], temperatures=sensors)
        self.cells, self.thermistors = used, len(sensors)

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
        yield from self.notes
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
        for record in Scan(self.path, self.layout, self._hints.time_form).records():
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
            )

    def table(self, hold: bool = False) -> Table:
        table, end = np.empty((self.survey.rows, 3 + self.cells + self.thermistors)), 3 + self.cells
        for line, row in zip(table, self.rows(hold), strict=False):
            line[:] = row.time_s, row.current_a, row.counter_ah, *row.cell_v, *row.temperature_c
        return Table(table[:, 0], table[:, 1], table[:, 3:end], table[:, end:], table[:, 2])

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
            raise InputError(
                f"{self.path}: the data ends after {rows} rows, and {scan.footer} more follow that "
                "do not continue it. Split the file where its second table begins."
            )
        if self.layout.cells and rows and not any(self.survey.cell_seen):
            raise InputError(
                f"{self.path}: `{self.layout.cells[0].name}` is always empty or 0. "
                "Choose another with --column voltage=NAME."
            )
        lost = scan.skipped.total() - scan.skipped[REPEATED_HEADER]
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
