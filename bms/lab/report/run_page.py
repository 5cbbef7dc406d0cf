"""The report of a run, or of any log."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from bms.control.lifecycle import State
from bms.lab.reader.log import Log, Row
from bms.lab.report.events import Faults
from bms.lab.report.page import Line, Page, Panel
from bms.lab.report.reference import Reference, number_at
from bms.lab.report.thinning import Thinner
from bms.storage import columns
from bms.wording import clock_time
from hal.front_end import Floats

# For all series together. This keeps a page under 10 MB, half of which is Plotly.
_MOST_POINTS = 200_000
_MOST_MARKS = 100
_NUMBERS = ("SOC / %", "SOC Low / %", "SOC High / %", "Charge Switch", "Discharge Switch")
_STATES = [state.value for state in State]
_STEPS = {"line": {"shape": "hv"}}
_BLUE, _REFERENCES = "#2f86cf", ("#e67e22", "#27a567", "#b565d9", "#d9534a")
_LATEST_UNIX_S = 1e11


class _Clock:
    """A log's times as local dates, if it has those."""

    def __init__(self, zero_unix_s: float) -> None:
        self.zero_unix_s, self.dated = zero_unix_s, 0 <= zero_unix_s < _LATEST_UNIX_S

    def text(self, time_s: float) -> str:
        if math.isnan(time_s):
            return "the end"
        with suppress(OverflowError, OSError, ValueError):
            if self.dated:
                return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(self.zero_unix_s + time_s))
        return f"{clock_time(time_s)} ({time_s:.10g} s)"

    def x(self, time_s: Floats) -> Floats:
        if not self.dated:
            return time_s
        unix_s = np.clip(self.zero_unix_s + time_s, 0, _LATEST_UNIX_S)
        # Summer time begins and ends on a quarter of an hour.
        quarters, which = np.unique(unix_s // 900, return_inverse=True)
        ahead_s = np.array([time.localtime(900 * n).tm_gmtoff for n in quarters.tolist()])
        milliseconds: Floats = (1000 * (unix_s + ahead_s[which])).round()
        return milliseconds


def run_page(log: Log, title: str, references: Sequence[Reference] = ()) -> str:
    is_run = log.place_of(columns.FORMAT) is not None
    is_history = (
        log.place_of(columns.EVENTS) is not None and log.place_of(columns.PEAKS[0]) is not None
    )
    names = [*_NUMBERS, *columns.PEAKS * is_history]
    texts = ("State", "Faults", "Balancing", columns.CAUSES, columns.EVENTS, columns.UNIX_TIME)
    places = {name: log.place_of(name) for name in (*names, *texts, *columns.LIMITS)}

    def text(row: Row, name: str) -> str:
        place = places[name]
        return row.fields[place].strip() if (is_run or is_history) and place is not None else ""

    keys = ["Current", *_cell_names(log), *_sensor_names(log), *names, "State", "Bleeding"]
    count = len(keys) + len(references)
    thinner, faults = Thinner(log.survey.rows, count, _MOST_POINTS // count), Faults()
    limits: list[float] = []
    clock, first_s = _Clock(math.nan), math.nan
    for row in log.rows():
        if not limits:
            limits = [number_at(log, row, places[name]) for name in columns.LIMITS]
            clock = _Clock(number_at(log, row, places[columns.UNIX_TIME]) - row.time_s)
            first_s = row.time_s
        numbers = [number_at(log, row, places[name]) for name in names]
        state = _STATES.index(text(row, "State")) if text(row, "State") in _STATES else math.nan
        truths = [reference.compare(row.time_s, *numbers[:3]) for reference in references]
        readings = [row.current_a, *row.cell_v, *row.temperature_c]
        bleeding = len(text(row, "Balancing").split())
        thinner.add(row.time_s, [*readings, *numbers, state, bleeding, *truths])
        if is_run:
            faults.follow_run(row.time_s, text(row, "Faults").split(), text(row, columns.CAUSES))
        elif clock.dated:
            faults.follow_history(clock.zero_unix_s, text(row, columns.EVENTS))

    times, values = thinner.result()
    all_names = [*keys, *(reference.name for reference in references)]
    lines = [Line(name, clock.x(x), y) for name, x, y in zip(all_names, times, values, strict=True)]
    series = dict(zip(keys, lines, strict=False))
    page = Page(title)
    page.table([*_facts(log, series, clock, first_s), *_figures(references)])
    for warning in log.warnings():
        page.text(warning)
    marks = _list_faults(page, faults, clock) if is_run or is_history else []
    page.heading("Plots")
    page.text(_how_to_read(is_history, is_run or not log.place_of(columns.STAGE), len(marks)))
    panels = list(_panels(log, series, lines[len(keys) :], limits, is_run))
    marks_x = clock.x(np.array(marks[:_MOST_MARKS])).tolist() if marks else []
    page.plots("Local time" if clock.dated else "Time / s", panels, marks_x, clock.dated)
    return page.html()


def _list_faults(page: Page, faults: Faults, clock: _Clock) -> list[float]:
    """Returns when each that blocked began, with the first of each name ahead of the others."""
    listed = faults.listed()
    page.heading(f"Faults: {faults.count}")
    if cut := faults.count - len(listed):
        page.text(f"{cut} of them are left out. Those that block are kept first.", bad=True)
    rows = [
        (f.plain, clock.text(f.start_s), clock.text(f.end_s), f.name, f.effect, f.cause, f.advice)
        for f in listed
    ]
    header = "What happened", "From", "To", "Fault", "Effect", "Cause", "What to do"
    bad = {n for n, fault in enumerate(listed) if fault.blocks}
    if listed:
        page.table(rows, header, bad, "Only the faults that blocked" * (0 < len(bad) < len(rows)))
    blocking = [fault for fault in listed if fault.blocks]
    firsts = {fault.name: fault.start_s for fault in reversed(blocking)}
    return list(dict.fromkeys([*firsts.values(), *(fault.start_s for fault in blocking)]))


def _how_to_read(has_peaks: bool, has_samples: bool, marks: int) -> str:
    text = (
        "Drag to zoom, double-click to return, and point at a line for its name. On a touch "
        "screen, choose the magnifier first. Dotted lines are limits, and faults that blocked. "
    )
    text += f"Only {_MOST_MARKS} of those {marks} faults are marked. " * (marks > _MOST_MARKS)
    if has_peaks:
        return f"{text}The lines are means, and the shaded bands reach to the peaks."
    if has_samples:
        return f"{text}A long log is thinned, with every extreme of its rows kept."
    return f"{text}This log has only means, which hide short peaks. Export it again to see them."


def _cell_names(log: Log) -> list[str]:
    return [f"Cell {n + 1}" for n in range(log.cells)]


def _sensor_names(log: Log) -> list[str]:
    return [f"T{n + 1}" for n in range(log.thermistors)]


def _facts(
    log: Log, series: dict[str, Line], clock: _Clock, first_s: float
) -> Iterator[tuple[str, str]]:
    def span(names: Sequence[str], digits: int) -> str:
        values = np.concatenate([series[name].y for name in names if name in series])
        known = values[np.isfinite(values)]
        return f"{known.min():.{digits}f} to {known.max():.{digits}f}" if len(known) else "unknown"

    survey = log.survey
    if clock.dated:
        yield "Period", f"{clock.text(first_s)} to {clock.text(first_s + survey.duration_s)}"
    yield "Duration", f"{clock_time(survey.duration_s)}, {survey.rows} rows"
    volts = f"{survey.lowest_v:.3f} to {survey.highest_v:.3f}"
    peaks_v = span(columns.PEAKS[2:4], 3) if columns.PEAKS[2] in series else volts
    yield "Cells", f"{log.cells}, from {peaks_v} V"
    yield "Current", f"{span(['Current', *columns.PEAKS[:2]], 1)} A"
    yield "Net charge", f"{log.net_ah:+.3f} Ah as logged, with any offset of the sensor"


def _figures(references: Sequence[Reference]) -> Iterator[tuple[str, str]]:
    for reference in references:
        which = f" ({reference.name})" * (len(references) > 1)
        yield from ((name + which, value) for name, value in reference.figures())


def _panels(
    log: Log, series: dict[str, Line], references: list[Line], limits: list[float], is_run: bool
) -> Iterator[Panel]:
    def line(name: str, **style: Any) -> Line:
        return replace(series[name], style=style)

    def band(low: str, high: str, width: float = 0.6) -> list[Line]:
        if low not in series:
            return []
        edge = {"width": width, "color": _BLUE}
        shade = {"fill": "tonexty", "fillcolor": "rgba(47,134,207,.22)"}
        return [line(low, line=edge), line(high, line=edge, **shade)]

    cells, peaks = [series[name] for name in _cell_names(log)], columns.PEAKS
    levels = [level for level in limits if math.isfinite(level)]
    volts = [*band(peaks[2], peaks[3]), *cells]
    yield Panel("Cells / V", volts, levels, height=1.6, y_range=_without_glitches(volts, levels))
    yield Panel("Current / A", [*band(peaks[0], peaks[1]), line("Current", line={"color": _BLUE})])
    if sensors := [series[name] for name in _sensor_names(log)]:
        yield Panel("Temperature / °C", [*band(peaks[4], peaks[5]), *sensors], height=0.8)
    soc = replace(line("SOC / %", line={"color": _BLUE, "width": 2}), name="SOC")
    truths = [
        replace(truth, style={"line": {"color": colour, "dash": "dash"}})
        for truth, colour in zip(references, cycle(_REFERENCES))
    ]
    if any(np.isfinite(each.y).any() for each in (soc, *truths)):
        yield Panel("SOC / %", [*band("SOC Low / %", "SOC High / %", 0), soc, *truths])
    if is_run:
        charge, bleeding = line("Charge Switch", **_STEPS), line("Bleeding", **_STEPS)
        yield Panel(
            "",
            [line("Discharge Switch", **_STEPS), replace(charge, y=charge.y + 2)],
            ticks=("open", "discharge", "open", "charge"),
            height=0.5,
            y_range=(-0.4, 3.4),
        )
        state, top = line("State", **_STEPS), len(_STATES) - 0.5
        yield Panel("", [state], ticks=_STATES, height=0.7, y_range=(-0.5, top))
        yield Panel("Bleeding", [bleeding], height=0.35, y_range=(-0.2, bleeding.y.max() + 1))


def _without_glitches(cells: list[Line], levels: list[float]) -> tuple[float, float] | None:
    """The first view leaves impossible readings off the scale. They are still in the plot."""
    volts = np.concatenate([cell.y for cell in cells] + [np.array(levels)])
    possible = volts[(volts > 0.5) & (volts < 5.5)]
    return (
        (float(possible.min()) - 0.04, float(possible.max()) + 0.04)
        if len(possible) > len(volts) / 2
        else None
    )
