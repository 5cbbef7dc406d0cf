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
# A charge through that diode may take the pack up to here.
_PAST_DIODE_PERCENT = 90
_PUSHED = 0.001
_RISE = 0.25
# How much too high an inverter may read: for each cell, and at the least.
_MARGIN_V, _LEAST_MARGIN_V = 0.03, 0.3
# The time in which it moves by that margin, down to stop a charger or back up. Inverters lag.
_MOVE_S, _LAG_S = 120.0, 60.0
# After so long without a charge it rises at once.
_UNCHARGED_S = 600.0
# The pack stays a step of the frames, and its noise, under where a charger had to be stopped:
# for at least this long, and until its highest cell has room for that step.
_WARY_S, _STEP_V = 12 * 3600.0, 0.13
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
        # The most by which a charger's reading and the chip's may differ.
        self._misread_v = max(2 * _MARGIN_V * pack.series, _LEAST_MARGIN_V)
        # What keeps the highest cell under its ceiling.
        self.protective_v = pack.series * ceiling_v(pack, pack.absorption_v)
        # What neither charges the pack much nor invites a discharge.
        self.idle_v = math.inf
        # What stands in for the stage's voltage while another charger has left the pack above it.
        self._lifted_v = 0.0
        # And while the open discharge FET's body diode would leave a low pack too little of it.
        self._past_diode_v = 0.0
        self._most_v = pack.series * pack.cell.rested_v(_PAST_DIODE_PERCENT)
        self._limit_a = self._sent_v = math.inf
        self._open = False
        # For how long a charge has gone on far above the voltage that is sent.
        self._unheeded_s = 0.0
        # The pack's own voltage when it last had to stop a charger.
        self._stopped_v = math.inf
        # The times since then, and since any charge flowed.
        self._stopped_s = self._uncharged_s = math.inf
        # And since it was last worked out, which balancing holds up.
        self._unchanged_s = 0.0
        # The share of the capacity that has gone in since none was asked for.
        self._pushed = 0.0
        # The times since it last fell as far as it may in a charge, and since that brought a
        # discharge. And the pack's voltage at that fall.
        self._fell_s = self._turned_s = self._fell_at_v = math.inf

    def reload(self, pack: Pack) -> None:
        self._pack = pack

    def update(self, dt_s: float, measurement: Measurement, rested_v: Floats, top_v: float) -> None:
        """`top_v` is the ceiling of each cell."""
        pack, current_a = self._pack, measurement.current_a
        resting_v = sum(rested_v.tolist()) / pack.strings
        self._follow_idle(dt_s, measurement, resting_v)
        self._follow_other_charger(dt_s, measurement, resting_v)
        charging = current_a > pack.soc.rest_current_a
        self._uncharged_s = 0.0 if charging else self._uncharged_s + dt_s
        self._stopped_s += dt_s
        self._follow_hunting(dt_s, current_a)
        self._unchanged_s += dt_s
        if measurement.balancing:
            return
        share, self._unchanged_s = min(self._unchanged_s, _LAG_S) / _MOVE_S, 0.0
        room_v = self._room_v(measurement, top_v)
        # Or the open switch's body diode would take all the room, and an empty pack nothing.
        diode_v = _DIODE_V * (measurement.switches.charge > measurement.switches.discharge)
        wanted_v = measurement.pack_v + pack.series * room_v + diode_v
        past_v = min(self._most_v + diode_v, pack.series * ceiling_v(pack, math.inf))
        self._past_diode_v = past_v if diode_v and resting_v < self._most_v else 0.0
        above_v = resting_v + self._margin_v
        if room_v <= -_OVERSHOOT_V and current_a > self._limit_a + pack.soc.rest_current_a:
            # Nothing else stops this charger. It may read low, so the voltage falls until it does.
            self._stopped_v, self._stopped_s = measurement.pack_v, 0.0
            fallen_v = min(self.protective_v, self._sent_v) - share * _MARGIN_V * pack.series
            # The first fall suits the charger's push, unless a cell can run away meanwhile.
            push_v = math.inf if self._runs_away else measurement.pack_v - resting_v
            fallen_v = min(fallen_v, max(wanted_v, resting_v - min(push_v, self._margin_v)))
            self.protective_v = max(fallen_v, resting_v - self._misread_v)
        else:
            if self._stopped_s > _WARY_S and pack.series * room_v > _STEP_V:
                self._stopped_v = math.inf
            if charging and wanted_v < above_v < self.protective_v:
                self._fell_s, self._fell_at_v = 0.0, measurement.pack_v
            # It falls only in a charge: to follow the pack down would keep it exported.
            wanted_v = max(wanted_v, min(self.protective_v, above_v if charging else math.inf))
            if current_a < -pack.soc.rest_current_a:
                wanted_v = max(wanted_v, above_v)
            # A cell that is over its ceiling is to be left where it rests, and not refilled.
            most_v = min(self._stopped_v, resting_v + _STEP_V / 2 if room_v < 0 else math.inf)
            highest_v = self._highest_v(wanted_v, most_v - _STEP_V - measurement.pack_v, share)
            self.protective_v = min(wanted_v, highest_v)

    def stand_by(self, measurement: Measurement) -> None:
        """With no estimate, a charger that obeys only the voltage must still stop."""
        if self.idle_v == math.inf:
            self.idle_v = measurement.pack_v + self._margin_v

    def sent(self, stage_v: float, limit_a: float, blocked: bool) -> tuple[float, str]:
        """`limit_a` is the current that is asked for. `blocked` says that none can flow."""
        if blocked and self.idle_v < math.inf:
            asked = self.idle_v, "no_charge"
        else:
            past_diode_v = min(self._past_diode_v, stage_v + _DIODE_V)
            asked = max(stage_v, self._lifted_v, past_diode_v), "charge_voltage"
            if self.protective_v < asked[0]:
                asked = self.protective_v, "cell_voltage"
            if not limit_a and self.idle_v < asked[0]:
                asked = self.idle_v, "no_charge"
        self._limit_a, self._sent_v = limit_a, asked[0]
        return asked

    def _highest_v(self, wanted_v: float, spare_v: float, share: float) -> float:
        """One cell may rise several times as fast as the mean, so a whole step up would hunt."""
        if self._stopped_v < math.inf:
            # What is spare lies between two of the chip's readings, so no offset is in it.
            # Far below there, it must keep up with a pack that is leaving its lower knee.
            return self.protective_v + share * max(min(spare_v, self._margin_v), spare_v / 2, 0.0)
        rise = _RISE if self._uncharged_s < _UNCHARGED_S else 1.0
        return rise * wanted_v + (1 - rise) * self.protective_v

    def _follow_hunting(self, dt_s: float, current_a: float) -> None:
        """An inverter that reads high may charge at one 0.1 V step, and export at the next."""
        self._fell_s += dt_s
        self._turned_s += dt_s
        if current_a < -self._pack.soc.rest_current_a and self._fell_s < _MOVE_S:
            if self._turned_s < _UNCHARGED_S:
                self._stopped_v, self._stopped_s = min(self._stopped_v, self._fell_at_v), 0.0
            self._fell_s, self._turned_s = math.inf, 0.0

    def _follow_other_charger(self, dt_s: float, seen: Measurement, resting_v: float) -> None:
        """No voltage stops a charger that does not listen, and a low one exports what it put in."""
        pack, above_v = self._pack, resting_v + self._margin_v
        charging = seen.switches.charge and seen.current_a > pack.soc.rest_current_a
        past_v = seen.pack_v - self._sent_v if charging else 0.0
        if (other := self._unheeded_s > _MOVE_S) and not charging:
            # Not before it has ended, or the inverter might join in.
            self.idle_v = max(self.idle_v, above_v)
            self.protective_v, self._stopped_v = max(self.protective_v, resting_v), above_v
        unheeded = past_v > self._misread_v or (charging and other)
        self._unheeded_s = self._unheeded_s + dt_s if unheeded else 0.0
        # A fault or a restart may have ended the charge before it could be seen.
        overfull = not seen.switches.charge and resting_v > pack.series * pack.absorption_v
        # Above its stage's voltage LFP holds next to nothing, and is better brought down.
        if (other or overfull or past_v > self._margin_v) and not self._runs_away:
            self._lifted_v = min(above_v, pack.series * pack.limits.cell_max_v)
        self._lifted_v = min(self._lifted_v, resting_v + self._misread_v)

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
        if self.idle_v == math.inf or (self._limit_a and charging):
            self.idle_v = still_v + self._margin_v
        elif self._limit_a:
            # An inverter that reads high may be what holds the pack down.
            self.idle_v = min(max(self.idle_v, still_v + self._margin_v), still_v + self._misread_v)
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
