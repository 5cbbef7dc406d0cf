"""The charge voltage that is sent. Some chargers obey nothing else, and some inverters discharge
the pack if it is lower than the voltage that they read.
"""

import math

from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

# A little over the charger's voltage, so that a charge can end.
_OVER_CHARGE_V = 0.005
# How far past its ceiling a charger that ignores the current limit may take a cell.
_OVERSHOOT_V = 0.01
_DIODE_V = 0.7
_PUSHED = 0.001
_RISE = 0.25
# How much too high an inverter may read: for each cell, and at the least.
_MARGIN_V, _LEAST_MARGIN_V = 0.03, 0.3
# After it has had to stop a charger, it rises by that margin in this time, lest the two hunt.
_RETURN_S = 600.0
# And for this long it stays one step of the frames under the voltage that was too high.
_WARY_S, _FRAME_STEP_V = 3600.0, 0.1
# Past its knee an LFP cell runs away within a minute, so it may lead the others by only this.
_PAST_KNEE_V, _LEAD_V = 0.05, 0.1


def ceiling_v(pack: Pack, cell_v: float) -> float:
    """The highest that a steady charge to this voltage should take any cell."""
    return min(cell_v + _OVER_CHARGE_V, pack.limits.cell_max_v - 0.02)


class ChargeVoltage:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._knee_v = pack.cell.cell.balance_start_v + _PAST_KNEE_V
        self._runs_away = pack.cell.is_lfp
        self._margin_v = max(_MARGIN_V * pack.series, _LEAST_MARGIN_V)
        # What keeps the highest cell under its ceiling.
        self.protective_v = pack.series * ceiling_v(pack, pack.absorption_v)
        # What neither charges the pack much nor invites a discharge.
        self.idle_v = math.inf
        self._limit_a = math.inf
        self._open = self._stopping = False
        # What it asks for now, and what last took a cell too far.
        self._asked_v = self._too_high_v = math.inf
        # The times since it had to stop a charger, and since any charge flowed.
        self._stopped_s = self._uncharged_s = math.inf
        # And since it was last worked out, which balancing holds up.
        self._unchanged_s = 0.0
        # The share of the capacity that has gone in since none was asked for.
        self._pushed = 0.0

    def update(self, dt_s: float, measurement: Measurement, rested_v: Floats, top_v: float) -> None:
        """`top_v` is the ceiling of each cell."""
        pack, current_a = self._pack, measurement.current_a
        resting_v = sum(rested_v.tolist()) / pack.strings
        self._follow_idle(dt_s, measurement, resting_v)
        self._uncharged_s = 0.0 if current_a > pack.soc.rest_current_a else self._uncharged_s + dt_s
        self._stopped_s += dt_s
        self._unchanged_s += dt_s
        if measurement.balancing:
            return
        room_v = self._room_v(measurement, top_v)
        # Or the open switch's body diode would take all the room, and an empty pack nothing.
        diode_v = _DIODE_V * (measurement.switches.charge > measurement.switches.discharge)
        wanted_v = measurement.pack_v + pack.series * room_v + diode_v
        # It comes down near the pack's own voltage only if nothing else stops the charger.
        if room_v <= -_OVERSHOOT_V and current_a > self._limit_a + pack.soc.rest_current_a:
            if not self._stopping:
                self._too_high_v = max(self._asked_v, measurement.pack_v)
            self._stopping, self._stopped_s = True, 0.0
            wanted_v = max(wanted_v, resting_v - self._margin_v)
        else:
            self._stopping = False
            if room_v > 0 and measurement.pack_v > self._too_high_v:
                self._too_high_v = math.inf
            # To follow a pack that is being drawn down would keep it exported.
            pick = max if current_a < -pack.soc.rest_current_a else min
            wanted_v = max(wanted_v, pick(self.protective_v, resting_v + self._margin_v))
        self.protective_v, self._unchanged_s = min(wanted_v, self._highest_v(wanted_v)), 0.0

    def stand_by(self, measurement: Measurement) -> None:
        """With no estimate, a charger that obeys only the voltage must still stop."""
        if self.idle_v == math.inf:
            self.idle_v = measurement.pack_v + self._margin_v

    def sent(self, stage_v: float, limit_a: float, blocked: bool) -> tuple[float, str]:
        """`limit_a` is the current that is asked for. `blocked` says that none can flow."""
        self._limit_a, self._asked_v = limit_a, min(stage_v, self.protective_v)
        if blocked and self.idle_v < math.inf:
            return self.idle_v, "no_charge"
        idle_v = math.inf if limit_a else self.idle_v
        if min(self.protective_v, idle_v) >= stage_v:
            return stage_v, "charge_voltage"
        return min((self.protective_v, "cell_voltage"), (idle_v, "no_charge"))

    def _highest_v(self, wanted_v: float) -> float:
        """One cell may rise several times as fast as the mean, so a whole step up would hunt."""
        if self._stopped_s < _WARY_S:
            regained_v = self.protective_v + self._margin_v * self._unchanged_s / _RETURN_S
            return min(regained_v, self._too_high_v - _FRAME_STEP_V)
        rise = _RISE if self._uncharged_s < _RETURN_S else 1.0
        return rise * wanted_v + (1 - rise) * self.protective_v

    def _follow_idle(self, dt_s: float, measurement: Measurement, resting_v: float) -> None:
        """It never follows the pack down, nor up where a charger lifts it."""
        current_a, was_open = measurement.current_a, self._open
        charging, self._open = (
            current_a > self._pack.soc.rest_current_a,
            not measurement.switches.charge,
        )
        begins = self._limit_a or (self._open and not was_open)
        self._pushed = (
            0.0 if begins else self._pushed + current_a * dt_s / 3600 / self._pack.capacity_ah
        )
        # The model's drop may be too large, and then the pack rests above its estimate.
        still_v = resting_v if charging else max(resting_v, measurement.pack_v)
        if self._limit_a or self.idle_v == math.inf:
            self.idle_v = still_v + self._margin_v
        elif charging and self._open and was_open:
            # Through a failed switch.
            self.idle_v = min(self.idle_v, resting_v)
            self._pushed = math.inf
        elif self._pushed < _PUSHED:
            self.idle_v = max(self.idle_v, still_v + self._margin_v)

    def _room_v(self, measurement: Measurement, top_v: float) -> float:
        if self._runs_away:
            top_v = min(top_v, max(self._knee_v, measurement.pack_v / self._pack.series + _LEAD_V))
        return top_v - measurement.cell_v.item(measurement.cell_v.argmax())
