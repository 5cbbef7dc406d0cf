"""Reads a battery log with Battery Data Format headers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms.errors import InputError
from bms.lab.table import read_columns, read_header
from bms.storage import columns
from hal.front_end import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Row:
    """An empty field is NaN, but for a temperature, which keeps its last value."""

    time_s: float
    current_a: float
    cell_v: Floats
    temperature_c: tuple[float, ...]

    @property
    def blank(self) -> bool:
        return math.isnan(self.current_a) and bool(np.isnan(self.cell_v).all())


@dataclass(frozen=True, eq=False)
class Table:
    """A whole log at once, with a row for each time. What is not given is NaN."""

    time_s: Floats
    current_a: Floats
    cell_v: Floats
    temperature_c: Floats
    counter_ah: Floats


class Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: a log is read twice, so it must be a file, not a pipe.")
        header = read_header(path)
        self._voltages = _voltage_columns(path, header)
        self._temperatures = [
            name for name in header if re.fullmatch(r"Surface Temperature( T\d+)? / degC", name)
        ]
        self._counter = [columns.COUNTER] * (columns.COUNTER in header)
        self.cells = len(self._voltages)
        self.thermistors = len(self._temperatures)
        if columns.FORMAT in header:
            _check_format(path)

    def survey(self) -> tuple[int, float]:
        """The number of rows and the largest current. It finds any bad line before a run starts."""
        count, peak_a = 0, 0.0
        for count, row in enumerate(self.rows(), 1):  # noqa: B007
            if math.isfinite(row.current_a):
                peak_a = max(peak_a, abs(row.current_a))
        return count, peak_a

    def table(self) -> Table:
        names = [
            columns.TIME,
            columns.CURRENT,
            *self._voltages,
            *self._temperatures,
            *self._counter,
        ]
        values, end = np.array(list(read_columns(self.path, names))), 2 + self.cells
        counter_ah = values[:, -1] if self._counter else np.full(len(values), math.nan)
        temperature_c = values[:, end : end + self.thermistors]
        return Table(values[:, 0], values[:, 1], values[:, 2:end], temperature_c, counter_ah)

    def rows(self) -> Iterator[Row]:
        names = [columns.TIME, columns.CURRENT, *self._voltages, *self._temperatures]
        first_temperature = 2 + self.cells
        temperature_c = (math.nan,) * self.thermistors
        for values in read_columns(self.path, names):
            temperature_c = tuple(
                old if math.isnan(new) else new
                for old, new in zip(temperature_c, values[first_temperature:], strict=True)
            )
            yield Row(values[0], values[1], np.array(values[2:first_temperature]), temperature_c)


def _voltage_columns(path: Path, header: list[str]) -> list[str]:
    count = sum(bool(re.fullmatch(r"Cell \d+ Voltage / V", name)) for name in header)
    if count:
        return [columns.cell_voltage(number + 1) for number in range(count)]
    if columns.VOLTAGE not in header:
        raise InputError(
            f"{path}: no column is named `{columns.VOLTAGE}` or `{columns.cell_voltage(1)}`. "
            "The first row must name the columns, separated by commas."
        )
    return [columns.VOLTAGE]


def _check_format(path: Path) -> None:
    _, number = next(read_columns(path, [columns.TIME, columns.FORMAT]))
    if number > columns.FORMAT_NUMBER:
        raise InputError(
            f"{path}: log format {number:g} is newer than this version reads. Upgrade Cellwarden."
        )
