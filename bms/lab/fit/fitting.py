"""The whole fit, and what it has to say about its data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bms.errors import InputError
from bms.estimation.model import CellModel
from bms.lab.fit import cell_file, solver
from bms.lab.fit.basics import Basics, even_out, find_basics
from bms.lab.fit.campaign import CellTest, classify
from bms.lab.fit.response import rmse_v
from bms.settings.cell import Cell
from bms.settings.cell_file import load_cell
from bms.settings.validation import validate

# Logs this close in temperature share a table.
_SAME_C = 4.0
_MOST_TABLES = 9


@dataclass(frozen=True)
class Outcome:
    test: CellTest
    used: bool
    rmse_v: float


@dataclass(frozen=True)
class Fit:
    cell: Cell
    content: dict[str, Any]
    outcomes: list[Outcome]
    # What the data did not cover.
    gaps: list[str]


def fit(
    tests: list[CellTest], source: str, only_c: list[float] | None, soc_points: list[float] | None
) -> Fit:
    """Logs away from the temperatures in `only_c` are left out, and scored all the same."""
    tests = classify(tests)
    keep = [not only_c or any(abs(t.typical_c - c) <= _SAME_C for c in only_c) for t in tests]
    if not any(keep):
        found = ", ".join(f"{c:g}" for c in _table_temperatures(tests))
        raise InputError(f"--temperatures leaves no log. They were taken at about {found} °C.")
    basics = find_basics([test for test, kept in zip(tests, keep, strict=True) if kept])
    tests = even_out(tests, basics)
    used = [test for test, kept in zip(tests, keep, strict=True) if kept]

    soc = np.array(soc_points) / 100 if soc_points else solver.TABLE_SOC
    temperatures_c = _table_temperatures(used)
    form = CellModel(validate(Cell, cell_file.skeleton(basics), "the fitted cell"))
    solution = solver.solve(used, form, basics.capacity_ah, soc, np.array(temperatures_c))
    dynamic_c = [test.typical_c for test in used if test.kind != "slow"]
    measured = {
        c: bool(dynamic_c) and min(dynamic_c) - _SAME_C <= c <= max(dynamic_c) + _SAME_C
        for c in temperatures_c
    }
    content = cell_file.fitted(basics, solution, soc, measured)
    content["cell"]["source"] = source
    cell = validate(Cell, content, "the fitted cell")
    if usual := load_cell(cell.generic).charge_limit:
        content["charge_limit"] = usual.model_dump()
    outcomes = [Outcome(t, kept, rmse_v(cell, t)) for t, kept in zip(tests, keep, strict=True)]
    return Fit(cell, content, outcomes, list(_not_covered(used, basics, temperatures_c)))


def _table_temperatures(tests: list[CellTest]) -> list[float]:
    groups: list[list[float]] = []
    typical_c = sorted(test.typical_c for test in tests)
    width_c = max(_SAME_C, (typical_c[-1] - typical_c[0]) / (_MOST_TABLES - 1))
    for value in typical_c:
        if groups and value - groups[-1][0] <= width_c:
            groups[-1].append(value)
        else:
            groups.append([value])
    return sorted({float(round(float(np.median(group)))) for group in groups})


def _not_covered(
    tests: list[CellTest], basics: Basics, temperatures_c: list[float]
) -> Iterator[str]:
    capacity_ah, low_c, high_c = basics.capacity_ah, temperatures_c[0], temperatures_c[-1]
    if basics.test.kind != "slow":
        yield f"No slow discharge: the capacity is the deepest that {basics.test.path.name} went."
    elif abs(basics.test.typical_c - 25) > 7:
        yield f"No slow discharge near 25 °C: the capacity is from {basics.test.typical_c:.0f} °C."
    tested = f"near {low_c:g} °C" if low_c == high_c else f"from {low_c:g} to {high_c:g} °C"
    yield f"Other temperatures: the tests are all {tested}."
    if not any(
        test.kind == "slow" and test.charge_ah[-1] > test.charge_ah.min() / 2 for test in tests
    ):
        yield "No slow charge: the hysteresis is mostly a guess."
    dynamic = [test for test in tests if test.kind != "slow"]
    if not dynamic:
        yield "No pulses or drives: the resistances are those of an ordinary cell."
        return
    for temperature_c in temperatures_c:
        near = [test for test in dynamic if abs(test.typical_c - temperature_c) <= _SAME_C]
        if not near:
            yield f"No pulses or drives at {temperature_c:g} °C."
        elif (lowest := 1 + min(test.charge_ah.min() for test in near) / capacity_ah) > 0.1:
            yield f"No pulses or drives below {100 * lowest:.0f} % SOC at {temperature_c:g} °C."
    out_a = -min(test.current_a.min() for test in tests)
    in_a = max(test.current_a.max() for test in tests)
    yield f"No discharge above {out_a:.3g} A, and no charge above {in_a:.3g} A."
    for test in tests:
        if not test.has_temperature:
            yield f"{test.path.name} has no temperature, and is taken to be at 25 °C."
        if test.voltage_v[0] < basics.full_v - 0.3:
            yield f"{test.path.name} starts at {test.voltage_v[0]:.2f} V. Was the cell full?"
