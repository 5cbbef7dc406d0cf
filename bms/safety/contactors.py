"""Contactors, with precharge and weld detection. Without one, the discharge FET plays its part."""

from collections.abc import Mapping
from enum import Enum, auto

from bms.safety import signals as s
from bms.safety.limits import SafetyLimits
from bms.safety.signals import Readings
from bms.timer import Timer
from hal.front_end import Measurement
from hal.lines import Input, Output

# Time for a relay to move, and for the current reading to show it.
_RELAY_S = 0.5
# A stalled counter shows its last value for over a second, which may look like a charged load.
_FRESH_CURRENT_S = 1.5
# More current than this many times the resistor's own shows that something bypasses it.
_BYPASSED = 1.5
# A precharge goes on for a gentler inrush, until only this much of its time is left.
_SPARE_S = 1.0
# A precharge that was cut short counts towards the next one's time, unless this long has passed.
_COOLING_S = 60.0


class Phase(Enum):
    OPEN = auto()
    # The open discharge switch keeps the inrush away, so the contactor needs no precharge.
    CHARGE_ONLY = auto()
    PARTING = auto()
    PRECHARGE = auto()
    CLOSING = auto()
    # With the front end's own resistor: any relay closes behind the open FET, which then follows.
    SETTLING = auto()
    PREDISCHARGE = auto()
    CLOSED = auto()


class Contactors:
    def __init__(self, limits: SafetyLimits) -> None:
        self.phase = Phase.OPEN
        self.lines: frozenset[Output] = frozenset()
        self.readings: Readings = {}
        self._precharge = limits.precharge
        self._fitted = Output.CONTACTOR in limits.lines
        self._one_port = Output.CHARGE_CONTACTOR not in limits.lines
        self._has_load_live = Input.LOAD_LIVE in limits.lines
        self._charging_a = limits.rest_current_a
        self._since_s = self._cut_short_s = self._spent_s = 0.0
        self._commanded = Timer()
        self._charged = Timer()

    @property
    def precharging(self) -> bool:
        """Charging waits for that. A charger on its own port would hide the load's voltage too."""
        by_chip = self.phase in (Phase.SETTLING, Phase.PREDISCHARGE) and not self._one_port
        return by_chip or self.phase in (Phase.PARTING, Phase.PRECHARGE, Phase.CLOSING)

    @property
    def lets_discharge_close(self) -> bool:
        if self._fitted:
            # With the main contactor open, only a charger on its own port can close it.
            closes = not self._one_port and self.phase is Phase.OPEN
            return closes or self.phase not in (Phase.OPEN, Phase.PARTING, Phase.SETTLING)
        # In the first, only a charger's current can close it, to spare its body diode.
        return self.phase in (Phase.CHARGE_ONLY, Phase.CLOSING, Phase.PREDISCHARGE, Phase.CLOSED)

    def interrupt(self) -> None:
        """Something else may have cut the load off, so it needs precharge again."""
        self.phase = Phase.OPEN

    def update(
        self,
        now_s: float,
        charge: bool,
        discharge: bool,
        measurement: Measurement | None,
        inputs: Mapping[Input, bool],
    ) -> None:
        """`charge` and `discharge` are the permissions."""
        self.readings = {s.PRECHARGE_FAILED: s.CLEAR, s.WELDED: s.CLEAR, s.NOT_CLOSING: s.CLEAR}
        was_closed = Output.CONTACTOR in self.lines
        feedback = inputs.get(Input.CONTACTOR_FEEDBACK, was_closed)
        if feedback and not was_closed:
            self.readings[s.WELDED] = s.SET
        if self._commanded.held(was_closed, now_s, _RELAY_S / 2) and not feedback:
            # One that has dropped out must not close again onto a load that has drained.
            self.readings[s.NOT_CLOSING] = s.SET
            charge = discharge = False
        if not discharge:
            # Turning a welded contactor on would hide the weld.
            parted = measurement and not measurement.switches.discharge and not feedback
            no_inrush = was_closed or parted or not self._fitted
            phase = Phase.CHARGE_ONLY if charge and self._one_port and no_inrush else Phase.OPEN
        else:
            phase = self._advance(now_s, measurement, inputs, feedback)
        if phase is not self.phase:
            self._enter(phase, now_s, cut_short=not discharge)
        lines = {line for line in _LINES[phase] if self._fitted or line is Output.PRECHARGE}
        # A charger on its own port would hide the precharge current from the shunt.
        if charge and not self._one_port and not self.precharging:
            lines.add(Output.CHARGE_CONTACTOR)
        self.lines = frozenset(lines)

    def _enter(self, phase: Phase, now_s: float, cut_short: bool) -> None:
        if self.phase is Phase.PRECHARGE:
            self._spent_s = self._spent_s + now_s - self._since_s if cut_short else 0.0
            self._cut_short_s = now_s
        elif now_s - self._cut_short_s > _COOLING_S:
            self._spent_s = 0.0
        self.phase, self._since_s = phase, now_s
        self._charged.reset()

    def _advance(
        self,
        now_s: float,
        measurement: Measurement | None,
        inputs: Mapping[Input, bool],
        feedback: bool,
    ) -> Phase:
        phase, moved = self.phase, now_s - self._since_s >= _RELAY_S
        if self._precharge is None:
            return Phase.CLOSED
        if self._precharge.by_chip:
            return self._predischarge(moved, measurement)
        if phase is Phase.CHARGE_ONLY and measurement and measurement.current_a > self._charging_a:
            # A charger has the load's side up already.
            return Phase.CLOSED
        if phase in (Phase.OPEN, Phase.CHARGE_ONLY):
            return Phase.PARTING
        if phase is Phase.PARTING and moved and not feedback:
            return Phase.PRECHARGE
        if phase is Phase.CLOSING and moved:
            return Phase.CLOSED
        if phase is Phase.PRECHARGE:
            charged = self._load_is_charged(now_s - self._since_s, measurement, inputs)
            if self._charged.held(charged, now_s, _RELAY_S / 2):
                return Phase.CLOSING
            if self._spent_s + now_s - self._since_s >= self._precharge.timeout_s:
                self.readings[s.PRECHARGE_FAILED] = s.SET
                return Phase.OPEN
        return phase

    def _predischarge(self, moved: bool, measurement: Measurement | None) -> Phase:
        """A diagnostic watches the load. The wait also has the front end start its time anew."""
        phase = self.phase
        if self._fitted and phase in (Phase.OPEN, Phase.PARTING):
            # The contactor closes only behind an open discharge FET. A charger on its own port
            # leaves first, since its current would keep that closed.
            parted = self._one_port or (phase is Phase.PARTING and moved)
            if not (parted and measurement and not measurement.switches.discharge):
                return Phase.PARTING
        if measurement is None:
            return phase if phase is Phase.CLOSED else Phase.SETTLING
        if phase in (Phase.PREDISCHARGE, Phase.CLOSED) and measurement.switches.discharge:
            return Phase.CLOSED if measurement.predischarged_s is None else Phase.PREDISCHARGE
        # A charger has the load's side up already.
        charging = phase is Phase.CHARGE_ONLY and measurement.current_a > self._charging_a
        ready = charging or phase is Phase.PREDISCHARGE or (phase is Phase.SETTLING and moved)
        return Phase.PREDISCHARGE if ready else Phase.SETTLING

    def _load_is_charged(
        self, elapsed_s: float, measurement: Measurement | None, inputs: Mapping[Input, bool]
    ) -> bool:
        assert self._precharge
        ohm, gap_percent, timeout_s, _, error_a, inrush_v, _, by_voltage = self._precharge
        # With a switch in series open no current flows, which would look like a full capacitor.
        if measurement is None or measurement.switches.discharge != self._fitted:
            return False
        drop_v, least_v = -measurement.current_a * ohm, (-measurement.current_a - error_a) * ohm
        if least_v > _BYPASSED * measurement.pack_v:
            cause = "more current flows than the precharge resistor passes"
            self.readings[s.WELDED] = s.flag(cause)
            return False
        if by_voltage:
            drop_v = least_v = (1 - (measurement.load_share or 0.0)) * measurement.pack_v
        if least_v > inrush_v and self._spent_s + elapsed_s < timeout_s - _SPARE_S:
            return False
        if self._has_load_live:
            return inputs.get(Input.LOAD_LIVE, False)
        return elapsed_s >= _FRESH_CURRENT_S and drop_v < gap_percent / 100 * measurement.pack_v


_LINES = {
    Phase.OPEN: (),
    Phase.CHARGE_ONLY: (Output.CONTACTOR,),
    Phase.PARTING: (),
    Phase.PRECHARGE: (Output.PRECHARGE,),
    Phase.CLOSING: (Output.PRECHARGE, Output.CONTACTOR),
    Phase.SETTLING: (Output.CONTACTOR,),
    Phase.PREDISCHARGE: (Output.CONTACTOR,),
    Phase.CLOSED: (Output.CONTACTOR,),
}
