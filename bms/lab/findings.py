"""A log's diagnosis as plain facts, with what the log cannot tell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bms.errors import InputError
from bms.estimation.findings import would_show
from bms.estimation.soc import Flags
from bms.lab import diagnosis
from bms.lab.diagnosis import Diagnosis
from bms.lab.reader.account import open_log
from bms.lab.reader.hints import Hints
from hal.front_end import Floats

_LEAST_CELLS = 3
_SHOWS_RESISTANCE, _SHOWS_CAPACITY = 0.2, 0.08


def diagnose_log(path: Path, hints: Hints) -> dict[str, Any]:
    log = open_log(path, hints)
    if log.cells < _LEAST_CELLS:
        raise InputError(
            f"{path}: it has {log.cells} cell voltage(s). Comparing cells takes "
            f"{_LEAST_CELLS} or more."
        )
    return _facts(diagnosis.diagnose(log.table(hold=True)))


def _facts(found: Diagnosis) -> dict[str, Any]:
    """What the log cannot tell is null."""
    r, c, count = found.resistances, found.capacities, len(found.findings)
    has_r = _clear(r.share, r.sd, _SHOWS_RESISTANCE) & (r.ohm > 0) if r else np.zeros(count, bool)
    has_c = _clear(c.share, c.sd, _SHOWS_CAPACITY) if c else np.zeros(count, bool)
    cells: list[dict[str, Any]] = []
    for n, findings in enumerate(found.findings):
        own_r, own_c = r if has_r[n] else None, c if has_c[n] else None
        cells.append(
            {
                "cell": n + 1,
                "resistance_mohm": round(1000 * own_r.ohm[n], 4) if own_r else None,
                "resistance_deviation_percent": _percent(own_r.share[n]) if own_r else None,
                "resistance_sd_percent": _percent(own_r.sd[n]) if own_r else None,
                "capacity_deviation_percent": _percent(own_c.share[n]) if own_c else None,
                "capacity_sd_percent": _percent(own_c.sd[n]) if own_c else None,
                "surplus_ah": round(own_c.surplus_ah[n], 4) + 0 if own_c else None,
                "findings": [f for f in findings if (own_r if f == "high_resistance" else own_c)],
            }
        )
    # The cell that would run empty first leads.
    reserve = c.reserve_ah if c else -r.share if r else [0.0] * count
    # One unknown cell may be the one that limits the pack.
    whole = c if has_c.all() else None
    now_ah, balanced_ah, active_ah = diagnosis.usable_ah(whole) if whole else (0, 0, 0)
    return {
        "suspects": sorted(
            (e["cell"] for e in cells if e["findings"]), key=lambda n: reserve[n - 1]
        ),
        "by_resistance": _ranked(-r.share, has_r) if r else None,
        "by_capacity": _ranked(c.share, has_c) if c else None,
        "cells": count,
        "by_cell": cells,
        "steps": r.steps if r else 0,
        "repeatability": round(r.repeatability, 2) if r and r.repeatability is not None else None,
        "usable_ah": round(now_ah, 3) if whole else None,
        "balancing_gain_ah": round(balanced_ah - now_ah, 3) if whole else None,
        "active_balancing_gain_ah": round(active_ah - now_ah, 3) if whole else None,
        "cannot_tell": list(_limits(found, cells, has_r, has_c)),
    }


def _clear(share: Floats, sd: Floats, shows: float) -> Flags:
    """A cell's figure would show a difference of this size, or does show a larger one."""
    return would_show(np.maximum(shows, abs(share)), sd)


def _percent(share: float) -> float:
    return round(100 * float(share), 1) + 0


def _ranked(values: Floats, known: Flags) -> list[int] | None:
    return [n + 1 for n in values.argsort().tolist() if known[n]] or None


def _limits(
    found: Diagnosis, cells: list[dict[str, Any]], has_r: Flags, has_c: Flags
) -> Iterator[str]:
    if found.resistances is None:
        yield (
            "Resistance: the log has no clear step in the current, away from full and empty. "
            "Log a load going on and off."
        )
    elif not has_r.all():
        yield f"Resistance{_of(~has_r)}: the steps are too few or too small to show 20 % more."
    if found.capacities is None:
        yield "Capacity and balance: the voltage falls too little. Log a deeper discharge."
    elif not has_c.all():
        yield f"Capacity{_of(~has_c)}: the log is too short or too noisy to show 8 % less."
    for cell in cells:
        if "runs_out_early" in cell["findings"]:
            yield (
                f"Cell {cell['cell']}: whether it is weak or out of balance. Balance the pack and "
                "log again."
            )


def _of(which: Flags) -> str:
    numbers = [str(n + 1) for n in np.flatnonzero(which).tolist()]
    return "" if which.all() else f" of cell{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
