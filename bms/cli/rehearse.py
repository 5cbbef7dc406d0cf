"""`bms rehearse`."""

import json
import textwrap
from contextlib import closing
from pathlib import Path

from bms.progress import Progress
from bms.simulation.rehearsal import Outcome, rehearse


def show_rehearsal(pack: str, days: int, seed: int, page: Path | None, as_json: bool) -> bool:
    """Returns whether it passed."""
    with closing(Progress()) as progress:

        def finished(done: int, count: int, outcome: Outcome) -> None:
            if progress.due():
                progress.show(f"Run {done} of {count}")

        rehearsal = rehearse(pack, days, seed, page, finished)
    if as_json:
        print(json.dumps(rehearsal.as_json()))
    else:
        lead = (textwrap.fill(line, 100, subsequent_indent="  ") for line in rehearsal.lead)
        runs = map(_text, rehearsal.outcomes)
        print(*lead, "", *runs, "", textwrap.fill(rehearsal.verdict, 100), sep="\n")
    return rehearsal.passed


def _text(outcome: Outcome) -> str:
    remarks = outcome.findings + outcome.unstoppable + outcome.gauge
    if outcome.detected is False and remarks:
        remarks.insert(0, "The failure was not detected.")
    if outcome.faults:
        remarks.insert(0, f"Faults: {', '.join(outcome.faults)}.")
    indented = (textwrap.indent(textwrap.fill(remark, 85), " " * 14) for remark in remarks)
    return "\n".join([f"{outcome.verdict:<12}  {outcome.name:<46} {outcome.reach}", *indented])
