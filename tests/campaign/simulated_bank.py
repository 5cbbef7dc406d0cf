"""A simulated bank: whole packs, each with its own BMS, and an inverter that hears only the CAN
frames of the bank.
"""

from collections.abc import Sequence

from bms.bank.combiner import Combiner
from bms.control.snapshot import Snapshot
from bms.links.feed import Feed
from bms.links.inverter.frames import frames_now
from bms.links.status import Status
from bms.settings.bank import Bank, Member
from bms.settings.links import Can
from bms.settings.scenario import Scenario
from bms.simulation.simulator import build_simulator
from sim_backend.bus import Bus
from sim_backend.inverter import Inverter


class Unit:
    """One pack and its BMS, on the direct front end."""

    last: Snapshot

    def __init__(self, member: Member, scenario: Scenario, cable_ohm: float) -> None:
        self.member, self.cable_ohm = member, cable_ohm
        # Whether its status reaches the bank.
        self.linked = True
        simulator = build_simulator(scenario, member.pack, None)
        self.plant = plant = simulator.plant
        self.feed = Feed(member.pack, plant.now_s, plant.now_s, {}, simulated=True)
        self.loop = simulator.host(listener=self._publish).loop
        self.loop.start()

    def _publish(self, snapshot: Snapshot) -> None:
        self.last = snapshot
        self.feed.publish(snapshot, self.loop.submit)


class SimulatedBank:
    def __init__(self, bank: Bank, units: Sequence[Unit], inverter: Inverter) -> None:
        self.units = units
        self.bus = Bus([unit.plant for unit in units], [unit.cable_ohm for unit in units])
        self.now_s = 0.0
        self.status: Status | None = None
        self._inverter = inverter
        self._can = bank.whole.links.can or Can(profile="pylontech")
        self._combiner = Combiner(bank, self.now_s)

    def step(self, seconds: float, surplus_w: float) -> None:
        """The inverter keeps to what it last heard for all that time. Then every BMS has a cycle.

        `surplus_w` is the sun less the household.
        """
        self.bus.circuit = self._inverter.circuit(self.now_s, surplus_w, self.bus.voltage_v)
        self.bus.sleep(seconds)
        self.now_s += seconds
        for unit in self.units:
            unit.loop.cycle(self.now_s)
            if unit.linked:
                self._combiner.hear(unit.member, unit.feed.status(), self.now_s)
        self.status = self._combiner.update(self.now_s)
        self._inverter.hear(self.now_s, frames_now(self.status, self._combiner.whole, self._can))
