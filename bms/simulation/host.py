"""The BMS on any front end, in time that is passed in. Every run but a live one is wired here."""

from collections.abc import Callable

from bms.control.memory import Memory
from bms.control.snapshot import Snapshot
from bms.loop import ControlLoop
from bms.settings.pack import Pack
from hal.front_end import FrontEnd
from hal.lines import Lines


class Host:
    """One run of the program, from a start to a stop or a crash."""

    last: Snapshot

    def __init__(
        self,
        pack: Pack,
        front_end: FrontEnd,
        lines: Lines | None = None,
        memory: Memory | None = None,
        listener: Callable[[Snapshot], None] | None = None,
    ) -> None:
        """The loop takes an exception in `listener` for a failed task, and goes on."""
        # As the disk would have it.
        self.saved = memory or Memory()
        self.loop = ControlLoop(pack, front_end, self._publish, lines, self.saved)
        self._listener = listener

    def cycle(self, now_s: float) -> Snapshot:
        self.loop.cycle(now_s)
        return self.last

    def _publish(self, snapshot: Snapshot) -> None:
        self.last, self.saved = snapshot, snapshot.memory or self.saved
        if self._listener:
            self._listener(snapshot)
