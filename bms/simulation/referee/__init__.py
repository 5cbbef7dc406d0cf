"""The referee: judges a simulated run by what happens to the true cells and to their owner.

It knows the cell file's safe window and the pack's ratings. Of the BMS it sees what an owner does,
and it knows neither the fault table nor the pack's [limits].
"""

from bms.control.snapshot import Snapshot
from bms.settings.outcomes import Kind
from bms.simulation.referee.finding import Finding, Unstoppable
from bms.simulation.referee.gauge import GaugeWatch
from bms.simulation.referee.harm import HarmWatch
from bms.simulation.referee.stranding import StrandingWatch
from bms.simulation.simulator import Simulator

__all__ = ["Finding", "Kind", "Referee", "Unstoppable"]


class Referee:
    def __init__(self, simulator: Simulator) -> None:
        # The first of each kind.
        self.findings: dict[str, Finding] = {}
        self._plant = simulator.plant
        self._harm = HarmWatch(simulator)
        self._stranding = StrandingWatch(simulator)
        self._gauge = GaugeWatch(simulator)
        self._last_s, self._last_ah = self._plant.now_s(), self._plant.net_ah

    def observe(self, snapshot: Snapshot) -> list[Finding]:
        """After every cycle. Returns what is new."""
        now_s, net_ah = self._plant.now_s(), self._plant.net_ah
        dt_s, moved_ah = now_s - self._last_s, net_ah - self._last_ah
        self._last_s, self._last_ah = now_s, net_ah
        current_a = 3600 * moved_ah / dt_s if dt_s else 0.0
        found = [
            *self._harm.observe(snapshot, dt_s, current_a),
            *self._stranding.observe(snapshot, dt_s, current_a),
            *self._gauge.observe(snapshot),
        ]
        new = [f for f in found if f.key not in self.findings]
        self.findings |= {finding.key: finding for finding in new}
        return new
