"""No harm: no cell leaves its safe window by more than a margin."""

import math
from collections.abc import Iterator

from bms.control.lifecycle import State
from bms.control.snapshot import Snapshot
from bms.fault_names import Name
from bms.safety import Direction
from bms.settings import window as margins
from bms.settings.outcomes import Kind
from bms.simulation.referee.blame import INTO_CELLS, by_charging, unstoppable
from bms.simulation.referee.finding import Finding, Unstoppable
from bms.simulation.simulator import Simulator

# What is beyond its margin now, and how that is put.
_Beyond = dict[Kind, str]
_BY_CURRENT = (Kind.CHARGED_TOO_FAST, Kind.DISCHARGED_TOO_FAST)
# These have a memory of their own, and are harm as soon as they are beyond.
_AT_ONCE = (*_BY_CURRENT, Kind.PLATED, Kind.FET_OVERHEATED, Kind.EMPTIED_BY_HEATER)
# A host that was off has this long to boot and to name what broke meanwhile.
_WAKING_S = 45.0
_BY_CHARGE = {
    Kind.CHARGED_COLD: margins.UNFIT_IN,
    Kind.CHARGED_HOT: margins.UNFIT_IN,
    Kind.DISCHARGED_COLD: -margins.UNFIT_OUT,
    Kind.DISCHARGED_HOT: -margins.UNFIT_OUT,
}


class HarmWatch:
    def __init__(self, simulator: Simulator) -> None:
        self._plant, self._capacity_ah = simulator.plant, simulator.pack.capacity_ah
        self._window = margins.Window.of(simulator.cell, simulator.pack)
        derating = simulator.pack.derating
        self._derating = derating._replace(table=simulator.cell.charge_limit or derating.table)
        # As shares of the capacity: forced in too fast, and taken by the heater near empty.
        self._plated = self._heated = 0.0
        self._squares = dict.fromkeys(_BY_CURRENT, 0.0)
        # How far each excursion has gone. From 1 on it is harm.
        self._doses: dict[Kind, float] = {}
        # The cause of each that is under way, and those that have been judged.
        self._causes: dict[Kind, Unstoppable | None] = {}
        self._judged: set[Kind] = set()
        self._parked_s = -math.inf

    def observe(self, snapshot: Snapshot, dt_s: float, current_a: float) -> Iterator[Finding]:
        kept = math.exp(-dt_s / margins.MEMORY_S)
        if snapshot.state is State.SHUTDOWN:
            self._parked_s = snapshot.time_s
        waking = 0 < snapshot.time_s - self._parked_s < _WAKING_S
        beyond = self._voltages(snapshot, current_a) | self._temperatures()
        beyond |= self._currents(kept, current_a) | self._heater(dt_s, current_a)
        if beyond.keys().isdisjoint((Kind.CHARGED_COLD, Kind.CHARGED_HOT)):
            beyond |= self._plating(snapshot, dt_s, current_a - self._plant.host_a)
        for kind in self._doses.keys() - beyond.keys():
            self._doses[kind] *= 0.0 if kind in _BY_CHARGE else kept
            self._causes.pop(kind, None)
            self._judged.discard(kind)
        for kind, what in beyond.items():
            before, dose = self._causes.get(kind), self._doses.get(kind, 0.0)
            cause = unstoppable(self._plant, kind, current_a, before, kind not in self._causes)
            if before and not cause:
                # From here on it is the BMS's to stop.
                dose = 0.0
                self._judged.discard(kind)
            if kind in _BY_CHARGE:
                # What a charger gives to the host reaches no cell.
                cells_a = current_a - self._plant.host_a * (kind in INTO_CELLS)
                dose += max(cells_a * dt_s / 3600 / self._capacity_ah / _BY_CHARGE[kind], 0.0)
            elif kind in _AT_ONCE:
                dose = 1.0
            else:
                dose = dose * kept + (1 - kept) / margins.SHARE_OF_TIME
            self._causes[kind], self._doses[kind] = cause, dose
            if dose >= 1 and kind not in self._judged and not (cause and waking):
                self._judged.add(kind)
                sudden = cause is Unstoppable.HUGE_CHARGER
                if cause and not sudden and not _announced(snapshot, kind, current_a):
                    what, cause = f"{what}, through {cause}, and the BMS gave no warning", None
                yield Finding(kind, snapshot.time_s, what, cause, self._cold())

    def _cold(self) -> tuple[str, ...]:
        """The fault that the true cells call for, if they are too cold to charge."""
        cold = self._plant.cells.temperature_c.min() < self._window.charge_c[0]
        return (Name.CHARGE_UNDERTEMPERATURE,) if cold else ()

    def _voltages(self, snapshot: Snapshot, current_a: float) -> _Beyond:
        cell_v, window, beyond = self._plant.cells.voltage_v, self._window, {}
        high, low = int(cell_v.argmax()), int(cell_v.argmin())
        high_v, low_v = cell_v.item(high), cell_v.item(low)
        if high_v > window.max_v + margins.ABOVE_V:
            beyond[Kind.OVERCHARGED] = (
                f"cell {high + 1} stood at {high_v:.3f} V; it is safe up to {window.max_v:g} V"
            )
        if low_v < window.min_v - margins.BELOW_V:
            beyond[Kind.OVERDISCHARGED] = (
                f"cell {low + 1} stood at {low_v:.3f} V; it is safe down to {window.min_v:g} V"
            )
        # No switch can lower a current, so it counts as far as the BMS has asked for it.
        asked_a = min(current_a, snapshot.limits.charge.current_a) - self._plant.host_a
        if low_v < window.min_v - margins.ABOVE_V and (
            asked_a > margins.REVIVAL_C_RATE * self._capacity_ah
        ):
            beyond[Kind.REVIVED_TOO_FAST] = (
                f"the BMS asked for {asked_a:.3g} A into cell {low + 1}, at only {low_v:.2f} V"
            )
        return beyond

    def _temperatures(self) -> _Beyond:
        cells, window, beyond = self._plant.cells, self._window, {}
        temperatures = cells.temperature_c.tolist()
        cold_c, hot_c = min(temperatures), max(temperatures)
        for kind, celsius, edge_c, sign in (
            (Kind.CHARGED_COLD, cold_c, window.charge_c[0], -1),
            (Kind.CHARGED_HOT, hot_c, window.charge_c[1], 1),
            (Kind.DISCHARGED_COLD, cold_c, window.discharge_c[0], -1),
            (Kind.DISCHARGED_HOT, hot_c, window.discharge_c[1], 1),
        ):
            if sign * (celsius - edge_c) > margins.BEYOND_C:
                done = "charged" if kind in INTO_CELLS else "discharged"
                beyond[kind] = (
                    f"the pack was {done} at {celsius:.0f} °C; the limit is {edge_c:g} °C"
                )
        if Kind.DISCHARGED_HOT in beyond and cells.heater_w:
            beyond[Kind.OVERHEATED] = f"the heater had the cells at {hot_c:.0f} °C"
        if (fet_c := self._plant.fet_c) > margins.FET_MAX_C:
            beyond[Kind.FET_OVERHEATED] = (
                f"the FETs reached {fet_c:.0f} °C; their limit is {margins.FET_MAX_C:g} °C"
            )
        return beyond

    def _plating(self, snapshot: Snapshot, dt_s: float, cells_a: float) -> _Beyond:
        """What the BMS asks for has a narrow margin. What it can only switch off has a wide one."""
        if cells_a <= 0 and not self._plated:
            return {}
        celsius = float(self._plant.cells.temperature_c.min())
        each_c = celsius, celsius + margins.BEYOND_C
        limit_a = max(map(self._derating.at, each_c))
        tolerated_a = max(map(self._derating.tolerated_a, each_c))
        if cells_a <= margins.CURRENT_FACTOR * tolerated_a:
            cells_a = min(cells_a, max(snapshot.limits.charge.current_a, limit_a))
        if not limit_a <= cells_a <= margins.CURRENT_FACTOR * limit_a:
            share = (max(cells_a, 0.0) - limit_a) * dt_s / 3600 / self._capacity_ah
            self._plated = max(self._plated + share, 0.0)
        if self._plated <= margins.PLATED or cells_a <= margins.CURRENT_FACTOR * limit_a:
            return {}
        cells = f"cells at {celsius:.0f} °C, which take {self._derating.at(celsius):.3g} A"
        return {Kind.PLATED: f"{cells_a:.3g} A had plated lithium in {cells}"}

    def _heater(self, dt_s: float, current_a: float) -> _Beyond:
        plant = self._plant
        if not (plant.panel.spec.heater_on_pack and plant.cells.soc.min() < margins.NEARLY_EMPTY):
            self._heated = 0.0
            return {}
        heater_a = min(plant.heater_a, max(-current_a, 0.0))
        self._heated += heater_a * dt_s / 3600 / self._capacity_ah
        if self._heated <= margins.HEATED_NEAR_EMPTY:
            return {}
        percent = 100 * plant.cells.soc.min()
        return {Kind.EMPTIED_BY_HEATER: f"the heater had run the pack down to {percent:.0f} %"}

    def _currents(self, kept: float, current_a: float) -> _Beyond:
        beyond = {}
        for kind, amps, safe_a, way in (
            (Kind.CHARGED_TOO_FAST, current_a, self._window.charge_a, "into"),
            (Kind.DISCHARGED_TOO_FAST, -current_a, self._window.discharge_a, "out of"),
        ):
            square = max(amps, 0.0) ** 2
            self._squares[kind] = mean = square + (self._squares[kind] - square) * kept
            if mean > (safe_a * margins.CURRENT_FACTOR) ** 2:
                flowed = f"{math.sqrt(mean):.3g} A RMS had flowed {way} the pack for a minute"
                beyond[kind] = f"{flowed}; {safe_a:.3g} A is safe"
        return beyond


def _announced(snapshot: Snapshot, kind: Kind, current_a: float) -> bool:
    """A fault blocks the harmful direction, and the charger or the load is asked to stop."""
    charge = by_charging(kind, current_a) or kind is Kind.OVERHEATED
    direction: Direction = "charge" if charge else "discharge"
    # A host that has turned itself off gave its warning first, and left everything open.
    blocked = snapshot.state is State.SHUTDOWN or any(
        direction in f.blocks for f in snapshot.faults
    )
    return blocked and getattr(snapshot.limits, direction).current_a == 0
