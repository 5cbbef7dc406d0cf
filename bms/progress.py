"""What long work says on stderr while it runs."""

import sys
import time
from collections.abc import Iterable


def note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


def warn_unsafe(source: str, warnings: Iterable[str]) -> None:
    for text in warnings:
        print(f"Warning: {source} is NOT SAFE. {text}", file=sys.stderr)


class Progress:
    """One line that redraws on a terminal, and a line now and then elsewhere."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._every_s = 0.2 if self._terminal else 10.0
        self._next_s = time.monotonic() + self._every_s
        self._drawn = False

    def due(self) -> bool:
        return time.monotonic() >= self._next_s

    def show(self, text: str) -> None:
        self._next_s = time.monotonic() + self._every_s
        self._drawn = self._terminal
        sys.stderr.write(f"\r{text}\x1b[K" if self._terminal else f"{text}\n")
        sys.stderr.flush()

    def close(self) -> None:
        if self._drawn:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
