"""The commands that operate a running BMS, or report a problem with it."""

from pathlib import Path
from typing import Annotated

import typer

from bms.cli import options as o


def status(state_dir: o.StateDir = None, as_json: o.Json = False) -> None:
    """Show the running BMS's readings, switches and faults."""
    from bms.cli import operate

    operate.status(state_dir, as_json)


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


def history(
    state_dir: o.StateDir = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=36_500, help="How far back.")] = 14,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write a log.")] = None,
    as_json: o.Json = False,
) -> None:
    """Show the stored days, or export them for `bms replay`, `report` and `diagnose`."""
    from bms.cli import history as command

    command.history(state_dir, days, out, as_json)


def reload(state_dir: o.StateDir = None) -> None:
    """Apply the edited pack file to the running BMS, with its switches left closed."""
    from bms.cli import operate

    operate.reload(state_dir)


def clear(state_dir: o.StateDir = None) -> None:
    """Unlock the running BMS's locked faults."""
    from bms.cli import operate

    operate.clear(state_dir)


def off(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Open both switches and stop balancing."""
    from bms.service.off import turn_off

    print(turn_off(pack, state_dir))


def on(state_dir: o.StateDir = None) -> None:
    """Withdraw `bms off` from the running BMS."""
    from bms.cli import operate

    operate.on(state_dir)


def set_soc(
    percent: Annotated[
        float, typer.Argument(metavar="PERCENT", help="From 0 to 100.", callback=o.within(0, 100))
    ],
    state_dir: o.StateDir = None,
) -> None:
    """Tell the running BMS its true SOC."""
    from bms.cli import operate

    operate.tell(state_dir, "set-soc", percent=percent)


def forget_cell(
    cell: Annotated[int, typer.Argument(metavar="N", min=1, max=9999, help="Counted from 1.")],
    state_dir: o.StateDir = None,
) -> None:
    """Tell the running BMS that a cell has been replaced."""
    from bms.cli import operate

    operate.tell(state_dir, "forget-cell", cell=cell)


def ship(pack: o.Pack, state_dir: o.StateDir = None) -> None:
    """Turn everything off, and power the chip down."""
    from bms.service import off as command

    print(command.ship(pack, state_dir))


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
