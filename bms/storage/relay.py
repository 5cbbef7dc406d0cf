"""Hands snapshots from the control thread to a slower one."""

import queue
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Relay(Generic[_Item]):
    """`put` never waits and never raises: what does not fit in the queue is dropped."""

    def __init__(self, name: str, handle: Callable[[_Item], None], size: int = 1000) -> None:
        self.dropped = 0
        # Why the latest item could not be handled, if so.
        self.problem: str | None = None
        self._handle = handle
        self._queue: queue.Queue[_Item | None] = queue.Queue(size)
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def waiting(self) -> int:
        return self._queue.qsize()

    def put(self, item: _Item) -> None:
        try:
            self._queue.put_nowait(item)
        except queue.Full:
            self.dropped += 1

    def close(self, timeout_s: float = 2.0) -> bool:
        """Returns whether the thread has finished what was queued."""
        try:
            self._queue.put(None, timeout=timeout_s)
        except queue.Full:
            return False
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _work(self) -> None:
        while (item := self._queue.get()) is not None:
            try:
                self._handle(item)
                self.problem = None
            except Exception as error:
                self.dropped += 1
                self.problem = getattr(error, "strerror", None) or repr(error)
