"""`bms --help`, with the commands in groups."""

from typing import Any

from typer.core import TyperGroup

GROUPS = {
    "Describe and try a pack": "init check rehearse sim design",
    "Set up a board": "probe commission calibrate install",
    "Run": "run bank",
    "Operate a running BMS": "status events history reload clear off on set-soc forget-cell ship",
    "Work with logs": "inspect replay report diagnose fit",
    "Report a problem": "support",
}


class GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in GROUPS.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(200))
                for name in names.split()
            ]
            with formatter.section(title):
                formatter.write_dl(rows)
