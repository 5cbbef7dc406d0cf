"""`bms check`: the verdict and the main limits."""

import json
import shutil
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bms.settings.chip import encode_for_chip, in_force, shown_registers, trip_ranges
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.settings.parked import parked_days, parked_text
from bms.settings.rules import READINGS
from drivers.family import Encoded

_SHOWN_C, _WIDEST = (10, 15, 25), 100


def check(name: str, everything: bool, as_json: bool) -> None:
    pack = load_pack(name)
    if as_json:
        print(json.dumps(_facts(pack)))
        return
    print(*overview(pack), sep="\n")
    if everything:
        from bms.cli.check_all import print_everything

        print_everything(pack)
    else:
        print("`--all` adds every fault and register.")


def overview(pack: Pack) -> Iterator[str]:
    """The verdict, the warnings, the main limits and the notes."""
    count = len(pack.warnings)
    unsafe = f", but NOT SAFE: it has {count} warning{'s' * (count > 1)}"
    yield f"{pack.source} is valid{unsafe * bool(count)}."
    yield from (_row("Warning:", warning) for warning in pack.warnings)
    yield ""
    yield from (_row(name, text) for name, text in _main_limits(pack).items())
    yield ""
    yield from (_row("Note:", note) for note in pack.notes)


def _row(name: str, text: str) -> str:
    lead = f"{name} " if name.endswith(":") else name.ljust(11)
    width = max(min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST), 40)
    # What goes to a file or a program keeps each message on one line.
    if not sys.stdout.isatty():
        return lead + text
    return textwrap.fill(text, width, initial_indent=lead, subsequent_indent=" " * len(lead))


def _main_limits(pack: Pack) -> dict[str, str]:
    limits, afe = pack.limits, pack.afe
    chip = in_force(pack, afe) if afe else limits.protections
    board = "none: there is no [afe], so this pack is for simulation and replay only"
    if afe:
        board = " and ".join(f"{m.chip} at {m.address:#04x}" for m in afe.modules)
        board += f", {afe.shunt_mohm:g} mΩ shunt, {afe.sensors} thermistor{'s' * (afe.sensors > 1)}"
    return {
        "Pack": pack.title,
        "Board": board,
        "Cells": f"charged to {pack.absorption_v:g} V; they trip above {chip.cell_max_v:.3f} V and "
        f"below {chip.cell_min_v:.3f} V",
        "Charge": f"{limits.charge_min_c:g} to {limits.charge_max_c:g} °C; {_derating(pack)}; "
        f"trips at {limits.charge_max_a:.4g} A",
        "Discharge": f"{limits.discharge_min_c:g} to {limits.discharge_max_c:g} °C; "
        f"{pack.rated_current_a:g} A; trips at {chip.discharge_max_a:.4g} A, and at "
        f"{chip.short_circuit_a:.4g} A for a short",
        "Links": ", ".join(name for name, table in pack.links if table) or "none",
        "Parked": parked_text(pack),
    }


def programmed(encoded: Encoded) -> dict[str, float]:
    return {
        k: v
        for k, v in asdict(encoded.programmed).items()
        if v is not None and not k.startswith("lowest_")
    }


def _facts(pack: Pack) -> dict[str, Any]:
    encoded = encode_for_chip(pack, pack.afe) if pack.afe else None
    return {
        "pack": pack.name,
        "cells": pack.cells,
        "capacity_ah": pack.capacity_ah,
        "parked_days": round(parked_days(pack), 1),
        "limits": pack.limits.model_dump(),
        "programmed": programmed(encoded) if encoded else None,
        "trips": {
            trip.name.lower(): span._asdict() for trip, span in trip_ranges(pack, pack.afe).items()
        }
        if pack.afe
        else None,
        "registers": shown_registers(pack, pack.afe) if pack.afe else None,
        "rules": [rule.model_dump() for rule in pack.rules],
        "readings": list(READINGS),
        "notes": [*pack.notes, *pack.warnings],
        "warnings": pack.warnings,
    }


def _derating(pack: Pack) -> str:
    amps = (min(pack.derating.at(celsius), pack.charge.current_a) for celsius in _SHOWN_C)
    return ", ".join(f"{a:.3g} A at {c} °C" for a, c in zip(amps, _SHOWN_C, strict=True))
