"""`bms diagnose`: which cells of a logged pack are weak, and which only out of balance."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bms.lab.findings import diagnose_log
from bms.lab.reader.hints import Hints
from bms.links.cell_findings import advice_for


def diagnose(path: Path, hints: Hints, as_json: bool) -> None:
    facts = diagnose_log(path, hints)
    print(json.dumps(facts) if as_json else "\n".join(_text(facts)))


def _text(facts: dict[str, Any]) -> Iterator[str]:
    def percent(cell: dict[str, Any], what: str) -> str:
        value, sd = cell[f"{what}_deviation_percent"], cell[f"{what}_sd_percent"]
        return "?" if value is None else f"{value:+5.1f} ± {sd:.1f} %"

    yield f"Cell  {'mΩ':>8}  {'Resistance':<15} {'Capacity':<15} Surplus   Finding"
    for cell in facts["by_cell"]:
        mohm, surplus = cell["resistance_mohm"], cell["surplus_ah"]
        yield (
            f"{cell['cell']:>4}  {'?' if mohm is None else f'{mohm:#.4g}':>8}  "
            f"{percent(cell, 'resistance'):<15} "
            f"{percent(cell, 'capacity'):<15} "
            f"{'?' if surplus is None else f'{surplus:+.2f} Ah':<9} "
            + ", ".join(cell["findings"]).replace("_", " ")
        ).rstrip()
    yield "\nEach is against the median cell, with its standard deviation."
    for key, title in (("by_resistance", "Highest resistance"), ("by_capacity", "Lowest capacity")):
        if facts[key]:
            yield f"{title} first: {' '.join(map(str, facts[key][:10]))}"
    if facts["suspects"]:
        yield (
            f"Look at cell{'s' * (len(facts['suspects']) > 1)} "
            f"{', '.join(map(str, facts['suspects']))}. A cell that is colder than the "
            "rest looks worse than it is."
        )
        found = {finding for cell in facts["by_cell"] for finding in cell["findings"]}
        for finding, cause in (("high_resistance", "resistance"), ("low_capacity", "capacity")):
            if finding in found:
                yield f"{finding.replace('_', ' ').capitalize()}: {advice_for(cause)}"
    elif facts["by_resistance"] or facts["by_capacity"]:
        yield "No cell stands out" + " in what the log shows" * bool(facts["cannot_tell"]) + "."
    if facts["usable_ah"] is not None:
        yield (
            f"Between this log's voltages the pack holds {facts['usable_ah']:.3g} Ah. "
            "Balancing would "
            f"give back {facts['balancing_gain_ah']:.2g} Ah, and ideal active balancing "
            f"{facts['active_balancing_gain_ah']:.2g} Ah."
        )
    if facts["cannot_tell"]:
        yield "This log cannot tell:"
        yield from (f"- {limit}" for limit in facts["cannot_tell"])
