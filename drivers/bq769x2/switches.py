"""The chip closes its switches by itself, and the host can only hold them off."""

import math

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.link import Link
from drivers.bq769x2.registers import Subcommand
from drivers.link import TRIES
from hal.front_end import BOTH_OPEN, Protections, Switches, Trip, permitted

# The chip looks every 250 ms whether a switch may close, or still has a diode to spare.
_WITHIN_S = 1.0


class Holds:
    """Makes them behave as ordered switches. The holds cannot be read, so the wish is kept here."""

    def __init__(self, link: Link, programmed: Protections | None = None) -> None:
        self.wish = BOTH_OPEN
        # The trips that the chip shows, and the current, as last read.
        self.standing: frozenset[Trip] = frozenset()
        self.current_a = 0.0
        # As in a measurement.
        self.predischarged_s: float | None = None
        # Whether ALL_FETS_OFF stands, which FET_CONTROL may not undo.
        self.all_off = True
        self._link = link
        self._bypass_a = (programmed and programmed.diode_bypass_a) or math.inf
        self._predischarges = bool(programmed and programmed.predischarge_s)
        self._resistor_on_s = math.inf
        # When each last had a reason to be on, other than by our wish; and when we wished it.
        self._spared_s, self._released_s = [-math.inf] * 2, [-math.inf] * 2
        self._seen_open, self._on = [False] * 2, (False, False)

    def order(self, now_s: float, wish: Switches) -> None:
        for n in range(2):
            if wish[n] > self.wish[n]:
                self._released_s[n] = now_s
            if wish[n]:
                self._seen_open[n] = False
        self.wish = wish
        held = reg.HOLD_CHARGE * (not wish.charge) | reg.HOLD_DISCHARGE * (not wish.discharge)
        self._link.send(Subcommand.FET_CONTROL, bytes([held]))

    def read_back(self, now_s: float) -> Switches:
        """One about to close counts as closed, and one that only spares its diode as open."""
        for _ in range(TRIES):
            found = self._judge(now_s, self._link.read(reg.FET_STATUS)[0])
            if found == self.wish:
                break
        return found

    def reclosed(self, found: Switches) -> bool:
        """Whether one is closed that was held, and seen to open."""
        return any(map(min, found, self._seen_open))

    def _judge(self, now_s: float, status: int) -> Switches:
        on = bool(status & reg.CHG_ON), bool(status & (reg.DSG_ON | reg.PDSG_ON))
        # PDSG may stay on for a while after DSG has closed.
        if status & (reg.DSG_ON | reg.PDSG_ON) == reg.PDSG_ON:
            self._resistor_on_s, self._released_s[1] = min(self._resistor_on_s, now_s), now_s
        else:
            self._resistor_on_s = math.inf
        free, closed = permitted(self.standing), []
        for n, through_diode_a in enumerate((-self.current_a, self.current_a)):
            # The chip acts on a current sooner than the mean shows it.
            just_closed = on[n] > self._on[n] and self._bypass_a < math.inf
            if just_closed or through_diode_a > self._bypass_a / 2:
                self._spared_s[n] = now_s
            if self.wish[n]:
                closed.append(on[n] or (free[n] and now_s - self._released_s[n] < _WITHIN_S))
            else:
                sparing = self.wish[1 - n] and now_s - self._spared_s[n] < _WITHIN_S
                closed.append(on[n] and not sparing)
                self._seen_open[n] |= not on[n]
        self._on = on
        waiting = self._predischarges and closed[1] and not status & reg.DSG_ON
        self.predischarged_s = max(now_s - self._resistor_on_s, 0.0) if waiting else None
        return Switches(*closed)
