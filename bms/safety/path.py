"""From the faults and holds to the FETs and contactors."""

from collections.abc import Mapping
from dataclasses import replace

from bms.fault_names import Name
from bms.safety.contactors import Contactors, Phase
from bms.safety.faults import Protection
from bms.safety.fet import Fet
from bms.safety.holds import Hold, Holds
from bms.safety.limits import SafetyLimits
from bms.safety.load_check import LoadCheck
from bms.safety.rule import CHARGE, Blocks
from bms.safety.signals import Readings
from hal.front_end import BOTH_OPEN, Measurement, Switches, Trip
from hal.lines import Input, Output

_OVERCURRENTS = {
    Name.DISCHARGE_OVERCURRENT: Trip.OVERCURRENT,
    Name.SHORT_CIRCUIT: Trip.SHORT_CIRCUIT,
}


class PowerPath:
    def __init__(self, limits: SafetyLimits) -> None:
        self.switches = BOTH_OPEN
        # The relays that are on, and what they have shown of themselves.
        self.lines: frozenset[Output] = frozenset()
        self.readings: Readings = {}
        # Why each direction is off. Empty while it is on.
        self.charge_reasons: tuple[str, ...] = (Hold.BOOT,)
        self.discharge_reasons: tuple[str, ...] = (Hold.BOOT,)
        self.load_check = LoadCheck(limits.wait_for_load, limits.rest_current_a)
        self._charge = Fet("charge", limits.diode_bypass_a)
        self._discharge = Fet("discharge", limits.diode_bypass_a)
        has_relays = Output.CONTACTOR in limits.lines or limits.precharge
        self._contactors = Contactors(limits) if has_relays else None
        self._host_w = limits.host_w

    @property
    def connecting(self) -> bool:
        return self.switches != BOTH_OPEN or Hold.PRECHARGE in self.discharge_reasons

    @property
    def connected(self) -> bool:
        return self.connecting and Hold.PRECHARGE not in self.discharge_reasons

    def restore(self, protection: Protection, waits_for_load: bool) -> None:
        self.load_check.restore(not protection.active.isdisjoint(_OVERCURRENTS), waits_for_load)

    def standing_trips(self, protection: Protection) -> frozenset[Trip]:
        """An over-current counts as still tripped for as long as its load is there."""
        if not self.load_check.waiting:
            return frozenset()
        return frozenset(trip for name, trip in _OVERCURRENTS.items() if name in protection.active)

    def decide(
        self,
        now_s: float,
        protection: Protection,
        holds: Holds,
        measurement: Measurement | None,
        inputs: Mapping[Input, bool],
    ) -> None:
        """`measurement` is None unless it is valid."""
        charge, discharge = self._charge, self._discharge
        if measurement:
            # One that has been opened from outside, or never closed, must earn its closing anew.
            charge.closed &= measurement.switches.charge
            discharge.closed &= measurement.switches.discharge
        reasons = holds or protection.blocks or self.charge_reasons or self.discharge_reasons
        if charge.closed and discharge.closed and not (reasons or self._contactors):
            # Both directions are permitted, and only a fault or a hold can end that.
            return
        # The host may draw less than was declared, which must not pass for a charge.
        least_a = measurement.current_a if measurement else None
        if measurement and self._host_w:
            # From here on, only what passes the switches counts.
            host_a = self._host_w / max(measurement.pack_v, 1.0)
            measurement = replace(measurement, current_a=measurement.current_a + host_a)
        if far := holds.get(Hold.BUS_VOLTAGE):
            holds = {**holds, Hold.BUS_VOLTAGE: self._yet_to_close(far, protection)}
        self.load_check.update(now_s, not protection.active.isdisjoint(_OVERCURRENTS), measurement)
        if self.load_check.looking:
            holds = {**holds, Hold.LOAD_CHECK: CHARGE}
        current_a = measurement.current_a if measurement else None
        charge.decide(now_s, protection, holds, current_a)
        discharge.decide(now_s, protection, holds, least_a)
        self.charge_reasons, self.discharge_reasons = charge.reasons, discharge.reasons
        if self._contactors:
            self._follow(self._contactors, now_s, measurement, inputs)
        self.switches = Switches(charge.closed, discharge.closed)

    def interrupt(self) -> None:
        if self._contactors:
            self._contactors.interrupt()

    def _yet_to_close(self, directions: Blocks, protection: Protection) -> Blocks:
        """Those that are open, and have no fault to give as the better reason."""
        fets = {"charge": self._charge, "discharge": self._discharge}
        return tuple(
            way for way in directions if fets[way].reasons and not protection.blocking(way)
        )

    def _follow(
        self,
        contactors: Contactors,
        now_s: float,
        measurement: Measurement | None,
        inputs: Mapping[Input, bool],
    ) -> None:
        # The load can be seen only through a closed contactor.
        charge = self.charge_reasons in ((), (Hold.LOAD_CHECK,))
        discharge = not self.discharge_reasons
        contactors.update(now_s, charge, discharge, measurement, inputs)
        self.lines, self.readings = contactors.lines, contactors.readings
        if discharge and contactors.phase is not Phase.CLOSED:
            self.discharge_reasons = (Hold.PRECHARGE,)
        if contactors.precharging:
            self.charge_reasons = self.charge_reasons or (Hold.PRECHARGE,)
        if not contactors.lets_discharge_close:
            self._discharge.closed = False
