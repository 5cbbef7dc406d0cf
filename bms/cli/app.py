"""The `bms` command. Each command imports its own module, so that help comes at once."""

import os
import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from bms.cli import options as o
from bms.cli.design import app as design
from bms.cli.grouped_help import GroupedHelp
from bms.errors import InputError
from hal.errors import HardwareError

if TYPE_CHECKING:
    from bms.lab.reader.hints import Hints

app = typer.Typer(
    cls=GroupedHelp,
    help="Cellwarden, a battery management system. Try: bms sim demo",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(design, name="design")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        from bms import versions

        print(f"cellwarden {versions.version()}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
def calibrate(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Compare a running BMS with a meter, and print the corrections for the pack file."""
    from bms.cli.calibrate import show_calibration

    show_calibration(pack, state_dir)


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
def probe(
    bus: Annotated[int, typer.Option(metavar="N", min=0, max=255, help="/dev/i2c-N.")] = 1,
) -> None:
    """Find the chip by reading only, and print a starting pack file."""
    from bms.service.probe import probe_bus

    print(probe_bus(bus))


@app.command()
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


@app.command()
def install(
    pack: Annotated[str, typer.Argument(metavar="PACK", help="A pack file, or a bank file.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print each action.")] = False,
) -> None:
    """Install or update the service, and start it. Needs sudo."""
    from bms.cli import install as command

    command.install(pack, dry_run)


@app.command()
def status(state_dir: o.StateDir = None, as_json: o.Json = False) -> None:
    """Show the running BMS's readings, switches and faults."""
    from bms.cli import operate

    operate.status(state_dir, as_json)


@app.command()
def events(
    state_dir: o.StateDir = None,
    last: Annotated[int, typer.Option(metavar="N", min=1, max=10**9, help="How many.")] = 50,
    export: Annotated[
        int | None,
        typer.Option(metavar="NUMBER", min=1, max=10**18, help="Write this fault's measurements."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="LOG.csv", help="Where to.")] = None,
    as_json: o.Json = False,
) -> None:
    """Show the event log, or export a fault for `bms replay`."""
    from bms.cli import events as command

    command.events(state_dir, last, export, out, as_json)


@app.command()
def history(
    state_dir: o.StateDir = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=36_500, help="How far back.")] = 14,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write a log.")] = None,
    as_json: o.Json = False,
) -> None:
    """Show the stored days, or export them for `bms replay`, `report` and `diagnose`."""
    from bms.cli import history as command

    command.history(state_dir, days, out, as_json)


@app.command()
def reload(state_dir: o.StateDir = None) -> None:
    """Apply the edited pack file to the running BMS, with its switches left closed."""
    from bms.cli import operate

    operate.reload(state_dir)


@app.command()
def support(
    out: Annotated[Path, typer.Option(metavar="FILE.zip", help="The archive to write.")],
    state_dir: o.StateDir = None,
    trace: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Add one of `bms run --trace`.")
    ] = None,
) -> None:
    """Gather what a bug report needs, and no secret."""
    from bms.service.support import write_archive

    print(write_archive(out, state_dir, trace or []))


@app.command()
def clear(state_dir: o.StateDir = None) -> None:
    """Unlock the running BMS's locked faults."""
    from bms.cli import operate

    operate.clear(state_dir)


@app.command()
def set_soc(
    percent: Annotated[
        float, typer.Argument(metavar="PERCENT", help="From 0 to 100.", callback=o.within(0, 100))
    ],
    state_dir: o.StateDir = None,
) -> None:
    """Tell the running BMS its true SOC."""
    from bms.cli import operate

    operate.tell(state_dir, "set-soc", percent=percent)


@app.command()
def forget_cell(
    cell: Annotated[int, typer.Argument(metavar="N", min=1, max=9999, help="Counted from 1.")],
    state_dir: o.StateDir = None,
) -> None:
    """Tell the running BMS that a cell has been replaced."""
    from bms.cli import operate

    operate.tell(state_dir, "forget-cell", cell=cell)


@app.command()
def off(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Open both switches and stop balancing."""
    from bms.service.off import turn_off

    print(turn_off(pack, state_dir))


@app.command()
def on(state_dir: o.StateDir = None) -> None:
    """Withdraw `bms off` from the running BMS."""
    from bms.cli import operate

    operate.on(state_dir)


@app.command()
def ship(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Turn everything off, and power the chip down."""
    from bms.service import off as command

    print(command.ship(pack, state_dir))


def _hints(
    columns: list[str] | None,
    units: list[str] | None,
    current_sign: str | None,
    select: list[str] | None,
) -> "Hints":
    from bms.lab.reader.hints import parse_hints

    return parse_hints(columns or (), units or (), current_sign, select or ())


def main() -> NoReturn:
    # So that a half-written file is removed on these too. Under nohup, SIGHUP stays ignored.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(exit_status(sys.argv[1:]))


def exit_status(arguments: list[str]) -> int:
    """0 done; 1 an expectation failed or hardware could not be used; 2 bad input."""
    try:
        status = app(_completed(arguments), prog_name="bms", standalone_mode=False)
        sys.stdout.flush()
        return status if isinstance(status, int) else 0
    except InputError as error:
        return _fail(str(error), 2)
    except HardwareError as error:
        return _fail(str(error), 1)
    except typer.Abort:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename or 'Output'}: {error.strerror}.", 1)
    except Exception as error:
        # Typer's usage errors have no public base class in every version.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "bms")
        return _fail(f"{error.format_message()}\nSee `{command} --help`.", 2)


def _completed(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, and takes -5 for an option."""
    if arguments[:1] in (["set-soc"], ["forget-cell"]) and "--" not in arguments:
        negative = [word for word in arguments if re.fullmatch(r"-[0-9.]+", word)]
        return [*(word for word in arguments if word not in negative), "--", *negative]
    if arguments[:1] == ["commission"] and "--sim" in arguments:
        after = arguments.index("--sim") + 1
        if after == len(arguments) or arguments[after].startswith("--"):
            return [*arguments[:after], "sound", *arguments[after:]]
    return arguments


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status
