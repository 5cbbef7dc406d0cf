"""Three balancing methods on a pack, seven circuits, and when active pays."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import InputError
from bms.lab.design import topologies
from bms.settings.pack import Pack
from bms.simulation.cores import on_all_cores
from bms.simulation.run import inputs_of
from bms.simulation.trial import METHODS, Subject, Trial
from bms.storage.output_file import refuse_overwriting, whole_file

# The published example: a car's 60 Ah cells.
_EXAMPLE_AH, _EXAMPLE_V, _EXAMPLE_CELLS = 60.0, 3.7, (12, 100)
# The work grows with the square of the cells, and long strings scatter less.
_MOST_SAMPLES, _LEAST_SAMPLES, _SAMPLE_BUDGET = 2000, 20, 1_000_000
_METHOD_ROWS = {
    "First charge / h": lambda f: f"{f['duration_s'] / 3600:.2f}",
    "Energy drawn / Wh": lambda f: f"{f['drawn_wh']:.2f}",
    "  lost in balancing / Wh": lambda f: f"{f['balancing_loss_wh']:.2f}",
    "Spread after it / mV": lambda f: f"{f['spread_mv']:.1f}",
    "Lowest cell / V": lambda f: f"{f['lowest_cell_v']:.3f}",
    "Usable at C/5 / Ah": lambda f: f"{f['usable_ah']:.3f}",
    "Usable / Wh": lambda f: f"{f['usable_wh']:.2f}",
    "Round trip / %": lambda f: f"{f['round_trip_percent'] or 0:.2f}",
    "Unexplained energy / %": lambda f: f"{abs(f['unexplained_energy_percent']):.3f}",
    "Faults": lambda f: ", ".join(f["faults"]) or "none",
    "Every step ended in time": lambda f: "yes" if f["finished"] else "NO",
}


@dataclass(frozen=True)
class Options:
    pack: str | None
    cells_of: str | None
    cells: list[int]
    samples: int | None
    extra_cost: float
    price_per_kwh: float
    capacity_ah: float | None


class _Section(NamedTuple):
    title: str
    rows: list[list[str]]


class Study(NamedTuple):
    facts: dict[str, Any]
    sections: list[_Section]
    verdict: str


def study_balancing(options: Options, page: Path | None) -> Study:
    pack, inputs = None, []
    jobs: list[Callable[[], Any]] = []
    if options.pack:
        subject = Subject(options.pack, options.cells_of)
        bench, *_ = [subject.prepare(method) for method in METHODS]
        pack, inputs = bench.pack, inputs_of(bench)
        jobs = [partial(subject.run, method) for method in METHODS]
    elif options.cells_of:
        raise InputError("--cells-of goes with a PACK. Name one.")
    counts = options.cells or ([max(pack.series, 3)] if pack else _EXAMPLE_CELLS)
    cases = [(n, name) for n in dict.fromkeys(counts) for name in topologies.CIRCUITS]
    jobs += [partial(_circuit, n, name, options.samples) for n, name in cases]
    with ExitStack() as resources:
        if page:
            from bms.lab.report.balancing_page import balancing_page

            refuse_overwriting(page, inputs)
            file = resources.enter_context(whole_file(page))
        print("Simulating. This can take a minute.", file=sys.stderr)
        results = list(resources.enter_context(closing(on_all_cores(call, jobs))))
        trials: list[Trial] = results[: -len(cases)]
        facts: dict[str, Any] = {
            "methods": [trial.facts for trial in trials],
            "topologies": results[-len(cases) :],
            "break_even": _break_even(options, pack),
        }
        sections, verdict = _sections(facts, pack), _verdict(facts["break_even"])
        if page:
            file.write(balancing_page(sections, verdict, facts, [t.trace for t in trials]))
    return Study(facts, sections, verdict)


def _circuit(cells: int, name: str, samples: int | None) -> dict[str, Any]:
    samples = samples or min(max(_SAMPLE_BUDGET // cells**2, _LEAST_SAMPLES), _MOST_SAMPLES)
    outcome = topologies.balance(name, topologies.random_packs(cells, samples, seed=0))
    return {
        "topology": name,
        "cells": cells,
        "samples": samples,
        "time_ratio": round(outcome.time, 3),
        "efficiency_percent": round(100 * outcome.efficiency, 1),
        "throughput_ratio": round(outcome.throughput, 3),
    }


def _break_even(options: Options, pack: Pack | None) -> dict[str, float]:
    cell_ah = options.capacity_ah or (pack.capacity_ah / pack.strings if pack else _EXAMPLE_AH)
    cell_v = pack.cell.nominal_v if pack else _EXAMPLE_V
    share = topologies.break_even(options.extra_cost, cell_ah * cell_v, options.price_per_kwh)
    return {
        "extra_cost": options.extra_cost,
        "price_per_kwh": options.price_per_kwh,
        "capacity_ah": cell_ah,
        "nominal_v": cell_v,
        "spread_percent": round(100 * share, 2),
    }


def _sections(facts: dict[str, Any], pack: Pack | None) -> list[_Section]:
    sections = []
    if pack:
        rows = [[title, *map(text, facts["methods"])] for title, text in _METHOD_ROWS.items()]
        sections.append(_Section(f"{pack.name}: {pack.title}", [["", *METHODS], *rows]))
    for cells in dict.fromkeys(each["cells"] for each in facts["topologies"]):
        found = [each for each in facts["topologies"] if each["cells"] == cells]
        rows = [["Circuit", "Time", "Efficiency", "Throughput"]] + [
            [
                each["topology"].replace("_", " "),
                f"{each['time_ratio']:.2f}",
                f"{each['efficiency_percent']:.0f} %",
                f"{each['throughput_ratio']:.2f}",
            ]
            for each in found
        ]
        title = f"{found[0]['samples']} random packs of {cells} cells, against an ideal circuit"
        sections.append(_Section(title, rows))
    return sections


def _verdict(even: dict[str, float]) -> str:
    terms = (
        f"At {even['extra_cost']:g} more for each cell of {even['capacity_ah']:g} Ah and "
        f"{even['price_per_kwh']:g} a kWh, active balancing"
    )
    if even["spread_percent"] >= 100:
        return f"{terms} never pays: it costs more than the cell."
    return f"{terms} pays once the weakest cell is {even['spread_percent']:.1f} % below nominal."
