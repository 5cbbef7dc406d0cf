"""Options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class AfeKind(StrEnum):
    EMULATED = "emulated"
    DIRECT = "direct"


class Method(StrEnum):
    COUNTING = "counting"
    KALMAN = "kalman"


class Use(StrEnum):
    HOME = "home"
    VEHICLE = "vehicle"


class Positive(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"


def within(lowest: float, highest: float) -> Callable[[float | None], float | None]:
    """Typer's own bounds would let nan through."""

    def checked(value: float | None) -> float | None:
        if value is not None and not lowest <= value <= highest:
            raise typer.BadParameter(f"{value:g} is not from {lowest:g} to {highest:g}.")
        return value

    return checked


def amount(metavar: str, lowest: float, highest: float, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, callback=within(lowest, highest))


def count(meaning: str) -> Any:
    return typer.Option(metavar="N", min=1, max=1000, help=meaning)


AFE_HELP = "The real driver on an emulated chip, or a front end with no chip."

Pack = Annotated[str, typer.Argument(metavar="PACK", help="A pack file, or a shipped name.")]
Log = Annotated[
    Path, typer.Argument(metavar="LOG", help="CSV, JSON Lines, xlsx or gzip.", readable=False)
]
Out = Annotated[Path | None, typer.Option(metavar="RUN.csv", help="Write a row for each cycle.")]
Report = Annotated[Path | None, typer.Option(metavar="REPORT.html", help="Write a page of plots.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Duration = Annotated[float | None, amount("SECONDS", 0.001, 1e10, "Stop after this long.")]
StateDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", readable=False, help="The folder of the database and the socket."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="ROLE=NAME", help="Choose a log's column, as in current=Iinst."
    ),
]
Units = Annotated[
    list[str] | None,
    typer.Option("--unit", metavar="ROLE=UNIT", help="Give a column's unit, as in current=mA."),
]
Select = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=VALUE", help="Read one pack's rows, as in Device=north."),
]
CurrentSign = Annotated[
    Positive | None, typer.Option(help="The direction that is positive in the log.")
]
