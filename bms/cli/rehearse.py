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
            if not as_json:
                print(f"{done:>2}/{count}  {_text(outcome)}", flush=True)
            elif progress.due():
                progress.show(f"Run {done} of {count}")

        rehearsal = rehearse(pack, days, seed, page, finished)
    if as_json:
        print(json.dumps(rehearsal.as_json()))
    else:
        print("", *(textwrap.fill(line, 100) for line in rehearsal.conclusion), sep="\n")
    return rehearsal.passed


def _text(outcome: Outcome) -> str:
    remarks = outcome.remarks
    if outcome.faults:
        remarks.insert(0, f"Faults: {', '.join(outcome.faults)}.")
    indented = (textwrap.indent(textwrap.fill(remark, 85), " " * 15) for remark in remarks)
    return "\n".join([f"{outcome.verdict}  {outcome.name:<46} {outcome.reach}", *indented])
