"""`bms inspect`: how a log was understood."""

import json
import math
import sys
from pathlib import Path
from typing import Any

from bms.lab.reader.hints import Hints
from bms.lab.reader.log import Log
from bms.wording import clock_time

_SEPARATORS = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    " ": "spaces",
    None: "a workbook",
}


def open_log(path: Path, hints: Hints) -> Log:
    """For the other commands, which pass on whatever was assumed or left out."""
    log = Log(path, hints)
    for warning in log.warnings():
        print(f"Note: {path.name}: {warning}", file=sys.stderr)
    return log


def inspect(path: Path, hints: Hints, as_json: bool) -> None:
    log = Log(path, hints)
    facts, survey = _facts(log), log.survey
    if as_json:
        print(json.dumps(facts))
        return
    header = log.layout.header
    mark = "point" if log.layout.decimal == "." else "comma"
    print(
        f"{path}: {_SEPARATORS[header.separator]}, decimal {mark}, header in line {header.line}\n"
    )
    width = max(len(column["name"]) for column in facts["columns"].values())
    for role, column in facts["columns"].items():
        print(f"{role:<15} {column['name']:<{width}}  {column['unit'] or ''}".rstrip())
    gaps = ", ".join(f"{length_s:g} s at {start_s:g} s" for start_s, length_s in survey.gaps[:5])
    rows = {
        "Rows": (
            f"{survey.rows}; {survey.repeated_times} repeat a time, {survey.incomplete_rows} "
            f"have an empty field, {facts['skipped']} were skipped"
        ),
        "Duration": f"{clock_time(survey.duration_s)} ({survey.duration_s:.1f} s)",
        "Gaps": f"{survey.gap_count}: {gaps}" if gaps else "none",
        "Cells": f"{log.cells}, from {survey.lowest_v:.4f} to {survey.highest_v:.4f} V",
        "Current": f"up to {survey.evidence.peak_a:.4g} A; {log.sign.reason}",
        "Net charge": f"{log.net_ah:+.6g} Ah",
    }
    print("", *(f"{name:<15} {value}" for name, value in rows.items()), sep="\n")
    for warning in facts["notes"]:
        if warning[1:-1] != log.sign.reason[1:]:
            print(f"Note: {warning}")


def _facts(log: Log) -> dict[str, Any]:
    layout, survey = log.layout, log.survey
    roles = {"time": layout.time[-1:], "date": layout.time[:-1], "current": layout.current}
    roles |= {
        "voltage" if log.cells == 1 else "cell": layout.cells,
        "temperature": layout.temperatures,
    }
    roles |= {"mode": [layout.mode] if layout.mode else [], "counter": layout.counter}
    return {
        "rows": survey.rows,
        "duration_s": round(survey.duration_s, 6),
        "cells": log.cells,
        "net_ah": float(f"{log.net_ah:.9g}"),
        "lowest_v": round(survey.lowest_v, 6) if math.isfinite(survey.lowest_v) else None,
        "highest_v": round(survey.highest_v, 6) if math.isfinite(survey.highest_v) else None,
        "current_sign": {1: "charge", -1: "discharge", 0: "mode"}[log.sign.factor],
        "skipped": log.scan.skipped.total(),
        "gaps": [{"time_s": start_s, "duration_s": length_s} for start_s, length_s in survey.gaps],
        "columns": {
            f"{role} {number}" if len(columns) > 1 else role: {
                "name": column.name,
                "unit": column.unit.name if column.unit else None,
            }
            for role, columns in roles.items()
            for number, column in enumerate(columns, 1)
        },
        "notes": list(log.warnings()),
    }
