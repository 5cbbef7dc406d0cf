"""The `bms` command: its table of commands, its help, and how it ends."""

import os
import re
import signal
import sys
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from bms.errors import InputError
from hal.errors import HardwareError

# By their heading in the help: a module of `bms.cli.commands`, and its commands.
GROUPS = {
    "Describe and try a pack": ("packs", "init check rehearse sim design"),
    "Set up a board": ("boards", "probe commission calibrate install"),
    "Run": ("running", "run bank"),
    "Operate a running BMS": (
        "operating",
        "status events history reload clear off on set-soc forget-cell ship",
    ),
    "Work with logs": ("logs", "inspect replay report diagnose fit"),
    "Report a problem": ("operating", "support"),
}
_MODULES = {name: module for module, names in GROUPS.values() for name in names.split()}


class _GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, (_, names) in GROUPS.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(200))
                for name in names.split()
            ]
            with formatter.section(title):
                formatter.write_dl(rows)


def build(wanted: str = "") -> typer.Typer:
    """With the `wanted` command alone if there is such a one, which starts sooner."""
    app = typer.Typer(
        cls=_GroupedHelp,
        help="Cellwarden, a battery management system. Try: bms sim demo",
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(_start)
    for name in [wanted] if wanted in _MODULES else _MODULES:
        if name == "design":
            app.add_typer(import_module("bms.cli.design").app, name=name)
        else:
            module = import_module(f"bms.cli.commands.{_MODULES[name]}")
            app.command(name)(getattr(module, name.replace("-", "_")))
    return app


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
        app = build(*arguments[:1])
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
