"""A link's thread, which starts it again whenever it fails."""

import threading
from collections.abc import Callable

from bms.links.feed import Feed

# It serves until the event is set, and calls the function when it has made contact.
Session = Callable[[threading.Event, Callable[[], None]], None]

# Short, since some inverters give up after 3 s of silence.
_RETRY_S = 1.0


class Worker:
    def __init__(self, name: str, session: Session, feed: Feed) -> None:
        self._name = name
        self._session = session
        self._feed = feed
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self.stop()
        self._thread.join(2.0)

    def _work(self) -> None:
        while not self._stop.is_set():
            try:
                self._session(self._stop, self._working)
            except Exception as error:
                self._feed.report(self._name, str(error)[:200] or type(error).__name__)
                self._stop.wait(_RETRY_S)

    def _working(self) -> None:
        self._feed.report(self._name, None)
