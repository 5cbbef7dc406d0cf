"""The switches: the host's holds, pre-discharge, and the body-diode logic that overrules both."""

import math

from sim_backend.bq769x2.memory import Memory
from sim_backend.bq769x2.spec import Quirks
from sim_backend.pins import Predischarge

# As in FET Status.
CHG, DSG, PDSG = 0x01, 0x04, 0x08
BOTH = CHG | DSG
# With their quirks: the hold that is too brief to restart the timer, and how long PDSG stays on.
_BRIEF_S, _OUTLASTS_S = 0.5, 1.2


class Fets:
    def __init__(self, quirks: Quirks) -> None:
        self.closed = 0
        # By FET_CONTROL, and by the orders that only ever turn off.
        self.held = self.ordered_off = 0
        self.enabled = False
        self.predischarge = Predischarge.OFF
        self._quirks = quirks
        self._allowed = 0
        # How long PDSG has been on, and off; and how long it is yet to outlast DSG's closing.
        self._on_s = self._off_s = self._outlasts_s = 0.0

    def program(self, memory: Memory) -> None:
        options = memory["fet_options"]
        self.closed = self.held = 0
        self.ordered_off = BOTH if options & 0x20 else 0
        self.blocked_in_sleep = 0 if options & 0x02 else CHG
        self._driven = bool(options & 0x08 and memory["charge_pump"] & 0x01)
        self._obeyed = BOTH if options & 0x04 else 0
        self._in_series = bool(options & 0x01)
        self._diode_ma = memory["body_diode"]
        self._predischarges = bool(options & 0x10)
        self._timeout_s = memory["predischarge_timeout"] / 100 or math.inf
        self._stop_delta_v = memory["predischarge_delta"] / 100 or -math.inf

    @property
    def status(self) -> int:
        return self.closed | PDSG * (self.predischarge is Predischarge.ON or self._outlasts_s > 0)

    @property
    def overruled(self) -> int:
        """The switch that is closed only to spare its body diode."""
        return self.closed & ~self._allowed

    def control(self, held: int) -> None:
        self.held = held
        if not self._quirks.only_all_fets_on_undoes_all_off:
            self.ordered_off = 0

    def spared(self, current_ma: float) -> int:
        """The switch whose body diode this current would heat. PDSG counts as DSG."""
        if not self._in_series or abs(current_ma) <= self._diode_ma:
            return 0
        conducting, other = (CHG, DSG) if current_ma > 0 else (DSG, CHG)
        on = self.closed | DSG * (self.predischarge is Predischarge.ON)
        return other if on & self._allowed & conducting else 0

    def run(self, dt_s: float, gap_v: float | None) -> None:
        """Ends a pre-discharge. `gap_v` is the stack's reading less LD's, when it is tested."""
        self._outlasts_s -= dt_s
        if self.predischarge is not Predischarge.ON:
            self._off_s += dt_s
            if self._off_s >= _BRIEF_S * self._quirks.brief_hold_keeps_predischarge_timer:
                self._on_s = 0.0
            return
        self._on_s, self._off_s = self._on_s + dt_s, 0.0
        if self._on_s >= self._timeout_s - 1e-9 or (
            gap_v is not None and gap_v <= self._stop_delta_v
        ):
            self.closed |= DSG
            self._on_s, self._outlasts_s = 0.0, _OUTLASTS_S * self._quirks.pdsg_outlasts_closing

    def follow(self, blocked: int, current_ma: float, may_close: bool) -> None:
        blocked |= (self.held | self.ordered_off) & self._obeyed
        self._allowed = BOTH & ~blocked if self.enabled and self._driven else 0
        spared = self.spared(current_ma)
        wanted = self._allowed | spared
        if self._predischarges and wanted & DSG and not (self.closed | spared * may_close) & DSG:
            wanted &= ~DSG
            self.predischarge = max(
                self.predischarge, Predischarge.ON if may_close else Predischarge.DUE
            )
        else:
            self.predischarge = Predischarge.OFF
        self.closed = wanted if may_close else self.closed & wanted
        if not self.closed & DSG:
            self._outlasts_s = 0.0
