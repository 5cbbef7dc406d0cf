"""The report of a comparison of balancing methods and circuits."""

from collections.abc import Sequence
from typing import Any

from bms.lab.report.page import Line, Page, Panel
from hal.front_end import Floats

_METHOD_BARS = {
    "First charge / s": "duration_s",
    "Energy drawn / Wh": "drawn_wh",
    "Usable / Ah": "usable_ah",
    "Round trip / %": "round_trip_percent",
}
_CIRCUIT_BARS = {
    "Time": "time_ratio",
    "Efficiency / %": "efficiency_percent",
    "Throughput": "throughput_ratio",
}


def balancing_page(
    sections: Sequence[tuple[str, list[list[str]]]],
    verdict: str,
    facts: dict[str, Any],
    traces: Sequence[Floats],
) -> str:
    """The first section is of the methods if there are traces. The others are of circuits."""
    page, circuits = Page("Balancing"), iter(facts["topologies"])
    page.text(verdict)
    for number, (title, rows) in enumerate(sections):
        page.heading(title)
        page.table(rows[1:], rows[0])
        if traces and number == 0:
            names = rows[0][1:]
            page.bars(names, _columns(facts["methods"], _METHOD_BARS))
            page.text("The highest cell in red and the lowest in blue.")
            page.plots("Time / h", list(map(_panel, names, traces)))
        else:
            found = [next(circuits) for _ in rows[1:]]
            page.bars([row[0] for row in rows[1:]], _columns(found, _CIRCUIT_BARS))
    return page.html()


def _columns(found: list[dict[str, Any]], keys: dict[str, str]) -> dict[str, list[float | None]]:
    return {title: [each[key] for each in found] for title, key in keys.items()}


def _panel(name: str, trace: Floats) -> Panel:
    hours, cell_v = trace[:, 0] / 3600, trace[:, 1:]
    highest = Line("Highest", hours, cell_v.max(axis=1), {"line": {"color": "#c0392b"}})
    lowest = Line("Lowest", hours, cell_v.min(axis=1), {"line": {"color": "#2f86cf"}})
    return Panel(f"{name} / V", [highest, lowest])
