"""The report of a fit: measured against modelled, and the curves that were found."""

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel
from bms.lab.fit.fitting import Fit
from bms.lab.fit.response import predict
from bms.lab.report.page import Line, Page, Panel
from bms.lab.report.thinning import thin

_MOST_POINTS = 200_000


def fit_page(fit: Fit, title: str) -> str:
    facts, page = fit.cell.cell, Page(title)
    page.text(f"{facts.capacity_ah:g} Ah, {facts.empty_v:g} to {facts.full_v:g} V. {facts.source}")
    rows = [
        (
            o.test.path.name,
            o.test.kind,
            f"{round(o.test.typical_c)} °C",
            f"{1000 * o.rmse_v:.0f} mV",
            "" if o.used else "left out",
        )
        for o in fit.outcomes
    ]
    page.table(rows, ("Log", "Kind", "Temperature", "RMS error", ""))
    page.heading("Not covered")
    for gap in fit.gaps:
        page.text(gap)
    page.heading("The curves")
    page.text("From blue for the coldest to red for the warmest.")
    page.plots("SOC / %", _curves(fit))
    for outcome in fit.outcomes:
        test, modelled_v = outcome.test, predict(fit.cell, outcome.test)
        columns = np.column_stack(
            [test.voltage_v, modelled_v, 1000 * (modelled_v - test.voltage_v)]
        )
        times, values = thin(
            test.time_s, columns, min(_MOST_POINTS // 3 // len(fit.outcomes), 8000)
        )
        colours = {"Measured": "#2f86cf", "Modelled": "#e67e22", "Error": "#2f86cf"}
        measured, modelled, error = (
            Line(name, x, y, {"line": {"color": colour}})
            for (name, colour), x, y in zip(colours.items(), times, values, strict=True)
        )
        page.heading(f"{test.path.name}: measured in black, modelled in orange")
        page.plots(
            "Time / s",
            [Panel("Voltage / V", [measured, modelled]), Panel("Error / mV", [error], height=0.5)],
        )
    return page.html()


def _curves(fit: Fit) -> list[Panel]:
    tables, capacity_ah = fit.cell.model.at, fit.cell.cell.capacity_ah
    lines: dict[str, list[Line]] = {}
    for index, table in enumerate(tables):
        model = CellModel(fit.cell, table.temperature_c)
        warmth = index / max(len(tables) - 1, 1)
        style = {"line": {"color": f"rgb({40 + 190 * warmth:.0f},90,{220 - 190 * warmth:.0f})"}}
        curves = {
            "OCV / V": model.ocv_v,
            "Hysteresis / mV": 1000 * model.hysteresis_v,
            "R0 / mΩ": 1000 * model.terms[0] / capacity_ah,
            "RC pairs in all / mΩ": 1000 * model.terms[1:-1].sum(axis=0) / capacity_ah,
            "Charge transfer / mV": 1000 * model.terms[-1],
        }
        for name, values in curves.items():
            lines.setdefault(name, []).append(
                Line(f"{table.temperature_c:g} °C", 100 * SOC_GRID[::5], values[::5], style)
            )
    return [
        Panel(name, group, height=1.5 if name.startswith("OCV") else 0.8)
        for name, group in lines.items()
    ]
