"""Whether a switch may close onto a bus that other packs hold. No inverter limits that current."""

import math

from bms.safety import BOTH, Blocks, Direction
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import BOTH_CLOSED, Measurement

# How wrong the terminals' reading may be, before and after it has been compared with the cells'.
_ERROR_V, _COMPARED_ERROR_V = 0.5, 0.05
# So that a bus at the pack's own voltage is always near enough.
_LEAST_WINDOW_V = 0.1
# The share of a cell's resistance after 10 s that is there from the first moment, at the least.
_INSTANT = 0.7
# Nearly a body diode's drop. With the bus this far the other way, there is nothing to wait for.
_OTHER_WAY_V = 0.6
# Packs that start together on a dead bus show each other their voltages in this time.
_STEADY_S = 2.0
# After a pause this short, the bus has moved only because this pack's current stopped.
_PAUSE_S = 30.0
# A switch may count as closed this long before it conducts and the terminals are read again.
_SETTLES_S = 1.0
# Without a reading the last verdict stands this long. One that never returns must strand no pack.
_GAP_S = 30.0


class SharedBus:
    def __init__(self, pack: Pack) -> None:
        # The rest of the loop is unknown, and counts as nothing.
        ohm = _INSTANT * pack.series * pack.reference_ohm
        self._window_v = {
            "charge": ohm * pack.charge.current_a,
            "discharge": ohm * pack.rated_current_a,
        }
        self._lowest_v = pack.series * pack.limits.cell_min_v - _ERROR_V
        self._highest_v = pack.series * pack.limits.cell_max_v + _ERROR_V
        self._rest_a = pack.soc.rest_current_a
        self._offset_v, self._error_v = 0.0, _ERROR_V
        self._joined_s = self._read_s = -math.inf
        self._joined = Timer()
        # A pre-discharge lifts a dead bus slowly: a try with its pauses, and one last burst.
        self._rise_s = 1.5 * pack.predischarge.timeout_s + 3.5 if pack.predischarge else 0.0
        self._risen_s, self._dead = -math.inf, False
        self._far: Blocks = ()
        self._near = {way: Timer() for way in BOTH}

    def too_far(self, now_s: float, measurement: Measurement) -> Blocks:
        """The directions that must not close now."""
        if (bus_v := measurement.terminal_v) is None:
            return self._far if now_s <= self._read_s + _GAP_S else ()
        self._read_s = now_s
        above_v = bus_v - measurement.pack_v
        if measurement.switches == BOTH_CLOSED:
            self._joined_s = now_s
        settled = self._joined.held(measurement.switches == BOTH_CLOSED, now_s, _SETTLES_S)
        if settled and abs(measurement.current_a) < self._rest_a:
            self._offset_v = min(max(above_v, -_ERROR_V), _ERROR_V)
            self._error_v = _COMPARED_ERROR_V
        above_v -= self._offset_v
        push_v = {"charge": above_v, "discharge": -above_v}
        was_dead, self._dead = self._dead, not self._lowest_v <= bus_v <= self._highest_v
        if self._dead:
            # No pack holds such a voltage: the bus is dead, or an inverter's alone.
            # Discharge closes first, so that the highest pack sets the bus.
            push_v = {"charge": 0.0, "discharge": -math.inf}
            self._risen_s = self._risen_s if was_dead else now_s + self._rise_s
        if now_s < self._risen_s:
            push_v["charge"] = math.inf
        far = tuple(way for way in BOTH if not self._may_close(way, push_v[way], now_s))
        self._far = far if now_s > self._joined_s + _PAUSE_S else ()
        return self._far

    def _may_close(self, way: Direction, push_v: float, now_s: float) -> bool:
        window_v = max(self._window_v[way] - self._error_v, _LEAST_WINDOW_V)
        near = self._near[way].held(push_v <= window_v, now_s, _STEADY_S)
        return near or push_v < -_OTHER_WAY_V
