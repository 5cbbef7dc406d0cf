"""Stands between the BMS and its buses, lines and clock, and notes all that passes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from bms.settings.afe import Afe
from bms.settings.modules import Wires, open_front_end
from hal.clock import Clock
from hal.errors import HardwareError
from hal.front_end import Ships
from hal.lines import Lines

# The bus or line; what was asked; and the answer, which is text if it failed.
# A transfer asks with its address, the bytes written and the count to read.
Call = tuple[int | str, tuple[int, bytes, int] | bool | None, bytes | bool | str | None]


class Tape:
    """It is a clock too. Only the control thread may use it."""

    def __init__(self, clock: Clock) -> None:
        # None until a chip is behind it.
        self.afe: Afe | None = None
        # By name, what the BMS holds that is not part of its state.
        self.outside: dict[str, Any] = {"clock": self}
        self._clock = clock
        self._times: list[float] = []
        self._calls: list[Call] = []

    def now_s(self) -> float:
        self._times.append(now_s := self._clock.now_s())
        return now_s

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)

    def take(self) -> tuple[list[float], list[Call]]:
        """The clock's readings and the calls, since the last time."""
        taken, self._times, self._calls = (self._times, self._calls), [], []
        return taken

    def open(self, afe: Afe, series: int, wires: Wires) -> Ships:
        self.afe = afe
        boot = self._line("boot", wires.boot) if wires.boot else None
        alert = self._line("alert", wires.alert) if wires.alert else None
        return open_front_end(afe, series, partial(self._bus, wires), self, boot, alert)

    def lines(self, lines: Lines) -> Lines:
        return Lines(
            {name: self._line(name, line) for name, line in lines.outputs.items()},
            {name: self._line(name, line) for name, line in lines.inputs.items()},
        )

    def _bus(self, wires: Wires, number: int) -> "_Bus":
        bus: _Bus = self.outside.setdefault(f"bus {number}", _Bus(self._note, number, wires))
        return bus

    def _line(self, name: str, line: Any) -> "_Line":
        self.outside[f"line {name}"] = taped = _Line(self._note, str(name), line)
        return taped

    def _note(self, call: Call) -> None:
        self._calls.append(call)


class _Bus:
    def __init__(self, note: Callable[[Call], None], number: int, wires: Wires) -> None:
        self._note, self._number, self._bus = note, number, wires.bus(number)

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        asked = address, write, read_count
        try:
            reply = self._bus.transfer(address, write, read_count)
        except OSError as error:
            self._note((self._number, asked, f"{error.errno or 0} {error.strerror or error}"))
            raise
        self._note((self._number, asked, reply))
        return reply


@dataclass(eq=False)
class _Line:
    note: Callable[[Call], None]
    name: str
    line: Any

    def set(self, active: bool) -> None:
        self._call(active, partial(self.line.set, active))

    def get(self) -> bool:
        return bool(self._call(None, self.line.get))

    def _call(self, asked: bool | None, call: Callable[[], bool | None]) -> bool | None:
        try:
            answer = call()
        except HardwareError as error:
            self.note((self.name, asked, str(error)))
            raise
        self.note((self.name, asked, answer))
        return answer
