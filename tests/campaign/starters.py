"""Rehearses what `bms init` writes for each board and use: python -m tests.campaign.starters"""

import sys
import tempfile
from pathlib import Path

from bms.settings.starter import Answers, starter
from bms.simulation.rehearsal import rehearse
from tests.bms.cli.test_init import OFFERED, PACKS


def passes(board, use, days):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pack.toml")
        answers = Answers(*PACKS[board][use == "vehicle"], board, use == "home", None)
        path.write_text(starter(answers, path)[0])
        rehearsal = rehearse(str(path), days, 0, None, lambda *_: None)
    print(f"{board}, {use}: {rehearsal.verdict[:60]}", flush=True)
    for outcome in rehearsal.outcomes:
        for finding in outcome.findings:
            print(f"    {outcome.name}: {finding}", flush=True)
    return rehearsal.passed


if __name__ == "__main__":
    days = int(sys.argv[1]) if sys.argv[1:] else 90
    sys.exit(False in [passes(board, use, days) for board, use in OFFERED])
