"""`bms fit`: a cell file from test logs."""

import json
import math
from pathlib import Path

from bms.errors import InputError, missing_extra
from bms.lab.reader.hints import Hints

try:
    from bms.lab.fit.fitting import Fit
    from bms.lab.fit.from_logs import write_cell_file
except ModuleNotFoundError as missing:
    raise missing_extra(f"`bms fit` needs {missing.name}", "lab") from None

_MOST_SOC_POINTS = 25


def fit_cell(
    logs: list[Path],
    hints: Hints,
    out: Path,
    page: Path | None,
    source: str | None,
    temperatures: str | None,
    soc_points: str | None,
    as_json: bool,
) -> None:
    only_c, points = _numbers("--temperatures", temperatures), _soc_points(soc_points)
    result = write_cell_file(logs, hints, out, page, source, only_c, points)
    print(_as_json(result) if as_json else _as_text(result, out))


def _numbers(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = sorted({float(part) for part in text.split(",")})
        if all(map(math.isfinite, numbers)):
            return numbers
    except ValueError:
        pass
    raise InputError(f"{option} {text} must be numbers with commas between, as in 0,25,40.")


def _soc_points(text: str | None) -> list[float] | None:
    points = _numbers("--soc-points", text)
    if points and not (0 <= points[0] <= points[-1] <= 100 and len(points) <= _MOST_SOC_POINTS):
        raise InputError(
            f"--soc-points takes up to {_MOST_SOC_POINTS} values from 0 to 100 percent."
        )
    return points


def _as_json(result: Fit) -> str:
    logs = [
        {
            "file": str(outcome.test.path),
            "kind": outcome.test.kind,
            "temperature_c": round(outcome.test.typical_c, 1),
            "used": outcome.used,
            "rmse_mv": round(1000 * outcome.rmse_v, 1),
        }
        for outcome in result.outcomes
    ]
    facts = result.cell.cell.model_dump(include={"capacity_ah", "empty_v", "full_v"})
    return json.dumps(facts | {"logs": logs, "not_covered": result.gaps})


def _as_text(result: Fit, out: Path) -> str:
    facts = result.cell.cell
    width = max(len(outcome.test.path.name) for outcome in result.outcomes)
    lines = [f"{'Log':<{width}}  Kind      °C  Charge from  Error"]
    for outcome in result.outcomes:
        test = outcome.test
        lines.append(
            f"{test.path.name:<{width}}  {test.kind:<6} {round(test.typical_c):5}  "
            f"{'its counter' if test.counted else 'its current'}  {1000 * outcome.rmse_v:3.0f} mV"
            + "  (left out)"
            * (not outcome.used)
        )
    lines += ["", "Not covered:", *(f"- {gap}" for gap in result.gaps), ""]
    lines.append(f"Wrote {out}: {facts.capacity_ah:g} Ah, {facts.empty_v:g} to {facts.full_v:g} V.")
    return "\n".join([*lines, "Check its [limits] against the cell's data sheet."])
