"""The commands that describe and try a pack."""

from pathlib import Path
from typing import Annotated

import typer

from bms.cli import options as o


def init(
    cell: Annotated[
        str | None, typer.Option("--cell", metavar="CELL", help="A shipped name, or a cell file.")
    ] = None,
    series: Annotated[int | None, o.count("Cells in series.")] = None,
    parallel: Annotated[int | None, o.count("Cells in parallel. Default: 1.")] = None,
    board: Annotated[
        str | None,
        typer.Option("--board", metavar="BOARD", help="A known board, or the chip on your own."),
    ] = None,
    use: Annotated[o.Use | None, typer.Option(help="Default: home.")] = None,
    inverter: Annotated[
        str | None, typer.Option(metavar="MAKE", help="Such as deye or victron.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="PACK", help="The file to write.")] = Path(
        "pack.toml"
    ),
) -> None:
    """Write a complete pack file. On a terminal it asks for what is not given."""
    from bms.cli import init as command

    command.init(cell, series, parallel, board, use, inverter, out)


def check(
    pack: o.Pack,
    everything: Annotated[
        bool, typer.Option("--all", help="Add every fault and register.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Validate a pack file, and show its warnings and main limits."""
    from bms.cli import check as command

    command.check(pack, everything, as_json)


def rehearse(
    pack: o.Pack,
    days: Annotated[
        int, typer.Option(metavar="N", min=1, max=365, help="Of each season. Storage gets 4 N.")
    ] = 90,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**32, help="For the cells and the sensors.")
    ] = 0,
    report: o.Report = None,
    as_json: o.Json = False,
) -> None:
    """Live through seasons and failures with a pack file, and judge the outcomes."""
    from bms.cli.rehearse import show_rehearsal

    if not show_rehearsal(pack, days, seed, report, as_json):
        raise typer.Exit(1)


def sim(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="SCENARIO", help="Scenario files, or shipped names."),
    ] = None,
    config: Annotated[
        str | None, typer.Option(metavar="PACK", help="Use this pack, not the scenario's.")
    ] = None,
    afe: Annotated[
        o.AfeKind | None, typer.Option(help=f"{o.AFE_HELP} Default: emulated, if the pack fits.")
    ] = None,
    out: o.Out = None,
    report: o.Report = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="RESULTS.xml", help="Write the verdicts as JUnit XML.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="END.json", help="Write the cells' and BMS's end state.")
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="END.json", readable=False, help="Start from one.")
    ] = None,
    as_json: o.Json = False,
    every: Annotated[bool, typer.Option("--all", help="Run every shipped scenario.")] = False,
    list_names: Annotated[bool, typer.Option("--list", help="List shipped scenarios.")] = False,
) -> None:
    """Run scenarios on the simulator, as fast as they go."""
    from bms.cli import sim as command
    from bms.simulation.run import Setup
    from bms.simulation.suite import Files

    setup, files = Setup(config, afe, resume), Files(out, report, save, junit)
    if list_names:
        command.list_scenarios(as_json)
    elif not command.sim(scenarios or [], every, setup, files, as_json):
        raise typer.Exit(1)
