"""Prints the share of mutants that `make mutation` killed, and fails under 97 %."""

import json
import sys
from pathlib import Path

counts = json.loads(Path("mutants/mutmut-cicd-stats.json").read_text())
killed, total = counts["killed"] + counts["timeout"], counts["total"]
print(f"{killed} of {total} mutants killed: {killed / total:.1%}. `mutmut results` lists the rest.")
sys.exit(killed < 0.97 * total)
