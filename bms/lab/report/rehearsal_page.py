"""A rehearsal's page: every run's verdict, and the true cells of each as plots."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bms.lab.report.page import Line, Link, Page, Panel
from bms.settings.pack import Pack
from bms.settings.window import Window
from hal.front_end import Floats

_MOST_POINTS = 1500
_SECOND = {"line": {"color": "#e67e22"}}
_FIRST = {"line": {"color": "#2f86cf"}}


class Run(NamedTuple):
    name: str
    verdict: str
    reach: str
    faults: list[str]
    remarks: list[str]
    # The time, the lowest and highest cell and temperature, the current, the true and shown SOC.
    trace: Floats


def rehearsal_page(pack: Pack, window: Window, conclusion: list[str], runs: Sequence[Run]) -> str:
    page = Page(f"Rehearsal of {pack.name}: {pack.title}")
    worst_first = sorted(runs, key=lambda run: (run.verdict != "FAILED", not run.remarks))
    failed = range(sum(run.verdict == "FAILED" for run in runs))
    for number, line in enumerate(conclusion):
        page.text(line, bad=bool(failed) and not number)
    rows: list[Sequence[str | Link]] = [
        (run.verdict, Link(run.name, f"run-{n}"), run.reach, ", ".join(run.faults))
        for n, run in enumerate(worst_first)
    ]
    page.table(rows, ("Verdict", "Run", "The true cells reached", "Faults that blocked"), failed)
    page.text(
        "Dotted lines are the cells' safe window. The true SOC is blue, the shown one orange."
    )
    for n, run in enumerate(worst_first):
        page.heading(f"{run.name}: {run.verdict}", f"run-{n}", n in failed)
        for remark in run.remarks:
            page.text(remark)
        page.plots("Time / h", _panels(_thinned(run.trace), window))
    return page.html()


def _thinned(trace: Floats) -> Floats:
    """Every so many rows, and those with an extreme."""
    evenly = np.arange(0, len(trace), math.ceil(len(trace) / _MOST_POINTS))
    kept = np.concatenate([evenly, trace[:, :6].argmin(axis=0), trace[:, :6].argmax(axis=0)])
    return trace.take(np.unique(kept), axis=0)


def _panels(trace: Floats, window: Window) -> list[Panel]:
    hours, (low_v, high_v, low_c, high_c, amps, true, shown) = trace[:, 0] / 3600, trace.T[1:]

    def pair(first: str, first_y: Floats, second: str, second_y: Floats) -> list[Line]:
        return [Line(first, hours, first_y, _FIRST), Line(second, hours, second_y, _SECOND)]

    return [
        Panel(
            "Cells / V",
            pair("Lowest", low_v, "Highest", high_v),
            (window.min_v, window.max_v),
            height=0.7,
        ),
        Panel("Cells / °C", pair("Coldest", low_c, "Warmest", high_c), window.charge_c, height=0.4),
        Panel("Current / A", [Line("Current", hours, amps, _FIRST)], height=0.4),
        Panel("SOC / %", pair("True", 100 * true, "Shown", 100 * shown), height=0.4),
    ]
