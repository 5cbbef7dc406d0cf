"""Streams the numbers out of a CSV file with a header row."""

import csv
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from bms.errors import InputError

_LARGEST_TIME_S = 1e12


def read_header(path: Path) -> list[str]:
    with closing(_lines(path)) as lines:
        for _, fields in lines:
            return [field.strip() for field in fields]
    raise InputError(f"{path}: the file is empty.")


def read_columns(path: Path, names: Sequence[str]) -> Iterator[list[float]]:
    """The named columns of each row. The first is the time. An empty field is NaN."""
    header = read_header(path)
    for name in names:
        if header.count(name) != 1:
            problem = "two columns are" if name in header else "no column is"
            raise InputError(f"{path}: {problem} named `{name}`. The first row must name it once.")
    places = [header.index(name) for name in names]
    last_s = -math.inf
    lines = _lines(path)
    next(lines)
    for line, fields in lines:
        if len(fields) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(fields)} fields, but the header has {len(header)}."
            )
        try:
            values = [float(fields[place]) for place in places]
        except ValueError:
            values = [_number(fields[p], f"{path}, line {line}: `{header[p]}`") for p in places]
        if not abs(values[0]) < _LARGEST_TIME_S:
            raise InputError(f"{path}, line {line}: `{names[0]}` needs a time in seconds.")
        if values[0] < last_s:
            raise InputError(
                f"{path}, line {line}: time goes back from {last_s:g} to {values[0]:g} s. "
                "Split the file there."
            )
        last_s = values[0]
        yield values
    if last_s == -math.inf:
        raise InputError(f"{path}: there are no rows under the header.")


def _number(field: str, place: str) -> float:
    try:
        return float(field) if field.strip() else math.nan
    except ValueError:
        raise InputError(f"{place} is {field[:30]!r}, which is not a number.") from None


def _lines(path: Path) -> Generator[tuple[int, list[str]], None, None]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            for fields in reader:
                if any(fields):
                    yield reader.line_num, fields
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path}: not a CSV file in UTF-8. Export it as one.") from None
