"""`bms init`. It asks on stderr."""

import os
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bms.cli.check import overview
from bms.errors import InputError
from bms.settings.boards import BOARDS
from bms.settings.files import locate, shipped_names
from bms.settings.links import INVERTERS, profile_of
from bms.settings.starter import Answers, starter
from bms.storage.output_file import refuse_overwriting, whole_file

_Answer = TypeVar("_Answer")


def init(
    cell: str | None,
    series: int | None,
    parallel: int | None,
    board: str | None,
    use: str | None,
    inverter: str | None,
    out: Path,
) -> None:
    refuse_overwriting(out)
    if out.is_file():
        raise InputError(f"{out} is there already. Remove it, or give another --out.")
    if sys.stdin.isatty():
        cells = f"Your cell: a cell file, or one of {', '.join(shipped_names('cell'))}"
        cell = cell or _ask(cells, None, _cell)
        series = series or _ask("Cells in series", None, _count)
        parallel = parallel or _ask("Cells in parallel", "1", _count)
        use = use or _ask("For a home or a vehicle", "home", _one_of("home", "vehicle"))
        boards = f"Your board, or the chip on your own: {', '.join(BOARDS)}"
        board = board or _ask(boards, "", _one_of("", *BOARDS)) or None
        if use == "home" and not inverter:
            makes = f"Your inverter's make or dialect: {', '.join(INVERTERS)}"
            inverter = _ask(makes, "", lambda text: text and profile_of(text) and text)
    if not (cell and series):
        raise InputError("Give --cell and --series, as in: bms init --cell eve-lf280k --series 16")
    if inverter and use == "vehicle":
        raise InputError("--inverter goes with --use home.")
    path = locate(cell, "cell")
    if cell not in shipped_names("cell") and not path.is_absolute():
        cell = os.path.relpath(path.resolve(), out.resolve().parent)
    answers = Answers(cell, series, parallel or 1, board, use != "vehicle", inverter)
    text, pack = starter(answers, out)
    with whole_file(out) as file:
        file.write(text)
    print(f"Wrote {out}.", *overview(pack), sep="\n")
    print(f"Read it through, and then run: bms rehearse {out}")


def _ask(question: str, default: str | None, read: Callable[[str], _Answer]) -> _Answer:
    usual = "" if default is None else f" [{default or 'Enter for the usual'}]"
    while True:
        print(textwrap.fill(f"{question}{usual}:", 100), end=" ", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("There was no answer, and nothing was written.")
        try:
            return read(line.strip() or default or "")
        except ValueError as error:
            print(error, file=sys.stderr)


def _cell(name: str) -> str:
    locate(name, "cell")
    return name


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text[:9]) <= 1000):
        raise ValueError("Give a whole number from 1 to 1000.")
    return int(text)


def _one_of(*choices: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"Give one of {', '.join(filter(None, choices))}.")
        return text.lower()

    return read
