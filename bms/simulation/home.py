"""The `inverter` step: an owner's system, which hears the BMS only through its CAN frames."""

import math

from bms.control.lifecycle import State
from bms.control.snapshot import Snapshot
from bms.estimation.counter import GAP_S, GAP_TIMES
from bms.links.feed import Feed
from bms.links.inverter.frames import frames_now
from bms.settings import steps
from bms.settings.links import Can
from bms.simulation.simulator import Simulator
from sim_backend.circuit import Circuit
from sim_backend.home import SEASONS, SLOT_S, Home
from sim_backend.inverter import Habits, Inverter

_SOLAR_H, _HOUSEHOLD_H = 4, 48
_USUAL_RESERVE_PERCENT = 20
# An inverter is chosen to suit the pack: a little under its ratings, and C/2 at most.
_RATING_SHARE, _MOST_C_RATE = 0.9, 0.5
# After a larger change in the current, the cycles start short again.
_CHANGE_C_RATE = 0.01
# A current under this share of its limit is none that the BMS is steering.
_FREE_SHARE = 0.9
# Otherwise a cycle lasts this many times the time since the current changed.
_GROWTH = 3


class HomeDemand:
    def __init__(self, step: steps.Inverter, simulator: Simulator) -> None:
        self.file, self.duration_s = None, step.duration_s
        self._simulator, pack = simulator, simulator.pack
        self._nominal_v = pack.series * pack.cell.nominal_v
        pack_wh = self._nominal_v * pack.capacity_ah
        season = SEASONS[step.season]
        self._home = Home(
            season if step.air_c is None else season._replace(air_c=step.air_c),
            pack_wh / _SOLAR_H if step.solar_w is None else step.solar_w,
            pack_wh / _HOUSEHOLD_H if step.household_w is None else step.household_w,
            simulator.scenario.file.seed,
        )
        in_a, out_a = (
            min(_RATING_SHARE * rated_a, _MOST_C_RATE * pack.capacity_ah)
            for rated_a in (pack.charge.current_a, pack.rated_current_a)
        )
        self._standby = step.on_mains or step.reserve_percent > _USUAL_RESERVE_PERCENT
        habits = Habits(*(getattr(step, name) for name in Habits._fields))
        self._inverter = Inverter(habits, in_a, out_a)
        self._can = pack.links.can or Can(profile="pylontech")
        self._feed = Feed(pack, simulator.plant.now_s, simulator.plant.now_s, {})
        self._slot, self._conditions = -1, self._home.at(0.0)
        self._last_a, self._changed_s = (math.inf, math.inf), 0.0
        self._change_a = _CHANGE_C_RATE * pack.capacity_ah
        # When the last two cycles began.
        self._cycles_s = 0.0, 0.0
        # It changes with each demand that the BMS may have to act on.
        self.occasion: object = None

    def connect(self, elapsed_s: float, snapshot: Snapshot) -> tuple[Circuit, float]:
        """Returns the circuit, and for how long it is likely to stay as it is."""
        simulator, plant = self._simulator, self._simulator.plant
        now_s = plant.now_s()
        if new_slot := (slot := int(now_s // SLOT_S)) != self._slot:
            self._slot, self._conditions = slot, self._home.at(now_s)
            self._asked = self._unlimited(*self._conditions[:2])
        solar_w, household_w, plant.cells.ambient_c = self._conditions
        simulator.asked = self._asked
        self._feed.publish(snapshot, lambda command: True)
        self._inverter.hear(now_s, frames_now(self._feed.offer(), simulator.pack, self._can))
        circuit = self._inverter.circuit(now_s, solar_w - household_w, plant.network.pack_v)
        left_s = min((slot + 1) * SLOT_S - now_s, self.duration_s - elapsed_s)
        stepped = new_slot and circuit != plant.circuit
        return circuit, min(left_s, self._steady_s(now_s, circuit, stepped, snapshot))

    def _steady_s(self, now_s: float, circuit: Circuit, stepped: bool, snapshot: Snapshot) -> float:
        (earlier_s, last_s), self._cycles_s = self._cycles_s, (self._cycles_s[1], now_s)
        asked_a, current_a = circuit.charger_a - circuit.load_a, self._simulator.plant.current_a
        if stepped or abs(asked_a - self._last_a[0]) > self._change_a:
            # One short cycle, so that the BMS sees the step where it is.
            self._last_a, self._changed_s = (asked_a, asked_a), now_s
            return 0.0
        limit = snapshot.limits.charge if asked_a > 0 else snapshot.limits.discharge
        sound = snapshot.state is State.ACTIVE and not self._simulator.plant.broken
        if not (sound and abs(asked_a) <= limit.current_a):
            self.occasion = self._asked
        elif (
            abs(asked_a) <= _FREE_SHARE * limit.current_a
            and abs(current_a - asked_a) <= self._change_a
        ):
            # Any longer, and the BMS would take the cycle for a gap.
            return max(GAP_S, GAP_TIMES * max(now_s - last_s, last_s - earlier_s)) - 1
        if abs(current_a - self._last_a[1]) > self._change_a:
            self._last_a, self._changed_s = (asked_a, current_a), now_s
        return _GROWTH * (now_s - self._changed_s)

    def _unlimited(self, solar_w: float, household_w: float) -> Circuit:
        pack = self._simulator.pack
        current_a = (solar_w - household_w) / self._nominal_v
        if self._standby:
            return Circuit()
        return Circuit(max(-current_a, 0), max(current_a, 0), pack.series * pack.absorption_v)
