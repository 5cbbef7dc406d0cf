"""One pass over a log's rows, with the current as it is written."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bms.errors import InputError
from bms.lab.reader.hints import AmbiguousError
from bms.lab.reader.layout import Layout
from bms.lab.reader.numbers import parse_number
from bms.lab.reader.sign import direction_of
from bms.lab.reader.source import is_blank
from bms.lab.reader.times import ClockParser, is_clock
from bms.storage import columns

_LARGEST_TIME_S = 1e12
_MOST_OUT_OF_ORDER = 3
REPEATED_HEADER = "a repeated header"
_GOES_BACK = "time goes back"
_ASTRAY = "time jumps ahead and returns"
REMARK = "a remark"
_NOT_DATA = ("no time", REMARK, "a summary row", REPEATED_HEADER, "too few fields", "the end")
_WORD = re.compile(r"[^\W\d_]{2,}")
_DIGIT = re.compile(r"\d")
_SUMMARY = re.compile(
    r"\W*(totals?|sum|summe|average|mean|min|max|minimum|maximum|count)\b", re.IGNORECASE
)
_LOWEST_MARKED_V, _LIKE_V = 1.5, 0.6


class Record(NamedTuple):
    time_s: float
    # Signed as it is written. Of a pair of columns, the charge less the discharge.
    current_a: float
    # The cells, the temperatures and the counter. An empty field is NaN.
    values: list[float]
    # The direction that the mode column gives: 1, -1 or 0.
    mode: int
    fields: list[str]

    @property
    def by_mode_a(self) -> float:
        return abs(self.current_a) * self.mode


class TimeResetError(InputError):
    """Time goes back, and stays there."""


class _SkipError(Exception):
    """Its text is the reason for which a row is left out."""


class Scan:
    def __init__(self, path: Path, layout: Layout, time_form: str | None) -> None:
        # By reason: how many rows were skipped, and the line of the first.
        self.skipped: Counter[str] = Counter()
        self.first_line: dict[str, int] = {}
        # The rows after the last one of data.
        self.footer = 0
        # How many cell voltages had a minus sign as a mark.
        self.marked = 0
        self._mode = 0
        self._path = path
        self._layout = layout
        self.clock = ClockParser(time_form)
        self._columns = [*layout.current, *layout.cells, *layout.temperatures, *layout.counter]
        self._places = [column.place for column in self._columns]
        self._plain = layout.decimal == "." and all(
            c.unit and c.unit.is_base for c in self._columns
        )
        stamps = layout.header.values(layout.time[0])[:9]
        self._words_in_time = max((len(_WORD.findall(text)) for text in stamps), default=0)
        # Our own logs hold corrupt samples as they were read.
        self._may_mark = len(layout.cells) > 1 and columns.FORMAT not in layout.header.fields
        self._width = len(layout.header.fields)
        self._needed = (
            max(column.place for column in (*layout.time, *layout.current, *layout.cells)) + 1
        )

    def records(self) -> Iterator[Record]:
        """One behind the file, since only the next row shows that a time has jumped astray."""
        held = None
        for record in self._records():
            if held and record.time_s < held.time_s:
                self.skipped[_ASTRAY] += 1
            elif held:
                yield held
            held = record
        if held:
            yield held

    def _records(self) -> Iterator[Record]:
        header, last_s, after_gap = self._layout.header, -math.inf, False
        # Bad rows count as skipped only once a good one has followed them.
        bad: Counter[str] = Counter()
        restarted, before_s = False, -math.inf
        with closing(header.rows()) as source:
            for line, fields in source:
                if is_blank(fields):
                    after_gap = True
                    continue
                try:
                    record = self._record(line, fields, last_s, before_s, after_gap)
                except _SkipError as skip:
                    reason = str(skip)
                    is_header = self._is_header(fields)
                    restarted |= is_header
                    if (restarted and reason == _GOES_BACK) or (
                        after_gap and not is_header and _begins_another_table(fields)
                    ):
                        bad["the end"] += 1 + sum(not is_blank(row) for _, row in source)
                        break
                    reason = REPEATED_HEADER if is_header else reason
                    self._count_bad(bad, reason, line, last_s)
                    continue
                if bad:
                    self.skipped += bad
                    bad.clear()
                before_s = last_s if record.time_s >= last_s else before_s
                last_s, after_gap, restarted = record.time_s, False, False
                yield record
        self.footer = sum(bad.pop(reason, 0) for reason in _NOT_DATA)
        self.skipped += bad

    def _is_header(self, fields: list[str]) -> bool:
        names = self._layout.header.fields[: self._needed]
        return [field.strip() for field in fields[: self._needed]] == names

    def _count_bad(self, bad: Counter[str], reason: str, line: int, last_s: float) -> None:
        bad[reason] += 1
        if bad[reason] == 1 and not self.skipped[reason]:
            self.first_line[reason] = line
        if bad[_GOES_BACK] > _MOST_OUT_OF_ORDER:
            raise TimeResetError(
                f"{self._path}, line {line - _MOST_OUT_OF_ORDER}: time goes back after "
                f"{last_s:g} s. "
                "Sort or split the file, or choose another with --column time=NAME."
            )

    def _record(
        self, line: int, fields: list[str], last_s: float, before_s: float, after_gap: bool
    ) -> Record:
        layout = self._layout
        if len(fields) > self._width and not is_blank(fields[self._width :]):
            raise _SkipError("more fields than the header")
        if len(fields) < self._needed and layout.header.separator is not None:
            raise _SkipError("too few fields")
        fields += [""] * (self._width - len(fields))
        if not fields[0][:1].isdigit() and _SUMMARY.match(fields[0]):
            raise _SkipError("a summary row")
        if self._is_remark(fields, after_gap):
            raise _SkipError(REMARK)
        time_s = self._time_s(line, fields)
        if time_s < last_s:
            if not 0 <= 10 * (time_s - before_s) < last_s - before_s:
                raise _SkipError(_GOES_BACK)
            self.first_line.setdefault(_ASTRAY, line - 1)
        mode = direction_of(fields[layout.mode.place]) if layout.mode else 0
        # A mode such as CV goes on in the direction of the one before.
        self._mode = self._mode if mode is None else mode
        values, currents = self._values(fields), len(layout.current)
        current_a = values[0] if currents == 1 else _net_a(values[0], values[1])
        readings, cells = values[currents:], len(layout.cells)
        if self._may_mark and any(volts < 0 for volts in readings[:cells]):
            readings[:cells] = self._unmarked(readings[:cells])
        return Record(time_s, current_a, readings, self._mode, fields)

    def _unmarked(self, cell_v: list[float]) -> list[float]:
        """Some loggers put a minus before a cell that is being bled.

        A reversed cell reads far less than the others, and swapped wires double its neighbours.
        """
        sizes = sorted(abs(volts) for volts in cell_v if math.isfinite(volts))
        usual_v = sizes[len(sizes) // 2] if sizes else 0.0
        if not _LOWEST_MARKED_V < usual_v <= sizes[-1] < usual_v + 2 * _LIKE_V:
            return cell_v
        marked = [volts < 0 and abs(volts + usual_v) < _LIKE_V for volts in cell_v]
        self.marked += sum(marked)
        return [-volts if mark else volts for volts, mark in zip(cell_v, marked, strict=True)]

    def _is_remark(self, fields: list[str], after_gap: bool) -> bool:
        """A footer or a note may hold a date. A row whose readings failed looks like the others."""
        layout = self._layout
        text = fields[layout.time[0].place]
        worded = layout.time_is_clock and not text[:1].isdigit()
        if worded and len(_WORD.findall(text)) > self._words_in_time:
            return True
        if not (layout.time_is_clock or after_gap) or not _DIGIT.search(text):
            return False
        if any(_DIGIT.search(fields[place]) for place in self._places):
            return False
        dated = layout.time_is_clock and not is_clock(fields[layout.time[-1].place])
        return dated or (after_gap and is_blank([fields[place] for place in self._places]))

    def _time_s(self, line: int, fields: list[str]) -> float:
        layout = self._layout
        column, text = layout.time[-1], fields[layout.time[-1].place]
        try:
            if layout.time_is_clock:
                day = fields[layout.time[0].place].split()[:1] if len(layout.time) > 1 else []
                return self.clock.seconds(" ".join([*day, text]))
            assert column.unit
            plain = layout.decimal == "." and text.replace(".", "", 1).isdigit()
            time_s = (
                float(text) if plain else parse_number(text, layout.decimal, column.unit)
            ) * column.unit.scale
            if abs(time_s) < _LARGEST_TIME_S:
                return time_s
        except AmbiguousError as error:
            raise InputError(f"{self._path}, line {line}: {error}") from None
        except (ValueError, OverflowError):
            pass
        raise _SkipError("no time")

    def _values(self, fields: list[str]) -> list[float]:
        if self._plain:
            try:
                return [float(fields[place]) for place in self._places]
            except ValueError:
                pass
        values, essential = [], len(self._layout.current) + len(self._layout.cells)
        for index, column in enumerate(self._columns):
            assert column.unit
            try:
                value = parse_number(fields[column.place], self._layout.decimal, column.unit)
            except ValueError:
                if index < essential:
                    raise _SkipError(f"`{column.name}` is no number") from None
                value = math.nan
            values.append(value * column.unit.scale + column.unit.offset)
        return values


def _net_a(charge_a: float, discharge_a: float) -> float:
    if math.isnan(charge_a) and math.isnan(discharge_a):
        return math.nan
    return float(np.nan_to_num(abs(charge_a)) - np.nan_to_num(abs(discharge_a)))


def _begins_another_table(fields: list[str]) -> bool:
    """After an empty row, a row of names begins another table."""
    given = [field.strip() for field in fields if field.strip()]
    return len(given) >= 3 and all(field[0].isalpha() for field in given)
