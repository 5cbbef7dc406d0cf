"""A reference SOC to lay over a run."""

import math
from collections.abc import Iterator
from pathlib import Path

from bms.errors import InputError
from bms.lab.reader.account import open_log
from bms.lab.reader.hints import Hints
from bms.lab.reader.log import Log, Row
from bms.lab.reader.numbers import parse_number
from bms.lab.reader.units import find_unit

_SOC_NAMES = (
    "soc/%",
    "soc",
    "soc(%)",
    "soc[%]",
    "soc%",
    "stateofcharge/%",
    "soc_percent",
    "soc_pct",
    "stateofcharge",
    "stateofcharge(%)",
    "stateofcharge[%]",
)
_SOC_PATTERNS = [
    "soc",
    "soc/%",
    "soc / %",
    "soc(%)",
    "soc (%)",
    "soc[%]",
    "soc [%]",
    "soc%",
    "soc %",
]
_SOC_PATTERNS += ["soc_p*", "state of charge*"]


def open_reference(path: Path, hints: Hints) -> Log:
    """A whole log, or one with only a time and an SOC."""
    try:
        return open_log(path, hints)
    except InputError as refusal:
        # The reader wants one column beside the time, and calls it the current.
        ampere = find_unit("A")
        assert ampere
        units = hints.units | {"current": ampere}
        bare = Hints(
            {"current": _SOC_PATTERNS, "voltage": [""]},
            units,
            hints.time_form,
            "charge",
            hints.select,
        )
        try:
            return Log(path, bare, needs_voltage=False)
        except InputError:
            raise InputError(f"{refusal} A reference needs only a time and an SOC.") from None


def number_at(log: Log, row: Row, place: int | None) -> float:
    try:
        return math.nan if place is None else parse_number(row.fields[place], log.layout.decimal)
    except ValueError:
        return math.nan


class Reference:
    """A log's SOC column or, given a capacity, its charge counter from a full start.

    Ask for it at rising times. It also keeps the error figures.
    """

    def __init__(self, log: Log, capacity_ah: float | None) -> None:
        names = ["".join(name.lower().split()) for name in log.layout.header.fields]
        self._place = next((names.index(name) for name in _SOC_NAMES if name in names), None)
        if capacity_ah is None and self._place is None:
            raise InputError(
                f"{log.path}: it has no SOC column. If it has a charge counter and starts from "
                "full, add --capacity-ah."
            )
        if capacity_ah is not None and not log.layout.counter:
            raise InputError(f"{log.path}: --capacity-ah needs a charge counter.")
        self.name = log.path.name
        self._points = self._read(log, capacity_ah)
        self._before = self._after = (-math.inf, math.nan)
        self._count = self._inside = 0
        self._squares = self._worst = self._last = 0.0

    def compare(self, time_s: float, soc: float, low: float, high: float) -> float:
        """Returns the reference at this time, in percent."""
        while self._after[0] < time_s:
            self._before, self._after = self._after, next(self._points, (math.inf, math.nan))
        (start_s, start), (end_s, truth) = self._before, self._after
        if end_s > time_s:
            truth = start + (truth - start) * (time_s - start_s) / (end_s - start_s)
        if not math.isnan(error := soc - truth):
            self._count += 1
            self._inside += low <= truth <= high
            self._squares += error * error
            self._worst, self._last = max(self._worst, abs(error)), error
        return truth

    def figures(self) -> list[tuple[str, str]]:
        if not self._count:
            return [("SOC against the reference", "no time at which both have one")]
        return [
            ("SOC error, RMS", f"{math.sqrt(self._squares / self._count):.2f} points"),
            ("SOC error, largest", f"{self._worst:.2f} points"),
            ("SOC error at the end", f"{self._last:+.2f} points"),
            (
                "Reference inside the bounds",
                f"{100 * self._inside / self._count:.1f} % of the rows",
            ),
        ]

    def _read(self, log: Log, capacity_ah: float | None) -> Iterator[tuple[float, float]]:
        first_ah = math.nan
        for row in log.rows():
            first_ah = row.counter_ah if math.isnan(first_ah) else first_ah
            soc = number_at(log, row, self._place)
            if capacity_ah:
                soc = 100 + 100 * (row.counter_ah - first_ah) * (log.sign.factor or 1) / capacity_ah
            if not math.isnan(soc):
                yield row.time_s, soc
