"""What a live run does with its loop. A replay does the very same."""

from typing import Literal

from bms.loop import ControlLoop
from hal.clock import Clock
from hal.errors import HardwareError
from hal.front_end import FrontEnd, Ships

Action = Literal["start", "cycle", "stop", "ship", "publish"]


class Steps:
    def __init__(self, loop: ControlLoop, front_end: FrontEnd, clock: Clock) -> None:
        self.loop, self.front_end = loop, front_end
        # The deadline of the next cycle.
        self.due_s = 0.0
        self._clock, self._cycles = clock, loop.cycles(clock)

    def do(self, action: Action) -> None:
        """All but a cycle may raise HardwareError."""
        match action:
            case "cycle":
                self.due_s = next(self._cycles)
            case "start":
                self.loop.start()
            case "stop":
                self.loop.stop(self._clock.now_s())
            case "publish":
                self.loop.publish(self._clock.now_s())
            case "ship":
                if not isinstance(self.front_end, Ships):
                    raise HardwareError("This front end has no ship mode.")
                self.front_end.ship(unattended=self.loop.wants_host_off)
