"""`bms replay` on a trace."""

import json
from contextlib import closing
from pathlib import Path

from bms.progress import Progress
from bms.simulation.recorded import recorded
from bms.summary import Summary
from bms.trace.player import Player
from bms.wording import clock_time

_KEYS = "time_s", "kind", "text"


def show_trace(path: Path, out: Path | None, page: Path | None, as_json: bool) -> bool:
    """Returns whether the code did all that the recording has."""
    player = Player(path)
    summary = Summary(player.pack)
    files = recorded(player.pack, player.afe.sensors, out, page, path.name, [path])
    with files as run_log, closing(Progress()) as progress:
        for snapshot in player.play():
            summary.add(snapshot)
            if run_log:
                run_log.write(snapshot)
            if progress.due():
                progress.show(f"At {clock_time(snapshot.time_s)}")
    if as_json:
        print(json.dumps(_facts(player, summary)))
    else:
        _print(player, summary)
    return player.parting is None


def _facts(player: Player, summary: Summary) -> dict[str, object]:
    nothing = {"duration_s": 0.0, "cells": player.pack.cells, "net_ah": 0.0, "faults": []}
    facts = summary.as_json() if summary.last else nothing | {"soc_start": None, "soc_end": None}
    return {
        **facts,
        "version": player.header.version,
        "simulated": player.header.simulated,
        "events": [dict(zip(_KEYS, event, strict=True)) for event in player.events],
        "recorded_events": [dict(zip(_KEYS, event, strict=True)) for event in player.recorded],
        "errors": player.errors,
        "parted": player.parting and player.parting._asdict(),
    }


def _print(player: Player, summary: Summary) -> None:
    header, parting = player.header, player.parting
    where = "the simulator" if header.simulated else "a board"
    lines = [f"{player.path}: a trace of version {header.version}, on {where}", player.pack.title]
    lines += ["", *summary.timeline(), *player.errors, "", *summary.totals(), ""]
    if parting:
        lines.append(
            f"At {clock_time(parting.time_s)}, in line {parting.line}, the code first parts from "
            f"the recording: {parting.text}."
        )
        later = [event for event in player.recorded if event[0] >= parting.time_s][:20]
        lines += ["The recording goes on:"] * bool(later)
        lines += [f"{clock_time(time_s):>9}  {text}" for time_s, _, text in later]
    else:
        lines.append(
            f"The code made every call of the recording, and its {len(player.events)} events."
        )
    # A trace comes from a stranger, and its text must not steer the terminal.
    for line in lines:
        print("".join(c if c.isprintable() else " " for c in line))
