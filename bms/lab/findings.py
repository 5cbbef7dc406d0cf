"""A log's diagnosis as plain facts, with what the log cannot tell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bms.errors import InputError
from bms.lab import diagnosis
from bms.lab.diagnosis import Diagnosis
from bms.lab.reader.account import open_log
from bms.lab.reader.hints import Hints

_LEAST_CELLS = 3


def diagnose_log(path: Path, hints: Hints) -> dict[str, Any]:
    log = open_log(path, hints)
    if log.cells < _LEAST_CELLS:
        raise InputError(
            f"{path}: it has {log.cells} cell voltage(s). Comparing cells takes "
            f"{_LEAST_CELLS} or more."
        )
    return _facts(diagnosis.diagnose(log.table(hold=True)))


def _facts(found: Diagnosis) -> dict[str, Any]:
    r, c = found.resistances, found.capacities
    cells: list[dict[str, Any]] = [
        {
            "cell": n + 1,
            "resistance_mohm": round(1000 * r.ohm[n], 4) if r else None,
            "resistance_deviation_percent": round(100 * r.share[n], 1) + 0 if r else None,
            "resistance_sd_percent": round(100 * r.sd[n], 1) if r else None,
            "capacity_deviation_percent": round(100 * c.share[n], 1) + 0 if c else None,
            "capacity_sd_percent": round(100 * c.sd[n], 1) if c else None,
            "surplus_ah": round(c.surplus_ah[n], 4) + 0 if c else None,
            "findings": findings,
        }
        for n, findings in enumerate(found.findings)
    ]
    # The cell that would run empty first leads.
    reserve = c.reserve_ah if c else -r.share if r else [0.0] * len(cells)
    now_ah, balanced_ah, active_ah = diagnosis.usable_ah(c) if c else (0, 0, 0)
    return {
        "suspects": sorted(
            (e["cell"] for e in cells if e["findings"]), key=lambda n: reserve[n - 1]
        ),
        "by_resistance": (1 + (-r.share).argsort()).tolist() if r else None,
        "by_capacity": (1 + c.share.argsort()).tolist() if c else None,
        "cells": len(cells),
        "by_cell": cells,
        "steps": r.steps if r else 0,
        "repeatability": round(r.repeatability, 2) if r and r.repeatability is not None else None,
        "usable_ah": round(now_ah, 3) if c else None,
        "balancing_gain_ah": round(balanced_ah - now_ah, 3) if c else None,
        "active_balancing_gain_ah": round(active_ah - now_ah, 3) if c else None,
        "cannot_tell": list(_limits(found)),
    }


def _limits(found: Diagnosis) -> Iterator[str]:
    r, c = found.resistances, found.capacities
    if r is None:
        yield "Resistance: the log has no clear step in the current. Log a load going on and off."
    elif 3 * r.sd.max() > 0.2:
        yield "Resistance: the steps are too few or too small to show a cell with 20 % more."
    if c is None:
        yield "Capacity and balance: the voltage falls too little. Log a deeper discharge."
    elif 3 * c.sd.max() > 0.08:
        yield "Capacity: the log is too short or too noisy to show 8 % less in every cell."
    for cell, findings in enumerate(found.findings, 1):
        if "runs_out_early" in findings:
            yield (
                f"Cell {cell}: whether it is weak or out of balance. Balance the pack and log "
                "again."
            )
