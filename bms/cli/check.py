"""`bms check`: the verdict and the main limits, and on request the faults and registers."""

import json
import shutil
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bms.cli.tables import print_table
from bms.safety import Rule, fault_table
from bms.settings.afe import Afe
from bms.settings.chip import encode_for_chip, in_force, shown_registers, trip_ranges
from bms.settings.modules import boards
from bms.settings.pack import Pack
from bms.settings.pack_file import load_pack
from bms.settings.parked import parked_days, parked_text
from bms.settings.rules import READINGS
from bms.settings.safety_limits import safety_limits
from drivers.families import FAMILY_OF
from drivers.family import Encoded
from hal.front_end import TripRange

_SHOWN_C, _WIDEST = (10, 15, 25), 100


def check(name: str, everything: bool, as_json: bool) -> None:
    pack = load_pack(name)
    if as_json:
        print(json.dumps(_facts(pack)))
        return
    print(*overview(pack), sep="\n")
    if everything:
        _print_everything(pack)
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


def _print_everything(pack: Pack) -> None:
    print()
    _print_pack(pack)
    ranges = trip_ranges(pack, pack.afe) if pack.afe else {}
    outputs = {rule.name: f", switches {rule.output}" for rule in pack.rules if rule.output}
    print()
    print_table(
        [("Fault", "Trips", "Releases", "Blocks", "Recovery")]
        + [
            (
                rule.name,
                _trips(rule, ranges.get(rule.hardware) if rule.hardware else None),
                rule.describe(rule.release),
                (" and ".join(rule.blocks) or "nothing") + outputs.get(rule.name, ""),
                rule.recovery.value,
            )
            for rule in fault_table(safety_limits(pack))
        ]
    )
    print(f"\nA [[rule]] of your own can watch: {', '.join(READINGS)}.\n")
    if pack.afe:
        _print_chip(pack, pack.afe)


def _trips(rule: Rule, in_chip: TripRange | None) -> str:
    """Where the chip is the faster, the software's delay is only a fallback."""
    text = rule.describe(rule.trip)
    if in_chip and in_chip.longest_s < rule.trip.for_s and in_chip.lowest <= rule.trip.value:
        return f"{text.partition(' for ')[0]} for {_delays(in_chip)}, by the chip"
    return text


def _delays(span: TripRange) -> str:
    scale, unit = (
        (1, "s") if span.longest_s >= 1 else (1e3, "ms") if span.longest_s >= 1e-3 else (1e6, "µs")
    )
    return f"{scale * span.shortest_s:.3g} to {scale * span.longest_s:.3g} {unit}"


def _programmed(encoded: Encoded) -> dict[str, float]:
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
        "programmed": _programmed(encoded) if encoded else None,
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


def _print_pack(pack: Pack) -> None:
    balancing, charge = pack.balancing, pack.charge
    means = f"{balancing.bleed_ohm:g} Ω"
    if balancing.active:
        means = f"{balancing.transfer_a:g} A to a neighbour"
    bleeding = (
        f"above {balancing.start_v:g} V and {1000 * balancing.spread_v:g} mV apart, "
        f"{means}, at most {balancing.max_power_w:g} W"
    )
    print_table(
        [
            ("Cell data", " ".join(pack.cell.cell.source.split())),
            ("Full", f"{charge.cell_v * pack.series:g} V and under {charge.tail_current_a:g} A"),
            ("Stages", _stages(pack)),
            ("Asks for", _requests(pack)),
            ("Balancing", bleeding if balancing.enabled else "off"),
        ]
    )


def _derating(pack: Pack) -> str:
    amps = (min(pack.derating.at(celsius), pack.charge.current_a) for celsius in _SHOWN_C)
    return ", ".join(f"{a:.3g} A at {c} °C" for a, c in zip(amps, _SHOWN_C, strict=True))


def _stages(pack: Pack) -> str:
    charge = pack.charge
    after = f"float at {charge.float_v * pack.series:g} V" if charge.float_v else "rest"
    ceiling = f"; most charges stop at {charge.ceiling_percent:g} %" * (
        charge.ceiling_percent < 100
    )
    return (
        f"bulk to {pack.absorption_v * pack.series:g} V, absorption for at most "
        f"{charge.absorption_s / 60:g} min once full, then {after}{ceiling}; "
        f"bulk again {charge.rebulk_percent:g} points lower"
    )


def _requests(pack: Pack) -> str:
    days, below = pack.charge.full_every_days, pack.charge.force_below_percent
    full = f"a full charge every {days:g} days" if days else "no regular full charge"
    forced = f"a forced charge below {below:g} %" if below else "no forced charge"
    return f"{full}, and {forced}"


def _print_chip(pack: Pack, afe: Afe) -> None:
    encoded = encode_for_chip(pack, afe)
    for module, board in zip(afe.modules, boards(afe, pack.series), strict=True):
        inputs = " ".join(str(index + 1) for index in board.inputs)
        where = f" on bus {module.i2c_bus}" * bool(afe.module)
        where += "" if module.mux_channel is None else f", channel {module.mux_channel}"
        shunt = f", {afe.shunt_mohm:g} mΩ shunt" * (module is afe)
        print(
            f"{module.chip} at {module.address:#04x}{where}, {'with' if module.crc else 'without'} "
            f"CRC{shunt}. Cells on inputs {inputs}."
        )
    print()
    asked = asdict(pack.protections)
    print_table(
        [("In the chip", "Asked", "Programmed")]
        + [(k, f"{asked[k]:.4g}", f"{v:.4g}") for k, v in _programmed(encoded).items()]
    )
    print()
    print_table(
        [("Over TI's tolerances", "It trips at", "After")]
        + [
            (
                trip,
                f"{span.lowest:.4g} to {span.highest:.4g} {trip.unit}",
                _delays(span),
            )
            for trip, span in trip_ranges(pack, afe).items()
        ]
    )
    print()
    registers = shown_registers(pack, afe)
    for name, value in registers.items():
        print(f"{name:<{max(map(len, registers))}} = 0x{value:02X}")
    print(f"\n{FAMILY_OF[afe.chip].remark}")
