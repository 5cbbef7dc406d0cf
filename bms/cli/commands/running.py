"""The commands that run the BMS."""

from pathlib import Path
from typing import Annotated

import typer

from bms.cli import options as o


def run(
    pack: o.Pack,
    sim: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="Use the simulator, not the board.")
    ] = None,
    state_dir: o.StateDir = None,
    out: o.Out = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Record the bus, for `bms replay`.")
    ] = None,
    duration: o.Duration = None,
) -> None:
    """Run in real time, until SIGTERM or Ctrl-C."""
    from bms.cli import run as command

    command.run(pack, sim, state_dir, out, duration, trace)


def bank(
    bank: Annotated[str, typer.Argument(metavar="BANK", help="A bank file, or a shipped name.")],
    duration: o.Duration = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where it keeps each pack's last limits.")
    ] = None,
) -> None:
    """Show several running packs to an inverter as one battery."""
    from bms.service.bank import run_bank

    run_bank(bank, duration, state_dir)
