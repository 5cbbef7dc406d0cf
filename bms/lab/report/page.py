"""An HTML page of stacked plots that works offline. Plotly's script is written into it."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import starmap, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import missing_extra
from hal.front_end import Floats

try:
    from plotly.offline import get_plotlyjs
except ImportError:
    raise missing_extra("A report needs plotly", "lab") from None

_PANEL_PX, _GAP_PX = 190, 26
_BAD = ' class="bad"'
_BUTTONS = ["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]
# Nothing may be fetched, whatever a log's text holds.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    x: Floats
    y: Floats
    # Plotly's own attributes of a trace.
    style: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Line]
    # Dashed levels, and names for the values 0, 1, 2 and so on.
    levels: Sequence[float] = ()
    ticks: Sequence[str] = ()
    height: float = 1.0
    y_range: tuple[float, float] | None = None


class Link(NamedTuple):
    text: str
    # Of a heading on the same page.
    anchor: str


class Page:
    def __init__(self, title: str) -> None:
        self._title = title
        self._body = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, anchor: str = "", bad: bool = False) -> None:
        marks = f' id="{escape(anchor)}"' * bool(anchor) + _BAD * bad
        self._body.append(f"<h2{marks}>{escape(text)}</h2>")

    def text(self, text: str, bad: bool = False) -> None:
        self._body.append(f"<p{_BAD * bad}>{escape(text)}</p>")

    def table(
        self,
        rows: Sequence[Sequence[str | Link]],
        header: Sequence[str] = (),
        bad: Collection[int] = (),
        only_bad: str = "",
    ) -> None:
        """The rows in `bad` stand out. `only_bad` labels a box that hides the others."""

        def cell(content: str | Link, name: str | None) -> str:
            if isinstance(content, Link):
                text = f'<a href="#{escape(content.anchor)}">{escape(content.text)}</a>'
            else:
                text = escape(content)
            return f'<td data-name="{escape(name)}">{text}</td>' if name else f"<td>{text}</td>"

        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        lines = ("".join(starmap(cell, zip_longest(row, header[: len(row)]))) for row in rows)
        body = "".join(f"<tr{_BAD * (n in bad)}>{line}</tr>" for n, line in enumerate(lines))
        if only_bad:
            self._body.append(f'<label><input type="checkbox"> {escape(only_bad)}</label>')
        self._body.append(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")

    def plots(
        self,
        x_title: str,
        panels: Sequence[Panel],
        marks: Sequence[float] = (),
        dates: bool = False,
    ) -> None:
        """The panels share one x axis, so they zoom together. `marks` are lines across them all.

        With `dates`, x is in milliseconds since 1970, and is shown as if it were UTC.
        """
        total_px = sum(panel.height * _PANEL_PX + _GAP_PX for panel in panels)
        layout: dict[str, Any] = {
            "height": total_px + 70,
            "margin": {"l": 45, "r": 8, "t": 25, "b": 45},
            "showlegend": False,
            "hovermode": "closest",
            "xaxis": {
                "title": {"text": x_title},
                "anchor": f"y{len(panels)}",
                "zeroline": False,
                "exponentformat": "none",
                "type": "date" if dates else "linear",
                "automargin": True,
            },
            "shapes": [_rule("x", "paper", x, x, 0, 1) for x in marks],
        }
        traces, top_px = [], total_px
        for number, panel in enumerate(panels, 1):
            axis, bottom_px = f"y{number}", top_px - panel.height * _PANEL_PX
            ticks = {
                "tickvals": list(range(len(panel.ticks))),
                "ticktext": list(map(escape, panel.ticks)),
            }
            layout[f"yaxis{number}"] = {
                "domain": [bottom_px / total_px, top_px / total_px],
                "title": {"text": escape(panel.title), "font": {"size": 12}},
                "zeroline": False,
                "automargin": True,
                "range": panel.y_range,
                **(ticks if panel.ticks else {}),
            }
            layout["shapes"] += [_rule("paper", axis, 0, 1, y, y) for y in panel.levels]
            traces += [_trace(line, axis) for line in panel.lines]
            top_px = bottom_px - _GAP_PX
        self._draw(traces, layout)

    def bars(self, names: Sequence[str], columns: Mapping[str, Sequence[float | None]]) -> None:
        """A chart for each column, side by side, with a bar for each name."""
        places = list(range(len(names)))
        layout: dict[str, Any] = {
            "height": 34 * len(names) + 90,
            "margin": {"l": 20, "r": 20, "t": 25, "b": 55},
            "showlegend": False,
            "yaxis": {
                "tickvals": places,
                "ticktext": [f"{escape(name)} " for name in names],
                "autorange": "reversed",
                "automargin": True,
            },
        }
        traces = []
        for number, (title, values) in enumerate(columns.items(), 1):
            domain = [(number - 1) / len(columns), number / len(columns) - 0.03]
            layout[f"xaxis{number}"] = {"domain": domain, "title": {"text": escape(title)}}
            bar = {"type": "bar", "orientation": "h", "marker": {"color": "#2f86cf"}}
            text = {"texttemplate": "%{x:.4~r}", "hoverinfo": "skip"}
            traces.append(bar | text | {"x": values, "y": places, "xaxis": f"x{number}"})
        self._draw(traces, layout)

    def _draw(self, traces: list[dict[str, Any]], layout: dict[str, Any]) -> None:
        config = {"responsive": True, "displaylogo": False, "modeBarButtons": [_BUTTONS]}
        figure = {"data": traces, "layout": layout, "config": config}
        script = json.dumps(figure, separators=(",", ":")).replace("<", "\\u003c")
        self._body.append(f'<div></div><script type="application/json">{script}</script>')

    def html(self) -> str:
        style, script = (
            Path(__file__).with_suffix(end).read_text("utf-8") for end in (".css", ".js")
        )
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"<title>{escape(self._title)}</title><style>{style}</style>"
            f"<script>{get_plotlyjs()}</script><body>{''.join(self._body)}"
            f"<script>{script}</script></body></html>\n"
        )


def _rule(x_ref: str, y_ref: str, x0: float, x1: float, y0: float, y1: float) -> dict[str, Any]:
    line = {"color": "#d9534a", "width": 1, "dash": "dot"}
    return {
        "type": "line",
        "xref": x_ref,
        "yref": y_ref,
        "x0": x0,
        "x1": x1,
        "y0": y0,
        "y1": y1,
        "line": line,
    }


def _trace(line: Line, axis: str) -> dict[str, Any]:
    x, y = (
        [v if math.isfinite(v) else None for v in values.round(digits).tolist()]
        for values, digits in ((line.x, 3), (line.y, 4))
    )
    trace = {"name": escape(line.name), "x": x, "y": y, "yaxis": axis, "mode": "lines"}
    return trace | line.style | {"line": {"width": 1.2} | line.style.get("line", {})}
