"""The controller: a measurement in, outputs and a snapshot out."""

from bms.control import signals as s
from bms.control.balancing import NONE, Balancer
from bms.control.fault_table import fault_table
from bms.control.lifecycle import Facts, Lifecycle, State
from bms.control.plausibility import Plausibility, Sample
from bms.control.protection import Fault, Protection
from bms.control.rule import BOTH
from bms.control.signals import Reading, Readings
from bms.control.snapshot import Event, Outputs, Snapshot
from bms.control.switching import Switch
from bms.estimation.counting import CountingEstimator
from bms.estimation.soc import CellSocs, Soc
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import BOTH_OPEN, Measurement, Switches, Trip

# TI advises waiting a few seconds before clearing these. The others are cleared once noted,
# since a latched trip may keep the healthy direction from closing.
_SLOW_TRIPS = frozenset({Trip.INTERNAL, Trip.OVERRIDE})
_SLOW_TRIP_S = 3.0


class Controller:
    def __init__(self, pack: Pack, bleed_duty: float, saved: CellSocs | None = None) -> None:
        self._pack = pack
        self._bleed_duty = bleed_duty
        self._plausibility = Plausibility(pack)
        self._protection = Protection(fault_table(pack))
        self._lifecycle = Lifecycle()
        self._charge = Switch("charge", pack.switches.diode_bypass_a)
        self._discharge = Switch("discharge", pack.switches.diode_bypass_a)
        self._balancer = Balancer(pack)
        self._estimator = CountingEstimator(pack, saved)
        self._slow_trips = Timer()

        self._configured = self._tested = self._stopped = False
        self._measurement: Measurement | None = None
        self._trusted: Measurement | None = None
        self._soc: Soc | None = None
        self._counted_s = 0.0
        self._switches = BOTH_OPEN
        self._bleeding = NONE
        # What the loop has reported since the last call to `protect`.
        self._reports: Readings = {}
        self._published_faults: tuple[Fault, ...] = ()
        self._published_state = State.BOOT

    @property
    def needs_configuring(self) -> bool:
        return not self._configured and not self._stopped

    def configured(self) -> None:
        """The front end's protections have been programmed and read back."""
        self._configured, self._tested = True, False
        self._switches, self._bleeding = BOTH_OPEN, NONE

    def settings_lost(self, problem: str) -> None:
        self._configured = False
        self._reports[s.SETTINGS_LOST] = s.flag(problem)

    def task_failed(self, now_s: float, safety: bool, problem: str) -> None:
        if safety:
            # Raised here and now, since `protect` may never be reached again.
            self._measurement = self._trusted = None
            self._protection.update(now_s, {s.SAFETY_TASK_FAILED: s.flag(problem)}, frozenset())
            self._decide(now_s, None)
        else:
            self._reports[s.TASK_FAILED] = s.flag(problem)

    def switched(self, switches: Switches, bleeding: frozenset[int], problem: str | None) -> None:
        """What the outputs really became, and why, if not what was asked."""
        self._switches, self._bleeding = switches, bleeding
        self._reports[s.OUTPUTS_IGNORED] = s.flag(problem)

    def unlock(self) -> None:
        self._protection.unlock()

    def stop(self) -> None:
        self._stopped = True
        self._update_state()

    def protect(
        self, now_s: float, measurement: Measurement | None, problem: str | None = None
    ) -> Outputs:
        """Validate, protect and decide. `problem` says why there is no measurement."""
        sample = self._plausibility.judge(measurement) if measurement else Sample({})
        valid = measurement if sample.corrupt is None else None
        trips = measurement.trips if measurement else frozenset()
        self._measurement = measurement
        self._trusted = measurement if sample.trusted else None
        if measurement:
            self._switches, self._bleeding = measurement.switches, measurement.bleeding
        self._protection.update(now_s, self._readings(sample, problem), trips)

        if problem and "measurement_timeout" in self._protection.blocking("charge"):
            self._configured = False
        self._tested = self._configured and (self._tested or sample.trusted)
        self._decide(now_s, valid)
        return Outputs(
            Switches(self._charge.closed, self._discharge.closed),
            self._balancer.bleeding(now_s, valid),
            self._trips_to_clear(now_s, trips),
        )

    def count(self, now_s: float) -> None:
        if self._trusted:
            self._estimator.count(now_s, self._trusted, self._bleed_duty)
        elif self._soc and self._blind_for_long():
            self._estimator.lose_track(now_s - self._counted_s)
        else:
            return
        self._counted_s = now_s

    def correct_soc(self, now_s: float) -> None:
        if self._trusted:
            self._estimator.correct(now_s, self._trusted)

    def balance(self, now_s: float) -> None:
        if self._trusted:
            self._balancer.decide(now_s, self._trusted)

    def snapshot(self, now_s: float) -> Snapshot:
        self._soc = self._estimator.pack()
        return Snapshot(
            time_s=now_s,
            state=self._lifecycle.state,
            measurement=self._measurement,
            soc=self._soc,
            net_ah=self._estimator.net_ah,
            switches=self._switches,
            charge_reasons=() if self._switches.charge else self._reasons(self._charge),
            discharge_reasons=() if self._switches.discharge else self._reasons(self._discharge),
            bleeding=self._bleeding,
            faults=self._protection.faults,
            events=self._events(now_s),
        )

    def _decide(self, now_s: float, valid: Measurement | None) -> None:
        holds = self._holds()
        current_a = valid.current_a if valid else None
        self._charge.decide(now_s, self._protection, holds, current_a)
        self._discharge.decide(now_s, self._protection, holds, current_a)
        self._update_state()
        if holds or any(fault.blocks == BOTH for fault in self._protection.faults):
            self._balancer.stop()

    def _readings(self, sample: Sample, problem: str | None) -> Readings:
        measurement = self._measurement
        readings = {s.SAFETY_TASK_FAILED: s.CLEAR, s.TASK_FAILED: s.CLEAR, **sample.readings}
        if measurement:
            readings[s.BLIND] = s.flag(sample.corrupt)
            readings[s.SETTINGS_LOST] = s.CLEAR
            readings[s.FRONT_END_FAULT] = s.SET if Trip.INTERNAL in measurement.trips else s.CLEAR
            readings[s.OVERRIDDEN] = s.SET if Trip.OVERRIDE in measurement.trips else s.CLEAR
        elif problem or self._tested:
            # Silence is expected only while a freshly configured front end settles.
            readings[s.BLIND] = s.flag(problem or "the front end gives no measurement")
        if self._soc:
            readings[s.SOC] = Reading(100 * self._soc.value)
        readings |= self._reports
        self._reports = {}
        return readings

    def _holds(self) -> tuple[str, ...]:
        if self._stopped:
            return (State.SHUTDOWN.value,)
        if not self._tested:
            return ((State.SELF_TEST if self._configured else State.BOOT).value,)
        return ()

    def _reasons(self, switch: Switch) -> tuple[str, ...]:
        return switch.reasons or self._holds() or ("front_end",)

    def _update_state(self) -> None:
        faults = self._protection.faults
        closing = self._charge.closed or self._discharge.closed
        self._lifecycle.update(
            Facts(
                configured=self._configured,
                tested=self._tested,
                blocked=any(fault.blocks for fault in faults),
                locked=any(fault.locked for fault in faults),
                connecting=closing,
                connected=closing,
                stopped=self._stopped,
            )
        )

    def _trips_to_clear(self, now_s: float, trips: frozenset[Trip]) -> frozenset[Trip]:
        if self._slow_trips.held(bool(trips & _SLOW_TRIPS), now_s, _SLOW_TRIP_S):
            self._slow_trips.reset()
            return trips
        return trips - _SLOW_TRIPS

    def _blind_for_long(self) -> bool:
        """A short gap is bridged by the next sample. Only a fault makes it a long one."""
        return any(fault.blocks == BOTH for fault in self._protection.faults)

    def _events(self, now_s: float) -> tuple[Event, ...]:
        events = []
        before, faults = self._published_faults, self._protection.faults
        if faults is not before:
            was, now = ({(f.name, f.time_s): f for f in group} for group in (before, faults))
            events += [Event(now_s, "release", f.name, f) for k, f in was.items() if k not in now]
            events += [Event(now_s, "fault", f.name, f) for k, f in now.items() if k not in was]
        if self._lifecycle.state is not self._published_state:
            events.append(Event(now_s, "state", self._lifecycle.state.value))
        events += [Event(now_s, "soc", note) for note in self._estimator.notes]
        self._estimator.notes.clear()
        self._published_faults, self._published_state = faults, self._lifecycle.state
        return tuple(events)
