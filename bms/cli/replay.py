"""`bms replay`."""

import json
from pathlib import Path

from bms.lab.reader.hints import Hints
from bms.simulation.replay import Options, replay


def show_replay(path: Path, hints: Hints, options: Options, as_json: bool) -> None:
    summary, rows = replay(path, hints, options)
    if as_json:
        print(json.dumps(summary.as_json() | {"afe": options.afe}))
    else:
        print(f"{path}: {rows} rows\n{summary.pack.title}, {options.afe} front end\n")
        print(*summary.timeline(), "", *summary.totals(), sep="\n")
