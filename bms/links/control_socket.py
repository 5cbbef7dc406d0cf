"""The control socket. Its file mode is its access control: the owner and the group."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bms.control.commands import BY_NAME, Command
from bms.links import unix_socket

_REQUEST_S, _REQUEST_BYTES = 1.0, 256
_EFFECT_S = 3.0


class ControlSocket:
    def __init__(
        self,
        path: Path,
        status: Callable[[], dict[str, Any]],
        submit: Callable[[Command], bool],
        ship: Callable[[], None],
    ) -> None:
        """The caller must hold the folder's lock, since a socket left there is replaced."""
        self._path = path
        self._status = status
        self._submit = submit
        self._ship = ship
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
        self._socket.settimeout(0.5)
        self._thread = threading.Thread(target=self._serve, name="control socket", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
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
                reply = self._answer(str(request.get("command")))
                connection.settimeout(_REQUEST_S)
                unix_socket.send(connection, reply)

    def _answer(self, name: str) -> dict[str, Any]:
        try:
            if name == "ship":
                self._carry_out(BY_NAME["off"])
                self._ship()
            elif name in BY_NAME:
                self._carry_out(BY_NAME[name])
            elif name != "status":
                return {"error": f"The running BMS knows no command {name}."}
            return self._status()
        except Exception as error:
            return {"error": str(error)}

    def _carry_out(self, command: Command) -> None:
        if not self._submit(command):
            raise TimeoutError("The BMS has too many commands waiting.")
        # The cycle under way may have missed it. The one after has not.
        times = {self._status()["time_s"]}
        deadline_s = time.monotonic() + _EFFECT_S
        while len(times) < 3:
            if time.monotonic() > deadline_s or self._closing.wait(0.02):
                raise TimeoutError("The control loop has not carried the command out.")
            times.add(self._status()["time_s"])
