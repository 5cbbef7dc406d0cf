"""The commands that set up a board."""

from pathlib import Path
from typing import Annotated

import typer

from bms.cli import options as o


def probe(
    bus: Annotated[int, typer.Option(metavar="N", min=0, max=255, help="/dev/i2c-N.")] = 1,
) -> None:
    """Find the chip by reading only, and print a starting pack file."""
    from bms.service.probe import probe_bus

    print(probe_bus(bus))


def commission(
    pack: o.Pack,
    sim: Annotated[
        str | None,
        typer.Option(
            metavar="SCENARIO",
            help="Have a simulated technician test a board: `sound` (the default), one with a "
            "mistake such as `swapped-taps`, or a scenario's.",
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report here too, as Markdown.")
    ] = None,
    state_dir: o.StateDir = None,
    afresh: Annotated[bool, typer.Option("--afresh", help="Do not resume.")] = False,
) -> None:
    """Lead through the bench test of a new board, and judge each step."""
    from bms.cli.commission import show_commissioning

    if not show_commissioning(pack, sim, state_dir, report, afresh):
        raise typer.Exit(1)


def calibrate(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Compare a running BMS with a meter, and print the corrections for the pack file."""
    from bms.cli.calibrate import show_calibration

    show_calibration(pack, state_dir)


def install(
    pack: Annotated[str, typer.Argument(metavar="PACK", help="A pack file, or a bank file.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print each action.")] = False,
) -> None:
    """Install or update the service, and start it. Needs sudo."""
    from bms.cli import install as command

    command.install(pack, dry_run)
