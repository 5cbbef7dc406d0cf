"""Notices a reversed shunt: when a charge sets in, the cells' voltage must rise, and not fall."""

from collections import deque

from bms.safety.signals import CLEAR, Reading, flag
from bms.settings.pack import Pack
from hal.front_end import NOT_BALANCING, Measurement

_CLEAR_C_RATE = 0.05
# The current must get there this soon after a rest, and the voltage stay on one side as long.
_EDGE_S = 10.0
# Of the mean cell, and as a multiple of what it would have drifted anyway.
_MOVE_V, _DRIFTS = 0.003, 3.0
# The share of its drop that a cell regains in the first second after a load.
_RELAXES_PER_S = 0.03


class Polarity:
    """Wiring does not change in a run, so one verdict either way stands."""

    def __init__(self, pack: Pack) -> None:
        self._on, self._series = pack.checks.shunt_sign, pack.series
        self._rest_a = pack.soc.rest_current_a
        self._clear_a = max(_CLEAR_C_RATE * pack.capacity_ah, 2 * self._rest_a)
        self._worst_drift = _RELAXES_PER_S * pack.limits.discharge_max_a * pack.reference_ohm
        self.clear()

    def clear(self) -> None:
        self.reading: Reading = CLEAR
        self._decided = not self._on
        # The time and the mean cell's voltage.
        self._rested: deque[tuple[float, float]] = deque()
        self._edge_s: float | None = None
        self._charging, self._balancing = False, NOT_BALANCING
        self._flowed = False

    def update(self, now_s: float, measurement: Measurement) -> None:
        if self._decided:
            return
        current_a, rested = measurement.current_a, self._rested
        volts = measurement.pack_v / self._series
        clear, charging = abs(current_a) >= self._clear_a, current_a > 0
        broke_off = self._edge_s is not None and not (clear and charging == self._charging)
        # Balancing moves the readings too.
        if broke_off or measurement.balancing != self._balancing:
            rested.clear()
            self._edge_s, self._balancing = None, measurement.balancing
        # Once current has flowed, a lone reading at rest may still have that current's voltage.
        if clear and self._flowed and self._edge_s is None and len(rested) == 1:
            rested.clear()
        self._flowed |= clear
        if abs(current_a) < self._rest_a:
            rested.append((now_s, volts))
            while len(rested) > 2 and rested[0][0] < now_s - _EDGE_S:
                rested.popleft()
        elif rested and clear:
            if self._edge_s is None:
                self._edge_s, self._charging = now_s, charging
            self._judge(now_s, self._edge_s, volts, charging)

    def _judge(self, now_s: float, edge_s: float, volts: float, charging: bool) -> None:
        (first_s, first_v), (last_s, last_v) = self._rested[0], self._rested[-1]
        # Either of the rest's last two readings may be corrupt or old, so both must agree.
        moves_v = volts - last_v, volts - self._rested[-min(len(self._rested), 2)][1]
        against_v, along_v = sorted(move_v if charging else -move_v for move_v in moves_v)
        # A start gives one reading at rest, and then the drift is taken at its worst.
        drift = (
            abs(last_v - first_v) / (last_s - first_s) if last_s > first_s else self._worst_drift
        )
        drift_v = drift * (edge_s - last_s)
        # Long after the rest, the drift is not known.
        unknown = edge_s - last_s > _EDGE_S
        least_v = _MOVE_V + _DRIFTS * drift_v
        # The first sample's voltage may be older than its current.
        if unknown or (now_s > edge_s and along_v > -least_v):
            self._decided = not unknown and against_v > least_v
            self._rested.clear()
        elif now_s >= edge_s + _EDGE_S:
            way = "fell as a charge" if charging else "rose as a discharge"
            cure = "Swap the shunt's sense wires, or change [afe] shunt_reversed"
            self._decided, self.reading = True, flag(f"the cells {way} began. {cure}")
