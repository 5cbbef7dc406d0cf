"""What a trace holds: a header, and then a record for each step."""

from dataclasses import asdict
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, FiniteFloat, TypeAdapter

from bms.control.commands import Command, Reload, Report
from bms.control.snapshot import Event
from bms.safety import signals
from bms.settings.cell import Cell
from bms.settings.pack import Pack
from bms.settings.pack_file import build_pack
from bms.settings.secrets import without_secrets
from bms.settings.validation import validate
from bms.trace.steps import Action
from bms.trace.tape import Call
from bms.wording import event_text

_SIGNALS = {name: s for name, s in vars(signals).items() if isinstance(s, signals.Signal)}
_COMMANDS = {kind.__name__: kind for kind in get_args(Command)}
# A failed call's answer begins with this.
FAILED = "!"


class Header(BaseModel):
    version: str
    # The date of the run's time zero, by the host's clock.
    unix_s: FiniteFloat
    simulated: bool
    settings: dict[str, Any]
    # What the driver was told, which a simulation may have chosen.
    afe: dict[str, Any]
    # The saved state that the run began with, or else all its state at some later cycle.
    state: dict[str, Any] | None = None
    checkpoint: Any = None


class Record(BaseModel):
    do: Action
    times: list[FiniteFloat] = []
    commands: list[tuple[str, dict[str, Any]]] = []
    # The bus and address or the line, what was asked, and the answer.
    calls: list[tuple[str, str, str]] = []
    events: list[tuple[FiniteFloat, str, str]] = []
    error: str | None = None


class Step(NamedTuple):
    """As the control thread leaves it. Another turns it into text."""

    do: Action
    times: list[float]
    calls: list[Call]
    commands: list[Command]
    events: list[Event]
    error: str | None

    def record(self) -> dict[str, Any]:
        content = self._asdict() | {
            "calls": [(*request(call[0], call[1]), _answer(call[2])) for call in self.calls],
            "commands": [_command(command) for command in self.commands],
            "events": [event_row(event) for event in self.events],
        }
        return {key: value for key, value in content.items() if value}


def event_row(event: Event) -> tuple[float, str, str]:
    return event.time_s, event.kind, event_text(event)


def request(target: int | str, asked: tuple[int, bytes, int] | bool | None) -> tuple[str, str]:
    if isinstance(asked, tuple):
        address, write, count = asked
        return (
            f"i2c-{target} {address:#04x}",
            f"write {write.hex()}{f' read {count}' * bool(count)}",
        )
    return f"line {target}", "get" if asked is None else f"set {asked:d}"


def settings_of(pack: Pack) -> dict[str, Any]:
    """The cell file is given whole, so that no other file is needed."""
    return {"pack": without_secrets(pack.tables), "cell": pack.cell.whole}


def pack_from(settings: dict[str, Any], source: str) -> Pack:
    cell = validate(Cell, settings.get("cell"), source)
    return build_pack(settings.get("pack", {}), source, cell=cell)


def command_from(name: str, keys: dict[str, Any], source: str) -> Command:
    """Raises LookupError or ValueError."""
    if name == Reload.__name__:
        return Reload(pack_from(keys, source))
    if name == Report.__name__:
        problem = keys["problem"] and str(keys["problem"])
        return Report(_SIGNALS[str(keys["signal"])], problem, bool(keys["lasting"]))
    command: Command = TypeAdapter(_COMMANDS[name]).validate_python(keys)
    return command


def _command(command: Command) -> tuple[str, dict[str, Any]]:
    if isinstance(command, Reload):
        return Reload.__name__, settings_of(command.pack)
    keys = asdict(command)
    if isinstance(command, Report):
        keys["signal"] = next(name for name, s in _SIGNALS.items() if s is command.signal)
    return type(command).__name__, keys


def _answer(answer: bytes | bool | str | None) -> str:
    if isinstance(answer, str):
        return FAILED + answer
    return answer.hex() if isinstance(answer, bytes) else "" if answer is None else f"{answer:d}"
