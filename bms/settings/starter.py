"""A complete first pack file, from a few answers."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import InputError
from bms.settings.boards import BOARDS, KnownBoard
from bms.settings.cell import OVER_RATING, Cell
from bms.settings.cell_file import load_cell
from bms.settings.defaults import HOST_W
from bms.settings.files import locate
from bms.settings.links import profile_of
from bms.settings.pack import Pack
from bms.settings.pack_file import build_pack
from bms.settings.validation import suggest
from bms.settings.writing import Noted, Unset, as_toml, plain
from drivers.families import CHIPS, FAMILY_OF, chip_for

_SHUNTS_MOHM = (10.0, 5.0, 2.0, 1.0, 0.5, 0.25, 0.1)
_RESISTORS_OHM, _GAPS_PERCENT = (10, 22, 47, 4.7, 2.2, 1), (12, 8, 5, 20, 3)
# The input capacitor of a motor controller, and of an inverter.
_F_PER_W = {False: 1e-6, True: 3e-6}
# A 48 V inverter takes a pack that is full within these.
_USUAL_V = (47, 58.4)
# A heater that is of any use takes about this much, and a small board would trip on it.
_HEATER_C_RATE = 0.2
_Tables = dict[str, Any]


class Answers(NamedTuple):
    # A shipped name, or a path from the pack file's folder.
    cell: str
    series: int
    parallel: int
    board: str | None
    home: bool
    inverter: str | None


def starter(answers: Answers, path: Path) -> tuple[str, Pack]:
    """The file's text, and what it loads as. `bms check` finds nothing unsafe in it."""
    cell = load_cell(str(locate(answers.cell, "cell", path.parent).absolute()))
    board, first = _board(answers, cell), None
    for tables in _drafts(answers, cell, board):
        try:
            pack = build_pack(plain(tables), str(path), path.parent, cell)
        except InputError as error:
            first = first or str(error).removeprefix(f"{path}: ")
            continue
        if not pack.warnings:
            return as_toml(tables, _heading(answers, pack, board)), pack
        first = first or pack.warnings[0]
    raise InputError(
        f"No safe pack file suits these cells on {board.title}. Try another --board or "
        f"--parallel. The first try gave: {first}"
    )


def _board(answers: Answers, cell: Cell) -> KnownBoard:
    series, name = answers.series, answers.board
    if name is None:
        # A home pack is left alone for weeks, so it gets the chip that notices a dead host.
        chip = CHIPS["bq76952"] if answers.home or cell.full_v < 3 else chip_for(series)
        name = chip.name if chip else "bq76952"
    if name not in BOARDS:
        raise InputError(f"--board {name[:60]} is not known. {suggest(name, BOARDS)}")
    board = BOARDS[name]
    counts = CHIPS[board.afe["chip"]].cell_counts
    if series not in counts:
        raise InputError(
            f"--series {series} does not suit {board.title}, which takes {counts[0]} to "
            f"{counts[-1]} cells. Choose another --board. More than 16 need a stack, as in "
            "docs/chips.md."
        )
    if (full_v := series * cell.full_v) > board.most_v:
        raise InputError(
            f"--series {series} makes {full_v:.1f} V, and {board.title} stands {board.most_v:g} V."
        )
    return board


def _heading(answers: Answers, pack: Pack, board: KnownBoard) -> list[str]:
    use = "A home battery" if answers.home else "A vehicle's pack"
    return [
        f"{use}: {pack.title}, on {board.title}.",
        board.advice,
        "",
        "Take out what you do not fit. After each change, run `bms check` and `bms rehearse`.",
    ]


def _drafts(answers: Answers, cell: Cell, board: KnownBoard) -> Iterator[_Tables]:
    """They differ in their precharge, and the likeliest comes first."""
    capacity_ah, family = answers.parallel * cell.cell.capacity_ah, FAMILY_OF[board.afe["chip"]]
    in_rate, out_rate = cell.rated_c_rates
    rated_a = min(min(0.5 if answers.home else 1.5, out_rate) * capacity_ah, 150)
    rated_a = min(rated_a, capacity_ah) if math.isinf(out_rate) else rated_a
    fitting = (mohm for mohm in _SHUNTS_MOHM if 2 * rated_a * mohm <= 75)
    mohm = board.afe.get("shunt_mohm") or next(fitting)
    lowest_a, highest_a = (mv / mohm for mv in family.overcurrent_mv)
    most_a = min(board.most_a, highest_a)
    rated_a = _down(min(rated_a, most_a / OVER_RATING))
    trip_a = min(2 * rated_a, OVER_RATING * out_rate * capacity_ah, most_a)
    trip_a = max(math.floor(trip_a), math.ceil(lowest_a))
    warm_rate = cell.charge_limit.at(25) if cell.charge_limit else 0.5
    charge_a = _down(min(rated_a, min(in_rate, warm_rate, 0.5) * capacity_ah))
    rated_w = rated_a * answers.series * cell.nominal_v
    farads = min(_F_PER_W[answers.home] * rated_w, board.most_f, 0.3 / (board.precharge_ohm or 1))
    heated = answers.home and rated_a >= _HEATER_C_RATE * capacity_ah
    tables = {
        "pack": _layout(answers, rated_a, float(f"{farads:.1g}")),
        "afe": _afe(board, mohm),
        "limits": _limits(board, cell, trip_a, min(2 * charge_a, most_a, 2 * rated_a)),
        "charge": {
            "current_a": Noted(charge_a, "the most that your charger gives"),
            "ceiling_percent": Unset(90, "for a longer life, if the charger obeys the BMS"),
        },
        "balancing": {
            "bleed_ohm": Noted(board.bleed_ohm or 47, _on(board, "what bleeds one cell")),
            "max_power_w": Noted(board.bleed_w, "the heat that the board can take from that"),
        },
        "gpio": _lines(board, heated),
    }
    resistors = [board.precharge_ohm] if board.precharge_ohm else _RESISTORS_OHM
    for ohm, gap in product(resistors, _GAPS_PERCENT):
        precharge: _Tables = {
            "resistor_ohm": Noted(ohm, _on(board, "it charges the load before discharge begins")),
            "gap_percent": Noted(gap, "the load counts as charged within this"),
        }
        if board.most_f < 1:
            precharge["timeout_s"] = Noted(2.5, "the shortest, since the resistor is small")
        yield tables | {"precharge": precharge} | _use(answers, cell, heated)


def _layout(answers: Answers, rated_a: float, farads: float) -> _Tables:
    load = "the inverter's: see its manual" if answers.home else "the motor controller's"
    return {
        "cell": Noted(answers.cell, "a shipped name, or a path relative to this file"),
        "series": answers.series,
        "parallel": answers.parallel,
        "rated_current_a": Noted(rated_a, "the continuous discharge current"),
        "host_draw_w": Noted(HOST_W + 0.2, "a Pi Zero 2 W and its converter; a Pi 4 takes 2.5"),
        "load_capacitance_f": Noted(farads, load),
    }


def _afe(board: KnownBoard, mohm: float) -> _Tables:
    chip = CHIPS[board.afe["chip"]]
    family, given = FAMILY_OF[chip.name], board.afe
    pins = given.get("thermistors", [n for n in chip.thermistor_pins if n != family.wake_pin])
    return given | {
        "i2c_bus": Noted(1, "3 with software I2C, which this chip needs on a Pi before the 5")
        if family.stretches_clock
        else Noted(1, "/dev/i2c-1, on pins 3 and 5 of a Pi"),
        "address": 0x08,
        "crc": given.get("crc", True),
        "shunt_mohm": Noted(mohm, _on(board, "every current depends on it")),
        "thermistors": Noted(pins, "the TS pins that have a 10 kΩ thermistor on the cells"),
    }


def _limits(board: KnownBoard, cell: Cell, trip_a: float, charge_trip_a: float) -> _Tables:
    tables: _Tables = {"discharge_max_a": trip_a}
    if charge_trip_a == board.most_a:
        tables["charge_max_a"] = charge_trip_a
    if board.short_circuit_a < 3 * trip_a:
        tables["short_circuit_a"] = board.short_circuit_a
    own = cell.limits
    return tables | {
        "cell_max_v": Unset(own.cell_max_v, "these four come from the cell file"),
        "cell_min_v": Unset(own.cell_min_v),
        "charge_min_c": Unset(own.charge_min_c),
        "charge_max_c": Unset(own.charge_max_c),
    }


def _lines(board: KnownBoard, heated: bool) -> Noted:
    lines: _Tables = {}
    if not board.precharge_by_chip and (board.precharge_ohm or board.afe["chip"] != "bq76952"):
        lines["precharge"] = Noted(22, "the switch of the precharge resistor")
    lines["heater"] = Noted(12, "a heating pad, with a thermal cut-out") if heated else Unset(12)
    lines["contactor"] = Unset(16, "in series, it backs up a FET that has failed shorted")
    lines["host_off"] = Unset(21, "cuts the Pi's supply before the Pi empties a parked pack")
    return Noted(lines, "BCM numbers. docs/outputs.md has the circuits.")


def _use(answers: Answers, cell: Cell, heated: bool) -> _Tables:
    page = {"address": Noted("127.0.0.1", '"0.0.0.0" shows the page to your whole network')}
    if not answers.home:
        return {"links": {"web": page}}
    usual = _USUAL_V[0] <= answers.series * min(cell.full_v, cell.limits.cell_max_v) <= _USUAL_V[1]
    inverter = answers.inverter or ("pylontech" if usual else "victron")
    try:
        profile_of(inverter)
    except ValueError as error:
        raise InputError(f"--inverter: {error}") from None
    can = {"profile": Noted(inverter, "your inverter's make or dialect"), "channel": "can0"}
    thermal = {"heater_supply": Noted("pack", 'or "external", if the mains feeds it')}
    return ({"thermal": thermal} if heated else {}) | {"links": {"can": can, "web": page}}


def _on(board: KnownBoard, comment: str) -> str:
    return comment if "shunt_mohm" in board.afe else f"CHECK this on your board: {comment}"


def _down(amps: float) -> float:
    return math.floor(amps) if amps >= 10 else math.floor(10 * amps) / 10
