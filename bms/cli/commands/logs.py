"""The commands that work with logs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bms.cli import options as o
from bms.errors import InputError

if TYPE_CHECKING:
    from bms.lab.reader.hints import Hints


def inspect(
    log: o.Log,
    columns: o.Columns = None,
    units: o.Units = None,
    current_sign: o.CurrentSign = None,
    select: o.Select = None,
    as_json: o.Json = False,
) -> None:
    """Show how a log is understood."""
    from bms.cli import inspect as command

    command.inspect(log, _hints(columns, units, current_sign, select), as_json)


def replay(
    log: o.Log,
    config: Annotated[
        str | None, typer.Option(metavar="PACK", help="The pack that was logged.")
    ] = None,
    cell: Annotated[
        str | None, typer.Option("--cell", metavar="CELL", help="Or just its cell.")
    ] = None,
    capacity_ah: Annotated[
        float | None, o.amount("AH", 0.001, 2000, "With --cell. Default: the cell's own.")
    ] = None,
    series: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=1000, help="With --cell, for a log of a pack's voltage."
        ),
    ] = None,
    method: Annotated[
        o.Method | None, typer.Option(help="Plain coulomb counting, or the full estimator.")
    ] = None,
    initial_soc: Annotated[
        float | None, o.amount("PERCENT", 0, 100, "A saved SOC, which may be wrong.")
    ] = None,
    afe: Annotated[o.AfeKind, typer.Option(help=o.AFE_HELP)] = o.AfeKind.DIRECT,
    out: o.Out = None,
    report: o.Report = None,
    columns: o.Columns = None,
    units: o.Units = None,
    current_sign: o.CurrentSign = None,
    select: o.Select = None,
    as_json: o.Json = False,
) -> None:
    """Feed a recorded log through the BMS, or run a bus trace again."""
    from bms.trace.file import is_trace

    if is_trace(log):
        from bms.cli.trace import show_trace

        given = config, cell, capacity_ah, series, method, initial_soc, columns, units, select
        if any(option is not None for option in (*given, current_sign)):
            raise InputError(f"{log} is a trace, which has its own settings. Leave those out.")
        if not show_trace(log, out, report, as_json):
            raise typer.Exit(1)
        return
    from bms.cli.replay import show_replay
    from bms.simulation.replay import Options

    chosen = Options(config, cell, capacity_ah, initial_soc, afe, out, report, series, method)
    show_replay(log, _hints(columns, units, current_sign, select), chosen, as_json)


def report(
    log: o.Log,
    out: Annotated[Path, typer.Option(metavar="REPORT.html", help="The page to write.")],
    reference: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", readable=False, help="Another run, or a true SOC. May repeat."),
    ] = None,
    capacity_ah: Annotated[
        float | None, o.amount("AH", 0.001, 2000, "Take the reference's SOC from its counter.")
    ] = None,
    columns: o.Columns = None,
    units: o.Units = None,
    current_sign: o.CurrentSign = None,
    select: o.Select = None,
) -> None:
    """Plot a run, or any log, on one page that works offline."""
    from bms.lab.report.from_log import write_report

    hints = _hints(columns, units, current_sign, select)
    write_report(log, hints, out, reference or [], capacity_ah)
    print(f"Wrote {out}.")


def diagnose(
    log: o.Log,
    columns: o.Columns = None,
    units: o.Units = None,
    current_sign: o.CurrentSign = None,
    select: o.Select = None,
    as_json: o.Json = False,
) -> None:
    """Find a logged pack's weak and unbalanced cells."""
    from bms.cli import diagnose as command

    command.diagnose(log, _hints(columns, units, current_sign, select), as_json)


def fit(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG",
            help="Tests of one cell, each from full. Or one BPX file.",
            readable=False,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CELL.toml", help="The cell file to write.")],
    source: Annotated[str | None, typer.Option(metavar="TEXT", help="Who measured what.")] = None,
    temperatures: Annotated[
        str | None, typer.Option(metavar="0,25", help="Fit only the logs near these °C.")
    ] = None,
    soc_points: Annotated[
        str | None, typer.Option(metavar="10,50,90", help="Make tables only at these percents.")
    ] = None,
    report: o.Report = None,
    columns: o.Columns = None,
    units: o.Units = None,
    current_sign: o.CurrentSign = None,
    select: o.Select = None,
    as_json: o.Json = False,
) -> None:
    """Make a cell file from slow, pulse and drive logs, or from a BPX file."""
    from bms.lab.bpx import is_bpx

    if any(map(is_bpx, logs)):
        from bms.cli.bpx import convert

        if logs[1:] or report or temperatures or soc_points:
            raise InputError("A BPX file goes alone, with only --out, --source and --json.")
        convert(logs[0], out, source, as_json)
        return
    from bms.cli.fit import fit_cell

    hints = _hints(columns, units, current_sign, select)
    fit_cell(logs, hints, out, report, source, temperatures, soc_points, as_json)


def _hints(
    columns: list[str] | None,
    units: list[str] | None,
    current_sign: str | None,
    select: list[str] | None,
) -> "Hints":
    from bms.lab.reader.hints import parse_hints

    return parse_hints(columns or (), units or (), current_sign, select or ())
