"""Records a live run. The control thread only appends; another does all the writing."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from bms.control.commands import Command, Reload
from bms.control.memory import Memory
from bms.control.snapshot import Event, Snapshot
from bms.errors import InputError
from bms.settings.pack import Pack
from bms.storage import saved_state
from bms.storage.relay import Relay
from bms.trace import checkpoint
from bms.trace.keeper import Beginning, Keeper
from bms.trace.records import Step
from bms.trace.steps import Action, Steps
from bms.trace.tape import Tape
from hal.clock import Clock
from hal.errors import HardwareError

_CHECKPOINT_S = 60.0
# Ten minutes of cycles.
_MOST_BEHIND = 2400


class Tracer:
    def __init__(
        self, tape: Tape, pack: Pack, memory: Memory, keeper: Keeper, resources: ExitStack
    ) -> None:
        if keeper.path and not tape.afe:
            raise InputError(
                f"{pack.source}: no chip is emulated for it, so there is no bus to trace."
            )
        self._tape, self._pack, self._keeper = tape, pack, keeper
        self._events: list[Event] = []
        self._checkpoint_s, self._takes_s, self._count = _CHECKPOINT_S, 0.0, 0
        close = keeper.open(tape.afe)
        self._relay: Relay[tuple[int, Step | Beginning]] = Relay("trace", keeper.take, _MOST_BEHIND)
        # A writer that is stuck holds the file, and closing that would hang too.
        resources.callback(lambda: close() if self._relay.close(5.0) else None)
        self._hand_over(Beginning(pack, {"state": saved_state.encode(memory, pack)}))

    def listener(self, publish: Callable[[Snapshot], None]) -> Callable[[Snapshot], None]:
        def listen(snapshot: Snapshot) -> None:
            self._events += snapshot.events
            publish(snapshot)

        self._tape.outside["listener"] = listen
        return listen

    def do(self, steps: Steps, action: Action) -> None:
        self._tape.take()
        error = None
        try:
            steps.do(action)
        except HardwareError as failure:
            error = str(failure)
            raise
        finally:
            commands: list[Command] = steps.loop.obeyed if action == "cycle" else []
            events, self._events = self._events, []
            self._hand_over(Step(action, *self._tape.take(), commands, events, error))
            self._pack = next((c.pack for c in commands[::-1] if isinstance(c, Reload)), self._pack)

    def use_spare_time(self, steps: Steps, clock: Clock) -> None:
        """A checkpoint is taken between two cycles, and only where it cannot delay the next."""
        now_s = clock.now_s()
        if now_s < self._checkpoint_s or not self._tape.afe:
            return
        if steps.due_s - now_s < max(2 * self._takes_s, 0.1):
            # The one that was slow may have been held up by another thread.
            self._takes_s *= 0.99
            return
        state: dict[str, Any] = {}
        try:
            outside = self._tape.outside | {"commands": steps.loop.commands}
            state["checkpoint"] = checkpoint.capture((steps.loop, steps.front_end), outside)
        except Exception as error:
            self._keeper.problem = f"no checkpoint could be taken: {error!r}"
        self._checkpoint_s, self._takes_s = now_s + _CHECKPOINT_S, clock.now_s() - now_s
        if state:
            self._hand_over(Beginning(self._pack, state))

    def _hand_over(self, item: Step | Beginning) -> None:
        """Numbered, so that the keeper notices one that the relay had no room for."""
        self._count += 1
        self._relay.put((self._count, item))
