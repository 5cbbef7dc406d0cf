"""`bms commission`, and the person at the terminal."""

import os
import select
import sys
import textwrap
from pathlib import Path

from bms.commissioning.report import calibration_table, verdict
from bms.commissioning.technician import Request
from bms.progress import warn_unsafe
from bms.service.commission import commission
from bms.settings.pack_file import load_pack

_LONGEST_ANSWER = 1000


def show_commissioning(
    name: str, scenario: str | None, folder: Path | None, out: Path | None, afresh: bool
) -> bool:
    """Returns whether every step has passed."""
    pack = load_pack(name)
    warn_unsafe(pack.source, pack.warnings)
    progress, path = commission(pack, scenario, _Person(), folder, out, afresh)
    if progress.calibration and scenario is None:
        print(f"\nPut this in the pack file:\n\n{calibration_table(progress)}", end="")
    print(f"\n{verdict(progress, scenario is not None)}")
    print(f"Both switches are open. The report is {path}.")
    return progress.passed


class _Person:
    def __init__(self) -> None:
        self._typed = b""

    def tell(self, text: str, end: str = "\n") -> None:
        if sys.stdout.isatty():
            text = "\n".join(textwrap.fill(line, 100) for line in text.split("\n"))
        print(text, end=end, flush=True)

    def ask(self, request: Request) -> None:
        self.tell(request.text, end=" " if sys.stdin.isatty() else "\n")

    def answer(self) -> str | None:
        """Byte by byte, since a line that waited in a buffer would not show as ready."""
        while select.select([sys.stdin], [], [], 0)[0]:
            byte = os.read(sys.stdin.fileno(), 1)
            if not byte or len(self._typed) > _LONGEST_ANSWER:
                return "q"
            if byte == b"\n":
                line, self._typed = self._typed, b""
                return line.decode(errors="replace")
            self._typed += byte
        return None
