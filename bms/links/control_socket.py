"""The control socket. Its file mode is its access control: the owner and the group."""

import select
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bms.control.commands import BY_NAME, Command, ForgetCell, SetSoc
from bms.errors import InputError
from bms.links import unix_socket
from bms.links.feed import Feed

_REQUEST_S, _REQUEST_BYTES = 1.0, 256
_EFFECT_S = 3.0


class ControlSocket:
    def __init__(
        self,
        path: Path,
        feed: Feed,
        submit: Callable[[Command], bool],
        withdraw: Callable[[Command], bool],
        ship: Callable[[], None],
        unsaved: Callable[[Command], str | None],
        others: Mapping[str, Callable[[], dict[str, Any]]],
    ) -> None:
        """The caller must hold the folder's lock, since a socket left there is replaced.

        `unsaved` waits for the disk, and says why a restart would undo a command.
        `others` answer further commands, by name.
        """
        self._path = path
        self._feed = feed
        self._submit = submit
        self._withdraw = withdraw
        self._ship = ship
        self._unsaved = unsaved
        self._others = others
        self._closing = threading.Event()
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            path.unlink(missing_ok=True)
            with unix_socket.address(path) as name:
                self._socket.bind(name)
            # Nobody can connect before `listen`, so the mode is right in time.
            path.chmod(0o660)
            self._socket.listen(16)
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(2.0)
        self._thread = threading.Thread(target=self._serve, name="control socket", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        # Only a connection ends the thread's wait early.
        with suppress(OSError), socket.socket(socket.AF_UNIX) as waker:
            waker.setblocking(False)
            with unix_socket.address(self._path) as name:
                waker.connect(name)
        with suppress(OSError):
            self._path.unlink()
        self._thread.join(_EFFECT_S + _REQUEST_S)
        self._socket.close()

    def _serve(self) -> None:
        while not self._closing.is_set():
            try:
                connection, _ = self._socket.accept()
            except OSError as error:
                self._closing.wait(0 if isinstance(error, TimeoutError) else 0.1)
                continue
            with connection, suppress(OSError, ValueError):
                request = unix_socket.receive(connection, _REQUEST_S, _REQUEST_BYTES)
                # Whoever has given up waiting must not be obeyed later, unless it is to turn off.
                if request.get("command") not in ("off", "ship") and _has_left(connection):
                    continue
                reply = self._answer(request)
                connection.settimeout(_REQUEST_S)
                unix_socket.send(connection, reply)

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        name = str(request.get("command"))
        try:
            if name == "set-soc":
                return self._set_soc(request.get("percent"))
            if name == "forget-cell":
                return self._forget_cell(request.get("cell"))
            if name in self._others:
                return self._others[name]()
            if name == "status":
                return self._status()
            if (command := BY_NAME.get("off" if name == "ship" else name)) is None:
                return {"error": f"The running BMS knows no command {name}."}
            self.carry_out(command)
            unsaved = self._unsaved(command)
            if name == "ship":
                self._ship()
            return self._status() | {"unsaved": unsaved}
        except InputError as error:
            return {"error": str(error), "bad_input": True}
        except Exception as error:
            return {"error": str(error)}

    def _status(self) -> dict[str, Any]:
        if (status := self._feed.status_as_read()) is None:
            raise TimeoutError("The BMS is still starting. Try again.")
        return status

    def _set_soc(self, percent: Any) -> dict[str, Any]:
        if type(percent) not in (int, float) or not 0 <= percent <= 100:
            raise InputError("The SOC must be a number from 0 to 100.")
        return self._tell(SetSoc(abs(percent)), "SOC", "set")

    def _forget_cell(self, number: Any) -> dict[str, Any]:
        cells = self._feed.pack.cells
        if type(number) is not int or not 1 <= number <= cells:
            raise InputError(f"This pack has no cell {number!r}. Give one from 1 to {cells}.")
        return self._tell(ForgetCell(number), f"cell {number}", "forgotten")

    def _tell(self, command: Command, subject: str, done: str) -> dict[str, Any]:
        """The controller answers only in its event, such as "SOC set" or "SOC not set"."""
        self._feed.take_outcomes()
        self.carry_out(command)
        for text in reversed(self._feed.take_outcomes()):
            sentence = f"{text[0].upper()}{text[1:]}."
            if text.startswith(f"{subject} {done}"):
                return self._status() | {"outcome": sentence}
            if text.startswith(f"{subject} not {done}"):
                return {"error": f"{sentence} See `bms status`, and try again."}
        return {"error": "The BMS could not carry the command out. See `bms events`."}

    def carry_out(self, command: Command) -> None:
        """Raises TimeoutError, and then only a command to turn off can still take effect."""
        if command != BY_NAME["off"]:
            # This refuses it while the BMS is still starting.
            self._status()
        if not self._submit(command):
            raise TimeoutError("The BMS has too many commands waiting.")
        # The cycle under way may have missed it. The one after has not.
        times = {self._status()["time_s"]}
        deadline_s = time.monotonic() + _EFFECT_S
        while len(times) < 3:
            if time.monotonic() > deadline_s or self._closing.wait(0.02):
                if command == BY_NAME["off"] or self._withdraw(command):
                    raise TimeoutError("The control loop has not carried the command out.")
                # The loop took it before it stalled.
                return
            times.add(self._status()["time_s"])


def _has_left(connection: socket.socket) -> bool:
    poller = select.poll()
    poller.register(connection, select.POLLHUP)
    return bool(poller.poll(0))
