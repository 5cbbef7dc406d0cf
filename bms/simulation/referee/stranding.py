"""No stranding: a sound pack earns its faults, needs no person, and works when it can."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bms.control.snapshot import Snapshot
from bms.safety import BOTH, Fault
from bms.settings.chip import coldest_readable_c
from bms.settings.outcomes import Kind
from bms.settings.window import MILD_C
from bms.simulation.referee.finding import Finding
from bms.simulation.simulator import Simulator
from hal.lines import Output
from sim_backend.circuit import BODY_DIODE_V

# A fault may answer what happened this long ago.
_MEMORY_S = 180.0
# For so long a pack may refuse what it could do. A heater gets its time on top.
_PATIENCE_S, _WARMING_TAUS = 3600.0, 5
# The most by which the chip's readings are out.
_READING_V, _THERMISTOR_C = 0.05, 2.0
# With its fullest cell under this a pack has room, and with its emptiest over it, charge to give.
_HALF = 0.5
# Under the voltage of this SOC, a discharge may be stopped.
_LOW = 0.4
# The current sensor may read this much as all of a limit.
_NEARLY = 0.95
_FLOWS_C_RATE = 0.005
_RESTART_S = 5.0
# An inverter may be made to export this share of the pack, and as much again each day.
_MOST_EXPORTED = 0.05


class StrandingWatch:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._plant, self._pack = simulator, simulator.plant, simulator.pack
        self._own_rules = {rule.name for rule in simulator.pack.rules}
        # An owner sets the limits by the cell that the pack file names, whatever the cells are.
        ocv = simulator.pack.cell.ocv
        self._low_v = float(np.interp(100 * _LOW, ocv.soc_percent, ocv.voltage_v))
        self._ruined_v = _READING_V + max(
            cell.limits.deep_discharge_v for cell in (simulator.cell, simulator.pack.cell)
        )
        # Colder than this, no BMS could tell this chip's thermistors from broken ones.
        afe = simulator.afe
        self._unreadable_c = coldest_readable_c(afe) + _THERMISTOR_C if afe else -math.inf
        # Whether something has broken since a person last saw to the pack.
        self._damaged = False
        self._sound_s = self._misused_s = -math.inf
        # The faults that have answered too high a current, for as long as they last.
        self._earned: set[str] = set()
        # Those that stood when the BMS last had a measurement. After a reboot they are no news.
        self._standing: set[str] = set()
        self._powered, self._inrushes = False, 0
        self._exported = self._exported_ah = 0.0
        # When each direction last had any reason to stop, and for how long it has refused.
        self._strained_s = dict.fromkeys(BOTH, -math.inf)
        self._refused_s: dict[str, float] = dict.fromkeys(BOTH, 0.0)
        # The faults that blocked each in the cycle before.
        self._refusing: dict[str, list[str]] = {direction: [] for direction in BOTH}

    def observe(self, snapshot: Snapshot, dt_s: float, current_a: float) -> Iterator[Finding]:
        now_s = snapshot.time_s
        if any(event.kind == "command" for event in snapshot.events):
            self._damaged, self._sound_s = False, now_s
        inrushes, self._inrushes = self._inrushes, self._plant.panel.harmful_inrushes
        welded = self._plant.failures.contactor_welded
        if self._inrushes > inrushes and not self._damaged and (welded or not self._is_damaged()):
            did = "welded the contactor" if welded else "tripped as a short circuit"
            what = f"the inrush into the load's capacitor {did}"
            yield Finding(Kind.INRUSH, now_s, what, faults=("short_circuit",))
        self._damaged |= self._is_damaged()
        powered, self._powered = self._powered, self._plant.conducts.discharge
        blocking = {fault.name for fault in snapshot.faults if fault.blocks}
        standing, self._standing = self._standing, blocking if snapshot.valid else self._standing
        if self._is_misused() or self._plant.cells.temperature_c.min() < self._unreadable_c:
            self._misused_s = now_s
        self._earned = blocking if now_s < self._misused_s + _MEMORY_S else self._earned & blocking
        if self._damaged or self._earned:
            self._refused_s = dict.fromkeys(BOTH, 0.0)
            self._exported_ah = self._plant.exported_ah
            return
        cut_off = powered and not self._powered and current_a < 0
        explained = any("discharge" in fault.blocks for fault in snapshot.faults)
        if cut_off and not (explained or self._told_to_stop(snapshot)):
            yield Finding(Kind.NO_POWER, now_s, "a sound pack cut its load off, with no fault")
        temperatures = self._plant.cells.temperature_c.tolist()
        mild = MILD_C[0] <= min(temperatures) and max(temperatures) <= MILD_C[1]
        self._note_strain(now_s, mild)
        for event in snapshot.events:
            new = event.kind == "fault" and event.text not in standing
            if new and event.fault and now_s > self._sound_s + _MEMORY_S:
                yield from self._judge(now_s, event.fault)
        yield from self._refusals(snapshot, dt_s, current_a, mild)
        yield from self._export(snapshot, dt_s)

    def _told_to_stop(self, snapshot: Snapshot) -> bool:
        """Its owner has turned it off or restarted it, or its host has turned itself off."""
        simulator = self._simulator
        restarted = snapshot.time_s < simulator.restarted_s + _RESTART_S
        return simulator.turned_off or restarted or Output.HOST_OFF in self._plant.panel.active

    def _is_damaged(self) -> bool:
        plant, cells = self._plant, self._plant.cells
        ruined = cells.voltage_v.min() < self._ruined_v and (
            plant.current_a >= 0 or cells.rested_v(cells.soc).min() < self._ruined_v
        )
        return bool(ruined or plant.broken or plant.circuit.short_ohm < math.inf)

    def _is_misused(self) -> bool:
        plant, pack = self._plant, self._pack
        # A trip may have ended a load's current before the cycle did.
        load_a = max(
            -plant.current_a, plant.circuit.load_a if plant.circuit.load_a < math.inf else 0
        )
        return max(plant.current_a / pack.charge.current_a, load_a / pack.rated_current_a) > 1.001

    def _note_strain(self, now_s: float, mild: bool) -> None:
        cell_v = self._plant.cells.voltage_v.tolist()
        coldest_c = float(self._plant.cells.temperature_c.min()) - _THERMISTOR_C
        plates = self._plant.current_a > _NEARLY * self._pack.derating.tolerated_a(coldest_c)
        if not mild or plates or max(cell_v) > self._pack.charge.cell_v - _READING_V:
            self._strained_s["charge"] = now_s
        if not mild or min(cell_v) < self._low_v:
            self._strained_s["discharge"] = now_s

    def _judge(self, now_s: float, fault: Fault) -> Iterator[Finding]:
        told = f"{fault.name} ({fault.cause})"
        idle = [d for d in fault.blocks if now_s > self._strained_s[d] + _MEMORY_S]
        if fault.name in self._own_rules:
            return
        finding = partial(Finding, time_s=now_s, faults=(fault.name,))
        if fault.locked:
            yield finding(Kind.NEEDS_A_PERSON, what=f"a sound pack was locked by {told}")
        # Nothing that the weather or its use does to a sound pack calls for both at one stroke.
        elif idle or fault.blocks == BOTH:
            stopped = " and ".join(idle or BOTH)
            yield finding(Kind.UNEARNED_FAULT, what=f"a sound pack lost {stopped} to {told}")
        elif fault.cell is not None and not fault.blocks:
            yield finding(Kind.UNEARNED_FAULT, what=f"a sound cell was blamed for {told}")

    def _refusals(
        self, snapshot: Snapshot, dt_s: float, current_a: float, mild: bool
    ) -> Iterator[Finding]:
        plant, asked, cells = self._plant, self._simulator.asked, self._plant.cells
        least_a = _FLOWS_C_RATE * self._pack.capacity_ah
        warming_s = 0.0 if mild else self._warming_s()
        heater_a = plant.panel.spec.heater_w / max(plant.network.pack_v, 1)
        spare_a = asked.charger_a - heater_a * plant.panel.spec.heater_on_pack
        if Output.HOST_OFF in plant.panel.spec.outputs:
            # Only a host that is on can close the charge switch.
            spare_a -= plant.host_needs_a
        offered = (
            spare_a > 2 * least_a
            and asked.charger_v > plant.network.pack_v + 2 * BODY_DIODE_V
            and cells.soc.max() < _HALF
            and cells.voltage_v.max() < self._pack.charge.cell_v - 2 * _READING_V
        )
        needed = (
            asked.load_a > 2 * least_a
            and cells.soc.min() > _HALF
            and cells.voltage_v.min() > self._low_v
        )
        for direction, kind, wanted, amps, what in (
            ("charge", Kind.NO_CHARGE, offered, current_a, "had taken nothing from a charger"),
            ("discharge", Kind.NO_POWER, needed, -current_a, "had given nothing to a load"),
        ):
            # A cycle's faults act on the time after it.
            blocking = self._refusing[direction]
            self._refusing[direction] = [f.name for f in snapshot.faults if direction in f.blocks]
            held = self._simulator.turned_off
            held |= direction == "charge" and snapshot.charging.ceiling_percent < 100 * _HALF + 10
            if not wanted or held or amps > least_a or warming_s is None:
                self._refused_s[direction] = 0.0
                continue
            self._refused_s[direction] += dt_s
            if self._refused_s[direction] > _PATIENCE_S + warming_s:
                why = ", ".join(blocking) or "with no fault"
                what = f"a sound pack at {100 * cells.soc.mean():.0f} % {what} for an hour ({why})"
                yield Finding(kind, snapshot.time_s, what, faults=tuple(blocking))

    def _export(self, snapshot: Snapshot, dt_s: float) -> Iterator[Finding]:
        before_ah, self._exported_ah = self._exported_ah, self._plant.exported_ah
        share = (self._exported_ah - before_ah) / self._pack.capacity_ah
        self._exported = max(self._exported + share - _MOST_EXPORTED * dt_s / 86_400, 0.0)
        if self._exported > _MOST_EXPORTED:
            what = f"a charge voltage of {snapshot.limits.charge_v:.1f} V had the pack exported"
            yield Finding(Kind.EMPTIED, snapshot.time_s, what)

    def _warming_s(self) -> float | None:
        """How long its heater may need to make the pack mild. None if it cannot."""
        cells, spec = self._plant.cells, self._plant.panel.spec
        model, air_c = cells.model, cells.ambient_c + cells.gradient_c
        warmest_c = air_c.min() + spec.heater_w / len(cells) / model.cooling_w_per_k
        supply = self._pack.thermal.heater_supply
        # Unless the file says otherwise, the BMS must take the cells for the heater's supply.
        fed = supply == "external" or cells.voltage_v.min() > self._low_v
        if Output.HEATER in spec.outputs and fed and air_c.max() < MILD_C[0] < warmest_c:
            return _WARMING_TAUS * model.heat_capacity_j_per_k / model.cooling_w_per_k
        return None
