"""`bms fit` on a BPX file."""

import json
from pathlib import Path

from bms.lab.bpx import NOT_COVERED, write_from_bpx


def convert(path: Path, out: Path, source: str | None, as_json: bool) -> None:
    facts = write_from_bpx(path, out, source).cell
    if as_json:
        keys = facts.model_dump(include={"capacity_ah", "empty_v", "full_v"})
        print(json.dumps(keys | {"logs": [], "not_covered": NOT_COVERED}))
        return
    window = f"{facts.empty_v:g} to {facts.full_v:g} V"
    print(
        f"Wrote {out}: {facts.capacity_ah:g} Ah, {window}, on {facts.base}.", *NOT_COVERED, sep="\n"
    )
