"""Packs of several cells for one voltage and energy, side by side."""

import os
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import InputError
from bms.lab.design import sizing
from bms.settings.cell_file import load_cell
from bms.settings.files import locate, shipped_names
from bms.settings.pack_file import build_pack
from bms.storage.output_file import refuse_overwriting, whole_file

_ROWS = {
    "Layout": "{layout}",
    "Cells": "{cells}",
    "Voltage / V": "{nominal_v:.1f} ({min_v:.1f} to {max_v:.1f})",
    "Capacity / Ah": "{capacity_ah:.1f}",
    "Energy / Wh": "{energy_wh:.0f}",
    "Mass / kg": "{mass_kg:.4g}",
    "Volume / m³": "{volume_m3:.3g}",
    "Cost": "{cost:.0f}",
    "Power at 1C / W": "{rated_w:.0f}",
    "Peak power / W": "{peak_w:.0f}",
    "Into a shorted cell / A": "{short_in_group_a:.0f}",
    "  if wired as strings / A": "{short_in_string_a:.1f}",
    "One chip": "{chip!s}",
    "Shunt": "{shunt_mohm:g} mΩ, {shunt_w:.2g} W",
    "Bleed resistor": "{bleed_ohm:g} Ω, {bleed_a:.2f} A, {bleed_w:.2g} W",
}
_PLOTTED = {"Mass / kg": "mass_kg", "Volume / m³": "volume_m3", "Cost": "cost"}
_PLOTTED |= {"Peak power / W": "peak_w"}


class Comparison(NamedTuple):
    facts: list[dict[str, Any]]
    rows: list[list[str]]
    notes: list[str]


def compare_packs(
    names: list[str], voltage_v: float, energy_wh: float, out: Path | None, page: Path | None
) -> Comparison:
    cells = [load_cell(name) for name in names]
    packs = [sizing.size(n, c, voltage_v, energy_wh) for n, c in zip(names, cells, strict=True)]
    boards = [sizing.board(pack, cell) for pack, cell in zip(packs, cells, strict=True)]
    facts = [_rounded(asdict(p) | asdict(b)) for p, b in zip(packs, boards, strict=True)]
    rows = [["", *names]]
    rows += [[title, *(_text(form, each) for each in facts)] for title, form in _ROWS.items()]
    notes = [f"No chip fits {each['cell']}. {each['misfit']}" for each in facts if each["misfit"]]
    if any("?" in row for row in rows[1:]):
        notes.append("? is missing from the cell file's [sizing] table.")
    inputs = [locate(name, "cell") for name in names]
    with ExitStack() as resources:
        if out:
            refuse_overwriting(out, inputs)
            file = resources.enter_context(whole_file(out, settings=True))
            file.write(_pack_file(packs[0], boards[0], out))
            notes.append(f"Wrote {out}, the pack of {names[0]}.")
        if page:
            refuse_overwriting(page, [*inputs, *filter(None, [out])])
            title = f"Packs for {voltage_v:g} V and {energy_wh:g} Wh"
            resources.enter_context(whole_file(page)).write(_page(title, rows, notes, facts))
    return Comparison(facts, rows, notes)


def _rounded(facts: dict[str, Any]) -> dict[str, Any]:
    return {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in facts.items()}


def _text(form: str, facts: dict[str, Any]) -> str:
    try:
        return form.format(**facts | {"chip": facts["chip"] or "none fits"})
    except TypeError:
        return "?"


def _pack_file(pack: sizing.Size, board: sizing.Board, out: Path) -> str:
    try:
        build_pack(sizing.pack_tables(pack, board), f"{out} is not written")
    except InputError as error:
        raise InputError(f"{error} This is for a pack of {pack.layout}.") from None
    if pack.cell not in shipped_names("cell"):
        # A pack file finds its cell relative to itself.
        path = os.path.relpath(Path(pack.cell).resolve(), out.absolute().parent.resolve())
        pack = replace(pack, cell=path if Path(path).suffix else f"./{path}")
    return sizing.pack_file(pack, sizing.pack_tables(pack, board))


def _page(title: str, rows: list[list[str]], notes: list[str], facts: list[dict[str, Any]]) -> str:
    from bms.lab.report.page import Page

    page = Page(title)
    page.table(rows[1:], rows[0])
    for note in notes:
        page.text(note)
    page.bars(rows[0][1:], {name: [f[key] for f in facts] for name, key in _PLOTTED.items()})
    return page.html()
