"""The report of a run, or of any log."""

import math
from collections.abc import Iterator

import numpy as np

from bms.control.lifecycle import State
from bms.lab.reader.log import Log, Row
from bms.lab.report.page import Line, Page, Panel
from bms.lab.report.reference import Reference, number_at
from bms.lab.report.thinning import Thinner
from bms.storage import columns
from bms.wording import clock_time
from hal.front_end import Floats

# For all series together. This keeps a page under 10 MB, half of which is Plotly.
_MOST_POINTS = 200_000
_MOST_FAULTS, _MOST_MARKS = 500, 40
_NUMBERS = ("SOC / %", "SOC Low / %", "SOC High / %", "Charge Switch", "Discharge Switch")
_STATES = [state.value for state in State]
_STEPS = {"line": {"shape": "hv"}}


class _Faults:
    def __init__(self) -> None:
        # Start, end, name and cause.
        self.listed: list[list[str]] = []
        self.marks: list[float] = []
        self.count = 0
        self._active: dict[str, list[str]] = {}

    def follow(self, time_s: float, names: list[str], raised: str) -> None:
        for name in self._active.keys() - set(names):
            self._active.pop(name)[1] = _when(time_s)
        for name in (name for name in names if name not in self._active):
            cause = next(
                (t for t in raised.split(columns.BETWEEN_CAUSES) if t.startswith(f"{name} ")), ""
            )
            effect, _, why = cause.removeprefix(f"{name} (").partition("): ")
            self._active[name] = [_when(time_s), "the end", name, effect, why]
            self.count += 1
            if len(self.listed) < _MOST_FAULTS:
                self.listed.append(self._active[name])
            if effect.startswith("blocks") and len(self.marks) < _MOST_MARKS:
                self.marks.append(time_s)


def run_page(log: Log, title: str, reference: Reference | None = None) -> str:
    places = {
        name: log.place_of(name)
        for name in (*_NUMBERS, "State", "Faults", "Balancing", columns.CAUSES, *columns.LIMITS)
    }
    is_run = log.place_of(columns.FORMAT) is not None

    def text(row: Row, name: str) -> str:
        place = places[name]
        return row.fields[place].strip() if is_run and place is not None else ""

    count = 1 + log.cells + log.thermistors + len(_NUMBERS) + 3
    thinner, faults = Thinner(log.survey.rows, count, _MOST_POINTS // count), _Faults()
    limits: list[float] = []
    for row in log.rows():
        limits = limits or [number_at(log, row, places[name]) for name in columns.LIMITS]
        numbers = [number_at(log, row, places[name]) for name in _NUMBERS]
        state = _STATES.index(text(row, "State")) if text(row, "State") in _STATES else math.nan
        truth = reference.compare(row.time_s, *numbers[:3]) if reference else math.nan
        bleeding = len(text(row, "Balancing").split())
        thinner.add(
            row.time_s,
            [row.current_a, *row.cell_v, *row.temperature_c, *numbers, truth, state, bleeding],
        )
        faults.follow(row.time_s, text(row, "Faults").split(), text(row, columns.CAUSES))

    page = Page(title)
    page.table(_facts(log) + (reference.figures() if reference else []))
    for warning in log.warnings():
        page.text(warning)
    page.heading("Plots")
    page.text(
        "Drag to zoom, double-click to return, and point at a line for its name. Dotted lines are "
        "limits and faults. A long log is thinned, with every extreme kept."
    )
    series = zip(*thinner.result(), strict=True)
    page.plots("Time / s", list(_panels(log, series, limits, is_run)), faults.marks)
    if is_run:
        page.heading(
            f"Faults: {faults.count}"
            + f", of which the first {_MOST_FAULTS}" * (faults.count > _MOST_FAULTS)
        )
        page.table(faults.listed, ("From", "To", "Fault", "Effect", "Cause") * bool(faults.listed))
    return page.html()


def _when(time_s: float) -> str:
    return f"{clock_time(time_s)} ({time_s:.10g} s)"


def _facts(log: Log) -> list[tuple[str, str]]:
    return [
        ("Duration", f"{clock_time(log.survey.duration_s)}, {log.survey.rows} rows"),
        ("Cells", f"{log.cells}, from {log.survey.lowest_v:.3f} to {log.survey.highest_v:.3f} V"),
        ("Net charge", f"{log.net_ah:+.3f} Ah as logged, with any offset of the sensor"),
    ]


def _panels(
    log: Log, series: Iterator[tuple[Floats, Floats]], limits: list[float], is_run: bool
) -> Iterator[Panel]:
    def line(name: str, **style: object) -> Line:
        return Line(name, *next(series), dict(style))

    current = line("Current", line={"color": "#1c2430"})
    cells = [line(f"Cell {n + 1}") for n in range(log.cells)]
    sensors = [line(f"T{n + 1}") for n in range(log.thermistors)]
    soc = line("SOC", line={"color": "#1769aa", "width": 2})
    low = line("SOC low", line={"width": 0, "color": "#1769aa"})
    high = line(
        "SOC high",
        line={"width": 0, "color": "#1769aa"},
        fill="tonexty",
        fillcolor="rgba(23,105,170,.18)",
    )
    charge, discharge = line("Charge switch", **_STEPS), line("Discharge switch", **_STEPS)
    truth = line("Reference", line={"color": "#e67e22", "dash": "dash"})
    state, bleeding = line("State", **_STEPS), line("Cells bleeding", **_STEPS)

    levels = [level for level in limits if math.isfinite(level)]
    yield Panel("Cells / V", cells, levels, height=1.6, y_range=_without_glitches(cells, levels))
    yield Panel("Current / A", [current])
    if sensors:
        yield Panel("Temperature / °C", sensors, height=0.8)
    if np.isfinite(soc.y).any() or np.isfinite(truth.y).any():
        yield Panel("SOC / %", [low, high, soc, truth])
    if is_run:
        raised = Line(charge.name, charge.x, charge.y + 2, charge.style)
        yield Panel(
            "",
            [discharge, raised],
            ticks=("open", "discharge", "open", "charge"),
            height=0.5,
            y_range=(-0.4, 3.4),
        )
        yield Panel("", [state], ticks=_STATES, height=0.7, y_range=(-0.5, len(_STATES) - 0.5))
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
