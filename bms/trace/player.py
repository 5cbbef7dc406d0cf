"""Runs the real driver and controller on a trace, until they do what the recording did not."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from bms.control.snapshot import Snapshot
from bms.loop import ControlLoop
from bms.settings.afe import Afe
from bms.settings.modules import Wires, check_wiring
from bms.settings.validation import validate
from bms.storage import saved_state
from bms.trace import checkpoint
from bms.trace.file import damaged, read_lines
from bms.trace.records import FAILED, Header, Record, command_from, event_row, pack_from, request
from bms.trace.steps import Steps
from bms.trace.tape import Tape
from hal.errors import HardwareError
from hal.lines import Input, Lines, Output

_Model = TypeVar("_Model", bound=BaseModel)
_Event = tuple[float, str, str]


class Parting(NamedTuple):
    time_s: float
    line: int
    text: str


class _Parted(BaseException):
    """The loop goes on after any Exception."""


class Player:
    def __init__(self, path: Path) -> None:
        """Raises InputError, also for damage at the very end."""
        self.path = path
        count = sum(1 for _ in read_lines(path))
        if count < 2:
            raise damaged(path, count + 2, "it ends before its first step")
        self._lines = read_lines(path)
        self.header = self._parse(Header, *next(self._lines))
        self.pack = pack_from(self.header.settings, str(path))
        self.afe = validate(Afe, self.header.afe, path, "afe")
        check_wiring(str(path), self.pack.series, self.afe)
        self.recorded: list[_Event] = []
        self.events: list[_Event] = []
        self.parting: Parting | None = None
        # Why the run could not start or stop, if so.
        self.errors: list[str] = []
        self._board = _Board()
        self._published: list[Snapshot] = []

    def play(self) -> Iterator[Snapshot]:
        steps: Steps | None = self._begin()
        for number, text in self._lines:
            record = self._parse(Record, number, text)
            self.recorded += record.events
            if steps:
                steps = steps if self._follow(steps, number, record) else None
                yield from self._published
                self._published.clear()

    def _begin(self) -> Steps | None:
        pack, board, tape = self.pack, self._board, Tape(self._board)
        pins = pack.gpio.pins
        boot, alert = (_Line(board, name) if name in pins else None for name in ("boot", "alert"))
        front_end = tape.open(self.afe, pack.series, Wires(lambda n: _Bus(board, n), boot, alert))
        lines = tape.lines(
            Lines(
                {name: _Line(board, name) for name in Output if name in pins},
                {name: _Line(board, name) for name in Input if name in pins},
            )
        )
        self._forget: Callable[[], object] = tape.take
        listener = self._published.append
        if self.header.checkpoint is None:
            try:
                memory = saved_state.decode(self.header.state or {}, pack, widen=0.0)
            except ValidationError:
                raise damaged(self.path, 2, "its starting state is invalid") from None
            return Steps(ControlLoop(pack, front_end, listener, lines, memory), front_end, tape)
        try:
            outside = tape.outside | {"listener": listener, "commands": deque()}
            loop, front_end = checkpoint.restore(self.header.checkpoint, outside, pack)
            return Steps(loop, front_end, tape)
        except Exception as error:
            cause = f"this code cannot take up the state of version {self.header.version}"
            self.parting = Parting(0.0, 2, f"{cause} ({error!r})")
            return None

    def _follow(self, steps: Steps, number: int, record: Record) -> bool:
        """Returns whether the recording can still answer the code."""
        board, error = self._board, None
        board.load(record)
        self._forget()
        try:
            commands = [command_from(*each, str(self.path)) for each in record.commands]
        except (LookupError, ValidationError):
            raise damaged(self.path, number, "a command is invalid") from None
        try:
            for command in commands:
                steps.loop.submit(command)
            steps.do(record.do)
        except HardwareError as failure:
            self.errors.append(error := str(failure))
        except _Parted:
            pass
        except Exception as failure:
            board.parted = board.parted or f"the code fails with {failure!r}"
        events = [event_row(event) for snapshot in self._published for event in snapshot.events]
        self.events += events
        lost = board.parted or board.left_over()
        why = lost or _difference([*events, error], [*record.events, record.error])
        if why and not self.parting:
            self.parting = Parting(record.times[0] if record.times else board.now_s(), number, why)
        return not lost

    def _parse(self, model: type[_Model], number: int, text: bytes) -> _Model:
        try:
            return model.model_validate(json.loads(text))
        except (ValueError, RecursionError):
            raise damaged(self.path, number, "it is no record of this format") from None


def _difference(ours: list[Any], theirs: list[Any]) -> str | None:
    def told(what: Any) -> str:
        return f"`{what[2] if isinstance(what, tuple) else what}`" if what else "nothing"

    for one, other in zip_longest(filter(None, ours), filter(None, theirs)):
        if one != other:
            return f"the code gives {told(one)}, where the recording has {told(other)}"
    return None


class _Board:
    """The recorded hardware and clock, for one step at a time."""

    def __init__(self) -> None:
        self.parted: str | None = None
        self._times, self._calls = deque([0.0]), deque[tuple[str, str, str]]()

    def load(self, record: Record) -> None:
        self._times, self._calls = deque(record.times or [self._times[-1]]), deque(record.calls)

    def now_s(self) -> float:
        """Code that looks at the clock more often is no other code for that."""
        return self._times.popleft() if len(self._times) > 1 else self._times[0]

    def sleep(self, seconds: float) -> None:
        """The next reading has the time."""

    def answer(self, asked: tuple[str, str]) -> str:
        if self.parted or not self._calls or self._calls[0][:2] != asked:
            why = f"the code asks `{': '.join(asked)}`, where the recording has {self._next()}"
            self.parted = self.parted or why
            raise _Parted
        return self._calls.popleft()[2]

    def left_over(self) -> str | None:
        if self._calls:
            return f"the code asks nothing more, where the recording has {self._next()}"
        return None

    def _next(self) -> str:
        return f"`{': '.join(self._calls[0][:2])}`" if self._calls else "nothing more"


@dataclass
class _Bus:
    board: _Board
    number: int

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        answer = self.board.answer(request(self.number, (address, write, read_count)))
        if answer.startswith(FAILED):
            number, _, text = answer.removeprefix(FAILED).partition(" ")
            raise OSError(int(number), text)
        return bytes.fromhex(answer)


@dataclass
class _Line:
    board: _Board
    name: str

    def set(self, active: bool) -> None:
        self._ask(active)

    def get(self) -> bool:
        return self._ask(None) == "1"

    def _ask(self, asked: bool | None) -> str:
        if (answer := self.board.answer(request(self.name, asked))).startswith(FAILED):
            raise HardwareError(answer.removeprefix(FAILED))
        return answer
